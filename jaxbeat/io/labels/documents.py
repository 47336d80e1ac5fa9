"""Telling a label file's format by its content, and handing it to that format's reader."""

import csv
import io
import json
import re
import zlib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from zipfile import BadZipFile

import numpy as np

from jaxbeat.io.labels import applications, printed, records, tables, tempi
from jaxbeat.io.labels.coverage import take_spans
from jaxbeat.io.labels.parts import MOST_BYTES, MOST_VALUES, BadLabels, Document, check_count
from jaxbeat.io.text import decode

_JSON_START = re.compile(r'\{\s*["}]|\[\s*[-\d\]{["N]')
_WRONG_KIND = (ArithmeticError, AttributeError, RecursionError, TypeError, ValueError)


def content_of(path: Path) -> bytes:
    with path.open("rb") as file:
        content = file.read(MOST_BYTES + 1)  # a pipe does not know its size
    if len(content) > MOST_BYTES:
        raise BadLabels(f"is larger than the limit of {MOST_BYTES // 10**6} MB for a label file")
    return content


def read(path: Path, columns: Sequence[str] = (), content: bytes | None = None) -> Document:
    """`columns` are the names of a table's columns, in place of its header."""
    content = content_of(path) if content is None else content
    try:
        if content.startswith(b"MThd"):
            return applications.read_midi(content)
        if content.startswith((np.lib.format.MAGIC_PREFIX, b"PK\3\4")):
            return records.read(_numpy(content), columns)
        text = decode(content, code_page="latin-1")  # only digits matter
        return _from_text(text, columns, is_csv=path.suffix.lower() in (".csv", ".tsv"))
    except (UnicodeError, csv.Error) as error:
        raise BadLabels(str(error)) from error
    except ElementTree.ParseError as error:
        raise BadLabels(f"bad XML: {error}") from error
    except KeyError as error:
        raise BadLabels(f"lacks the field {error}") from error
    except _WRONG_KIND as error:
        raise BadLabels(f"has a field of the wrong kind: {str(error)[:80]}") from error


def _from_text(text: str, columns: Sequence[str], is_csv: bool) -> Document:
    bare = text.strip()
    if bare.startswith("<"):
        return applications.read_xml(bare)
    if bare.startswith("@prefix"):
        return applications.read_rdf(bare)
    # Counting characters refuses at once what would take minutes and gigabytes to parse.
    check_count(sum(map(bare.count, ",;|\t[{(")), "values", MOST_VALUES)
    # Our own layouts come first, since the names of songs in them may hold anything.
    if bare.startswith("file,duration,bpm,"):
        return tables.read(text, columns, is_csv=True)
    if not columns and (bpm := tempi.in_our_text(bare)) is not None:
        return Document(bpm=bpm)
    if _JSON_START.match(bare):
        try:
            return records.read(_json(bare), columns)
        except json.JSONDecodeError as error:
            if bare.startswith("{") or '"' in bare:  # NumPy prints lists that start like JSON
                raise BadLabels(f"bad JSON: {error.msg}", error.lineno) from error
    text, covered = take_spans(text)
    if (arrays := printed.parse(text.strip())) is not None:
        return replace(records.read(arrays, columns), covered=covered)
    if (bpm := tempi.in_words(text)) is not None:
        return Document(bpm=bpm, covered=covered)
    return replace(tables.read(text, columns, is_csv=is_csv), covered=covered)


def _json(text: str) -> Any:
    """One value, or a list of them from JSON Lines."""
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        if error.msg != "Extra data":
            raise
        return json.loads("[" + re.sub(r"(?<=[]}])(\s*\n)", r",\1", text) + "]")


def _numpy(content: bytes) -> Any:
    """A lone array; or those whose names we know, since activations are often kept beside them."""
    try:
        loaded = np.load(io.BytesIO(content))
        if isinstance(loaded, np.ndarray):
            return _listed(loaded)
        known = (*records.FIELDS, "time", "times")
        names = [name for name in loaded if len(loaded) == 1 or name in known]
        if not names:
            raise BadLabels("is an archive without an array of beats or onsets")
        size = sum(loaded.zip.getinfo(f"{name}.npy").file_size for name in names)
        check_count(size, "bytes", MOST_BYTES)
        arrays = {name: _listed(loaded[name]) for name in names}
        return arrays.get("arr_0", arrays)  # NumPy's name for an array that was given none
    except (EOFError, MemoryError, RuntimeError, ValueError, BadZipFile, zlib.error) as error:
        raise BadLabels("is damaged, or holds no plain NumPy arrays") from error


def _listed(array: np.ndarray) -> list[Any]:
    if array.dtype.kind not in "iuf" or array.ndim > 2:
        raise BadLabels(f"is an array of {array.dtype} with shape {array.shape}, not of times")
    check_count(max(array.shape, default=1))
    check_count(array.size, "values", MOST_VALUES)
    return np.atleast_1d(array).tolist()

"""Cells and tables as Markdown, LaTeX and CSV. Whatever a name holds, it stays text."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from importlib import import_module
from importlib.util import find_spec
from typing import Any

from jaxbeat.errors import JaxbeatError
from jaxbeat.io.export.names import printable

Rows = Iterable[Sequence[object]]
Record = dict[str, Any]  # a row, by the names of its columns

# An underscore inside a word is plain text, and so is a bracket that no address follows.
_MARKUP = re.compile(r"[\\`*~$&]|(?<![^\W_])_|_(?![^\W_])|\](?=[(\[])|^\[")
_LATEX = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\`{}",
    "[": "{[}",  # at the start of a row, these two would belong to the line break before it
    "*": "{*}",
    "-": "-{}",
    "–": "--",
    "−": "$-$",
    "\N{REPLACEMENT CHARACTER}": "?",
}


def short(value: float) -> str:
    return f"{value:.3f}".removeprefix("0")


def signed(value: float) -> str:
    return ("−" if round(value, 3) < 0 else "+") + short(abs(value))


def unmarked(text: str) -> str:
    """`text` with Markdown's emphasis, code and links escaped."""
    return _MARKUP.sub(r"\\\g<0>", printable(text)).replace("<", "&lt;")


def markdown(header: Sequence[str], rows: Rows) -> str:
    def line(cells: Sequence[object]) -> str:
        texts = (
            " ".join(str(cell).replace("|", r"\|").replace("<", "&lt;").split()) for cell in cells
        )
        return f"| {' | '.join(texts)} |\n"

    return line(header) + "|---" * len(header) + "|\n" + "".join(map(line, rows))


def latex(header: Sequence[str], rows: Rows, notes: Sequence[str] = ()) -> str:
    """A `tabular` for the booktabs package, with the notes as comments."""

    def line(cells: Sequence[object]) -> str:
        texts = (printable(str(cell)).translate(str.maketrans(_LATEX)) for cell in cells)
        return " & ".join(texts) + r" \\"

    lines = [f"% {printable(note)}" for note in (r"Needs \usepackage{booktabs}.", *notes)]
    lines += [rf"\begin{{tabular}}{{l{'c' * (len(header) - 1)}}}", r"\toprule", line(header)]
    lines += [r"\midrule", *map(line, rows), r"\bottomrule", r"\end{tabular}"]
    return "".join(f"{text}\n" for text in lines)


def data_frame(records: Sequence[Record]) -> Any:
    if not find_spec("pandas"):
        raise JaxbeatError("a data frame needs pandas: install it, or use `rows`, a list of dicts")
    return import_module("pandas").DataFrame(list(records))


def comma_separated(records: Sequence[Record]) -> str:
    def cell(value: object) -> object:
        if not isinstance(value, str):
            return round(value, 6) if isinstance(value, float) and abs(value) > 1e-3 else value
        # A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first.
        return "'" * value.lstrip().startswith(("=", "+", "-", "@")) + printable(value)

    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    writer.writerows([*map(cell, row)] for row in (records[0], *(r.values() for r in records)))
    return text.getvalue()

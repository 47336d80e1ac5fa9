"""Writing what was found into a data set's folder."""

import csv
import filecmp
import glob
import shutil
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

from data_prep.importers import formats
from data_prep.importers.downloads import files_in
from data_prep.importers.sets import SETS, Track, split_names
from data_prep.labels import format_names
from jaxbeat.errors import JaxbeatError, OptionError
from jaxbeat.io.audio import read_audio
from jaxbeat.io.files import replacing, write_bytes

T = TypeVar("T")

_DURATION_SLACK = 0.5  # seconds; more than codecs pad


@dataclass(frozen=True)
class Report:
    imported: list[str] = field(default_factory=list)
    without_audio: list[str] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)


def import_set(name: str, source: Path, out: Path, *, force: bool = False) -> Report:
    """Import every track that can be; one bad track does not stop the others."""
    check_apart(source, out)
    find, pattern = SETS[name]
    report = Report()
    with scratch_in(out) as scratch:
        found = find(files_in(source, Path(scratch)))
        if not found.tracks:
            raise JaxbeatError(f"{source}: has no labels of {name} ({pattern})")
        for track in {track.name: track for track in found.tracks}.values():
            _rename_former(track, out)
            if not track.audio:
                report.without_audio.append(track.name)
                continue
            try:
                _import_track(track, out, force)
                report.imported.append(track.name)
            except JaxbeatError as error:
                report.failures.append(str(error))
        for split, path in found.splits.items():
            write_new(out / "splits" / split, format_names(parsed(path, split_names)), force)
    return report


def check_apart(source: Path, out: Path) -> None:
    if out.resolve().is_relative_to(source.resolve()):
        raise OptionError(f"{out}: is inside {source}; the output must be elsewhere")


def _rename_former(track: Track, out: Path) -> None:
    if track.former_name:
        for path in out.glob(f"{glob.escape(track.former_name)}.*"):
            target = out / f"{track.name}{path.suffix}"
            if path.stem == track.former_name and not target.exists():
                path.rename(target)


def _import_track(track: Track, out: Path, force: bool) -> None:
    texts = {suffix: parsed(*label) for suffix, label in track.labels.items()}
    audio, *copies = track.audio
    target = out / f"{track.name}{audio.suffix.lower()}"
    try:
        if other := next((c for c in copies if not filecmp.cmp(audio, c, shallow=False)), None):
            raise JaxbeatError(f"{audio}: {other} is also audio of {track.name}; keep only one")
        is_there = target.exists() and filecmp.cmp(audio, target, shallow=False)
    except OSError as error:
        raise JaxbeatError(f"{error.filename}: cannot be read: {error.strerror}") from error
    if not is_there:
        _may_write(target, force)
        _check_sound(audio, track)
    for suffix, text in texts.items():
        write_new(out / f"{track.name}{suffix}", text, force)
    if not is_there:
        with replacing(target) as temporary:
            shutil.copyfile(audio, temporary)


def _check_sound(audio: Path, track: Track) -> None:
    """It must decode, as one clip in the usual copies of GTZAN does not."""
    try:
        seconds = len(read_audio(audio, 8000)) / 8000
    except JaxbeatError as error:
        raise JaxbeatError(f"{track.name}: is left out: {error}") from error
    # Another upload of the same song starts elsewhere, and would make every label wrong.
    expected = parsed(track.meta, formats.tapcorrect_duration) if track.meta else seconds
    if abs(seconds - expected) > _DURATION_SLACK:
        raise JaxbeatError(f"{audio}: lasts {seconds:.1f} s, the labelled audio {expected:.1f} s")


def parsed(path: Path, parse: Callable[[str], T]) -> T:
    try:
        return parse(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise JaxbeatError(f"{path}: cannot be read: {error.strerror}") from error
    except (ValueError, LookupError, TypeError, AttributeError, csv.Error) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise JaxbeatError(f"{path}: not in the published format: {cause}") from error


def write_new(path: Path, content: str | bytes, force: bool) -> None:
    """A file that holds something else is replaced only with `force`."""
    content = content.encode() if isinstance(content, str) else content
    if not (path.is_file() and path.read_bytes() == content):
        _may_write(path, force)
        write_bytes(path, content)


def _may_write(path: Path, force: bool) -> None:
    if path.exists() and not force:
        raise JaxbeatError(f"{path}: exists and differs; --force replaces it")


def scratch_in(out: Path) -> tempfile.TemporaryDirectory[str]:
    """Inside `out`, since the system's temporary folder may be too small for an archive."""
    try:
        out.mkdir(parents=True, exist_ok=True)
        return tempfile.TemporaryDirectory(prefix=".unpacking-", dir=out)
    except OSError as error:
        raise JaxbeatError(f"{out}: cannot be written: {error.strerror}") from error

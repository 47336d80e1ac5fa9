"""Results in JSON files: reading them, writing them, and knowing which ones a person worked on."""

import hashlib
import json
import os
import re
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any

import msgspec

from jaxbeat.collection.following import Trail, find_sounds
from jaxbeat.collection.parsing import BadResult, is_result, parse_result
from jaxbeat.collection.songs import Location, absolute, file_name, find_song, last_seen, location
from jaxbeat.errors import JaxbeatError, JaxbeatWarning
from jaxbeat.io.audio import find_audio
from jaxbeat.io.files import find_files, naming
from jaxbeat.results import Result

SUFFIXES = (".json", ".jsonl")

# Found in the text, so that it also protects a result that is damaged, or of a later format.
_MARK = re.compile(r'"corrected"\s*:\s*true|"checked"\s*:\s*\[\s*\[')
_SPACE = re.compile(r"\s*")


@dataclass(frozen=True)
class Saved:
    """A result and the file that holds it. `song` is None if the audio was not found.

    Until the result has been through `follow`, `song` is only what lies at `was_at`.
    """

    result: Any
    path: Path
    song: Path | None
    is_alone: bool = True  # in its file
    revision: str = ""  # changes whenever the file does
    others: dict[str, Any] = field(default_factory=dict)  # keys that are no field of a result
    was_at: Path | None = None  # where the file says that its song is

    @property
    def has_moved(self) -> bool:
        return bool(self.song and self.was_at and self.song != self.was_at)

    @property
    def has_changed(self) -> bool:
        """Whether its sound is gone, and another lies in its place."""
        return not self.song and os.path.isfile(self.was_at or "")  # noqa: PTH113

    @property
    def is_marked(self) -> bool:
        return is_marked(self.result)

    @property
    def song_name(self) -> str:
        return file_name(self.result.file or "")

    def song_is_lost(self) -> str:
        if self.has_changed:
            made = "corrected or checked" if self.is_marked else "analysed"
            return f"{self.path}: its song {self.was_at} has changed since it was {made}"
        return f"{self.path}: its song {self.result.file or ''}".rstrip() + " was not found"

    def needed_song(self) -> Path:
        if self.song is None:
            raise JaxbeatError(self.song_is_lost())
        return self.song


def read(path: str | os.PathLike[str]) -> list[Any]:
    """The saved results in a JSON file, or in all such files below a folder.

    Each is a `Beats`, `Tempo`, `Onsets` or `Analysis`, as the command that wrote it gave. Its
    `file` leads to the song from the present working directory, if the song can be found, even
    under a new name. If another sound has taken its place, `file` is None, with a warning.

    Example: `[result.bpm for result in read("results")]`
    """

    def fail(message: str) -> None:
        raise JaxbeatError(message)

    results = []
    for saved in follow(stored(Path(path), fail)):
        if saved.has_changed:
            warnings.warn(saved.song_is_lost(), JaxbeatWarning, stacklevel=2)
        results.append(replace(saved.result, file=None) if saved.has_changed else saved.result)
    return results


def read_all(given: Path, fail: Callable[[str], None], music: Path | None = None) -> list[Saved]:
    """The results of a file or a folder, each with its song. `music` is a place to look."""
    return without_changed(follow(stored(given, fail), find_audio(music) if music else ()), fail)


def follow(results: Iterable[Saved], songs: Iterable[Path] = ()) -> list[Saved]:
    """Each with the file that holds its sound: where it was, among `songs`, or nearby."""
    results = list(results)
    trails = [Trail(saved.result, saved.path, saved.was_at) for saved in results]
    return [
        replace(saved, song=song, result=replace(saved.result, file=str(song or saved.was_at)))
        if saved.was_at and song != saved.song
        else saved
        for saved, song in zip(results, find_sounds(trails, songs), strict=True)
    ]


def without_changed(results: list[Saved], fail: Callable[[str], None]) -> list[Saved]:
    """One whose song has changed is a failure, unless the new sound has a result too."""
    served = {absolute(saved.song) for saved in results if saved.song}
    for saved in results:
        if saved.was_at and saved.has_changed:
            message = f"{saved.song_is_lost()}, so it is left out"
            if absolute(saved.was_at) in served:
                warnings.warn(message, JaxbeatWarning, stacklevel=2)
            else:
                fail(message)
    return [saved for saved in results if not saved.has_changed]


def stored(given: Path, fail: Callable[[str], None]) -> Iterator[Saved]:
    """Those of a file or a folder, still to be followed. In a folder, other JSON is passed over."""
    is_folder, is_empty = os.path.isdir(given), True  # noqa: PTH112  Path.is_dir can raise
    for path in result_files(given) if is_folder else [given]:
        try:
            found = read_file(path)
        except JaxbeatError as error:
            is_empty, found = False, []
            fail(str(error))
        is_empty = is_empty and not found
        yield from found
    if is_empty:
        fail(f"{given}: holds no saved results; `analyze --format json` writes them")


def result_files(folder: Path) -> list[Path]:
    return [path for path in find_files(folder) if path.suffix.lower() in SUFFIXES]


def read_file(path: Path) -> list[Saved]:
    """Empty if the file is JSON of something else."""
    with naming(path, BadResult):
        content = path.read_bytes()
        objects = list(filter(is_result, _objects(content)))
        of_file: dict[str, Any] = {"is_alone": len(objects) == 1, "revision": revision(content)}
        return [replace(_saved(values, path), **of_file) for values in objects]


def revision(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def json_line(result: Result, path: Path, others: dict[str, Any] | None = None) -> bytes:
    """The result as it is kept at `path`: with the way from there to its song."""
    values = (others or {}) | result.to_dict()
    if result.file and os.path.isfile(result.file):  # noqa: PTH113
        values["location"] = msgspec.structs.asdict(location(Path(result.file), path.parent))
    return json.dumps(values).encode() + b"\n"


def is_marked(result: Result) -> bool:
    """Whether a person corrected or checked it."""
    return bool(getattr(result, "corrected", False) or getattr(result, "checked", ()))


def holds_corrections(path: Path) -> bool:
    """Whether a person corrected or checked a result in this file."""
    if path.suffix.lower() not in SUFFIXES or not os.path.isfile(path):  # noqa: PTH113
        return False
    with naming(path):
        content = path.read_bytes()
    return bool(_MARK.search(content.decode(json.detect_encoding(content), "replace")))


def one_for_each_song(results: Iterable[Saved]) -> list[Saved]:
    """Where a song has several results, the one that a person worked on, or else the newest."""

    def rank(saved: Saved) -> tuple[bool, float]:
        return saved.is_marked, saved.path.stat().st_mtime

    chosen: dict[object, Saved] = {}
    for at, saved in enumerate(results):
        song = absolute(saved.song) if saved.song else at
        if song in chosen:
            other, saved = sorted([chosen[song], saved], key=rank)
            message = f"{other.path}: is passed over, as {saved.path} is a result of the same song"
            warnings.warn(message, JaxbeatWarning, stacklevel=2)
        chosen[song] = saved
    return list(chosen.values())


def _objects(content: bytes) -> Iterator[Any]:
    """JSON values that follow each other, as in JSON Lines; or the items of a list."""
    try:
        text = content.decode(json.detect_encoding(content)).strip()
    except UnicodeDecodeError:
        raise BadResult("is not text in UTF-8, as JSON must be") from None
    decoder, at = json.JSONDecoder(), 0
    if not text:
        raise BadResult("is empty")
    while at < len(text):
        try:
            value, end = decoder.raw_decode(text, at)
        except json.JSONDecodeError as error:
            raise BadResult(f"line {error.lineno}: bad JSON: {error.msg}") from None
        except (RecursionError, ValueError):
            raise BadResult("is JSON that is too deep, or has too long a number") from None
        yield from value if isinstance(value, list) else [value]
        at = _SPACE.match(text, end).end()  # type: ignore[union-attr]


def _saved(values: dict[str, Any], path: Path) -> Saved:
    result = parse_result(values)
    try:
        saved_at = msgspec.convert(values.get("location"), Location | None)
    except msgspec.ValidationError as error:
        raise BadResult(f"has a wrong 'location': {error}") from None
    song = None if result.file in (None, "-") else find_song(result.file, saved_at, path)
    known = {"format", *(each.name for each in fields(result))}
    others = {name: value for name, value in values.items() if name not in known}
    if song:
        return Saved(replace(result, file=str(song)), path, song, others=others, was_at=song)
    was_at = None if result.file in (None, "-") else last_seen(result.file, saved_at, path)
    return Saved(result, path, None, others=others, was_at=was_at)

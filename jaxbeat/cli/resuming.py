"""For --skip-existing: an output counts as done only if it was made from the song's sound."""

import os
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path

from jaxbeat.cli import console
from jaxbeat.cli.outputs import Destination
from jaxbeat.collection.refiling import refile
from jaxbeat.collection.saved import (
    Saved,
    follow,
    holds_corrections,
    is_marked,
    read_file,
    result_files,
)
from jaxbeat.collection.songs import Song
from jaxbeat.errors import JaxbeatError
from jaxbeat.fingerprint import Fingerprint, of_file, same_sound
from jaxbeat.fingerprint.files import recalled, remember, stamp
from jaxbeat.results import Result

_REVIEWED = " reviewed"


def make_way(songs: list[Song], target: Destination) -> None:
    """Before an analysis: JSON results follow their songs, and outdated outputs are deleted."""
    songs = [song for song in songs if os.path.isfile(song.path)]  # noqa: PTH113  not pipes
    if target.is_collection or target.format.name != "json":
        delete_outdated(songs, target, lambda song: of_file(song.path))
        return
    homes = {song.path: path for song in songs if (path := target.of(song))}
    paths = result_files(target.folder) if target.folder and target.folder.is_dir() else []
    refile(follow(_readable(paths or homes.values()), homes), homes)


def note_sound(path: Path, result: Result) -> None:
    """Remember which sound an output was made from, since few formats can say so."""
    if result.fingerprint:
        mark = _REVIEWED if is_marked(result) else ""
        remember(path, f"{stamp(path)}{mark}", result.fingerprint)


def delete_outdated(
    songs: Iterable[Song],
    target: Destination,
    sound_of: Callable[[Song], Fingerprint | None],
    *,
    reviewed: bool = False,
) -> None:
    """Only files that jaxbeat wrote from another sound, and that nobody has touched since.

    The export of a person's work goes only if `reviewed`: an analysis could not make it again.
    """
    for song in () if target.is_collection else songs:
        with suppress(JaxbeatError, OSError):  # then it stays, and is passed over
            path = target.of(song)
            old = path and (recalled(path) or recalled(path, _REVIEWED))
            if not (path and old) or same_sound(old, sound_of(song) or old):
                continue
            if recalled(path) or (reviewed and not holds_corrections(path)):
                path.unlink()
            else:
                console.say(f"warning: {path}: is of another sound, but was reviewed, so it stays")


def _readable(paths: Iterable[Path]) -> list[Saved]:
    results = []
    for path in paths:
        with suppress(JaxbeatError):
            results += read_file(path)
    return results

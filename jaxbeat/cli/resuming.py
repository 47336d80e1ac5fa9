"""For --skip-existing: an output counts as done only if it was made from the song's sound."""

import os
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path

from jaxbeat.cli.outputs import Destination
from jaxbeat.collection.refiling import refile
from jaxbeat.collection.saved import Saved, follow, holds_corrections, read_file, result_files
from jaxbeat.collection.songs import Song
from jaxbeat.errors import JaxbeatError
from jaxbeat.fingerprint import Fingerprint, of_file, same_sound
from jaxbeat.fingerprint.files import recalled


def make_way(songs: list[Song], target: Destination) -> None:
    """Before an analysis: JSON results follow their songs, and outdated outputs are deleted."""
    songs = [song for song in songs if os.path.isfile(song.path)]  # noqa: PTH113  not pipes
    if target.is_collection or target.format.name != "json":
        delete_outdated(songs, target, lambda song: of_file(song.path))
        return
    homes = {song.path: path for song in songs if (path := target.of(song))}
    paths = result_files(target.folder) if target.folder and target.folder.is_dir() else []
    refile(follow(_readable(paths or homes.values()), homes), homes)


def delete_outdated(
    songs: Iterable[Song], target: Destination, sound_of: Callable[[Song], Fingerprint | None]
) -> None:
    """Only files that jaxbeat wrote from another sound, and that nobody has touched since."""
    for song in () if target.is_collection else songs:
        with suppress(JaxbeatError, OSError):  # then it stays, and is passed over
            if not ((path := target.of(song)) and (old := recalled(path))):
                continue
            if not (same_sound(old, sound_of(song) or old) or holds_corrections(path)):
                path.unlink()


def _readable(paths: Iterable[Path]) -> list[Saved]:
    results = []
    for path in paths:
        with suppress(JaxbeatError):
            results += read_file(path)
    return results

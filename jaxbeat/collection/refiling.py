"""Making a folder of results agree with its songs again, after they were renamed or changed."""

import os
import re
import warnings
from collections.abc import Mapping
from dataclasses import replace
from itertools import count
from pathlib import Path

from jaxbeat.collection.following import fits
from jaxbeat.collection.saved import Saved, json_line, revision
from jaxbeat.collection.songs import absolute
from jaxbeat.errors import JaxbeatError, JaxbeatWarning
from jaxbeat.io.files import naming, write_bytes

_ASIDE = re.compile(r"\.kept-\d+$")


def refile(results: list[Saved], homes: Mapping[Path, Path]) -> list[Saved]:
    """The followed results that remain, once each song's file in `homes` holds no other's.

    A moved song's result takes that name. What was there is set aside as NAME.kept-1.json, or
    deleted if no person worked on it and its song has changed or has a better result. Whenever
    this is stopped, every correction is in a file in which it will be found.
    """
    homes = {absolute(song): path for song, path in homes.items()}
    files = {absolute(saved.path): saved for saved in results if saved.is_alone}
    held = {song: absolute(path) for song, path in homes.items() if absolute(path) in files}
    for song, path in held.items():  # a copy of the music, or another way to it, is as good
        if files[path].song and _song(files[path]) not in homes and fits(files[path].result, song):
            result = replace(files[path].result, file=str(song))
            files[path] = replace(files[path], result=result, song=song, was_at=song)
    chosen = _chosen(files, homes)
    for song, path in held.items():
        if path == chosen.get(song):
            continue
        saved = files.pop(path)
        if saved.is_marked or not (saved.has_changed or _song(saved) == song):
            files[path] = _set_aside(saved)
        else:
            _delete(saved)
    for song, path in chosen.items():
        files[path] = _brought_home(files[path], homes[song])
    for path, saved in files.items():
        is_ours = path != absolute(saved.path) or (saved.was_at and absolute(saved.was_at) in homes)
        if is_ours and saved.is_marked and _song(saved) not in homes:
            cause = f"{saved.path}: belongs to {saved.song}" if saved.song else saved.song_is_lost()
            warnings.warn(f"{cause}; it is kept, and not used", JaxbeatWarning, stacklevel=2)
    return [*files.values(), *(saved for saved in results if not saved.is_alone)]


def _song(saved: Saved) -> Path | None:
    return saved.song and absolute(saved.song)


def _chosen(files: dict[Path, Saved], homes: dict[Path, Path]) -> dict[Path, Path]:
    """For each song, the result that is to be in its file: a person's, or else the one there.

    One that its user has filed under another name stays there.
    """
    candidates = [
        (saved.is_marked, is_home, song, path)
        for path, saved in files.items()
        if (song := _song(saved)) and song in homes
        if (is_home := path == absolute(homes[song])) or saved.has_moved or _ASIDE.search(path.stem)
    ]
    return {song: path for *_, song, path in sorted(candidates)}


def _set_aside(saved: Saved) -> Saved:
    names = (saved.path.with_stem(f"{saved.path.stem}.kept-{number}") for number in count(1))
    free = next(name for name in names if not os.path.lexists(name))
    with naming(saved.path):
        saved.path.rename(free)
    return replace(saved, path=free)


def _brought_home(saved: Saved, home: Path) -> Saved:
    is_home = absolute(saved.path) == absolute(home)
    if (is_home and not saved.has_moved) or (not is_home and os.path.lexists(home)):
        return saved  # the second: something that is no result has the name
    content = json_line(saved.result, home, saved.others)
    _check_unchanged(saved)
    write_bytes(home, content)
    if not is_home:
        _delete(saved)
    return replace(saved, path=home, was_at=saved.song, revision=revision(content))


def _delete(saved: Saved) -> None:
    _check_unchanged(saved)
    with naming(saved.path):
        saved.path.unlink()


def _check_unchanged(saved: Saved) -> None:
    """Another shard of the batch, or the review page, may be at work in the same folder."""
    with naming(saved.path):
        if revision(saved.path.read_bytes()) != saved.revision:
            raise JaxbeatError(f"{saved.path}: was changed by another program meanwhile; try again")

"""The name that each song's result gets in a folder, and how a result finds its song again."""

import os
import warnings
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import takewhile
from pathlib import Path, PurePath, PureWindowsPath

import msgspec

from jaxbeat.errors import JaxbeatWarning


@dataclass(frozen=True)
class Song:
    """`name` is where its result goes inside an output folder, still without an extension."""

    path: Path
    name: Path


class Location(msgspec.Struct, frozen=True):
    """Where a song was when its result was saved. `relative` starts from the result's folder."""

    absolute: str
    relative: str | None = None


def named(songs: list[Song]) -> list[Song]:
    """The songs with names that differ, and without their extensions where that allows."""
    return _without_extensions(_told_apart(songs))


def absolute(path: Path) -> Path:
    """Not resolved: other programs know a song by the path it was added under, links and all."""
    return Path(os.path.normpath(path.absolute()))


def location(song: Path, folder: Path) -> Location:
    relative = None
    with suppress(ValueError):  # no path leads from one drive to another
        relative = Path(os.path.relpath(song.parent.resolve() / song.name, folder.resolve()))
    return Location(str(absolute(song)), relative.as_posix() if relative else None)


def find_song(file: str, saved_at: Location | None, result: Path) -> Path | None:
    """The song of the result in the file `result`, under its name of old if that still holds."""
    given, folder = Path(file), result.parent.resolve()
    names = [given, *([Path(saved_at.absolute)] if saved_at else [])]
    # The relative path comes first, so that a copy of both folders does not use the original.
    places = [folder / saved_at.relative] if saved_at and saved_at.relative else []
    found = next(filter(os.path.isfile, [*places, *names[1:]]), None)
    found = found or _search(
        given, [*(above / given for above in (folder, *folder.parents)), given]
    )
    if found is None:
        return None
    same = (name for name in names if os.path.exists(name) and name.samefile(found))  # noqa: PTH110
    return next(same, absolute(found))


def last_seen(file: str, saved_at: Location | None, result: Path) -> Path | None:
    """Where a song that `find_song` misses would be: by preference in a folder that exists."""
    folder = result.parent.resolve()
    if saved_at:
        places = [
            absolute(folder / each) for each in (saved_at.relative, saved_at.absolute) if each
        ]
    else:
        places = [absolute(above / file) for above in (folder, *folder.parents, Path())]
    if any(map(os.path.isfile, places)):
        return None  # it is in several of them
    return max(places, key=lambda place: os.path.isdir(place.parent), default=None)  # noqa: PTH112


def moved_name(name: Path, old: Path, new: Path) -> Path:
    """`name` in an output folder, after the same move that took a song from `old` to `new`."""
    root = absolute(old).parents[: len(name.parts)][-1]
    return absolute(new).relative_to(root) if absolute(new).is_relative_to(root) else Path(new.name)


def file_name(file: str) -> str:
    """The last part of a path that may have been written on another system."""
    return PureWindowsPath(file).name


def below_common_folder(paths: list[PurePath]) -> list[Path]:
    """Each path from the folder above them all. A drive counts as a folder, named by its letter."""
    rows = [
        [*filter(None, [path.drive.strip(":\\").replace("\\", "-")]), *path.parts[1:]]
        for path in paths
    ]
    levels = zip(*(row[:-1] for row in rows), strict=False)
    shared = len(list(takewhile(lambda names: len(set(names)) == 1, levels)))
    return [Path(*row[shared:]) for row in rows]


def _search(given: Path, places: list[Path]) -> Path | None:
    """`given` started from an unknown working directory, which often lies above the result."""
    found = list(filter(os.path.isfile, places))
    if other := next((place for place in found if not place.samefile(found[0])), None):
        message = f"{given}: may be {absolute(found[0])} or {absolute(other)}; neither is used"
        warnings.warn(message, JaxbeatWarning, stacklevel=2)
        return None
    return found[0] if found else None


def _clashes(names: Iterable[Path]) -> list[list[int]]:
    """Groups of places in the list that one file system or another would take for one name."""
    places = defaultdict(list)
    for at, name in enumerate(names):
        places[str(name).casefold()].append(at)
    return [group for group in places.values() if len(group) > 1]


def _told_apart(songs: list[Song]) -> list[Song]:
    """Songs of one name from different folders are named from the folder above them all."""
    songs = list(songs)
    for group in _clashes(song.name for song in songs):
        names = below_common_folder([absolute(songs[at].path) for at in group])
        for at, name in zip(group, names, strict=True):
            if len(name.parts) > 1 or len(songs[at].name.parts) == 1:
                songs[at] = replace(songs[at], name=name)
    return songs


def _without_extensions(songs: list[Song]) -> list[Song]:
    """Songs that would then share a name keep theirs."""
    names = [song.name.parent / song.name.stem for song in songs]
    while clashing := [
        at for group in _clashes(names) for at in group if names[at] != songs[at].name
    ]:
        for at in clashing:
            names[at] = songs[at].name
    return [replace(song, name=name) for song, name in zip(songs, names, strict=True)]

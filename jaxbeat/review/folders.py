"""The music and its results on disk: which song has which result, and whether that has changed."""

import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path

from jaxbeat.collection.refiling import refile
from jaxbeat.collection.saved import SUFFIXES, Saved, follow, one_for_each_song, read_file
from jaxbeat.collection.songs import Song, absolute, named
from jaxbeat.errors import JaxbeatError
from jaxbeat.fingerprint.files import stamp
from jaxbeat.io.audio import is_audio
from jaxbeat.io.files import find_files
from jaxbeat.results import Beats

_RESULTS = "jaxbeat-results"


@dataclass(frozen=True)
class Found:
    song: Path
    name: str  # from the music's folder
    stamp: str | None  # of the song, from before its sound was looked at
    path: Path  # of its result, which may be still to come
    saved: Saved | None = None
    damage: str | None = None  # why the file at `path` cannot be read


@dataclass
class Folders:
    """`music` is a song, a folder of songs, or a folder of results that stands for their songs."""

    music: Path
    results: Path  # where new ones go
    searched: list[Path]  # for results
    aside: list[str] = field(default_factory=list)  # about each correction that has no song
    _stamps: dict[Path, str | None] = field(default_factory=dict)
    _read: dict[Path, tuple[str | None, list[Saved]]] = field(default_factory=dict)

    @classmethod
    def of(cls, music: Path, output: Path | None) -> "Folders":
        """Without `output`, a part of a collection shares the results of the whole."""
        if output:
            return cls(music, output, [output])
        folder = music if music.is_dir() else music.parent
        own, here = folder / _RESULTS, absolute(folder)
        above = [parent / _RESULTS for parent in here.parents if os.path.isdir(parent / _RESULTS)]  # noqa: PTH112
        ways = ((results, here.relative_to(results.parent)) for results in above)
        shared = (results / way for results, way in ways if (results / way.parts[0]).is_dir())
        return cls(music, next(shared, own), [music if music.is_dir() else own, *above])

    def stamps(self) -> dict[Path, str | None]:
        """Of every song and result."""
        below = {each: find_files(each) for each in {self.music, *self.searched} if each.is_dir()}
        songs = filter(is_audio, below[self.music]) if self.music in below else [self.music]
        files = (path for folder in self.searched for path in below.get(folder, ()))
        return {absolute(path): stamp(path) for path in (*songs, *filter(_is_result, files))}

    def has_changed(self) -> bool:
        differing = self.stamps().items() ^ self._stamps.copy().items()
        # Once more, since one's own writes go on meanwhile.
        return any(stamp(path) != self._stamps.get(path) for path, _ in differing)

    def wrote(self, path: Path) -> None:
        """One's own write is no news."""
        self._stamps[path] = stamp(path)

    def find(self) -> list[Found]:
        """Each song. Results are first moved to where their songs are now."""
        stamps = self._stamps = self.stamps()
        paths = [path for path in stamps if not _is_result(path) and stamps[path]]
        results, damages = self._saved_beats([path for path in stamps if _is_result(path)])
        results = follow(results, paths)
        top = absolute(self.music if self.music.is_dir() else self.music.parent)
        songs = named([Song(path, path.relative_to(top)) for path in paths])
        homes = {song.path: absolute(self.results) / f"{song.name}.json" for song in songs}
        results = refile(results, homes)
        lost = (saved for saved in results if saved.is_marked and not saved.song)
        self.aside = [saved.song_is_lost() for saved in lost if self._is_under_review(saved)]
        usable = one_for_each_song(saved for saved in results if saved.song)
        by_song = {saved.needed_song().resolve(): saved for saved in usable}
        if not songs and self.music.is_dir():
            inside = (each for each in usable if each.path.is_relative_to(top))
            songs = named([Song(absolute(s.needed_song()), Path(s.song_name)) for s in inside])
        found, taken = [], set[Path]()
        for song in songs:
            saved, usual = by_song.get(song.path.resolve()), homes.get(song.path, Path())
            if saved or usual in damages:
                path = absolute(saved.path) if saved else usual
            else:
                free = (path for path in _paths(usual, song) if not os.path.lexists(path))
                path = next(path for path in free if path not in taken)
            taken.add(path)
            name = (song.name.parent / song.path.name).as_posix()
            was = stamps.get(song.path) or stamp(song.path)
            found.append(Found(song.path, name, was, path, saved, damages.get(path)))
        return found

    def _saved_beats(self, paths: list[Path]) -> tuple[list[Saved], dict[Path, str]]:
        """The results with beats that have a file to themselves; and why some cannot be read."""
        damages, before, self._read = {}, self._read, {}
        for path in paths:
            try:
                kept = before.get(path)
                is_fresh = kept and kept[0] == self._stamps[path]
                self._read[path] = kept if kept and is_fresh else (stamp(path), read_file(path))
            except JaxbeatError as error:
                damages[path] = str(error)
        every = (saved for _, found in self._read.values() for saved in found)
        return [s for s in every if s.is_alone and isinstance(s.result, Beats)], damages

    def _is_under_review(self, saved: Saved) -> bool:
        folders = absolute(self.music), absolute(self.results)
        places = filter(None, (saved.path, saved.was_at))
        return any(absolute(at).is_relative_to(folder) for at in places for folder in folders)


def _is_result(path: Path) -> bool:
    return path.suffix.lower() in SUFFIXES


def _paths(usual: Path, song: Song) -> Iterator[Path]:
    """The usual name may be held by something else, such as the song's onsets."""
    yield usual
    yield usual.with_name(f"{song.path.name}.json")
    yield from (usual.with_name(f"{song.path.name}.{number}.json") for number in count(2))

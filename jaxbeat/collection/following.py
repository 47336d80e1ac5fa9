"""Which file holds the sound that a result was made from, whatever it is called now."""

import os
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import filterfalse
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxbeat.collection.songs import absolute, file_name
from jaxbeat.errors import JaxbeatError
from jaxbeat.fingerprint import Fingerprint, Index, of_file, same_sound
from jaxbeat.fingerprint.files import recalled
from jaxbeat.fingerprint.marks import TICKS
from jaxbeat.io.audio import find_audio, is_audio
from jaxbeat.results import Result

_SAME_LENGTH = 0.02  # seconds, for a result that has no fingerprint
_ROUGH_LENGTH = 1.0  # seconds by which a file's header may be off
_ON_TIME = 0.025  # seconds between a result's event and a fingerprint's mark
_SIGMAS = 4  # by which such coincidences must exceed chance


class Trail(NamedTuple):
    result: Result
    path: Path  # of the result
    was_at: Path | None


def fits(result: Result, song: Path) -> bool:
    """Whether the song has the result's sound. One that cannot be read is not known to differ."""
    return os.path.isfile(song) and _fits(result, _sound(song))  # noqa: PTH113


def find_sounds(trails: Sequence[Trail], songs: Iterable[Path] = ()) -> list[Path | None]:
    """For each result its song: where it was, or else among `songs` or in the folders around."""
    sounds = _sounds(trail.was_at for trail in trails if trail.was_at)
    found = [
        was_at if was_at in sounds and _fits(result, sounds[was_at]) else None
        for result, _, was_at in trails
    ]
    lost = {at: trail for at, trail in enumerate(trails) if trail.was_at and not found[at]}
    if not lost:
        return found
    durations = sorted(trail.result.duration for trail in lost.values())
    places = {absolute(song): song for song in (*_around(lost.values()), *sounds, *songs)}
    near = _Sounds(song for song in places.values() if _may_last(song, durations))
    taken = {absolute(song) for song in found if song}
    for at, (result, _, _) in lost.items():
        name = file_name(result.file or "")
        if matches := near.matching(result):
            song = found[at] = min(matches, key=lambda m: (absolute(m) in taken, m.name != name))
            taken.add(absolute(song))
    return found


class _Sounds:
    """Songs that can be looked up by a result."""

    def __init__(self, songs: Iterable[Path]) -> None:
        self._songs: dict[Fingerprint, list[Path]] = defaultdict(list)
        for song, sound in _sounds(songs).items():
            if sound:
                self._songs[sound].append(song)
        self._sounds = sorted(self._songs, key=lambda sound: sound.ticks)
        self._durations = [sound.duration for sound in self._sounds]
        self._index = Index(self._sounds)

    def matching(self, result: Result) -> list[Path]:
        if result.fingerprint:
            own = Fingerprint.parse(result.fingerprint)
            alike = [self._sounds[at] for at in self._index.matches(own)]
            same = (sound for sound in (own, *alike) if same_sound(own, sound))
            return [song for sound in same for song in self._songs.get(sound, ())]
        # An equal length alone would give one clip's result to any other of a data set.
        ends = (bisect_left(self._durations, result.duration + s * _SAME_LENGTH) for s in (-1, 1))
        as_long, name = self._sounds[slice(*ends)], file_name(result.file or "")
        if len(as_long) == 1 and _falls_on(result, as_long[0]):
            return self._songs[as_long[0]]
        named = [song for sound in as_long for song in self._songs[sound] if song.name == name]
        return named if len(named) == 1 else []


def _fits(result: Result, sound: Fingerprint | None) -> bool:
    if sound is None:
        return True
    if result.fingerprint:
        return same_sound(Fingerprint.parse(result.fingerprint), sound)
    return abs(result.duration - sound.duration) <= _SAME_LENGTH


def _falls_on(result: Result, sound: Fingerprint) -> bool:
    """Whether the sound's strongest onsets lie on the result's beats, or else on its onsets."""
    events, marks = getattr(result, "beats", getattr(result, "onsets", ())), sound.marks.times
    if not (len(events) > 1 and len(marks)):
        return False
    chance = 2 * _ON_TIME * len(events) / result.duration
    nearest = events[np.searchsorted(events[1:] + events[:-1], 2 * marks / TICKS)]
    hits = (np.abs(nearest - marks / TICKS) <= _ON_TIME).sum()
    return bool(hits > chance * len(marks) + _SIGMAS * np.sqrt(chance * len(marks)))


def _sound(song: Path) -> Fingerprint | None:
    with suppress(JaxbeatError):
        return of_file(song)
    return None


def _sounds(songs: Iterable[Path]) -> dict[Path, Fingerprint | None]:
    """Of those that exist. Only new and touched files are decoded, side by side."""
    sounds = {song: recalled(song) for song in songs if os.path.isfile(song)}  # noqa: PTH113
    unknown = [song for song, sound in sounds.items() if not sound]
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        return sounds | dict(zip(unknown, pool.map(_sound, unknown), strict=True))


def _may_last(song: Path, durations: list[float]) -> bool:
    """A cheap test, so that one deleted song does not have a whole library decoded."""
    from jaxbeat.io.audio.ffmpeg import stated_duration

    if recalled(song) or not os.path.isfile(song) or not (stated := stated_duration(song)):  # noqa: PTH113
        return True
    at = bisect_left(durations, stated - _ROUGH_LENGTH)
    return at < len(durations) and durations[at] <= stated + _ROUGH_LENGTH


def _around(trails: Iterable[Trail]) -> list[Path]:
    """The songs in each trail's collection."""
    starts = {
        (absolute(path).parent, absolute(was_at).parent, not os.path.lexists(was_at))
        for _, path, was_at in trails
        if was_at
    }
    folders = set(filter(os.path.isdir, (_collection(*start) for start in starts)))
    deep = set(filterfalse(_holds_too_much, folders))
    songs = [path for folder in folders - deep for path in folder.glob("*") if is_audio(path)]
    outermost = (folder for folder in deep if not deep.intersection(folder.parents))
    return sorted(songs + [song for folder in outermost for song in find_audio(folder)])


def _collection(results: Path, music: Path, is_gone: bool) -> Path:
    """The folder of music that the results mirror; or the one above, if it holds both.

    That is only for a song that is gone. For one that changed, it would turn up backups.
    """
    while results != music and results.name == music.name != "":
        results, music = results.parent, music.parent
    is_beside = results.is_relative_to(music.parent) and not results.is_relative_to(music)
    return music.parent if is_gone and is_beside and not _holds_too_much(music.parent) else music


def _holds_too_much(folder: Path) -> bool:
    return folder == folder.parent or Path.home().is_relative_to(folder)

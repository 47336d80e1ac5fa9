"""Checked results as a data set: a copy of each song, with its labels beside it.

A clip is known by its sound, so it is found again after its song was renamed or tagged. Nothing is
deleted: what has to go is moved to a hidden folder, where training does not look.
"""

import os
import shutil
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import count
from pathlib import Path

from jaxbeat.collection.saved import Saved, revision
from jaxbeat.collection.tracking import SAID
from jaxbeat.errors import JaxbeatError
from jaxbeat.fingerprint import Fingerprint, Index, of_file, same_sound
from jaxbeat.io.audio import find_audio, is_audio
from jaxbeat.io.export.covers import checked_spans
from jaxbeat.io.export.plain import text
from jaxbeat.io.files import naming, replacing, write_bytes
from jaxbeat.results import Beats

_WITHDRAWN = ".withdrawn"


class DataSet:
    """A folder that is to agree with `results`, which are given by their clips' usual names."""

    def __init__(self, folder: Path, results: dict[Path, Saved], *, force: bool) -> None:
        self._folder, self._results, self._force = folder, results, force
        self._songs = {saved.song.resolve() for saved in results.values() if saved.song}
        self._audio: dict[Path, list[Path]] = defaultdict(list)  # by the labels that it would have
        for audio in find_audio(folder) if folder.is_dir() else ():
            own = Path(f"{audio}.beats")
            for path in (own,) if own.exists() else (own, audio.with_suffix(".beats")):
                self._audio[path].append(audio)
        self._clips = self._found_again()  # for each name, the labels of the clip with its sound

    def has_labels(self, name: Path) -> bool:
        return self._clips.get(name, self._folder / f"{name}.beats").exists()

    def add(self, name: Path) -> None:
        """Both files are written, or neither. Labels that were not edited here are kept fresh."""
        saved = self._results[name]
        content = _labels(saved.result)
        if path := self._clips.get(name):
            with naming(path):
                old = path.read_bytes() if path.exists() else None
            if old in (content, _unsealed(content)):
                return
            if old is not None and old != _sealed(_unsealed(old)):
                self._need_force(f"{path}: holds other labels; --force replaces it")
                self._set_aside(path)
            return write_bytes(path, content)
        if not is_audio(song := saved.needed_song()):
            raise JaxbeatError(
                f"{song}: training would not take it for audio; give it an extension"
            )
        audio, path = next(pair for pair in self._places(name, song) if self._are_unclaimed(*pair))
        if in_the_way := list(filter(os.path.lexists, {path, audio, *self._audio[path]})):
            self._need_force(f"{min(in_the_way)}: belongs to another sound; --force replaces it")
        with replacing(audio) as temporary:
            shutil.copy2(song, temporary)
            self._set_aside(*in_the_way)
            write_bytes(path, content)
        self._clips[name] = path

    def withdraw(self, name: Path) -> str | None:
        """Take out the clip of a song that is not checked. Says what was done, if anything."""
        saved, path = self._results[name], self._clips.get(name)
        if not (path and _is_exported(path)):
            return None
        if not (SAID in saved.others or saved.is_marked):  # it may only have been analysed anew
            self._need_force(
                f"{path}: its song is not checked in {saved.path}; --force withdraws it"
            )
        copies = (audio for audio in self._audio[path] if audio.resolve() not in self._songs)
        aside = self._set_aside(path, *copies)
        return f"{path}: is no longer checked, and was moved to {aside}"

    def _found_again(self) -> dict[Path, Path]:
        """By name where the sound there is right, and else among the other exported clips."""
        sounds = {name: _sound_of(saved) for name, saved in self._results.items()}

        def holds(path: Path, sound: Fingerprint) -> bool:
            found = [_sound(audio) for audio in self._audio.get(path, ())]
            return bool(found) and all(each and same_sound(each, sound) for each in found)

        usual = {name: self._folder / f"{name}.beats" for name in sounds}
        clips = {n: usual[n] for n, sound in sounds.items() if sound and holds(usual[n], sound)}
        rest = filter(_is_exported, sorted(set(self._audio) - set(clips.values())))
        others = {path: sound for path in rest if (sound := _sound(self._audio[path][0]))}
        paths, index = list(others), Index(list(others.values()))
        for name in sorted(sounds, key=lambda name: not self._results[name].result.checked):
            if name not in clips and others and (sound := sounds[name]):
                twins = (paths[at] for at in index.matches(sound) if paths[at] in others)
                if twin := next((path for path in twins if holds(path, sound)), None):
                    clips[name] = twin
                    del others[twin]
        return clips

    def _places(self, name: Path, song: Path) -> Iterator[tuple[Path, Path]]:
        """Where the copy and its labels may go. `name` may have the song's extension already."""
        stem = str(name).removesuffix(song.suffix)
        yield self._folder / f"{stem}{song.suffix}", self._folder / f"{name}.beats"
        for number in count(2):
            other = self._folder / f"{stem}-{number}"
            yield Path(f"{other}{song.suffix}"), Path(f"{other}.beats")

    def _are_unclaimed(self, audio: Path, path: Path) -> bool:
        is_original = any(each.resolve() in self._songs for each in (audio, *self._audio[path]))
        return not is_original and {path, Path(f"{audio}.beats")}.isdisjoint(self._clips.values())

    def _need_force(self, refusal: str) -> None:
        if not self._force:
            raise JaxbeatError(refusal)

    def _set_aside(self, *paths: Path) -> Path:
        names = [path.relative_to(self._folder) for path in paths]
        folders = (self._folder / _WITHDRAWN / str(number) for number in count(1))
        aside = next(f for f in folders if not any(os.path.lexists(f / name) for name in names))
        for path, name in zip(paths, names, strict=True):
            with naming(path):
                (aside / name).parent.mkdir(parents=True, exist_ok=True)
                path.rename(aside / name)
        return aside


def _labels(result: Beats) -> bytes:
    """A label file that says which passages it covers, so that training leaves the rest alone."""
    return _sealed(text(replace(result, covered=checked_spans(result), checked=())))


def _sealed(labels: bytes) -> bytes:
    """The first line tells a later export whether anyone has edited the rest."""
    return f"# exported {revision(labels)}\n".encode() + labels


def _unsealed(content: bytes) -> bytes:
    return content.partition(b"\n")[2]


def _is_exported(path: Path) -> bool:
    with suppress(OSError):
        return path.read_bytes().startswith((b"# exported", b"# covers"))
    return False


def _sound_of(saved: Saved) -> Fingerprint | None:
    if stored := saved.result.fingerprint:
        return Fingerprint.parse(stored)
    return _sound(saved.song) if saved.song else None


def _sound(audio: Path) -> Fingerprint | None:
    with suppress(JaxbeatError):
        return of_file(audio)
    return None

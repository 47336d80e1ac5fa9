"""From the arguments of `export` to results, each with its song and a name for its export."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from jaxbeat.cli.console import Fail
from jaxbeat.cli.inputs import is_folder
from jaxbeat.collection.following import fits
from jaxbeat.collection.labelled import read_labelled
from jaxbeat.collection.saved import (
    SUFFIXES,
    Saved,
    follow,
    one_for_each_song,
    read_file,
    stored,
    without_changed,
)
from jaxbeat.collection.songs import Song, absolute, moved_name, named
from jaxbeat.errors import JaxbeatError, OptionError
from jaxbeat.io.audio import find_audio, is_audio

Found = dict[Song, Saved]  # by the name that its export gets


def gather(inputs: list[Path], task: str | None, audio: Path | None, fail: Fail) -> Found:
    music, song = (audio, None) if audio and is_folder(audio) else (None, audio)
    read = [
        (given, saved)
        for given in dict.fromkeys(inputs)
        for saved in _read(given, task, song, fail)
    ]
    results = [saved for _, saved in read]
    if song and len(results) > 1:
        raise OptionError("--audio takes a folder, or the song of one result")
    if song:
        results = [_with_song(saved, song) for saved in results]
    else:
        results = follow(results, find_audio(music) if music else ())
    kept = set(map(id, _once_if_moved(without_changed(results, fail))))
    pairs = [(given, new) for (given, _), new in zip(read, results, strict=True) if id(new) in kept]
    songs = named([_named(given, saved) for given, saved in pairs])
    return {song: saved for song, (_, saved) in zip(songs, pairs, strict=True)}


def _read(given: Path, task: str | None, audio: Path | None, fail: Fail) -> Iterator[Saved]:
    try:
        if is_folder(given):
            yield from stored(given, fail)
        elif is_audio(given):
            fail(f"{given}: is audio, not a result; `jaxbeat analyze` takes that")
        else:
            results = read_file(given) if given.suffix.lower() in SUFFIXES else []
            yield from results or [read_labelled(given, task, audio)]
    except JaxbeatError as error:
        fail(str(error))


def _with_song(saved: Saved, song: Path) -> Saved:
    if song.is_file() and saved.song != song and not fits(saved.result, song):
        raise JaxbeatError(f"{song}: is not the sound that {saved.path} was made from")
    return replace(saved, result=replace(saved.result, file=str(song)), song=song, was_at=song)


def _once_if_moved(results: list[Saved]) -> list[Saved]:
    """A song that was analysed again under its new name has two results, for one export."""
    moved = {absolute(saved.song) for saved in results if saved.song and saved.has_moved}
    groups = defaultdict(list)
    for saved in results:
        is_contested = saved.song and absolute(saved.song) in moved
        groups[type(saved.result) if is_contested else id(saved)].append(saved)
    return [saved for group in groups.values() for saved in one_for_each_song(group)]


def _named(given: Path, saved: Saved) -> Song:
    """An export is named after its result's file, unless the song has another name by now."""
    if not saved.is_alone:
        path = saved.song or Path(saved.result.file or saved.path)
        return Song(path, Path(saved.song_name or saved.path.name))
    name = saved.path.relative_to(given if is_folder(given) else given.parent)
    if saved.song and saved.was_at and saved.has_moved:
        return Song(saved.song, moved_name(name, saved.was_at, saved.song))
    return Song(saved.path, name)

"""A label file as a result, so that it can be heard, drawn and converted like one."""

from collections import defaultdict
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from jaxbeat.collection.beats import beat_fields
from jaxbeat.collection.saved import Saved
from jaxbeat.errors import JaxbeatError
from jaxbeat.fingerprint.files import stamp
from jaxbeat.io.audio import is_audio, native_rate, stream_audio
from jaxbeat.io.files import naming
from jaxbeat.io.labels import read_events
from jaxbeat.results import Beats, Onsets

_MODEL = "labels"


def read_labelled(path: Path, task: str | None, song: Path | None) -> Saved:
    """The song is the one beside the labels, unless it is given."""
    task = task or ("onsets" if ".onsets" in path.name.lower() else "beats")
    labels = read_events(path, "onsets" if task == "onsets" else "beats")
    song = song or _song_beside(path)
    times, first = np.unique(labels.times.round(4), return_index=True)
    duration = _seconds(song) if song else float(times.max(initial=0))
    last = duration if song else np.inf
    spans = [] if labels.covered is None else labels.covered.tolist()
    known: dict[str, Any] = {
        "file": str(song) if song else None,
        "duration": duration,
        "covered": tuple((start, end if end < last else None) for start, end in spans),
    }
    if task == "onsets":
        return Saved(Onsets(**known, onset_model=_MODEL, onsets=times), path, song)
    found = beat_fields(times, None if labels.positions is None else labels.positions[first])
    return Saved(Beats(**known, beat_model=_MODEL, beat_confidence=None, **found), path, song)


def _song_beside(path: Path) -> Path | None:
    """For `song.beats.txt`: the audio file `song.beats.*`, or else `song.*`."""
    with naming(path.parent):
        audio = _songs_in(path.parent.absolute(), stamp(path.parent))
    for name in (path.stem, Path(path.stem).stem):
        songs = [path.with_name(song) for song in audio.get(name, ())]
        if len(songs) > 1:
            raise JaxbeatError(
                f"{path}: may label {songs[0].name} or {songs[1].name}; give --audio"
            )
        if songs:
            return songs[0]
    return None


@lru_cache(256)
def _songs_in(folder: Path, stamp: str | None) -> dict[str, list[str]]:
    """Audio files by name and by stem. The folder is listed once, and not for each label file."""
    songs = defaultdict(list)
    for song in sorted(filter(is_audio, folder.iterdir())):
        songs[song.name].append(song.name)
        songs[song.stem].append(song.name)
    return songs


def _seconds(song: Path) -> float:
    rate = native_rate(song)
    return round(sum(map(len, stream_audio(song, rate))) / rate, 4)

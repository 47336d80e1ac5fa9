"""Results and songs for the tests of the collection and the page."""

import os
import zlib
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import soundfile

from jaxbeat.collection.beats import beat_fields
from jaxbeat.collection.saved import json_line
from jaxbeat.errors import JaxbeatError
from jaxbeat.fingerprint import of_file
from jaxbeat.results import Analysis

RATE = 44_100


def result(bpm=120.0, *, seconds=10.0, first=0.25, times=None, **fields):
    times = np.arange(first, seconds, 60 / bpm) if times is None else times
    found = beat_fields(times.round(4), np.arange(len(times)) % 4 + 1)
    made = Analysis(
        file=None,
        duration=seconds,
        beat_model="default",
        beat_confidence=0.9,
        bar_confidence=0.8,
        strengths=np.full(len(times), 0.7),
        tempo_model="default",
        tempo_confidence=0.9,
        other_bpm=bpm / 2,
        onset_model="default",
        onsets=times.round(4),
        **found,
    )
    return replace(made, **fields)


def write_song(path, seconds=10.0):
    """Noise, which differs from one file name to another."""
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    random = np.random.default_rng(zlib.crc32(os.fsencode(path.name)))
    samples = random.integers(-3000, 3000, round(seconds * RATE), np.int16)
    with path.open("wb") as file:
        soundfile.write(file, samples, RATE, format=path.suffix[1:])
    return samples


def keep(made, path, song):
    """Save it as the result of the sound that the song has now."""
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    with suppress(JaxbeatError):
        made = replace(made, fingerprint=str(of_file(song)))
    path.write_bytes(json_line(replace(made, file=str(song)), path))
    return path

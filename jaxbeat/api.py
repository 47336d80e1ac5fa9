"""One call from a file or an array to a result."""

import os
from dataclasses import replace
from pathlib import Path
from typing import IO, Any, Unpack

from numpy.typing import ArrayLike

from jaxbeat.errors import OptionError
from jaxbeat.features.frontends import Arrays
from jaxbeat.io.audio import from_array
from jaxbeat.io.audio.file_objects import file_name, is_file_object, stored
from jaxbeat.options import BeatOptions
from jaxbeat.results import Analysis, Beats, Onsets, Tempo
from jaxbeat.run import batch
from jaxbeat.systems.store import load
from jaxbeat.systems.system import System

Audio = str | os.PathLike[str] | IO[bytes] | ArrayLike
Model = str | os.PathLike[str] | System


def track_beats(
    audio: Audio | None = None,
    *,
    sample_rate: int | None = None,
    arrays: Arrays | None = None,
    model: Model = "default",
    **options: Unpack[BeatOptions],
) -> Beats:
    """Find the beats and bars.

    Args:
        audio: A path, an open binary file, or an array of samples (mono, or with channels).
        sample_rate: Of an array, in Hz.
        arrays: For a model with `Precomputed` features, by name. Default: read SONG.NAME.npy.
        model: A name from `jaxbeat models`, a training run's folder, or a `System`.
        min_bpm, max_bpm: Choose among the music's levels (half, double), from 30 to 300. If
            none lies in the range, the nearest is given, with a warning.
        meter: The numbers of beats that a bar may have, from 2 to 7. Default: (3, 4).
        grid: "auto" puts the beats on steady tempi where those explain the music, "constant"
            forces one tempo, and "flexible" leaves each beat where it is played. Default:
            "auto", but "flexible" for the papers' models and "live".
        bpm: The tempo is about this. It settles the level, and is then refined.
        downbeat: A time in seconds. The beat nearest to it is beat 1 of a bar.
        fixed_bpm: The tempo is exactly this, and only the phase and the bars are found. With
            `downbeat`, that very time is beat 1.
        known: Beats that you are sure of, such as a few taps: a list of seconds, or of (seconds,
            place in the bar). The result passes through them, moved by up to 50 ms to what is
            heard. Neighbours in a run are consecutive beats, and one whole bar sets the meter.

    Example: `track_beats("song.mp3", meter=3).downbeats`
    """
    system = load("beats", model, **options)
    return _run(audio, sample_rate, arrays, beats=system)


def estimate_tempo(
    audio: Audio | None = None,
    *,
    sample_rate: int | None = None,
    arrays: Arrays | None = None,
    model: Model = "default",
    **options: Unpack[BeatOptions],
) -> Tempo:
    """Find the tempo: that of the beats which `track_beats` gives with the same options.

    Args:
        audio: A path, an open binary file, or an array of samples (mono, or with channels).
        sample_rate: Of an array, in Hz.
        arrays: For a model with `Precomputed` features, by name. Default: read SONG.NAME.npy.
        model: A name from `jaxbeat models`, a training run's folder, or a `System`.
        options: As for `track_beats`.

    Example: `estimate_tempo("song.mp3", min_bpm=90, max_bpm=180).bpm`
    """
    system = load("tempo", model, **options)
    return _run(audio, sample_rate, arrays, tempo=system)


def detect_onsets(
    audio: Audio | None = None,
    *,
    sample_rate: int | None = None,
    arrays: Arrays | None = None,
    model: Model = "default",
    sensitivity: float | None = None,
) -> Onsets:
    """Find the start of each note.

    Args:
        audio: A path, an open binary file, or an array of samples (mono, or with channels).
        sample_rate: Of an array, in Hz.
        arrays: For a model with `Precomputed` features, by name. Default: read SONG.NAME.npy.
        model: A name from `jaxbeat models`, a training run's folder, or a `System`.
        sensitivity: From 0 for the fewest onsets to 1 for the most. Default: 0.5.

    Example: `detect_onsets(samples, sample_rate=48_000).onsets`
    """
    return _run(audio, sample_rate, arrays, onsets=load("onsets", model, sensitivity=sensitivity))


def analyze(
    audio: Audio | None = None,
    *,
    sample_rate: int | None = None,
    arrays: Arrays | None = None,
    beat_model: Model = "default",
    onset_model: Model = "default",
    sensitivity: float | None = None,
    **options: Unpack[BeatOptions],
) -> Analysis:
    """Find beats, bars, tempo and onsets together.

    Args:
        audio: A path, an open binary file, or an array of samples (mono, or with channels).
        sample_rate: Of an array, in Hz.
        arrays: For a model with `Precomputed` features, by name. Default: read SONG.NAME.npy.
        beat_model, onset_model: Each as `model` is for `track_beats`. The tempo
            comes from the beat model.
        sensitivity: As for `detect_onsets`.
        options: As for `track_beats`.

    Example: `analyze("song.mp3").to_dict()`
    """
    beats = load("beats", beat_model, **options)
    onsets = load("onsets", onset_model, sensitivity=sensitivity)
    return _run(audio, sample_rate, arrays, beats=beats, tempo=beats, onsets=onsets)


def _run(audio: Any, sample_rate: int | None, arrays: Arrays | None, **systems: System) -> Any:
    fronts = [system.config.features for system in systems.values()]
    if unused := set(arrays or ()) - {part.name for front in fronts for part in front.precomputed}:
        raise OptionError(f"this model takes no array named {min(unused)!r}")
    options = {"arrays": arrays, **systems}
    if audio is None:
        if any(front.of_audio for front in fronts):
            raise OptionError("this model needs audio: give a path, a file or an array of samples")
        return _result(None, **options)
    is_path = isinstance(audio, str | os.PathLike)
    if not (is_path or is_file_object(audio)):
        if sample_rate is None:
            raise OptionError("an array of samples needs its sample_rate, as in sample_rate=44_100")
        return _result(
            audio, read=lambda array, rate: [from_array(array, sample_rate, rate)], **options
        )
    if sample_rate is not None:
        name = audio if is_path else file_name(audio) or "the file"
        raise OptionError(f"{name}: a file has its own sample rate; sample_rate is for arrays")
    if is_path:
        return _result(Path(audio), **options)
    with stored(audio) as copy:  # each system reads it, and a pipe can be read only once
        return replace(_result(copy, **options), file=file_name(audio))


def _result(audio: Any, **options: Any) -> Any:
    (outcome,) = batch.run([audio], **options)
    if outcome.error:
        raise outcome.error
    return outcome.result

"""Results for many inputs and one, two or three tasks. Both the API and the CLI end up here."""

import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxbeat.decode import fields
from jaxbeat.decode.events import Events
from jaxbeat.errors import JaxbeatError
from jaxbeat.features.frontends import Arrays
from jaxbeat.fingerprint import Listener
from jaxbeat.forks import refuse_if_forked
from jaxbeat.io.audio import stream_audio
from jaxbeat.io.audio.file_objects import Stored
from jaxbeat.results import Analysis, Beats, Onsets, Rhythm, Tempo
from jaxbeat.run.arrays import arrays_for
from jaxbeat.run.runner import Signal, Tracked, track
from jaxbeat.run.whole import Given
from jaxbeat.systems.system import System

_RESULT_TYPES: dict[tuple[str, ...], type] = {
    ("beats",): Beats,
    ("tempo",): Tempo,
    ("onsets",): Onsets,
    ("beats", "tempo"): Rhythm,
    ("beats", "tempo", "onsets"): Analysis,
}


@dataclass(frozen=True)
class Outcome:
    path: Any
    result: Any = None
    error: JaxbeatError | None = None
    activations: dict[str, tuple[float, NDArray[np.float32]]] = field(default_factory=dict)


def run(
    paths: Sequence[Any],
    *,
    beats: System | None = None,
    tempo: System | None = None,
    onsets: System | None = None,
    arrays: Arrays | None = None,
    on_progress: Callable[[float], None] | None = None,
    read: Callable[[Any, int], Signal] = stream_audio,
) -> Iterator[Outcome]:
    """An outcome for each input, in order. Without `arrays`, a model's are read beside each."""
    refuse_if_forked()
    tasks = {"beats": beats, "tempo": tempo, "onsets": onsets}
    wanted = {task: system for task, system in tasks.items() if system is not None}
    systems = list(dict.fromkeys(wanted.values()))
    result_type = _RESULT_TYPES[tuple(wanted)]

    fingerprints: dict[int, str] = {}
    hearing = [system for system in systems if system.config.features.of_audio]

    def signal(place: int, system: System) -> Signal:
        """Read lazily, so that errors come with their input."""
        if (features := system.config.features).precomputed:
            yield Given(_name(paths[place]), arrays_for(paths[place], features, arrays))
        if system not in hearing:
            return
        listener = Listener(system.sample_rate) if system is hearing[0] else None
        for block in read(paths[place], system.sample_rate):
            yield block
            if listener:
                listener.hear(block)
        if listener:
            fingerprints[place] = str(listener.fingerprint())

    def report(seconds: float) -> None:
        if on_progress:
            on_progress(seconds / len(systems))

    places = range(len(paths))
    streams = [track(system, [signal(at, system) for at in places], report) for system in systems]
    for place, path, *found in zip(places, paths, *streams, strict=True):
        fingerprint = fingerprints.pop(place, None)
        if errors := [item for item in found if isinstance(item, JaxbeatError)]:
            yield Outcome(path, error=errors[0])
            continue
        tracked: dict[System, Tracked] = dict(zip(systems, found, strict=True))
        if error := next(
            filter(None, (_misplaced_hint(path, *pair) for pair in tracked.items())), None
        ):
            yield Outcome(path, error=error)
            continue
        for system in systems:
            fields.warn_if_out_of_range(_name(path), system.config.decoder, tracked[system].events)
        values = {
            "file": os.fspath(path) if isinstance(path, Path) else None,
            "duration": round(found[0].duration, fields.DIGITS),
            "fingerprint": fingerprint,
        }
        for task, system in wanted.items():
            values |= _fields(task, system, tracked[system].events)
        activations = {
            head: (system.fps, tracked[system].activations[:, column])
            for system in systems
            for column, head in enumerate(system.heads)
        }
        yield Outcome(path, result_type(**values), activations=activations)


def _name(path: Any) -> str:
    return (
        path.name
        if isinstance(path, Stored)
        else str(path)
        if isinstance(path, Path)
        else "the array"
    )


def _misplaced_hint(path: Any, system: System, tracked: Tracked) -> JaxbeatError | None:
    return fields.misplaced_hint(_name(path), system.config.decoder, tracked.duration)


def _fields(task: str, system: System, events: Events) -> dict[str, Any]:
    if task == "beats":
        return fields.of_beats(system.name, events, has_bars="downbeat" in system.heads)
    return (fields.of_tempo if task == "tempo" else fields.of_onsets)(system.name, events)

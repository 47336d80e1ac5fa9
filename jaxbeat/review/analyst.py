"""The model's work for the page. The networks run in a process of their own, so that the page
never waits for them. The decoder runs again here, on the activations that they left."""

import hashlib
import multiprocessing
import os
import signal
import threading
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from jaxbeat.cache import cache_folder
from jaxbeat.collection.corrections import Curves
from jaxbeat.collection.fitting import Curve
from jaxbeat.collection.tracking import LONGEST
from jaxbeat.errors import JaxbeatError, JaxbeatWarning, OptionError
from jaxbeat.fingerprint.files import stamp
from jaxbeat.io.files import write_bytes
from jaxbeat.options import KnownBeat
from jaxbeat.results import Analysis, Beats
from jaxbeat.systems import catalog

HEADS = ("beat", "downbeat")  # those that the page draws


@dataclass(frozen=True)
class Heard:
    result: Analysis
    curves: dict[str, Curve]
    warning: str | None


def analyse(song: Path, model: str) -> Heard:
    """What `jaxbeat analyze` finds, with the activations of the beat model."""
    from jaxbeat.run import batch

    beats, onsets = _system("beats", model), _system("onsets", "default")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", JaxbeatWarning)
        (outcome,) = batch.run([song], beats=beats, tempo=beats, onsets=onsets)
    if outcome.error:
        raise outcome.error
    curves = {head: Curve(*outcome.activations[head]) for head in beats.heads}
    ours = (str(each.message) for each in caught if each.category is JaxbeatWarning)
    return Heard(outcome.result, curves, next(ours, None))


@cache
def _system(task: str, model: str) -> Any:
    from jaxbeat.systems.store import load

    return load(task, model)


class Tracker:
    """The model's decoder, with known beats."""

    def __init__(self, model: str) -> None:
        self.model = model
        self._prepared: set[int] = set()

    def track(
        self, curves: Curves, seconds: float, known: list[KnownBeat], bpm: float | None
    ) -> Beats:
        from jaxbeat import load
        from jaxbeat.decode import fields
        from jaxbeat.run import runner

        if not curves:
            raise OptionError("the song could not be analysed, so it cannot be tracked again")
        system = load("beats", _system("beats", self.model), known=known, bpm=bpm)
        activations = np.stack([curves[head].values for head in system.heads], axis=1)
        events = runner.decode(system, activations, seconds)
        found = fields.of_beats(system.name, events, has_bars="downbeat" in system.heads)
        return Beats(file=None, duration=seconds, **found)

    def prepare(self, curves: Curves) -> None:
        """Compile for a song of this length on a thread, so that the first tap need not wait."""
        from jaxbeat.decode.events import padded_length

        def rehearse() -> None:
            with suppress(JaxbeatError):  # the first tap will show it
                self.track(curves, len(values) / fps, [(0.0, None, None)], None)

        curves = {head: curve.part(0, LONGEST) for head, curve in curves.items()}
        fps, values = curves.get("beat", (1, ()))
        if len(values) and (size := padded_length(len(values))) not in self._prepared:
            self._prepared.add(size)
            threading.Thread(target=rehearse).start()


class Analyst:
    """`analyse` in another process. `set_up` runs there first, and must be picklable."""

    def __init__(self, set_up: Callable[[], None]) -> None:
        self._set_up = set_up
        self._worker: BaseProcess | None = None

    def __call__(self, song: Path, model: str) -> Heard:
        if not (self._worker and self._worker.is_alive()):
            context = multiprocessing.get_context("spawn")
            self._pipe, theirs = context.Pipe()
            with theirs:
                worker = context.Process(target=_serve, args=(theirs, self._set_up), daemon=True)
                worker.start()
            self._worker = worker
        try:
            self._pipe.send((song, model))
            answer = self._pipe.recv()
        except (EOFError, OSError):
            self._worker = None
            raise JaxbeatError(f"{song}: its analysis crashed; memory may be short") from None
        if isinstance(answer, JaxbeatError):
            raise answer
        return answer

    def close(self) -> None:
        if worker := self._worker:
            worker.kill()
            worker.join()


def _serve(pipe: Any, set_up: Callable[[], None]) -> None:
    """Until the parent has gone."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if hasattr(os, "nice"):
        os.nice(10)
    set_up()
    from jaxbeat.run import compile_cache

    compile_cache.enable()
    with suppress(EOFError, ConnectionError):
        while True:
            try:
                pipe.send(analyse(*pipe.recv()))
            except JaxbeatError as error:
                pipe.send(error)


def keep_curves(song: Path, model: str, curves: dict[str, Curve]) -> None:
    """In the cache, two bytes a frame. They can always be made again."""
    stored = {head: (float(curve.fps), _packed(curve)) for head, curve in curves.items()}
    with suppress(JaxbeatError, OSError):
        write_bytes(_entry(song, model), msgspec.msgpack.encode(stored))


def kept_curves(song: Path, model: str) -> dict[str, Curve]:
    """Empty if there are none."""
    try:
        content = _entry(song, model).read_bytes()
        stored = msgspec.msgpack.decode(content, type=dict[str, tuple[float, bytes]])
    except (OSError, msgspec.DecodeError):
        return {}
    return {
        head: Curve(fps, np.frombuffer(values, "<f2").astype(np.float32))
        for head, (fps, values) in stored.items()
    }


def as_bytes(curve: Curve) -> bytes:
    return np.round(255 * curve.values.clip(0, 1)).astype(np.uint8).tobytes()


def _packed(curve: Curve) -> bytes:
    """Only silence may be 0, as the decoder puts no beat there."""
    faintest = np.finfo(np.float16).smallest_subnormal * (curve.values > 0)
    return np.maximum(curve.values, faintest).astype("<f2").tobytes()


def _entry(song: Path, model: str) -> Path:
    key = ascii((str(song.resolve()), stamp(song), _edition(model)))
    return cache_folder() / "activations-v2" / hashlib.sha256(key.encode()).hexdigest()


@cache
def _edition(model: str) -> tuple[str, float]:
    """Changes when the model is trained further, or another release is installed."""
    folder = catalog.locate("beats", model).resolve()
    return str(folder), max(path.stat().st_mtime for path in folder.iterdir())

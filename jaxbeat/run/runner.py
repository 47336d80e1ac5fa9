"""Run a system over many signals of any length, with one compiled network for them all."""

import ctypes
import queue
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import islice
from typing import Any

import jax
import msgspec
import numpy as np
from jax import Array
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from numpy.typing import NDArray

from jaxbeat.cores import usable_cores
from jaxbeat.decode.confidence import Calibration
from jaxbeat.decode.decoder import Decoder
from jaxbeat.decode.events import SONG_FRAMES, Events, padded_length
from jaxbeat.decode.hints import separated
from jaxbeat.decode.paths import Dbn
from jaxbeat.decode.peaks import Peaks
from jaxbeat.errors import JaxbeatError
from jaxbeat.features.spectral import frame_count
from jaxbeat.platforms import form_for
from jaxbeat.run import compile_cache, whole
from jaxbeat.run.chunks import Chunk, split
from jaxbeat.run.decoding_device import decoding_device
from jaxbeat.systems.config import SystemConfig
from jaxbeat.systems.system import System, decoded

Signal = Iterable[Any]  # blocks of mono samples at the system's rate, after any `whole.Given`
_Program = tuple[Decoder, Calibration | None, float]  # with the frames in a second
_Shapes = tuple[tuple[str, tuple[int, ...]], ...]

_MOST_LANES = 6  # beyond that, they would wait for Python's lock
_RESULTS_AHEAD = 8  # so that a long song does not hold up the other lanes


@dataclass(frozen=True)
class Tracked:
    activations: NDArray[np.float32]
    events: Events
    duration: float


def track(
    system: System,
    signals: Iterable[Signal],
    on_progress: Callable[[float], None] = lambda seconds: None,
) -> Iterator[Tracked | JaxbeatError]:
    """One result for each signal, in order. Other threads read the signals, and report progress."""
    signals = list(signals)
    in_turn = _track_whole if system.config.needs_whole_clips else _track_in_chunks
    count = min(lanes(), len(signals))
    if count < 2:
        yield from in_turn(system, signals, on_progress)
        return
    shares = (in_turn(system, signals[first::count], on_progress) for first in range(count))
    results = [_in_background(share, ahead=_RESULTS_AHEAD) for share in shares]
    for place in range(len(signals)):
        yield next(results[place % count])


def lanes() -> int:
    """How many signals are tracked at once. One clip's work is too fine for several cores."""
    if jax.default_backend() != "cpu" or jax.local_device_count() > 1:
        return 1
    return min(len(usable_cores()), _MOST_LANES)


def _track_in_chunks(
    system: System, signals: Iterable[Signal], on_progress: Callable[[float], None]
) -> Iterator[Tracked | JaxbeatError]:
    devices = tuple(jax.local_devices())
    batch = len(devices) * form_for(devices[0]).chunks
    pieces = _in_background(_pieces(system, signals), ahead=max(2 * batch, 8))
    if batch > 1:  # a lone CPU device reads the parameters where they are
        system = jax.device_put(system, _sharding(devices))
    rows: list[NDArray[np.float32]] = []
    end = 0
    while group := list(islice(pieces, batch)):
        outputs = iter(
            _activations(system, [p for p in group if isinstance(p, Chunk)], batch, devices)
        )
        for piece in group:
            if isinstance(piece, JaxbeatError):
                yield piece
                rows, end = [], 0
                continue
            rows.append(next(outputs)[piece.keep])
            on_progress((piece.end - end) / system.sample_rate)
            end = piece.end
            if piece.last:
                activations, duration = np.concatenate(rows), end / system.sample_rate
                rows, end = [], 0
                yield Tracked(activations, decode(system, activations, duration), duration)


def _track_whole(
    system: System, signals: Iterable[Signal], on_progress: Callable[[float], None]
) -> Iterator[Tracked | JaxbeatError]:
    def gathered(signal: Signal) -> whole.Clip | JaxbeatError:
        try:
            return whole.gathered(signal, system.config.features)
        except JaxbeatError as error:
            return error

    config, members = _without_options(system.config), jax.device_put(system.members)
    for clip in _in_background(map(gathered, signals), ahead=1):
        if isinstance(clip, JaxbeatError):
            yield clip
            continue
        activations = whole.activations(config, members, clip)
        on_progress(clip.seconds)
        yield Tracked(activations, decode(system, activations, clip.seconds), clip.seconds)


def decode(
    system: System, activations: NDArray[np.float32], seconds: float | None = None
) -> Events:
    """The events of a whole signal, whose exact length is `seconds`."""
    activations = activations[:, system.config.decoded_columns]
    duration = len(activations) if seconds is None else seconds * system.fps
    padded = np.pad(activations, ((0, padded_length(len(activations)) - len(activations)), (0, 0)))
    program, hints = _separated(system, len(padded))
    _compile_decoder(program, padded.shape, _shapes(hints)).result()
    placed = jax.device_put(padded, decoding_device())
    arrays = _decode(program, placed, np.int32(len(activations)), np.float32(duration), hints)
    return Events(**jax.device_get(arrays), fps=system.fps)


def _separated(system: System, frames: int) -> tuple[_Program, dict[str, Any]]:
    decoder, hints = separated(system.config.decoder, frames)
    return (decoder, system.calibration, system.fps), hints


def _shapes(hints: dict[str, Any]) -> _Shapes:
    return tuple((name, values.shape) for name, values in hints.items())


@lru_cache(compile_cache.MOST_PROGRAMS)
def _compile_decoder(program: _Program, shape: tuple[int, ...], hints: _Shapes) -> Future[None]:
    """On a thread, so that a first run does not wait for two compilations in turn."""

    def compile_it() -> None:
        silence = jax.device_put(np.zeros(shape, np.float32), decoding_device())
        zeros = {name: np.zeros(size, np.float32) for name, size in hints}
        _return_freed_memory()
        arrays = silence, np.int32(0), np.float32(0), zeros
        compile_cache.precompile(_decode, program, *arrays)
        _return_freed_memory()

    pool = ThreadPoolExecutor(1)
    compiled = pool.submit(compile_it)
    pool.shutdown(wait=False)
    return compiled


def _return_freed_memory() -> None:
    """Compiling takes hundreds of megabytes, which glibc would keep for the threads that did it."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


def _foresee_decoder(system: System, chunk: Chunk) -> None:
    """Start compiling the decoder while the signal is still being read.

    Its size depends on the signal's length, which is only known at the end. But nearly every
    signal that is too long for a clip's decoder fits a song's, so that one is compiled on a guess.
    """
    size = padded_length(frame_count(chunk.end, system.config.features.hop))
    if chunk.last or size == SONG_FRAMES:
        program, hints = _separated(system, size)
        _compile_decoder(program, (size, len(system.config.decoded_heads)), _shapes(hints))


@compile_cache.jit
def _decode(
    program: _Program, activations: Array, length: Array, duration: Array, hints: dict[str, Array]
) -> dict[str, Array]:
    decoder, calibration, fps = program
    decoder = msgspec.structs.replace(decoder, **hints)
    events = decoded(decoder, calibration, activations, length, fps=fps, duration=duration)
    return {name: value for name, value in vars(events).items() if name != "fps"}


@compile_cache.jit
def _activate(config: SystemConfig, members: tuple, samples: Array, lengths: Array) -> Array:
    return jax.vmap(System(members=members, config=config, name="").activations)(samples, lengths)


def _activations(
    system: System, chunks: list[Chunk], batch: int, devices: tuple
) -> NDArray[np.float32]:
    if not chunks:
        return np.zeros(0, np.float32)
    padded = chunks + chunks[:1] * (batch - len(chunks))
    inputs = np.stack([c.samples for c in padded]), np.array([c.length for c in padded], np.int32)
    samples, lengths = jax.device_put(inputs, _sharding(devices, "data"))
    return np.asarray(_activate(_without_options(system.config), system.members, samples, lengths))


def _without_options(config: SystemConfig) -> SystemConfig:
    """The config is a program's cache key. With a fixed decoder in it, all options share one."""
    decoder = Peaks(threshold=0) if config.task == "onsets" else Dbn()
    return msgspec.structs.replace(config, decoder=decoder)


@cache
def _sharding(devices: tuple, *axes: str) -> NamedSharding:
    return NamedSharding(Mesh(np.array(devices), ("data",)), PartitionSpec(*axes))


def _pieces(system: System, signals: Iterable[Signal]) -> Iterator[Chunk | JaxbeatError]:
    config = system.config
    for signal in signals:
        try:
            for chunk in split(signal, config.features, config.context, config.network.stride):
                _foresee_decoder(system, chunk)
                yield chunk
        except JaxbeatError as error:
            yield error


def _in_background(items: Iterator[Any], *, ahead: int) -> Iterator[Any]:
    """The same items, made by a thread that starts now and stops when they are no longer wanted."""
    ready: queue.Queue[tuple[str, Any]] = queue.Queue(ahead)
    abandoned = threading.Event()

    def produce() -> None:
        try:
            for item in items:
                ready.put(("item", item))
                if abandoned.is_set():
                    return
            ready.put(("end", None))
        except BaseException as error:
            ready.put(("error", error))

    def consume() -> Iterator[Any]:
        try:
            while (message := ready.get())[0] == "item":
                yield message[1]
            if message[0] == "error":
                raise message[1]
        finally:
            abandoned.set()
            while not ready.empty():
                ready.get_nowait()

    threading.Thread(target=produce, daemon=True).start()
    return consume()

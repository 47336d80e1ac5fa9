"""Activations for a system that needs each clip whole, in one of a few padded sizes."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxbeat.features import Frontend
from jaxbeat.run import compile_cache
from jaxbeat.run.arrays import Rows, check_lengths
from jaxbeat.systems.config import SystemConfig
from jaxbeat.systems.system import System

_SIZES = (512, 2048, 16_384)  # frames; longer clips take the next power of two


@dataclass(frozen=True)
class Given:
    """What a signal starts with, if its system needs arrays."""

    song: str
    arrays: dict[str, Rows]


@dataclass(frozen=True)
class Clip:
    """Padded arguments for `System.activations`."""

    samples: NDArray[np.float32] | None
    length: int
    arrays: dict[str, Rows]
    frames: int  # that are real
    seconds: float


def gathered(signal: Iterable[Any], features: Frontend) -> Clip:
    blocks = list(signal)
    given = blocks.pop(0) if features.precomputed else Given("", {})
    samples = np.concatenate([*blocks, np.zeros(0, np.float32)]) if features.of_audio else None
    if samples is None:
        length = frames = len(given.arrays[features.precomputed[0].name])
        seconds = frames / features.fps
    else:
        length, seconds = len(samples), len(samples) / features.sample_rate
        frames = features.count(length)
    check_lengths(features, given.arrays, seconds, given.song)

    size = next((size for size in _SIZES if size >= frames), 1 << (frames - 1).bit_length())
    if samples is not None:
        samples = np.pad(samples, (0, size * features.hop - length))
    arrays = {}
    for part in features.precomputed:
        rows, wanted = given.arrays[part.name], int(np.ceil(size * (part.fps / features.fps)))
        arrays[part.name] = rows[np.minimum(np.arange(wanted), len(rows) - 1)]
    return Clip(samples, length, arrays, frames, seconds)


def activations(config: SystemConfig, members: tuple, clip: Clip) -> NDArray[np.float32]:
    found = _activate_whole(config, members, clip.samples, np.int32(clip.length), clip.arrays)
    return np.asarray(found)[: clip.frames]


@compile_cache.jit
def _activate_whole(
    config: SystemConfig, members: tuple, samples: Array | None, length: Array, arrays: dict
) -> Array:
    system = System(members=members, config=config, name="")
    return system.activations(samples, length, arrays=arrays)

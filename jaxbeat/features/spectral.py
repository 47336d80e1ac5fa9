"""Framing and the short-time Fourier transform. Frame n is centred on sample n * hop."""

from typing import Literal, TypeVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

Window = Literal["hamming", "hann"]
_Length = TypeVar("_Length", int, Array)
_COSINE_WEIGHT = {"hamming": 0.46, "hann": 0.5}


def frame_count(length: _Length, hop: int) -> _Length:
    """How many frames have their centre inside `length` samples."""
    return -(-length // hop)


def frame(samples: Float[Array, " samples"], *, size: int, hop: int) -> Float[Array, "frames size"]:
    """Cut `samples` into centred frames, with zeros beyond both ends.

    >>> frame(jnp.ones(1000), size=256, hop=100).shape
    (10, 256)
    """
    frames, hops_per_frame = frame_count(len(samples), hop), frame_count(size, hop)
    total = (frames + hops_per_frame) * hop
    hops = jnp.pad(samples, (size // 2, total))[:total].reshape(-1, hop)
    # Shifted slices are plain copies, and much faster than a gather.
    return jnp.hstack([hops[i : i + frames, : size - i * hop] for i in range(hops_per_frame)])


def stft(
    samples: Float[Array, " samples"], *, size: int, hop: int, window: Window = "hamming"
) -> Complex[Array, "frames bins"]:
    """The unscaled one-sided spectrum of each frame, under a periodic window.

    >>> stft(jnp.ones(1000), size=256, hop=100).shape
    (10, 129)
    """
    weight = _COSINE_WEIGHT[window]
    taper = 1 - weight - weight * np.cos(2 * np.pi * np.arange(size) / size)
    return jnp.fft.rfft(frame(samples, size=size, hop=hop) * taper[None].astype(np.float32))

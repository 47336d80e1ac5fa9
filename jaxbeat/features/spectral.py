"""Framing and the short-time Fourier transform. Frame n is centred on sample n * hop."""

from collections.abc import Callable
from typing import Literal, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from jaxbeat.platforms import Form, in_best_form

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
    frames, hops_per_frame = frame_count(samples.shape[0], hop), frame_count(size, hop)
    total = (frames + hops_per_frame) * hop
    hops = jnp.pad(samples, (size // 2, total))[:total].reshape(-1, hop)
    # Shifted slices are plain copies, which fuse with what reads them.
    return jnp.hstack([hops[i : i + frames, : size - i * hop] for i in range(hops_per_frame)])


def stft(
    samples: Float[Array, " samples"], *, size: int, hop: int, window: Window = "hamming"
) -> Complex[Array, "frames bins"]:
    """The unscaled one-sided spectrum of each frame, under a periodic window.

    >>> stft(jnp.ones(1000), size=256, hop=100).shape
    (10, 129)
    """
    return spectra(frame(samples, size=size, hop=hop), window)


def spectra(frames: Float[Array, "frames size"], window: Window) -> Complex[Array, "frames bins"]:
    weight, size = _COSINE_WEIGHT[window], frames.shape[1]
    taper = 1 - weight - weight * np.cos(2 * np.pi * np.arange(size) / size)
    return jnp.fft.rfft(frames * taper[None].astype(np.float32))


def map_frames(
    function: Callable[[Float[Array, "block size"]], Float[Array, "block *values"]],
    samples: Float[Array, " samples"],
    *,
    size: int,
    hop: int,
    ahead: int,
) -> Float[Array, "frames *values"]:
    """`function` of each frame. Frame n ends `ahead` samples after sample n * hop."""
    frames = frame_count(samples.shape[0], hop)

    def mapped(form: Form, padded: Array) -> Array:
        cut = jax.vmap(lambda start: jax.lax.dynamic_slice(padded, (start,), (size,)))
        if not (block := form.fft_block):
            return function(cut(hop * jnp.arange(frames)))
        starts = hop * jnp.arange(frame_count(frames, block) * block).reshape(-1, block)
        blocks = jax.lax.map(lambda starts: function(cut(starts)), starts)
        return blocks.reshape(starts.size, *blocks.shape[2:])[:frames]

    return in_best_form(mapped, jnp.pad(samples, (size - ahead, size)))

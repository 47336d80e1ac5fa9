"""Beats, bars and grids from anyone's activations, with the default model's decoder."""

import math
import warnings
from collections.abc import Callable, Sequence
from functools import lru_cache, partial, reduce
from typing import Unpack

import jax
import jax.numpy as jnp
import msgspec
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from jaxbeat.decode import fields
from jaxbeat.decode.dbn import check_probabilities
from jaxbeat.decode.decoder import Activations, Decoder, Length
from jaxbeat.decode.events import FAINT, Events, neighbours, padded_length
from jaxbeat.decode.hints import hinted, separated
from jaxbeat.decode.paths import PeakDbn
from jaxbeat.errors import JaxbeatError, JaxbeatWarning
from jaxbeat.options import BeatOptions, Grid, Hints, beat_decoder_fields, number
from jaxbeat.results import Beats

# The default model's, but slower tempi are allowed: networks that know classical music hear them.
DEFAULT_DECODER = PeakDbn(
    min_bpm=45.0,
    max_bpm=230.0,
    grid="auto",
    meter_change_cost=6.0,
    steady_change_cost=0.18,
    transition_lambda=45.0,
    threshold=0.1,
    least_support=0.2,
    longest_guess=5.0,
    evidence_bias=0.7,
    downbeat_bonus=2.0,
)

_NAME = "the activations"
_LOWEST_FPS = 10  # two frames to a beat, at the fastest tempo
_NARROWEST = 0.018  # seconds: a peak's standard deviation. The default model's are wider
_TOP = 0.95  # the default model's highest activation in most clips
_LONGEST_REST = 2.0  # seconds of zeros; any more are a silence
_UNHEARD = 1e-6


def track_bars(
    activations: Float[ArrayLike, "frames 2"],
    *,
    fps: float,
    duration: float | None = None,
    **options: Unpack[BeatOptions],
) -> Beats:
    """Find the beats and bars in anyone's activations.

    Args:
        activations: For each frame, the probability of a beat (downbeats included), and that of
            a downbeat.
        fps: Their frames a second.
        duration: The audio's exact length in seconds, from which a loop gets its exact tempo.
            Default: that of the frames.
        options: As for `jaxbeat.track_beats`.

    >>> pulses = jnp.zeros((400, 2)).at[10::25, 0].set(1.0).at[35::75, 1].set(1.0)
    >>> track_bars(pulses, fps=50).downbeats.tolist()
    [0.7, 2.2, 3.7, 5.2, 6.7]
    """
    decoder = _decoder(fps, options)
    values = np.asarray(activations, np.float32)
    _check_shape(values.shape)
    check_probabilities(values)
    _warn_if_exclusive(values)
    seconds = len(values) / fps
    if duration is not None:
        low, high = max(seconds - 2 / fps, 0), seconds + 1 / fps
        allowed = f"the audio's seconds: {len(values)} frames at {fps:g} a second last {seconds:g}"
        seconds = number("duration", duration, low, high, allowed)
    if error := fields.misplaced_hint(_NAME, decoder, seconds):
        raise error

    padded = np.pad(values, ((0, padded_length(len(values)) - len(values)), (0, 0)))
    static, hints = separated(decoder, len(padded))
    program = _program(static, float(fps), len(padded))
    events = jax.device_get(program(hints, padded, len(values), seconds * fps))
    fields.warn_if_out_of_range(_NAME, decoder, events)
    found = fields.of_beats("activations", events, has_bars=True)
    return Beats(file=None, duration=round(seconds, fields.DIGITS), **found)


def dbn_bars(
    activations: Float[ArrayLike, "frames 2"],
    length: Int[ArrayLike, ""] | None = None,
    *,
    fps: float,
    duration: Float[ArrayLike, ""] | None = None,
    meter: int | Sequence[int] | None = None,
    grid: Grid | None = None,
    **hints: Unpack[Hints],
) -> Events:
    """`track_bars` for `jit` and `vmap`: the beats, bars and tempo of the first `length` frames.

    `fps`, `meter` and `grid` are static. The hints may be arrays, as for `System.infer`. The
    activations' values are not checked.
    """
    decoder = hinted(_decoder(fps, {"meter": meter, "grid": grid}), **hints)
    values = jnp.asarray(activations, jnp.float32)
    _check_shape(values.shape)
    length = jnp.clip(values.shape[0] if length is None else length, 0, values.shape[0])
    frames = length if duration is None else duration * fps
    values = jnp.pad(values, ((0, int(values.size == 0)), (0, 0)))  # an empty clip has a frame
    static, arrays = separated(decoder, values.shape[0])
    return _program(static, float(fps), values.shape[0])(arrays, values, length, frames)


def _decoder(fps: float, options: BeatOptions) -> PeakDbn:
    number("fps", fps, _LOWEST_FPS, math.inf, f"the frames in a second, at least {_LOWEST_FPS}")
    changes = beat_decoder_fields(msgspec.structs.asdict(DEFAULT_DECODER), options)
    return msgspec.structs.replace(DEFAULT_DECODER, **changes)


@lru_cache(8)
def _program(decoder: Decoder, fps: float, frames: int) -> Callable[..., Events]:
    """One for each size, so that few stay in memory."""
    return jax.jit(partial(_decode, decoder, fps))


def _decode(
    decoder: Decoder,
    fps: float,
    hints: dict[str, Array],
    activations: Activations,
    length: Length,
    duration: Array,
) -> Events:
    decoder = msgspec.structs.replace(decoder, **hints)
    real = (jnp.arange(activations.shape[0]) < length)[:, None]
    activations = _with_rests(_widened(_raised(jnp.where(real, activations, 0)), fps), fps)
    return decoder(jnp.where(real, activations, 0), length, fps=fps, duration=duration)


def _raised(activations: Activations) -> Activations:
    """A network that was trained on narrower targets than ours has lower peaks."""
    return activations * jnp.maximum(_TOP / jnp.maximum(activations.max(), FAINT), 1)


def _widened(activations: Activations, fps: float) -> Activations:
    """Sharp peaks become bells of the same height, which a path or a line can miss by a frame."""
    beat, narrowest = activations[:, 0], _NARROWEST * fps
    # Bells of variance v have a correlation of exp(-1 / 4v) with themselves one frame later.
    correlation = (beat[1:] * beat[:-1]).sum() / jnp.maximum((beat**2).sum(), 1e-30)
    missing = jnp.maximum(narrowest**2 - 1 / (4 * jnp.abs(jnp.log(correlation))), 1e-6)
    reach = math.ceil(3 * narrowest)
    padded = jnp.pad(activations, ((reach, reach), (0, 0)))
    slopes = (
        padded[reach + lag :][: beat.shape[0]] * jnp.exp(-0.5 * lag**2 / missing)
        for lag in range(-reach, reach + 1)
    )
    return reduce(jnp.maximum, slopes)


def _with_rests(activations: Activations, fps: float) -> Activations:
    """To the decoder a zero is silence, which has no beats. A short run of zeros is only a rest."""
    beat = activations[:, 0]
    before, after = neighbours(beat > 0)
    enclosed = (before >= 0) & (after < beat.size)
    rest = (beat == 0) & enclosed & (after - before <= _LONGEST_REST * fps)
    return activations.at[:, 0].set(jnp.where(rest, _UNHEARD, beat))


def _check_shape(shape: tuple[int, ...]) -> None:
    if len(shape) != 2 or shape[1] != 2:
        raise JaxbeatError(f"{_NAME} have shape {shape}; give (frames, 2): beat, then downbeat")


def _warn_if_exclusive(activations: Float[np.ndarray, "frames 2"]) -> None:
    """A likely downbeat is a likely beat too."""
    beat, downbeat = activations[activations[:, 1] > 0.5].sum(axis=0)
    if beat < downbeat / 2:
        warnings.warn(
            f"{_NAME}: the first column seems to leave out the downbeats, as madmom's does; "
            "if so, add the second column to it",
            JaxbeatWarning,
            stacklevel=3,
        )

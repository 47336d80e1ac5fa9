"""The dynamic Bayesian network for beats: its tempi, transitions and observations."""

from numbers import Real

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int
from numpy.typing import NDArray

from jaxbeat.decode.events import Events, events_at, padded_length
from jaxbeat.decode.path_sums import SMALLEST, log_path_sum, start_probabilities
from jaxbeat.decode.trellis import Model, Transitions
from jaxbeat.decode.viterbi import best_path
from jaxbeat.errors import JaxbeatError, OptionError

Curve = Float[Array, " frames"]

_CERTAIN = 1000.0  # the evidence of an activation of 1, which outweighs the zeros beside it
_DEAREST_CHANGE = -float(np.log(np.finfo(np.float64).eps))  # any dearer one is ruled out


def beat_intervals(fps: float, min_bpm: float, max_bpm: float) -> Int[np.ndarray, " tempi"]:
    """Every whole number of frames that a beat can last."""
    if not (0 < min_bpm <= max_bpm <= 30 * fps < np.inf):
        raise OptionError(
            f"BPM range {min_bpm:g} to {max_bpm:g} at {fps:g} frames a second: "
            "need 0 < min_bpm <= max_bpm, and at least two frames to a beat"
        )
    return np.arange(round(60 * fps / max_bpm), round(60 * fps / min_bpm) + 1)


def log_transitions(
    intervals: Int[np.ndarray, " tempi"], transition_lambda: float | Float[Array, ""]
) -> Transitions:
    """From the row's tempo to the column's, at the boundary between two beats."""
    if isinstance(transition_lambda, Real) and not 0 <= transition_lambda < np.inf:
        raise OptionError("need a finite transition_lambda >= 0")
    xp = jnp if isinstance(transition_lambda, jax.Array) else np
    cost = transition_lambda * np.abs(intervals[None] / intervals[:, None] - 1)
    weights = xp.where(cost < _DEAREST_CHANGE, -cost, -np.inf)
    return weights - xp.log(xp.exp(weights).sum(axis=1, keepdims=True))


def dbn_beats(
    activation: Float[ArrayLike, " frames"],
    length: Int[ArrayLike, ""] | None = None,
    *,
    fps: float,
    min_bpm: float = 55.0,
    max_bpm: float = 215.0,
    transition_lambda: float | Float[Array, ""] = 100.0,
    observation_lambda: float = 16.0,
) -> Events:
    """The likeliest beats, on whole frames, in the first `length` frames of an activation.

    Args:
        activation: The probability of a beat in each frame.
        length: How many of the frames are real. Default: all.
        fps: The activation's frames a second.
        min_bpm, max_bpm: The slowest and the fastest tempo.
        transition_lambda: How costly a change of tempo is. Higher holds it steadier.
        observation_lambda: The first 1 / this of each beat interval counts as on the beat.

    Under `jit` and `vmap`, all keywords but `transition_lambda` are static: they fix shapes.

    >>> pulses = jnp.zeros(200).at[10::50].set(1.0)
    >>> dbn_beats(pulses, fps=100).seconds().tolist()
    [0.1, 0.6, 1.1, 1.6]
    """
    model = _model(fps, min_bpm, max_bpm, transition_lambda, observation_lambda)
    return likeliest_beats(model, activation, length, observation_lambda, fps=fps)


def likeliest_beats(
    model: Model,
    activation: ArrayLike,
    length: ArrayLike | None,
    observation_lambda: float,
    *,
    fps: float,
) -> Events:
    activation, length = _without_padding(activation, length)
    on_beat, off_beat = _log_observations(activation, observation_lambda)
    # A frame off the beat scores the same on every path, so only the ratio matters.
    start, tempo, count = best_path(model, on_beat - off_beat, length)

    offsets = jnp.arange(model.widths.max())[None]
    frames = start[:, None] + offsets
    inside = (offsets < jnp.asarray(model.widths)[tempo, None]) & (frames >= 0) & (frames < length)
    peak = jnp.where(inside, activation[frames], -jnp.inf).argmax(axis=1)
    return events_at(start + peak, jnp.where((activation > 0).any(), count, 0), fps=fps)


def dbn_log_likelihood(
    activation: Float[ArrayLike, " frames"],
    length: Int[ArrayLike, ""] | None = None,
    *,
    fps: float,
    min_bpm: float = 55.0,
    max_bpm: float = 215.0,
    transition_lambda: float | Float[Array, ""] = 100.0,
    observation_lambda: float = 16.0,
) -> Float[Array, ""]:
    """The log probability of the first `length` frames, summed over all the DBN's paths.

    The arguments are those of `dbn_beats`. It can be differentiated by `activation` and by
    `transition_lambda`. A probability of 0 counts as 1e-30, as does a change of tempo that the best
    path would never make (under 2e-16). A frame of 1 has a log likelihood of -1000 off the beat.

    An activation of 1/16 is as likely on the beat as off it, so this is 100 log(1/16):

    >>> round(float(dbn_log_likelihood(jnp.full(100, 1 / 16), fps=25)), 1)
    -277.3
    """
    model = _model(fps, min_bpm, max_bpm, transition_lambda, observation_lambda)
    activation, length = _without_padding(activation, length)
    on_beat, off_beat = _log_observations(activation, observation_lambda)
    all_off_beat = off_beat.sum(where=jnp.arange(activation.shape[0]) < length)
    return all_off_beat + log_path_sum(model, on_beat - off_beat, length)


def dbn_posterior(
    activation: Float[ArrayLike, " frames"],
    length: Int[ArrayLike, ""] | None = None,
    *,
    fps: float,
    min_bpm: float = 55.0,
    max_bpm: float = 215.0,
    transition_lambda: float | Float[Array, ""] = 100.0,
    observation_lambda: float = 16.0,
) -> Curve:
    """For each frame, the probability that a beat starts there, given the first `length` frames.

    The arguments are those of `dbn_beats`. It can be differentiated by `activation` and by
    `transition_lambda`. It is 0 from `length` on.

    A beat starts on the first of its frames that are on the beat, which can be a few before the
    peak where `dbn_beats` puts it. If `observation_lambda` is at least the longest interval in
    frames, the two are the same.

    >>> pulses = jnp.full(100, 0.01).at[5::16].set(0.9)
    >>> jnp.flatnonzero(dbn_posterior(pulses, fps=25) > 0.5).tolist()
    [5, 21, 37, 53, 69, 85]
    """
    model = _model(fps, min_bpm, max_bpm, transition_lambda, observation_lambda)
    activation, length = _without_padding(activation, length)
    on_beat, off_beat = _log_observations(activation, observation_lambda)
    return jnp.minimum(start_probabilities(model, on_beat - off_beat, length)[:-1], 1)


def _model(
    fps: float,
    min_bpm: float,
    max_bpm: float,
    transition_lambda: float | Float[Array, ""],
    observation_lambda: float,
) -> Model:
    intervals = beat_intervals(fps, min_bpm, max_bpm)
    widths = beat_widths(intervals, observation_lambda)
    return Model(intervals, widths, log_transitions(intervals, transition_lambda))


def beat_widths(
    intervals: Int[np.ndarray, " tempi"], observation_lambda: float
) -> Int[np.ndarray, " tempi"]:
    """How many frames of each interval are on the beat."""
    if not 1 < observation_lambda < np.inf:
        raise OptionError("need a finite observation_lambda > 1")
    return np.ceil(intervals / observation_lambda).astype(int)


def _without_padding(activation: ArrayLike, length: ArrayLike | None) -> tuple[Curve, Array]:
    """Zeros from `length` on, and one more frame, so that even an empty clip can be indexed."""
    activation = jnp.asarray(activation, jnp.float32)
    _check_one_dimension(activation.shape)
    length = jnp.clip(activation.shape[0] if length is None else length, 0, activation.shape[0])
    return jnp.pad(jnp.where(jnp.arange(activation.size) < length, activation, 0), (0, 1)), length


def _log_observations(activation: Curve, observation_lambda: float) -> tuple[Curve, Curve]:
    """Each frame's log likelihood if it is on the beat, and if it is off it."""
    on_beat = jnp.maximum(activation, SMALLEST)
    off_beat = jnp.maximum((1 - activation) / (observation_lambda - 1), SMALLEST)
    return jnp.log(on_beat), jnp.where(activation >= 1, -_CERTAIN, jnp.log(off_beat))


def _check_one_dimension(shape: tuple[int, ...]) -> None:
    if len(shape) != 1:
        raise JaxbeatError(f"the activation has shape {shape}; it must have one dimension")


def check_probabilities(values: NDArray[np.float32]) -> None:
    if not ((values >= 0) & (values <= 1)).all():
        raise JaxbeatError("the activation must hold probabilities from 0 to 1, and no NaN")


_OPTIONS = ("fps", "min_bpm", "max_bpm", "transition_lambda", "observation_lambda")
_jitted = jax.jit(dbn_beats, static_argnames=_OPTIONS)


def track_dbn(
    activation: Float[ArrayLike, " frames"],
    *,
    fps: float = 100.0,
    min_bpm: float = 55.0,
    max_bpm: float = 215.0,
    transition_lambda: float = 100.0,
    observation_lambda: float = 16.0,
) -> NDArray[np.float64]:
    """Beat times in seconds, from anyone's beat activation.

    Args:
        activation: The probability of a beat in each frame, from 0 to 1.
        fps: The activation's frames a second.
        min_bpm, max_bpm: The slowest and the fastest tempo.
        transition_lambda: How costly a change of tempo is. Higher holds it steadier.
        observation_lambda: The first 1 / this of each beat interval counts as on the beat.

    >>> track_dbn(jnp.zeros(200).at[10::50].set(1.0), fps=100).tolist()
    [0.1, 0.6, 1.1, 1.6]
    """
    values = np.asarray(activation, np.float32)
    _check_one_dimension(values.shape)
    check_probabilities(values)
    return _jitted(
        np.pad(values, (0, padded_length(len(values)) - len(values))),
        len(values),
        fps=float(fps),
        min_bpm=float(min_bpm),
        max_bpm=float(max_bpm),
        transition_lambda=float(transition_lambda),
        observation_lambda=float(observation_lambda),
    ).seconds()

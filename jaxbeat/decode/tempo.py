"""Tempo: from beat times, from autocorrelation, and from comb filters. Periods are in frames."""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.export import is_symbolic_dim
from jaxtyping import Array, Bool, Float, Int

from jaxbeat.decode.events import Events, intervals, neighbours, valid

Curve = Float[Array, " frames"]
Scalar = Float[Array, ""]

_AGREEMENT = 0.1  # intervals this close to the period belong to the same tempo
_PREFERRED_BPM = 115.0


def fitted_period(events: Events) -> Scalar:
    """The least-squares slope through each run of beats that keeps near the median interval.

    If that interval is on a line, only that line's beats count.
    """
    gaps = intervals(events)
    median = jnp.nanquantile(gaps, 0.5, method="lower")
    line = events.line[jnp.argmax(gaps == median)]
    on_line = (events.line == line) & (jnp.roll(events.line, -1) == line)
    steady = agrees(gaps, median) & (on_line | (line == 0) | (gaps == median))
    index, (before, after) = jnp.arange(gaps.shape[0]), neighbours(~steady)
    # A line's slope is the mean of its steps under this parabola.
    weights = (index - before).astype(jnp.float32) * (after - index)
    return median + (weights * jnp.where(steady, gaps - median, 0)).sum() / weights.sum()


def agrees(gaps: Float[Array, " events"], period: Scalar) -> Bool[Array, " events"]:
    return jnp.abs(gaps - period) <= _AGREEMENT * period


def other_level(events: Events, activation: Curve, bpm: Scalar) -> Scalar:
    """Twice `bpm` if the points between the beats are active, half if the beats alternate."""
    strength = jnp.where(valid(events), activation[events.frame], 0)
    halfway = events.frame + jnp.round(jnp.nan_to_num(intervals(events)) / 2).astype(int)
    between = jnp.where(halfway > events.frame, activation[halfway], 0).sum()
    alternation = jnp.abs(strength[::2].sum() - strength[1::2].sum())
    evidence = (between - 2 * alternation) / strength.sum()
    return jnp.where(evidence + jnp.log2(_PREFERRED_BPM / bpm) / 2 > 0, 2 * bpm, bpm / 2)


def autocorrelation(values: Curve, lags: int) -> Float[Array, " lags"]:
    if is_symbolic_dim(frames := values.shape[0]):  # an FFT needs a fixed size
        padded = jnp.pad(values, (0, lags))
        return lax.map(lambda n: values @ lax.dynamic_slice(padded, [n], [frames]), np.arange(lags))
    size = 1 << (frames + lags).bit_length()
    return jnp.fft.irfft(jnp.abs(jnp.fft.rfft(values, size)) ** 2, size)[:lags]


def comb_feedback(lag: Array | np.ndarray, half_life: float) -> Array | np.ndarray:
    """The gain that halves an echo in `half_life` frames, whatever the lag (Scheirer 1998)."""
    return 0.5 ** (lag / half_life)


def comb(values: Curve, lag: Int[Array, ""], *, half_life: float) -> Curve:
    """y[t] = g y[t - lag] + (1 - g) x[t]. Each pass doubles the number of echoes."""
    gain, time = comb_feedback(lag, half_life), jnp.arange(values.shape[0])
    values = (1 - gain) * values
    for _ in range(10):  # 1,024 echoes: the rest are far below float32's precision
        values += gain * jnp.where(time >= lag, jnp.roll(values, lag), 0)
        gain, lag = gain**2, 2 * lag
    return values


def comb_resonance(
    values: Curve, lags: Int[np.ndarray, " lags"], *, half_life: float
) -> Float[Array, " lags"]:
    """The energy that each comb puts out, less what it would for white noise of equal energy.

    That is a weighted sum of the autocorrelation at the lag's multiples: no filter need run.
    """
    horizon = int(16 * half_life)
    gain = np.asarray(comb_feedback(lags, half_life))[:, None]
    echoes = np.arange(1, horizon // lags.min() + 1)[None]
    delays = lags[:, None] * echoes
    weights = 2 * (1 - gain) / (1 + gain) * gain**echoes * (delays < horizon)
    correlation = autocorrelation(values, horizon)[np.minimum(delays, horizon - 1)]
    return (weights.astype(np.float32) * correlation).sum(axis=1)


def highest_peak(
    strength: Float[Array, " lags"], lags: Int[np.ndarray, " lags"], among: Bool[Array, " inner"]
) -> Scalar:
    """The lag of the highest value, refined by a parabola. The two outer lags only support it."""
    index = jnp.where(among, strength[1:-1], -jnp.inf).argmax()
    before, here, after = lax.dynamic_slice(strength, (index,), (3,))
    offset = (after - before) / (2 * jnp.maximum(2 * here - before - after, 1e-12))
    return jnp.asarray(lags)[index + 1] + jnp.clip(offset, -0.5, 0.5)

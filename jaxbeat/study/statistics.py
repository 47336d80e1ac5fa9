"""Figures, intervals and tests for scores that vary with both the clip and the seed.

Every measure is a ratio of two sums over clips: a mean is scores over ones, and a pooled F-measure
is twice the hits over all events. A clip's `Ratios` are its share of the two sums.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float
from scipy import stats

from jaxbeat.scoring import ratio
from jaxbeat.study.tables import short

LEVEL = 0.05
_RESAMPLES = 1000

Ratios = Float[np.ndarray, "seeds clips 2"]  # numerator, denominator
Values = Float[np.ndarray, "seeds clips"]


@dataclass(frozen=True)
class Figure:
    value: float
    interval: tuple[float, float] | None  # 95%; one clip gives none

    def __str__(self) -> str:
        ends = "–".join(map(short, self.interval or ()))
        return short(self.value) + (ends and f" ({ends})")


def figure(parts: Ratios) -> Figure:
    """The mean over seeds, and its interval.

    The clips give a percentile bootstrap interval, and the seeds a t interval. On each side, the
    squares of their lengths add (Zou and Donner 2008).
    """
    seeds, clips, _ = parts.shape
    runs = ratio(parts)
    value = float(runs.mean())
    if clips < 2:
        return Figure(value, None)
    draws = np.random.default_rng(0).integers(clips, size=(clips, _RESAMPLES)).T
    resampled = np.mean([ratio(run[draws]) for run in parts], axis=0)
    sides = np.percentile(resampled, [50 * LEVEL, 100 - 50 * LEVEL]) - value
    of_seeds = stats.t.isf(LEVEL / 2, seeds - 1) * stats.sem(runs) if seeds > 1 else 0.0
    below, above = np.hypot(sides, of_seeds).tolist()
    return Figure(value, (max(value - below, 0.0), min(value + above, 1.0)))


def difference(parts: Ratios, baseline: Ratios) -> tuple[Figure, float]:
    """How far a model lies above the baseline on the same clips, and the two-sided p-value.

    Clips and seeds are crossed random effects: clips are paired, and each model has its own seeds.
    With one seed each this is the paired t-test, and where only seeds matter it is Welch's.
    """
    models = _pseudovalues(parts), _pseudovalues(baseline)
    gaps = models[0].mean(axis=0) - models[1].mean(axis=0)
    gap, clips = float(gaps.mean()), len(gaps)
    if clips < 2:
        return Figure(gap, None), 1.0
    repeated = [values for values in models if len(values) > 1]
    # The noise of one run on one clip shows among the seeds too, and must count only once.
    of_clips = max(_variance_of_mean(gaps) - sum(map(_residual_variance, repeated)), 0.0)
    terms = [(of_clips, clips - 1)]
    terms += [(_variance_of_mean(values.mean(axis=1)), len(values) - 1) for values in repeated]
    # Among n clips that differ, all favour one model by chance once in 2^(n-1) times.
    least = min(2.0 ** (1 - np.count_nonzero(gaps.round(12))), 1.0)
    if (variance := sum(part for part, _ in terms)) < 1e-24:
        return Figure(gap, (gap, gap)), least
    freedom = variance**2 / sum(part**2 / degrees for part, degrees in terms)  # Satterthwaite
    error = np.sqrt(variance)
    reach = float(stats.t.isf(LEVEL / 2, freedom) * error)
    p_value = float(2 * stats.t.sf(abs(gap) / error, freedom))
    return Figure(gap, (gap - reach, gap + reach)), max(p_value, least)


def holm(p_values: Sequence[float]) -> list[float]:
    """Corrected so that the chance of any false finding among them stays under the level."""
    order = np.argsort(p_values)
    scaled = np.sort(p_values) * np.arange(len(order), 0, -1)
    return np.minimum(np.maximum.accumulate(scaled), 1)[np.argsort(order)].tolist()


def _pseudovalues(parts: Ratios) -> Values:
    """The jackknife's score for each clip, centred on its run's. For a mean, the clip's own."""
    without = ratio((parts.sum(axis=1, keepdims=True) - parts)[:, :, None])
    pull = without.mean(axis=1, keepdims=True) - without
    return ratio(parts)[:, None] + (parts.shape[1] - 1) * pull


def _variance_of_mean(values: Float[np.ndarray, " samples"]) -> float:
    return float(values.var(ddof=1) / len(values))


def _residual_variance(values: Values) -> float:
    """The part of the variance of the overall mean that neither seed nor clip explains."""
    seeds, clips = values.shape
    residuals = values - values.mean(axis=0) - values.mean(axis=1, keepdims=True) + values.mean()
    return float((residuals**2).sum() / ((seeds - 1) * (clips - 1)) / values.size)

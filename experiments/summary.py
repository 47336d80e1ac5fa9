"""From rows of per-clip scores to figures with intervals, and Markdown tables."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

_RESAMPLES = 1000


def f_measure(counts: np.ndarray) -> Any:
    """From (hits, estimated, labelled) on the last axis, summed over the clips on the first."""
    hits, estimated, labelled = np.moveaxis(np.sum(counts, axis=0), -1, 0)
    return 2 * hits / np.maximum(estimated + labelled, 1)


def mean(values: np.ndarray) -> Any:
    return np.mean(values, axis=0)


def with_interval(rows: Sequence[dict], key: str, statistic: Callable = mean) -> str:
    """The figure and its 95% bootstrap interval over clips; blank if no row has `key`."""
    return interval(np.array([row[key] for row in rows if key in row]), statistic)


def interval(values: np.ndarray, statistic: Callable = mean) -> str:
    """`values` has a clip on each index of its first axis. One clip gives no interval."""
    if len(values) < 2:
        return short(statistic(values)) if len(values) else ""
    draws = np.random.default_rng(0).integers(len(values), size=(len(values), _RESAMPLES))
    low, high = np.percentile(statistic(values[draws]), [2.5, 97.5])
    return f"{short(statistic(values))} ({short(low)}–{short(high)})"


def plain(rows: Sequence[dict], key: str, statistic: Callable = mean) -> str:
    values = np.array([row[key] for row in rows if key in row])
    return short(statistic(values)) if len(values) else ""


def short(value: float) -> str:
    return f"{value:.3f}".removeprefix("0")


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    def line(cells: Sequence[object]) -> str:
        texts = (
            " ".join(str(cell).replace("|", r"\|").replace("<", "&lt;").split()) for cell in cells
        )
        return f"| {' | '.join(texts)} |\n"

    return line(header) + "|---" * len(header) + "|\n" + "".join(map(line, rows))

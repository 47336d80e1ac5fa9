"""Bar positions, and the text of a data set's label files."""

from collections.abc import Iterable

import numpy as np


def positions_from(is_downbeat: np.ndarray) -> np.ndarray:
    """Count from each downbeat. The beats of a pickup count back from a bar like the first."""
    downbeats = np.flatnonzero(is_downbeat)
    index = np.arange(len(is_downbeat))
    if len(downbeats) < 2:
        return np.zeros_like(index)
    bar = np.searchsorted(downbeats, index, side="right") - 1
    pickup = (index - downbeats[0]) % (downbeats[1] - downbeats[0])
    return np.where(bar < 0, pickup, index - downbeats[bar]) + 1


def format_times(times: np.ndarray, positions: np.ndarray | None = None) -> str:
    """One event a line: seconds, then the position in the bar if there are positions."""
    if not len(times):
        return "# covers 0 end\n"  # an empty file would be reported as a likely mistake
    if positions is None:
        return "".join(f"{time:.4f}\n" for time in times)
    return "".join(f"{time:.4f}\t{int(at)}\n" for time, at in zip(times, positions, strict=True))


def format_names(names: Iterable[str]) -> str:
    return "".join(f"{name}\n" for name in names)

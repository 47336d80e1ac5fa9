"""The text of a data set's label files."""

from collections.abc import Iterable

import numpy as np


def format_times(times: np.ndarray, positions: np.ndarray | None = None) -> str:
    """One event a line: seconds, then the position in the bar if there are positions."""
    if positions is None:
        return "".join(f"{time:.4f}\n" for time in times)
    return "".join(f"{time:.4f}\t{int(at)}\n" for time, at in zip(times, positions, strict=True))


def format_names(names: Iterable[str]) -> str:
    return "".join(f"{name}\n" for name in names)

"""Copying a run's model into the repository."""

import shutil
from pathlib import Path

import numpy as np

from jaxbeat.io.files import replacing
from jaxbeat.systems import catalog, store

_LARGE = 100_000  # values in an array that is worth rounding
_STEPS_PER_DEVIATION = 8


def copy_model(run: Path, folder: Path) -> None:
    for file in (catalog.CONFIG_FILE, store.PARAMS_FILE, "seen.txt"):
        with replacing(folder / file) as temporary:
            shutil.copy(run / file, temporary)


def shrink_model(folder: Path) -> None:
    """Round the large kernels, so that they compress to a quarter of their size."""
    with np.load(folder / store.PARAMS_FILE) as arrays:
        rounded = {name: _coarse(values) for name, values in arrays.items()}
    with replacing(folder / store.PARAMS_FILE) as temporary:
        np.savez_compressed(temporary, allow_pickle=False, **rounded)


def _coarse(values: np.ndarray) -> np.ndarray:
    if values.size < _LARGE:
        return values
    # Multiples of a power of two leave most bits of a float at zero.
    step = 2 ** np.floor(np.log2(values.std() / _STEPS_PER_DEVIATION))
    return (np.round(values / step) * step).astype(values.dtype)

"""Models' files in the repository, and the reports."""

import hashlib
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

import jaxbeat

SHIPPED = Path(jaxbeat.__file__).parent / "weights"
KEPT_WEIGHTS = Path(__file__).parent / "weights"  # the papers' own trainings, by table and row
KEPT_TABLES = Path(__file__).parent.parent / "docs/tables"  # the results of their variants

_PARAMS_FILE = "params.npz"
_MODEL_FILES = ("system.json", _PARAMS_FILE, "seen.txt", "seen.json")
_LARGE = 100_000  # values in an array that is worth rounding
_STEPS_PER_DEVIATION = 8


def shipped_models(task: str) -> list[str]:
    names = (path.parent.name for path in (SHIPPED / task).glob("*/system.json"))
    return sorted(names, key=lambda name: (name != "default", name))


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary name, which becomes `path` if the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    yield (temporary := path.with_name(f".part-{path.name}"))
    temporary.replace(path)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="\n")


def checksum(model: Path) -> str:
    return f"sha256:{hashlib.sha256((model / _PARAMS_FILE).read_bytes()).hexdigest()}"


def copy_model(run: Path, folder: Path, *more: str) -> None:
    """With `more` of the run's files."""
    for file in (*_MODEL_FILES, *more):
        if not (run / file).exists():
            (folder / file).unlink(missing_ok=True)
            continue
        with replacing(folder / file) as temporary:
            shutil.copy(run / file, temporary)


def shrink_model(folder: Path) -> None:
    """Round the large kernels, so that they compress to a quarter of their size."""
    with np.load(folder / _PARAMS_FILE) as arrays:
        rounded = {name: _coarse(values) for name, values in arrays.items()}
    with replacing(folder / _PARAMS_FILE) as temporary:
        np.savez_compressed(temporary, allow_pickle=False, **rounded)


def _coarse(values: np.ndarray) -> np.ndarray:
    if values.size < _LARGE:
        return values
    # Multiples of a power of two leave most bits of a float at zero.
    step = 2 ** np.floor(np.log2(values.std() / _STEPS_PER_DEVIATION))
    return (np.round(values / step) * step).astype(values.dtype)

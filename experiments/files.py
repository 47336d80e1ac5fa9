"""Models' files in the repository, and the reports."""

import hashlib
import json
import shutil
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

import jaxbeat

SHIPPED = Path(jaxbeat.__file__).parent / "weights"
KEPT_WEIGHTS = Path(__file__).parent / "weights"  # the papers' own trainings, by table and row
KEPT_TABLES = Path(__file__).parent.parent / "docs/tables"  # the results of their variants

_PARAMS_FILE, _SOUNDS_FILE = "params.npz", "seen.json"
_MODEL_FILES = ("system.json", _PARAMS_FILE, "seen.txt", _SOUNDS_FILE)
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


def share_fingerprints(model: Path, names: Collection[str]) -> None:
    """Move those of these clips into the file that all shipped models share. The model's other
    clips are then known by their names."""
    own, path = model / _SOUNDS_FILE, SHIPPED / _SOUNDS_FILE
    stored = json.loads(own.read_bytes())
    clips = {name: sounds for name, sounds in stored["clips"].items() if name in names}
    if path.exists():  # which may also know a clip by its name
        clips |= json.loads(path.read_bytes())["clips"]
    write_text(path, json.dumps(stored | {"clips": dict(sorted(clips.items()))}, indent=0) + "\n")
    own.unlink()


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

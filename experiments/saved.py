"""Names for saved results, which change with the model, the clips and the code."""

import hashlib
import json
from functools import cache
from pathlib import Path
from typing import Any

import jaxbeat
from jaxbeat.systems import catalog


def saved_name(model: Path, clips: Any) -> str:
    """`model` is a model's folder, and `clips` plain data that tells the clips from others."""
    key = _digest(model, "*") + _digest(catalog.weights_folder(model), "*")
    return hashlib.sha256((key + _code_digest() + json.dumps(clips)).encode()).hexdigest()[:24]


@cache
def _code_digest() -> str:
    here, package = Path(__file__).parent, Path(jaxbeat.__file__).parent
    return _digest(package, "**/*.py") + _digest(here, "scoring.py") + _digest(here, "grids.py")


def _digest(folder: Path, pattern: str) -> str:
    files = sorted(path for path in folder.glob(pattern) if path.is_file())
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()

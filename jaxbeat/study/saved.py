"""Names for saved results, which change with the model, the clip and the code."""

import hashlib
import json
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Any

from jaxbeat.cache import cache_folder
from jaxbeat.config import to_plain
from jaxbeat.io.labels import Labels
from jaxbeat.run.arrays import path_of
from jaxbeat.systems import probe, store
from jaxbeat.systems.system import System


def place_for(kind: str, system: System, *, decoded: bool) -> Path | None:
    """Where to keep what a system computes. A user's code may change, so its results are not."""
    if probe.is_users(system.config):
        return None
    config = to_plain(system.config) | {"confidence": to_plain(system.calibration)}
    ignored = {} if decoded else {"decoder": None, "confidence": None}
    about = [store.fingerprint(system.members), config | ignored, _code_digest()]
    return cache_folder() / kind / digest(about)


def stamps(audio: Path, system: System) -> list[Any]:
    """Of the files that the system reads for a clip. Any edit changes them."""

    def stamp(path: Path) -> list[Any]:
        status = path.stat() if path.exists() else None
        times = status and [status.st_size, status.st_mtime_ns, status.st_ctime_ns]
        return [str(path.resolve()), times]

    arrays = (path_of(audio, part) for part in system.config.features.precomputed)
    return [stamp(path) for path in (audio, *arrays)]


def label_values(labels: Labels) -> list[Any]:
    arrays = labels.times, labels.positions, labels.covered
    return [None if values is None else values.tolist() for values in arrays]


def digest(plain: Any) -> str:
    return hashlib.sha256(json.dumps(plain).encode()).hexdigest()[:24]


def files_digest(files: Iterable[Path]) -> str:
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()[:24]


@cache
def _code_digest() -> str:
    return files_digest(sorted(Path(__file__).parent.parent.rglob("*.py")))

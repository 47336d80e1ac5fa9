"""Label files: beat times with optional bar positions, onset times, and tempi."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class Labels:
    times: NDArray[np.float64]
    positions: NDArray[np.int64] | None


def read_events(path: Path) -> Labels:
    rows = sorted(
        [float(x) for x in line.split()] for line in path.read_text().splitlines() if line.strip()
    )
    has_bars = bool(rows) and all(len(row) > 1 for row in rows)
    positions = np.array([row[1] for row in rows], np.int64) if has_bars else None
    return Labels(np.array([row[0] for row in rows], np.float64), positions)


def read_bpm(path: Path) -> float:
    return float(path.read_text().split()[0])


def find_labels(audio: Path, task: str) -> Path | None:
    path = audio.with_suffix({"beats": ".beats", "onsets": ".onsets", "tempo": ".bpm"}[task])
    return path if path.is_file() else None

"""What the report wants to know of each clip, beyond the scores of `jaxbeat compare`."""

import numpy as np

from experiments.evaluation.grids import grid_scores
from experiments.evaluation.summary import Row
from jaxbeat.study import Output

SENSITIVITIES = (0.0, 0.15, 0.3, 0.4, 0.5, 0.6, 0.7, 0.85, 1.0)


def beat_row(output: Output) -> Row:
    result = output.result()
    row, (truth, _) = output.score(result), output.clip.covered(result.beats)
    if bpm := output.clip.bpm or median_bpm(truth):
        row["tempo_factor"] = (result.bpm or 0) / bpm
    if not len(truth):
        return row
    row |= {"tempo_change": tempo_change(truth), "confidence": result.beat_confidence or 0.0}
    if getattr(output.system.config.decoder, "grid", "flexible") != "flexible":
        row["flexible_f_measure"] = output.score(output.result(grid="flexible"))["f_measure"]
    return row | grid_scores(truth, result.grid)


def onset_row(output: Output) -> Row:
    row: Row = output.score()
    if output.clip.folder.joinpath("categories.tsv").exists():
        row["class"] = output.clip.genre
    if hasattr(output.system.config.decoder, "sensitivity"):
        row["curve"] = [output.score(output.result(sensitivity=value)) for value in SENSITIVITIES]
    return row


def median_bpm(beats: np.ndarray) -> float | None:
    intervals = np.diff(np.unique(beats))
    return float(60 / np.median(intervals)) if intervals.size else None


def tempo_change(beats: np.ndarray) -> float:
    """How much slower the slow four-beat spans are than the fast ones (5th to 95th percentile)."""
    if len(beats) < 6:
        return 0.0
    fast, slow = np.percentile(beats[4:] - beats[:-4], [5, 95])
    return float(slow / fast - 1)

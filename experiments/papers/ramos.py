"""Ramos's Tables 1 and 7 and his Figure 20, for the two networks that were cross-validated."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from experiments.evaluation.summary import f_measure, short, table
from experiments.papers import picking
from experiments.papers.counts import Counts, counted, counts_table
from experiments.papers.study import Study, by_fold
from experiments.tables.run import FOLDS
from jaxbeat.study import Output

_DEPARTURES = """\
Each network is trained by SGD on seven of the Böck set's folds and scored on the eighth, at ±25 ms
with labels within 30 ms merged. Peaks are picked as he does, on whole frames. Under his protocol a
fold chooses its own threshold. Under ours it has no say: the other seven folds' scores choose.
Departures:

- Training ends after about 7 epochs, with the loss still falling, so nothing stops it early.
  His momentum is still rising at epoch 20. Here it rises within the first epoch, and the rate falls
  to nothing.
- A step takes 8 crops of 1 s, not 256 single frames, at three times his rate. Labels within 30 ms
  are merged for training too.
- Bands are standardised by each batch in training, not by the statistics of separate files.
- We have 316 of his 321 files, as lossy audio. Counts are summed over the folds.
- The kept dense layers are rounded to an eighth of their standard deviation, or finer.
- His other networks and labels are among the variants, on one fold.
"""
# His table, our network, and his F for it.
_TABLES = (("1", "base", ".898"), ("7", "wide", ".905"))
_THRESHOLDS = np.arange(2, 21) / 40
_SMOOTHING = np.hamming(5) / np.hamming(5).sum()

Sweep = Sequence[Counts]  # one fold's counts, at each threshold


def sections(study: Study) -> list[str]:
    clips = study.clips("boeck", "onsets")
    parts, lines = ["## Ramos's thesis\n", _DEPARTURES], []
    for number, network, published in _TABLES:
        if not any(folds := by_fold(f"cnn-{network}-folds", clips)):
            return []
        sweeps = [sweep(outputs) for outputs in folds]
        his, ours = at_own_thresholds(sweeps), at_others_thresholds(sweeps)
        rows = [
            (f"{network}, his protocol", _joined(his), published),
            (f"{network}, our protocol", _joined(ours), ""),
        ]
        parts += [f"### Ramos, Table {number}: {network}\n", counts_table(rows, "His F")]
        lines.append([network, *(short(f_measure(counts)) for counts in his)])
    header = ["Network", *(f"Fold {fold}" for fold in FOLDS)]
    return [*parts, "### Ramos, Figure 20: F on each fold\n", table(header, lines)]


def sweep(outputs: Sequence[Output]) -> Sweep:
    def onsets(threshold: float, output: Output) -> np.ndarray:
        smoothed = np.convolve(output.activations[:, 0], _SMOOTHING, "same")
        return picking.maxima(smoothed, threshold) / output.system.fps

    return [counted(outputs, partial(onsets, t), window=0.025, merge=0.03) for t in _THRESHOLDS]


def at_own_thresholds(folds: Sequence[Sweep]) -> list[Counts]:
    return [fold[_best_threshold([fold])] for fold in folds]


def at_others_thresholds(folds: Sequence[Sweep]) -> list[Counts]:
    return [fold[_best_threshold([f for f in folds if f is not fold])] for fold in folds]


def _joined(folds: Sequence[Counts]) -> Counts:
    return [clip for fold in folds for clip in fold]


def _best_threshold(folds: Sequence[Sweep]) -> int:
    pooled = (_joined(counts) for counts in zip(*folds, strict=True))
    return int(np.argmax([f_measure(counts) for counts in pooled]))

"""`track_bars` beside madmom's DBNs, on the activations that Böck and Davies (2020) published."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from experiments.evaluation.summary import short, table
from experiments.script import run_script
from jaxbeat import JaxbeatError, decode, metrics

_SETS, _FPS = ("smc", "ballroom", "simac"), 100
_SYSTEMS = ("`track_bars`", "madmom's beat DBN", "madmom's downbeat DBN")


def foreign(published: Path, annotations: Path, /) -> None:
    """Print the beat F-measure, and after a stroke that of the downbeats.

    Parameters
    ----------
    published
        A clone of github.com/superbock/ISMIR2020.
    annotations
        A clone of github.com/CPJKU/beat_this_annotations, at v1.0.
    """
    columns = []
    for name in _SETS:
        if not (files := sorted((annotations / name).glob("annotations/beats/*.beats"))):
            raise JaxbeatError(f"{annotations}: has no labels for {name}")
        means = np.mean([list(_scores(published / name, file)) for file in files], axis=0)
        columns.append([" / ".join(map(short, pair[~np.isnan(pair)])) for pair in means])
    print(table(("Decoder", *_SETS), zip(_SYSTEMS, *columns, strict=True)))


def _scores(folder: Path, labels: Path) -> Iterator[tuple[float, float]]:
    """For each of the systems. Without bars on both sides, that of the downbeats is NaN."""
    heads, name = ("beats", "downbeats"), labels.stem
    curves = [np.load(folder / "activations" / f"{name}.{head}.npy") for head in heads]
    ours = decode.track_bars(np.stack(curves, axis=1), fps=_FPS)
    theirs = [np.loadtxt(folder / "detections" / f"{name}.{head}.txt", ndmin=2) for head in heads]
    truth = np.loadtxt(labels, ndmin=2)
    for found in (np.c_[ours.beats, ours.positions], *theirs):
        has_bars = truth.shape[1] == found.shape[1] == 2
        downbeats = (rows[rows[:, -1] == 1, 0] for rows in (truth, found))
        beats = metrics.beat_scores(truth[:, 0], found[:, 0])["f_measure"]
        yield beats, metrics.beat_scores(*downbeats)["f_measure"] if has_bars else np.nan


if __name__ == "__main__":
    run_script(foreign)

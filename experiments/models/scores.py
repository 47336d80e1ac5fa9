"""A model's scores on the clips that it never saw, beside those of the model it would replace."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from experiments.evaluation import summary
from jaxbeat import study

Figures = dict[str, dict[str, float]]  # by data set, and then by measure

_LARGEST_FALL = 0.005  # of the mean F-measure; two seeds differ by about as much
_MEASURES = {
    "beats": ("f_measure", "cmlt", "downbeat_f_measure", "acc1", "acc2"),
    "onsets": ("f_measure", "precision", "recall", "f_measure_50ms"),
}


def held_out(task: str, models: Mapping[str, Path], sets: Sequence[Path]) -> dict[str, Figures]:
    """For each model, on the clips that none of them saw."""
    figures: dict[str, Figures] = {name: {} for name in models}
    for folder in sets:
        clips = study.clips(folder, task)
        for model in models.values():
            outputs = study.outputs(model, data=clips, task=task)
            clips = [output.clip for output in outputs]
        for name, model in models.items() if clips else ():
            rows = [output.score() for output in study.outputs(model, data=clips, task=task)]
            found = study.Scores(rows).summary
            scores = {key: round(found[key], 4) for key in _MEASURES[task] if key in found}
            figures[name][folder.name] = {"clips": len(rows)} | scores
    return figures


def is_as_good(new: Figures, old: Figures) -> bool:
    return bool(new) and mean_f(new) >= mean_f(old) - _LARGEST_FALL


def mean_f(figures: Figures) -> float:
    return float(np.mean([scores["f_measure"] for scores in figures.values()]))


def table(task: str, by_model: dict[str, Figures]) -> str:
    measures = _MEASURES[task]
    lines = [
        [name, model, scores["clips"]]
        + [summary.short(scores[key]) if key in scores else "" for key in measures]
        for model, figures in by_model.items()
        for name, scores in figures.items()
    ]
    lines.sort(key=lambda line: str(line[0]))
    blank = [""] * (len(measures) - 1)
    lines += [["mean", m, "", summary.short(mean_f(f)), *blank] for m, f in by_model.items() if f]
    return summary.table(["Set", "Model", "Clips", *measures], lines)

"""Böck's Tables 6.6 to 6.8, and the sweeps of his tempo estimate in 5.10 to 5.12."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from experiments.evaluation.summary import Row, f_measure, table, with_interval
from experiments.papers import picking
from experiments.papers.counts import Counts, counted, counts_table
from experiments.papers.study import Study, outputs, trainings
from experiments.tables.papers import BALLROOM
from jaxbeat.study import Output

_DEPARTURES = """\
The tempo is found, and the beats of the SGD run are picked, as in the thesis. The shipped weights
keep their own peak picker. As the thesis does, we choose the thresholds on the clips that validated
the SGD run, GTZAN's `val` part; in Tables 6.7 and 6.8 those rows follow the thesis's own.
Departures:

- The network is one run on GTZAN's `train` part (3.7 hours), not ten runs of 8 folds on 87 Ballroom
  excerpts. So Ballroom is new to it. SGD takes 2 crops of 10 s a step, for 30 epochs at most.
- For Ballroom (BRD) we have the 57 excerpts of 10 s that have beats in the Böck set; the thesis
  takes the tempo of 698 clips of 30 s. The Beatles stand in for the pop songs of MTV.
- A clip's true tempo is that of its median beat interval.
- Our clips name no dance, so Table 6.7 lacks the row that is told the style.
"""

_WINDOW = 0.075  # seconds
_FACTORS = (1, 2, 3, 4, 5, 6, 7, 8, 10)
_FLOORS = (0.025, 0.05, 0.075, 0.1, 0.15)
_TEMPO_THRESHOLDS = (0.0, 0.025, 0.05, 0.075, 0.1, 0.15)

# A row: the threshold, the slowest and fastest tempo, and the thesis's Acc1 and Acc2.
Sweep = Sequence[tuple[float, int, int, str]]
_SWEEPS: dict[str, tuple[str, Sweep]] = {
    "Table 5.10: the threshold": (
        "Ballroom",
        [
            (0.0, 75, 220, ".726 / .943"),
            (0.05, 75, 220, ".735 / .953"),
            (0.075, 75, 220, ".752 / .951"),
            (0.1, 75, 220, ".745 / .944"),
            (0.15, 75, 220, ".735 / .941"),
        ],
    ),
    "Table 5.11: the range": (
        "Ballroom",
        [
            (0.075, 60, 210, ".674 / .927"),
            (0.075, 65, 210, ".728 / .937"),
            (0.075, 70, 210, ".736 / .950"),
            (0.075, 75, 210, ".734 / .950"),
            (0.075, 80, 210, ".735 / .951"),
            (0.075, 70, 215, ".755 / .947"),
            (0.075, 70, 220, ".755 / .947"),
            (0.075, 70, 225, ".764 / .951"),
            (0.075, 70, 230, ".764 / .951"),
        ],
    ),
    "Table 5.12: the range": (
        "the Beatles",
        [
            (0.075, 70, 225, ".739 / .990"),
            (0.075, 70, 200, ".794 / .975"),
            (0.075, 70, 180, ".829 / .970"),
            (0.075, 65, 180, ".789 / .940"),
            (0.075, 60, 180, ".769 / .920"),
            (0.075, 55, 180, ".714 / .907"),
            (0.075, 50, 180, ".683 / .905"),
        ],
    ),
    "Table 6.7: the tempo": ("Ballroom", [(0.075, 75, 220, ".752 / .951")]),
    "Table 6.8: the tempo": (
        "the Beatles",
        [(0.075, 70, 225, ".739 / .990"), (0.075, 70, 180, ".829 / .970")],
    ),
}


def sections(study: Study) -> list[str]:
    sets = {
        "Ballroom": study.clips("boeck", "beats", BALLROOM),
        "the Beatles": study.clips("beatles", "beats"),
    }
    models = trainings("blstm", "SGD")
    found = {
        music: {name: outputs("beats", model, clips) for name, model in models.items()}
        for music, clips in sets.items()
        if clips
    }
    if not found:
        return []
    validation = [clip for clip in study.clips("gtzan", "beats") if clip.split == "val"]
    validated = outputs("beats", models["SGD"], validation)
    parts = ["## Böck's thesis: beats and tempo\n", _DEPARTURES]
    if "Ballroom" in found:
        parts += [
            "### Böck, Table 6.6: beats on Ballroom, ±75 ms\n",
            _beat_table(found["Ballroom"], validated),
        ]
    chosen = [best_tempo_threshold(validated)] if validated else []
    for title, (music, sweep) in _SWEEPS.items():
        if title.startswith("Table 6."):
            sweep = [*sweep, *((level, *row[1:]) for level in chosen for row in sweep)]
        if music in found:
            parts += [f"### Böck, {title}, on {music}\n", _tempo_table(found[music], sweep)]
    return parts


def best_threshold(validation: Sequence[Output]) -> tuple[float, float]:
    """The factor and the floor that give the highest F-measure (sections 3.2.3 and 5.2.6)."""
    tried = product(_FACTORS, _FLOORS)
    return max(tried, key=lambda pair: f_measure(_beat_counts(validation, *pair)))


def best_tempo_threshold(validation: Sequence[Output]) -> float:
    """The one with the highest Acc1 and Acc2 together (section 3.3)."""

    def accuracy(level: float) -> float:
        rows = _tempo_scores(validation, level, 70, 225)
        return sum(row.get("acc1", 0) + row.get("acc2", 0) for row in rows)

    return max(_TEMPO_THRESHOLDS, key=accuracy)


def _beat_table(found: dict[str, list[Output]], validation: list[Output]) -> str:
    sgd, shipped = found.values()
    settings = {"the thesis's": (8.0, 0.1)}
    if validation:
        settings["validated"] = best_threshold(validation)
    counts = {
        f"SGD, {whose} factor {factor:g} and floor {floor:g}": _beat_counts(sgd, factor, floor)
        for whose, (factor, floor) in settings.items()
    }
    counts["shipped (Muon)"] = counted(
        shipped, lambda one: one.result().beats, window=_WINDOW, merge=0
    )
    rows = [(f"`blstm`, {name}", each, ".813 .808 .810") for name, each in counts.items()]
    return counts_table(rows, "Thesis's P / R / F")


def _beat_counts(outputs: Sequence[Output], factor: float, floor: float) -> Counts:
    def beats(output: Output) -> np.ndarray:
        threshold = picking.beat_threshold(output.activations[:, 0], factor, floor)
        return picking.maxima(output.activations[:, 0], threshold) / output.system.fps

    return counted(outputs, beats, window=_WINDOW, merge=0)


def _tempo_table(found: dict[str, list[Output]], sweep: Sweep) -> str:
    def cells(level: float, low: int, high: int, published: str) -> list[object]:
        scores = (_tempo_scores(each, level, low, high) for each in found.values())
        ours = (with_interval(rows, measure) for rows in scores for measure in ("acc1", "acc2"))
        return [f"{level:g}", f"{low}–{high}", *ours, published]

    header = [f"{measure}, {name}" for name in found for measure in ("Acc1", "Acc2")]
    return table(
        ["Threshold", "BPM", *header, "Thesis's Acc1 / Acc2"], (cells(*row) for row in sweep)
    )


def _tempo_scores(found: Sequence[Output], level: float, low: int, high: int) -> list[Row]:
    tempi = (
        picking.tempo(one.activations[:, 0], one.system.fps, level, low, high) for one in found
    )
    return [one.clip.score([], bpm=bpm) for one, bpm in zip(found, tempi, strict=True)]

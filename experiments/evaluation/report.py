"""The evaluation report, as Markdown with pictures beside it."""

from pathlib import Path

from experiments.evaluation import pictures
from experiments.evaluation.pictures import Scores
from experiments.evaluation.summary import plain, table, with_interval

_METHOD = """\
Beats and downbeats: ±70 ms, first 5 s dropped, mean over clips. Tempo: within 4% of the `.bpm`
label, or else of the median beat interval. Onsets: labels within 30 ms merged, counts summed
over clips. Brackets hold 95% bootstrap intervals over clips. No model is scored on a clip that
it was trained on, so the number of clips can differ between rows.

The shipped beat models were trained on GTZAN's `train` part and chosen on its `val` part, which
flatters them there; other collections are the harder test.
"""
_SYNTHETIC = """\
**These scores are on synthetic music** that jaxbeat generated, because there was no data. They
show that the systems run, and say little about real music. Use `make eval DATA=folder`.
"""
_GRIDS = """\
Of the clips whose labels have one tempo: the share that get one stretch, and a usable grid. A grid
is usable if each stretch is within 0.02 BPM of that tempo (or half or double), and 95% of the
labels at that level lie within 35 ms of it. Where a model's own grid is not `flexible`, its beat F
under `flexible` is given too.
"""
_ONSET_MEASURES = ("f_measure", "f_measure_50ms")
_CONFIDENCE_EDGES = (0.0, 0.4, 0.6, 0.8, 1.01)


def write_up(
    beats: dict[str, Scores],
    onsets: dict[str, Scores],
    out: Path,
    *,
    synthetic: bool,
) -> str:
    """`beats` and `onsets` hold scores by data set."""
    parts = ["# Evaluation\n", *([_SYNTHETIC] if synthetic else []), _METHOD]
    for name, scores in beats.items():
        parts += [f"## Beats and tempo: {name}\n", _beat_table(scores)]
    if beats:
        parts += ["## Grids\n", _GRIDS, _grid_table(beats)]
        parts += _beat_studies(_pooled(beats), out)
    for index, (name, scores) in enumerate(onsets.items()):
        parts += [f"## Onsets: {name}\n", _onset_table(scores)]
        if any("class" in rows[0] for rows in scores.values()):
            parts += [
                "F by instrument class, at ±25 / ±50 ms:\n",
                _class_table(scores),
            ]
        if any("curve" in rows[0] for rows in scores.values()):
            pictures.threshold_curves(scores, out / f"thresholds-{index}.png")
            parts.append(f"![Threshold curves](thresholds-{index}.png)\n")
    return "\n".join(parts)


def _beat_table(scores: Scores) -> str:
    header = ["Model", "Clips", "Beat F", "CMLc", "CMLt", "AMLc", "AMLt", "Gain (bits)"]
    return table(
        [*header, "Downbeat F", "Acc1", "Acc2"],
        (
            [
                model,
                len(rows),
                with_interval(rows, "f_measure"),
                *(plain(rows, key) for key in ("cmlc", "cmlt", "amlc", "amlt", "information_gain")),
                *(with_interval(rows, key) for key in ("downbeat_f_measure", "acc1", "acc2")),
            ]
            for model, rows in scores.items()
        ),
    )


def _grid_table(beats: dict[str, Scores]) -> str:
    header = ["Set", "Model", "Clips of one tempo", "One stretch", "Usable"]
    return table(
        [*header, "Stretches under 30 BPM", "Beat F", "Beat F, `flexible`"],
        (
            [
                name,
                model,
                sum("usable" in row for row in rows),
                *(plain(rows, key) for key in ("one_stretch", "usable")),
                round(sum(row.get("slow_stretches", 0) for row in rows)),
                *(plain(rows, key) for key in ("f_measure", "flexible_f_measure")),
            ]
            for name, scores in beats.items()
            for model, rows in scores.items()
        ),
    )


def _beat_studies(scores: Scores, out: Path) -> list[str]:
    pictures.tempo_factors(scores, out / "tempo-factors.png")
    pictures.against_tempo_change(scores, out / "tempo-change.png")

    def by_confidence(model: str) -> list[str]:
        groups = pictures.binned(scores[model], "confidence", _CONFIDENCE_EDGES)
        return [model, *(f"{plain(g, 'f_measure')} ({len(g)})" if g else "" for g in groups)]

    return [
        "## Beats and tempo: all sets together\n",
        "![Tempo factors](tempo-factors.png)\n",
        "![Beat F against tempo change](tempo-change.png)\n",
        "Beat F (and clips) by `beat_confidence`:\n",
        table(["Model", "0–.4", ".4–.6", ".6–.8", ".8–1"], map(by_confidence, scores)),
    ]


def _onset_table(scores: Scores) -> str:
    return table(
        ["Model", "Clips", "F at ±25 ms", "F at ±50 ms"],
        (
            [
                model,
                len(rows),
                *(with_interval(rows, measure) for measure in _ONSET_MEASURES),
            ]
            for model, rows in scores.items()
        ),
    )


def _class_table(scores: Scores) -> str:
    names = sorted({row["class"] for rows in scores.values() for row in rows})

    def cell(model: str, name: str) -> str:
        rows = [row for row in scores[model] if row["class"] == name]
        both = " / ".join(plain(rows, measure) for measure in _ONSET_MEASURES)
        return f"{both} ({len(rows)})" if rows else ""

    return table(["Model", *names], ([m, *(cell(m, name) for name in names)] for m in scores))


def _pooled(by_set: dict[str, Scores]) -> Scores:
    pooled: Scores = {}
    for scores in by_set.values():
        for model, rows in scores.items():
            pooled.setdefault(model, []).extend(rows)
    return pooled

"""The report's pictures."""

from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

import jaxbeat
from experiments.evaluation.details import SENSITIVITIES
from experiments.evaluation.summary import Row
from experiments.files import replacing
from jaxbeat import study

Scores = dict[str, list[Row]]  # by model
CHANGE_EDGES = (0.0, 0.02, 0.05, 0.1, 0.2, np.inf)


def threshold_curves(scores: Scores, path: Path) -> None:
    figure = Figure(figsize=(9, 3.5), layout="constrained")
    left, right = figure.subplots(1, 2)
    for panel in left, right:  # there are more models than the usual ten colours
        panel.set_prop_cycle(color=[*colormaps["tab10"](range(10)), "black", "gold"])
    for model, rows in scores.items():
        if "curve" in rows[0]:
            by_sensitivity = zip(*(row["curve"] for row in rows), strict=True)
            points = [study.Scores(clips).summary for clips in by_sensitivity]
            left.plot(SENSITIVITIES, [point["f_measure"] for point in points], ".-", label=model)
            some = [point for point in points if point["precision"]]
            right.plot([point["recall"] for point in some], [p["precision"] for p in some], ".-")
    left.set(xlabel="sensitivity", ylabel="onset F at ±25 ms")
    right.set(xlabel="recall", ylabel="precision")
    figure.legend(loc="outside right upper")
    _save(figure, path)


def tempo_factors(scores: Scores, path: Path) -> None:
    figure = Figure(figsize=(9, 1 + 1.1 * len(scores)), layout="constrained")
    panels = figure.subplots(len(scores), 1, sharex=True, sharey=True, squeeze=False)[:, 0]
    for panel, (model, rows) in zip(panels, scores.items(), strict=True):
        factors = [row["tempo_factor"] for row in rows if row.get("tempo_factor")]
        panel.hist(np.log2(factors), bins=np.linspace(-2.025, 2.025, 82), log=True)
        panel.set_ylabel(model)
    ticks = {"1/3": 1 / 3, "1/2": 1 / 2, "2/3": 2 / 3, "1": 1, "3/2": 3 / 2, "2": 2, "3": 3}
    panels[-1].set_xticks(np.log2(list(ticks.values())), list(ticks))
    panels[-1].set_xlabel("estimated tempo over labelled tempo")
    figure.supylabel("clips")
    _save(figure, path)


def against_tempo_change(scores: Scores, path: Path) -> None:
    figure = Figure(figsize=(7, 3.5), layout="constrained")
    panel = figure.subplots()
    for model, rows in scores.items():
        groups = binned(rows, "tempo_change", CHANGE_EDGES)
        means = [np.mean([r["f_measure"] for r in group]) if group else np.nan for group in groups]
        panel.plot(means, "o-", label=model)
    names = ["0–2%", "2–5%", "5–10%", "10–20%", "over 20%"]
    panel.set_xticks(
        range(len(names)), [f"{n}\n{len(g)} clips" for n, g in zip(names, groups, strict=True)]
    )
    panel.set(xlabel="tempo change within the clip", ylabel="beat F")
    panel.legend()
    _save(figure, path)


def binned(rows: list[Row], key: str, edges: Sequence[float]) -> list[list[Row]]:
    return [
        [row for row in rows if low <= row.get(key, -1) < high] for low, high in pairwise(edges)
    ]


def roc_curves(curves: dict[str, np.ndarray], path: Path) -> None:
    """Each method's rows of precision and recall, as Böck's rates."""
    figure = Figure(figsize=(6, 4), layout="constrained")
    panel = figure.subplots()
    for method, points in curves.items():
        panel.plot(100 * (1 - points[:, 0]), 100 * points[:, 1], "o-", label=method)
    panel.set(xlabel="false positives, %", ylabel="true positives, %", xlim=(0, 40), ylim=(50, 100))
    panel.legend()
    _save(figure, path)


def tempo_spread(factors: dict[str, np.ndarray], path: Path) -> None:
    """`factors` holds each set's beat intervals, over their clip's mean."""
    figure = Figure(figsize=(1 + 2.2 * len(factors), 2.6), layout="constrained")
    panels = figure.subplots(1, len(factors), sharey=True, squeeze=False)[0]
    for panel, (name, values) in zip(panels, factors.items(), strict=True):
        panel.hist(values, 15, (0.75, 1.25), weights=np.full(len(values), 1 / max(len(values), 1)))
        panel.set(title=name, xlabel="tempo factor")
    panels[0].set_ylabel("share of beats")
    _save(figure, path)


def sdc_filters(system: jaxbeat.System, path: Path) -> None:
    """The first layer's eight longest filters, over their frequency responses."""
    layer = system.params["front0_conv"]
    figure = Figure(figsize=(12, 3.5), layout="constrained")
    panels = figure.subplots(2, 8, sharey="row")
    hertz = np.fft.rfftfreq(512, 1 / system.sample_rate)
    for (above, below), index in zip(panels.T, np.argsort(-np.abs(layer["length"])), strict=False):
        taps = layer["kernel"][:, 0, index] / np.linalg.norm(layer["kernel"][:, 0, index])
        above.plot(taps)
        above.set(title=f"length {abs(layer['length'][index]):.2f}", xlabel="sample")
        below.plot(hertz / 1000, 20 * np.log10(np.abs(np.fft.rfft(taps, 512)) + 1e-2))
        below.set_xlabel("kHz")
    panels[1, 0].set_ylabel("dB")
    _save(figure, path)


def _save(figure: Figure, path: Path) -> None:
    with replacing(path) as temporary:
        figure.savefig(temporary, dpi=100)

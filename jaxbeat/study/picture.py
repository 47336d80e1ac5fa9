"""A comparison as a picture: each model's figure, and its difference from the baseline."""

from pathlib import Path
from typing import Any

import matplotlib.figure

from jaxbeat import scoring
from jaxbeat.io.export.names import printable
from jaxbeat.io.files import replacing
from jaxbeat.study.report import Table
from jaxbeat.study.statistics import Figure


def draw(table: Table, path: Path) -> None:
    lines, (name, measure) = table.lines, next(iter(table.measures.items()))
    names = [printable(f"{line.group}: {line.name}" if table.by else line.name) for line in lines]
    size = 8 + 0.08 * max(map(len, names)), 1.3 + 0.4 * len(lines)
    picture = matplotlib.figure.Figure(figsize=size, layout="constrained")
    panels = picture.subplots(1, min(len(table.whole), 2), sharey=True, squeeze=False)[0]
    for row, line in enumerate(lines):
        _mark(panels[0], row, line.figures[name])
        if len(runs := scoring.ratio(line.scores._shares(measure.key))) > 1:
            panels[0].plot(runs, [row + 0.22] * len(runs), "|", color="0.4")
        if line.difference:
            _mark(panels[1], row, line.difference)
    panels[0].set_yticks(range(len(lines)), names, parse_math=False)
    panels[0].set(ylim=(len(lines) - 0.5, -0.5), xlabel=measure.title)
    for panel in panels[1:]:
        panel.axvline(0, color="0.4", linewidth=0.8)
        panel.set_xlabel("Difference from the baseline")
    ticks = "; a tick for each seed" if any(line.seeds > 1 for line in lines) else ""
    picture.suptitle(f"95% intervals, on {lines[-1].clips} clips{ticks}", size="medium")
    with replacing(path) as temporary:
        picture.savefig(temporary, dpi=150)


def _mark(panel: Any, row: int, figure: Figure) -> None:
    if figure.interval:
        panel.hlines(row, *figure.interval, color="C0")
    panel.plot(figure.value, row, "o", color="C0")

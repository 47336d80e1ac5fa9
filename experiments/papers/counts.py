"""Tables of precision and recall, over counts that are summed across clips."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from experiments.evaluation.summary import Row, short, table, with_interval
from jaxbeat.study import Output, Scores

Counts = list[Row]  # each clip's `hits`, `estimated` and `labelled`


def counted(
    outputs: Sequence[Output],
    pick: Callable[[Output], np.ndarray],
    *,
    window: float,
    merge: float,
    lenient: bool = False,
) -> Counts:
    """`pick` gives an output's times; labels within `merge` seconds count as one."""
    if lenient:
        return [lenient_counts(*one.clip.covered(pick(one)), window, merge) for one in outputs]
    return [one.clip.counts(pick(one), window=window, merge=merge) for one in outputs]


def lenient_counts(labels: np.ndarray, estimates: np.ndarray, window: float, merge: float) -> Row:
    """Any estimate in a label's window finds it, and no estimate in any window is false."""
    kept: list[float] = []
    for time in labels:
        if not (kept and merge and round(time - kept[-1], 9) <= merge):
            kept.append(time)
    near = np.abs(np.subtract.outer(kept, estimates)).round(9) <= window
    hits, false = near.any(axis=1).sum(), (~near.any(axis=0)).sum()
    return {"hits": hits, "estimated": hits + false, "labelled": len(kept)}


def precision_and_recall(counts: Counts) -> tuple[float, float]:
    summary = Scores(counts).summary
    return summary.get("precision", 0.0), summary.get("recall", 0.0)


def counts_table(rows: Iterable[tuple[str, Counts, str]], paper: str) -> str:
    """A row is a name, our counts and the paper's figures. TP% and FP% are Böck's 4.4 and 4.5."""

    def cells(name: str, counts: Counts, published: str) -> list[object]:
        precision, recall = precision_and_recall(counts)
        ours = short(precision), short(recall), with_interval(counts)
        rates = f"{100 * recall:.1f}", f"{100 * (1 - precision):.1f}"
        return [name, len(counts), *ours, *rates, " / ".join(published.split())]

    header = ["Row", "Clips", "P", "R", "F", "TP%", "FP%", paper]
    return table(header, (cells(*row) for row in rows if len(row[1])))

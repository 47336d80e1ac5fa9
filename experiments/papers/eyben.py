"""Eyben et al. 2013, which publishes no figures: its training beside the shipped weights."""

from experiments.evaluation.summary import plain, table, with_interval
from experiments.papers.study import Study, outputs, trainings

_DEPARTURES = """\
The paper has no results, and names gradient descent without a rate or a data set. SGD here has the
settings of Böck's thesis, on GTZAN's `train` part; `val` stops it and tunes the comb's half-life.
"""


def sections(study: Study) -> list[str]:
    sets = {
        "gtzan val": [clip for clip in study.clips("gtzan", "beats") if clip.split == "val"],
        "boeck": study.clips("boeck", "beats"),
    }
    lines = []
    for music, clips in sets.items():
        for training, model in trainings("lstm-comb", "SGD").items() if clips else ():
            rows = [output.score() for output in outputs("beats", model, clips)]
            ours = with_interval(rows, "f_measure"), plain(rows, "cmlt"), plain(rows, "amlt")
            lines.append([music, f"`lstm-comb`, {training}", len(rows), *ours])
    header = ["Set", "System", "Clips", "F", "CMLt", "AMLt"]
    return ["## Eyben et al. 2013\n", _DEPARTURES, table(header, lines)] if lines else []

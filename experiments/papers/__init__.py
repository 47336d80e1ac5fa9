"""The papers' numbered tables and figures, as sections of the report."""

from experiments.papers import bendrien, boeck_beats, boeck_onsets, eyben, ramos, recorded
from experiments.papers.study import Study

_INTRODUCTION = """
# The papers' tables

Our figures stand beside the published ones, from the weights under `experiments/weights`. The sets
are found by name: `boeck`, `beatles`, `varying-tempo`, `gtzan` and `rendered`. A table whose set is
missing is left out. docs/papers.md lists every table of the papers.
"""


def write_up(study: Study) -> str:
    papers = (boeck_onsets, boeck_beats, eyben, bendrien, ramos)
    scored = [part for paper in papers for part in paper.sections(study)]
    return "\n".join([_INTRODUCTION, *scored, *recorded.sections()])

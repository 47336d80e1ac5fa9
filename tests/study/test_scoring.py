import numpy as np
import pytest

from jaxbeat import metrics, scoring
from jaxbeat.io.labels import Labels

BEATS = np.arange(0, 30, 0.5)


@pytest.mark.parametrize(
    ("task", "measure"),
    [
        ("beats", "f_measure"),
        ("beats", "downbeat_f_measure"),
        ("beats", "acc1"),
        ("onsets", "recall"),
    ],
)
def test_only_the_covered_part_of_a_clip_counts(task, measure):
    times = np.r_[BEATS[BEATS < 12], np.arange(12.2, 30, 0.3)]
    found = scoring.Found(times, downbeats=times[::4], bpm=200)

    def score(covered):
        labels = Labels(BEATS, np.arange(60) % 4 + 1, covered)
        return scoring.summary([scoring.row(task, labels, found)])[measure]

    assert score(np.array([[0, 11.9]])) == 1 and score(None) < 0.65


def test_onsets_are_pooled_and_beats_are_averaged_where_they_are_labelled():
    pairs = [(BEATS, BEATS[::3]), (BEATS[:4], BEATS[:9]), (BEATS[:0], BEATS)]
    rows = [scoring.row("onsets", Labels(a, None), scoring.Found(b)) for a, b in pairs]
    assert scoring.summary(rows).items() >= metrics.pooled_onset_scores(pairs).items()
    rows = [scoring.row("beats", Labels(a, None), scoring.Found(b), skip=0) for a, b in pairs]
    assert scoring.summary(rows)["f_measure"] == pytest.approx((40 / 80 + 8 / 13) / 2)

import numpy as np
import pytest

from jaxbeat import metrics

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
BEATS = np.arange(0, 30, 0.5)


@pytest.mark.parametrize("seed", range(3))
def test_beat_scores_are_those_of_mir_eval(seed):
    import mir_eval.beat

    random = np.random.default_rng(seed)
    estimate = np.sort(np.abs(BEATS + random.normal(0, 0.05, BEATS.size)))[random.random(60) < 0.9]
    expected = mir_eval.beat.evaluate(BEATS, estimate)
    scores = metrics.beat_scores(BEATS, random.permutation(estimate))
    assert scores["f_measure"] == pytest.approx(expected["F-measure"])
    assert scores["cmlc"] == expected["Correct Metric Level Continuous"]
    assert scores["cmlt"] == expected["Correct Metric Level Total"]
    assert scores["amlc"] == expected["Any Metric Level Continuous"]
    assert scores["amlt"] == expected["Any Metric Level Total"]


@pytest.mark.parametrize("start", [0, 80_000])
def test_perfect_beats_gain_all_the_bits_of_forty_bins(start):
    scores = metrics.beat_scores(BEATS + start, BEATS + start)
    assert scores.pop("information_gain") == pytest.approx(np.log2(40))
    assert set(scores.values()) == {1.0}


def test_double_tempo_is_right_only_at_another_metrical_level():
    scores = metrics.beat_scores(BEATS, np.arange(0, 29.6, 0.25))
    assert (scores["cmlt"], scores["amlt"]) == (0, 1)
    assert scores["f_measure"] == pytest.approx(2 * 50 / (50 + 99))


@pytest.mark.parametrize(
    ("reference", "estimate"), [([], []), (BEATS, []), ([], BEATS), ([1], [1])]
)
def test_nothing_to_score_is_zero(reference, estimate):
    assert set(metrics.beat_scores(reference, estimate).values()) == {0.0}


def test_onset_labels_merge_with_the_last_one_kept():
    counts = metrics.onset_counts([1.0, 1.02, 1.04, 2.0, 2.03], [1.01, 1.05, 2.026, 3.0])
    assert counts == metrics.OnsetCounts(hits=2, estimated=4, labelled=3)


def test_onset_scores_sum_counts_before_dividing():
    files = [
        metrics.OnsetCounts(1, 1, 1),
        metrics.OnsetCounts(0, 3, 9),
        metrics.onset_counts([], []),
    ]
    assert metrics.onset_scores(files) == {"f_measure": 1 / 7, "precision": 0.25, "recall": 0.1}
    assert set(metrics.onset_scores([]).values()) == {0.0}


@pytest.mark.parametrize(
    ("estimate", "acc1", "acc2"),
    [(124.8, 1, 1), (124.9, 0, 0), (61, 0, 1), (41, 0, 1), (365, 0, 1), (80, 0, 0), (None, 0, 0)],
)
def test_tempo_accuracy(estimate, acc1, acc2):
    assert metrics.tempo_scores(120, estimate) == {"acc1": acc1, "acc2": acc2}


def test_median_bpm():
    assert metrics.median_bpm([3.0, 0.0, 0.5, 1.0, 1.5]) == 120
    assert metrics.median_bpm([1.0]) is None

import doctest
from pathlib import Path

import numpy as np
import pytest

from experiments.papers.bendrien import his_scores
from jaxbeat import metrics
from jaxbeat.errors import OptionError
from jaxbeat.metrics.onsets import OnsetCounts, onset_counts

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
BEATS = np.arange(0, 30, 0.5)


def test_beat_scores_are_those_of_mir_eval():
    import mir_eval.beat

    random = np.random.default_rng(0)
    for _ in range(200):
        reference = 1 + np.cumsum(random.uniform(0.45, 0.55, random.integers(2, 25))).round(2)
        step, phase = random.choice([0.5, 1, 1, 2]), random.choice([0, 0.5, 1])
        estimate = np.interp(np.arange(phase, 30, step), np.arange(reference.size), reference)
        estimate = np.unique((estimate + random.normal(0, 0.03, estimate.size)).round(2))
        expected = [
            mir_eval.beat.f_measure(reference, estimate),
            *mir_eval.beat.continuity(reference, estimate),
        ]
        scores = metrics.beat_scores(reference, random.permutation(estimate), skip=0)
        assert list(scores.values())[:5] == pytest.approx(expected)


def test_crowded_events_are_paired_as_fully_as_by_mir_eval():
    from mir_eval.util import match_events

    for reference, estimate in np.random.default_rng(0).random((100, 2, 30)).round(2):
        hits = onset_counts(reference, estimate, window=0.02, merge=0).hits
        assert hits == len(match_events(reference, estimate, 0.02))


@pytest.mark.parametrize(
    ("estimate", "expected"),
    [
        (BEATS + 0.001 * np.sin(np.arange(60)), [1, 1, 1, 1, 1, 5.321928]),
        (BEATS + 0.06 * np.sin(np.arange(60)) ** 3, [1, 1, 1, 1, 1, 2.216185]),
        (0.013 + 0.507 * np.arange(60), [0.15, 0.183333, 0.2, 0.416667, 0.416667, 0.281704]),
        (
            0.02 + np.arange(178) / 6 + 0.004 * np.sin(np.arange(178)),
            [0.504202, 0, 0, 1, 1, 3.142183],
        ),
        (BEATS[1::3] + 0.02 * np.cos(np.arange(20)), [0.5, 0, 0, 1, 1, 2.731052]),
    ],
    ids=["jitter", "wobble", "drift", "triple", "third"],
)
def test_bendriens_scores_are_those_of_madmom(estimate, expected):
    """The figures come from `BeatEvaluation(estimate, BEATS)` in madmom 0.17."""
    assert list(his_scores(BEATS, estimate).values()) == pytest.approx(expected, abs=1e-6)
    usual = metrics.beat_scores(BEATS, estimate, skip=0)
    assert usual["information_gain"] == pytest.approx(expected[-1], abs=1e-6)


def test_triple_tempo_is_not_an_allowed_level_in_the_usual_scores():
    assert metrics.beat_scores(BEATS, np.arange(178) / 6)["amlt"] == 0


def test_a_day_of_beats_is_scored():
    beats = np.arange(0, 86_400, 0.5)
    scores = metrics.beat_scores(beats, np.delete(beats, 100_000), skip=0)
    assert scores["cmlc"] == 100_000 / beats.size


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
    counts = onset_counts([1.0, 1.02, 1.04, 2.0, 2.03], [1.01, 1.05, 2.026, 3.0])
    assert counts == OnsetCounts(hits=2, estimated=4, labelled=3)


def test_onset_scores_sum_counts_before_dividing():
    songs = [([1], [1]), (range(9), [20, 21, 22]), ([], [])]
    expected = {"f_measure": 1 / 7, "precision": 0.25, "recall": 0.1}
    assert metrics.pooled_onset_scores(songs) == expected
    assert set(metrics.pooled_onset_scores([]).values()) == {0.0}


@pytest.mark.parametrize("score", [metrics.beat_scores, metrics.onset_scores])
@pytest.mark.parametrize(
    ("reference", "options", "cause"),
    [
        ([[0.5, 1], [1.0, 2]], {}, "only its column of times"),
        ([0.5, np.nan], {}, "NaN"),
        (None, {}, "None"),
        ("song.beats", {}, "times in seconds, not str"),
        (BEATS, {"window": -1}, "window"),
    ],
)
def test_bad_arguments_are_named(score, reference, options, cause):
    with pytest.raises(OptionError, match=cause):
        score(reference, BEATS, **options)


@pytest.mark.parametrize(
    ("estimate", "acc1", "acc2"),
    [(124.8, 1, 1), (124.9, 0, 0), (61, 0, 1), (41, 0, 1), (365, 0, 1), (80, 0, 0), (None, 0, 0)],
)
def test_tempo_accuracy(estimate, acc1, acc2):
    assert metrics.tempo_scores(120, estimate) == {"acc1": acc1, "acc2": acc2}


def test_median_bpm():
    assert metrics.median_bpm([3.0, 0.0, 0.5, 1.0, 1.5]) == 120
    assert metrics.median_bpm([1.0]) is None


@pytest.mark.parametrize("name", metrics.__all__)
def test_public_measures_are_documented_and_their_examples_hold(name):
    assert f"`{name}(" in (Path(__file__).parents[2] / "docs/scoring.md").read_text("utf-8")
    function = getattr(metrics, name)
    examples = doctest.DocTestParser().get_doctest(function.__doc__, {name: function}, name, "", 0)
    assert doctest.DocTestRunner().run(examples) == (0, 1)

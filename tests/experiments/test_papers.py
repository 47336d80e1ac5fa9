from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, signal

from experiments.evaluation.summary import f_measure
from experiments.files import KEPT_WEIGHTS
from experiments.papers import bendrien, boeck_beats, boeck_onsets, eyben, picking, ramos
from experiments.papers.counts import counts_table, lenient_counts
from experiments.papers.study import Study, cross_validated, outputs
from experiments.synthetic.songs import write_songs
from experiments.tables.papers import BALLROOM, THESIS_CLIPS
from jaxbeat.decode.peaks import Peaks
from jaxbeat.decode.periodicity import Autocorrelation
from jaxbeat.study import Output, clips

curves = st.integers(0, 2**32 - 1).map(lambda seed: np.random.default_rng(seed).random(80) ** 6)


@given(curves)
def test_maxima_are_scipys(curve):
    expected = signal.find_peaks(np.pad(curve, 1), height=0.2)[0] - 1
    np.testing.assert_array_equal(picking.maxima(curve, 0.2), expected)


@given(curves)
def test_centroids_follow_the_thesiss_equations(curve):
    combined = np.convolve(np.where(curve > 0.2, curve, 0), np.ones(3))  # one frame early
    clusters, count = ndimage.label(combined > 0)
    expected = np.ravel(ndimage.center_of_mass(combined, clusters, range(1, count + 1))) - 1
    np.testing.assert_allclose(picking.centroids(curve, 0.2), expected, atol=1e-9)


def test_silence_has_no_events():
    assert picking.maxima(np.zeros(9), 0.1).size == picking.centroids(np.zeros(9), 0.1).size == 0


def test_the_tempo_is_that_of_the_shipped_decoder():
    random = np.random.default_rng(0)
    curve = np.float32(np.sin(np.arange(900) * np.pi / 47.3) ** 40 * random.random(900))
    decoder = Autocorrelation(peaks=Peaks(threshold=0), min_bpm=75, max_bpm=220)
    expected = 6000 / float(decoder.strongest_period(curve, 100))
    assert picking.tempo(curve, 100, 0.075, 75, 220) == pytest.approx(expected, rel=1e-4)


def counts(hits, estimated, labelled):
    return {"hits": hits, "estimated": estimated, "labelled": labelled}


def test_rates_are_the_thesiss():
    line = counts_table([("x", [counts(90, 120, 100)], ".1 .2")], "Paper").splitlines()[2]
    assert line == "| x | 1 | .750 | .900 | .818 | 90.0 | 25.0 | .1 / .2 |"


def test_lenient_counts_forgive_merged_labels_and_doubled_peaks():
    labels, peaks = np.array([1.0, 1.02, 2.0, 3.0]), np.array([1.01, 1.99, 2.01, 4.0])
    assert lenient_counts(labels, peaks, 0.025, merge=0) == counts(3, 4, 4)
    assert lenient_counts(labels, peaks, 0.025, merge=0.03) == counts(2, 3, 3)


def test_under_our_protocol_a_fold_has_no_say_in_its_threshold():
    def fold(*hits):
        return [[counts(hit, 100, 100)] for hit in hits]

    folds = [fold(99, 10), fold(50, 60), fold(50, 70)]
    assert [rows[0]["hits"] for rows in ramos.at_own_thresholds(folds)] == [99, 60, 70]
    assert [rows[0]["hits"] for rows in ramos.at_others_thresholds(folds)] == [10, 50, 50]


def test_the_beat_threshold_is_chosen_between_the_true_peaks_and_the_false(tmp_path):
    activation, beats = np.zeros(1000), np.arange(25, 1000, 50)
    activation[beats], activation[beats - 20] = 0.09, 0.06  # the thesis's floor of 0.1 finds none
    (tmp_path / "a.wav").touch()
    np.savetxt(tmp_path / "a.beats", beats / 100)
    output = Output(*clips(tmp_path), SimpleNamespace(fps=100), activation[:, None], 10)
    chosen = boeck_beats.best_threshold([output])
    assert 0.06 <= picking.beat_threshold(activation, *chosen) < 0.09


def test_missing_sets_leave_their_tables_out(tmp_path):
    papers = (boeck_onsets, boeck_beats, eyben, bendrien, ramos)
    assert not any(paper.sections(Study([], tmp_path)) for paper in papers)


def test_a_clip_that_belongs_to_no_fold_is_not_cross_validated(tmp_path):
    study = Study([write_songs(tmp_path / "boeck", count=1, seconds=2)], tmp_path)
    assert len(study.clips("boeck", "onsets")) == 1
    assert ramos.sections(study) == []


@pytest.mark.slow
def test_the_tempo_sweeps_find_a_songs_tempo(tmp_path):
    study = Study([write_songs(tmp_path / "beatles", count=1, seconds=20)], tmp_path)
    text = "\n".join(boeck_beats.sections(study))
    row = text.partition("Table 6.8")[2].splitlines()[4].split(" | ")
    assert (row[1], row[3], row[5]) == ("70–225", "1.000", "1.000")
    assert "Table 6.6" not in text.partition("###")[2]


# The higher floor is for the lenient count, in which one peak may find several labels.
@pytest.mark.parametrize(
    ("labels", "floor", "lenient"), [("comb", 0.865, 0.88), ("mod", 0.857, 0.87)]
)
def test_table_6_5_scores_each_clip_once(real_music, tmp_path_factory, labels, floor, lenient):
    study = Study([real_music], tmp_path_factory.getbasetemp())
    clips = study.clips("boeck", "onsets", THESIS_CLIPS)
    found = cross_validated("blstm-folds", clips)
    # Two excerpts of one song overlap, and lie in different folds.
    unseen = [clip.name for clip in clips if "Latino_Latino-05" not in clip.name]
    assert sorted(output.clip.name for output in found) == sorted(unseen)
    assert len(clips) == 112
    assert len(study.clips("boeck", "beats", BALLROOM)) == 57
    assert f_measure(boeck_onsets.thesis_counts(found, labels, 25)) > floor
    assert f_measure(boeck_onsets.thesis_counts(found, labels, 25, lenient=True)) > lenient


def test_ramoss_wide_network_keeps_its_score_on_a_fold(real_music, tmp_path):
    study = Study([real_music], tmp_path)
    model = KEPT_WEIGHTS / "cnn-wide-folds/fold0"
    found = outputs("onsets", model, study.clips("boeck", "onsets"))
    (counts,) = ramos.at_own_thresholds([ramos.sweep(found)])
    assert len(counts) == 41
    assert f_measure(counts) > 0.89

"""The shipped weights keep their scores on music that they were not trained on."""

import numpy as np
import pytest

from jaxbeat import study


def scores(task, model, clips):
    found = study.evaluate(model, data=clips, task=task)
    # Three of GTZAN's `val` clips are songs that `default` heard, model-labelled, in another set.
    assert len(found.rows) >= len(clips) - 3, found.notes
    return found.summary


def assert_floors(summary, floors):
    for name, floor in floors.items():
        assert summary[name] >= floor, name


@pytest.mark.parametrize(
    ("model", "floors"),
    [
        # A floor of .76 for downbeats holds only with the three clips that `default` has heard:
        # it scores .760 on all 197, and .756 on the others.
        ("default", {"f_measure": 0.90, "cmlt": 0.83, "downbeat_f_measure": 0.755, "acc1": 0.85}),
        ("live", {"f_measure": 0.875, "downbeat_f_measure": 0.695}),
    ],
)
def test_beats_on_gtzan_val(real_music, model, floors):
    found = scores("beats", model, study.clips(real_music / "gtzan", "beats", split="val"))
    assert_floors(found, floors)


def test_the_open_model_on_a_quarter_of_gtzan(real_music):
    found = scores("beats", "open", study.clips(real_music / "gtzan", "beats")[::4])
    assert_floors(found, {"f_measure": 0.845})


@pytest.mark.parametrize(
    ("model", "floors"),
    [
        ("blstm", {"f_measure": 0.75, "acc2": 0.90}),
        ("sdc", {"f_measure": 0.80}),
        ("lstm-comb", {"f_measure": 0.70, "acc2": 0.87}),
    ],
)
def test_the_papers_beats_on_a_third_of_gtzan_val(real_music, model, floors):
    clips = study.clips(real_music / "gtzan", "beats", split="val")[::3]
    assert_floors(scores("beats", model, clips), floors)


@pytest.mark.parametrize(
    ("model", "floor"),
    [("default", 0.90), ("live", 0.87), ("cnn", 0.89), ("blstm", 0.85), ("sf", 0.75)],
)
def test_onsets_on_the_boeck_test_fold(real_music, model, floor):
    found = scores("onsets", model, study.clips(real_music / "boeck", "onsets", split="test"))
    assert found["f_measure"] >= floor


# One set is noisy, so weights ship by their mean, and the close floor is on that.
def test_the_default_onsets_keep_their_mean(real_music):
    sets = (
        study.clips(real_music / "boeck", "onsets", split="test"),
        study.clips(real_music / "enst", "onsets"),
    )
    found = [scores("onsets", "default", clips) for clips in sets]
    assert np.mean([each["f_measure"] for each in found]) >= 0.9125


# The default scores .925 here and .907 on the Böck fold. A floor of .925 would refuse weights that
# pass the rule for shipping, which is on the mean; the test above holds that to the floors' mean,
# (.925 + .90) / 2.
@pytest.mark.parametrize(("model", "floor"), [("default", 0.92), ("live", 0.90)])  # madmom: .911
def test_onsets_on_drums(real_music, model, floor):
    found = scores("onsets", model, study.clips(real_music / "enst", "onsets"))
    assert found["f_measure"] > floor

import jax
import numpy as np
import pytest
from scipy.special import expit, logit
from scipy.stats import mannwhitneyu

import jaxbeat
from jaxbeat.decode.confidence import Signs, signs_of
from jaxbeat.decode.events import Events
from jaxbeat.study import confidence
from jaxbeat.systems import store


def test_the_signs_are_what_their_names_say():
    frame, strength = np.arange(5, 85, 20), np.float32([0.9, 0.5, 0.9, 0.5])
    activations = np.zeros((100, 2), "f")
    activations[frame] = np.column_stack([strength, strength * [0.6, 0.1, 0.2, 0.1]])
    activations[frame + 11, 0] = 0.1, 0.2, 0.3, 0.9
    beats = Events(
        **dict.fromkeys(("fraction", "line"), 0 * frame),
        **{"frame": frame, "count": 4, "strength": strength, "fps": 50},
        **{"position": np.arange(1, 5), "meter": np.full(4, 4), "bpm": 150, "other_bpm": 75},
        **{"beat_confidence": 0.7, "tempo_confidence": 0.35},
    )
    expected = logit(0.7), 0.2, 0.4, 0.5, logit(0.6)
    np.testing.assert_allclose(signs_of(beats, activations), expected, rtol=1e-5)


def test_the_fit_finds_the_odds_that_made_the_data():
    random = np.random.default_rng(0)
    signs = random.normal(1, 0.5, (100_000, 5))
    chance = expit(-1 + 2 * signs[:, 0] - signs[:, 1])
    right = random.uniform(size=len(signs)) < chance
    odds = confidence.logistic(signs, right, Signs._fields)
    np.testing.assert_allclose(odds.chance(Signs(*signs.T)), chance, atol=0.05)
    assert confidence.logistic(signs[:15], right[:15], Signs._fields) is None
    chance, right = chance[:300].round(1), right[:300]
    wins = mannwhitneyu(chance[right], chance[~right]).statistic
    area = confidence.area_under_curve(chance, right)
    assert area == pytest.approx(wins / right.sum() / (~right).sum())


def test_a_fit_is_saved_with_its_weights_and_does_not_outlive_them(tmp_path):
    system = jaxbeat.load("beats")
    system.save(tmp_path / "same")
    system.with_params(system.params).save(tmp_path / "other")
    assert jaxbeat.load("beats", tmp_path / "same").calibration == system.calibration is not None
    jax.tree.map(lambda values: 1.01 * values, system).save(tmp_path / "changed")
    for name in ("other", "changed"):
        assert jaxbeat.load("beats", tmp_path / name).calibration is None
    store.save_calibration(system.calibration, tmp_path / "other")
    assert jaxbeat.load("beats", tmp_path / "other").calibration == system.calibration


def test_renamed_layers_keep_their_fit():
    one, two = np.ones(2), np.zeros(3)
    assert store.fingerprint(({"a": one, "b": two},)) == store.fingerprint(({"c": one, "b": two},))

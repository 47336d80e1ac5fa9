import numpy as np
import pytest
from scipy.special import logit, softmax

from jaxbeat.data.examples import FAR
from jaxbeat.data.targets import Targets
from jaxbeat.train.loss import summed_loss

TIME = np.arange(60.0)[:, None]


def distances(events):
    gaps = TIME - np.array(events)
    return np.take_along_axis(gaps, np.abs(gaps).argmin(axis=1, keepdims=True), axis=1)


def bells(distance, sigma=1.2):
    return np.exp(-0.5 * (distance / sigma) ** 2)


def loss(activations, distance, jitter, counted=True):
    targets = Targets(shape="gaussian", sigma=1.2, jitter=jitter)
    outputs = logit(np.clip(activations, 1e-3, 1 - 1e-3)).astype(np.float32)
    counted = np.broadcast_to(counted, distance.shape)
    return float(summed_loss(outputs, distance, counted, targets=targets, output="sigmoid"))


@pytest.mark.parametrize("jitter", [0.0, 1.5])
@pytest.mark.parametrize("seed", range(3))
def test_the_loss_is_each_events_likelihood_over_the_shifts_of_its_label(seed, jitter):
    rng = np.random.default_rng(seed)
    events = np.array([8, 30, 50]) + rng.uniform(-3, 3, 3)
    distance, found = distances(events), rng.uniform(0.01, 0.5, TIME.shape)
    counted = np.arange(len(TIME))[:, None] < 55
    deviations = np.arange(-4, 5) / 2

    expected = 0.0
    for event in events:
        its_frames = counted & np.isclose(TIME - distance, event)
        target = bells(distance - jitter * deviations)
        likelihood = np.where(its_frames, found**target * (1 - found) ** (1 - target), 1)
        expected -= np.log(likelihood.prod(axis=0) @ softmax(-(deviations**2) / 2))
    assert loss(found, distance, jitter, counted) == pytest.approx(expected, rel=1e-4)


def test_jitter_makes_sharp_peaks_beside_the_labels_cheaper_than_a_smear():
    heard, labelled = distances([15, 45]), distances([12.5, 47.5])
    sharp, smear = bells(heard), 0.55 * bells(heard, sigma=2.5)
    assert loss(smear, labelled, 0.0) < loss(sharp, labelled, 0.0)
    assert loss(sharp, labelled, 1.5) < loss(smear, labelled, 1.5)


def test_jitter_changes_nothing_where_there_is_no_event():
    found, distance = np.full(TIME.shape, 0.1), TIME - FAR
    assert loss(found, distance, 1.5) == pytest.approx(-len(TIME) * np.log(0.9), rel=1e-3)

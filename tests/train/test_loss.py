import jax
import numpy as np
import pytest
from scipy.special import logit, softmax

from jaxbeat.data.crop import FAR, Crop
from jaxbeat.data.targets import Targets
from jaxbeat.train.losses import Loss, ThroughDbn
from jaxbeat.train.shift_tolerant import ShiftTolerant

TIME = np.arange(60.0)[:, None]


def distances(events):
    gaps = TIME - np.array(events)
    return np.take_along_axis(gaps, np.abs(gaps).argmin(axis=1, keepdims=True), axis=1)


def bells(distance, sigma=1.2):
    return np.exp(-0.5 * (distance / sigma) ** 2)


def crop(distance, counted=True, jitter=0.0):
    return Crop(
        frames=None,
        mask=np.ones(len(distance), bool),
        distance=distance,
        counted=np.broadcast_to(counted, distance.shape),
        speed=1.0,
        heads=("beat",),
        fps=25.0,
        _targets=Targets(shape="gaussian", sigma=1.2, jitter=jitter),
        _linear=False,
    )


def loss(activations, distance, jitter, counted=True):
    outputs = logit(np.clip(activations, 1e-3, 1 - 1e-3)).astype(np.float32)
    return float(Loss()(outputs, crop(distance, counted, jitter))[0])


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


@pytest.mark.parametrize("weight", [None, 7.0])
def test_the_shift_tolerant_loss_follows_its_formula(weight):
    logits, events = np.random.default_rng(0).normal(0, 2, 60).astype("f"), [2, 25, 44]
    highest = np.array([logits[max(t - 3, 0) : min(t + 4, 55)].max() for t in range(55)])
    clear = [t for t in range(55) if min(abs(t - event) for event in events) > 6]
    missed, false = np.logaddexp(0, -highest[events]).sum(), np.logaddexp(0, highest[clear]).sum()
    labels = crop(distances(np.add(events, 0.3)), counted=TIME < 55)
    found = ShiftTolerant(positive_weight=weight)(logits[:, None], labels)
    assert found[0] == pytest.approx((weight or len(clear) / 3) * missed + false, rel=1e-5)


@pytest.mark.parametrize("kind", [Loss(), ShiftTolerant(), ThroughDbn()], ids=repr)
def test_frames_that_are_not_counted_get_no_gradient(kind):
    logits = np.random.default_rng(0).normal(0, 1, TIME.shape).astype("f")
    labels = crop(distances([5, 17, 29, 41, 53]), counted=TIME < 35)
    gradient = jax.jit(jax.grad(lambda logits: kind(logits, labels).sum()))(logits)
    assert np.isfinite(gradient).all() and gradient[:35].any() and not gradient[35:].any()

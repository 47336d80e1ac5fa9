"""What augmentation does for Beat This!, and beside precomputed features."""

import jax
import numpy as np
import pytest

from jaxbeat import features
from jaxbeat.data.augment import Augment
from jaxbeat.data.crop import Crop
from jaxbeat.data.targets import Targets

pytestmark = pytest.mark.usefixtures("quick_compiles")

BANDS = features.Spectrogram(sample_rate=500, hop=10, sizes=(64,), bands=8, fmin=20, fmax=200)
SPAN, REAL = 600, 500


def augmented(augment, frames, front_end=BANDS):
    """200 draws. `frames` is (bands,) or (frames, bands)."""
    count = augment.frames_needed(SPAN)
    crop = Crop(
        frames=np.broadcast_to(frames, (count, np.shape(frames)[-1]))[..., None].astype("f"),
        mask=np.arange(count) < REAL,
        distance=np.arange(count, dtype="f")[:, None],
        counted=np.ones((count, 1), bool),
        speed=1.0,
        heads=("beat",),
        fps=50.0,
        _targets=Targets(),
        _linear=False,
    )
    each = jax.vmap(lambda key, crop: augment.applied(key, crop, front_end, SPAN), (0, None))
    return jax.device_get(jax.jit(each)(jax.random.split(jax.random.key(0), 200), crop))


def test_a_shuffle_reorders_short_passages_and_leaves_labels_and_padding():
    crops = augmented(Augment(shuffles=1), np.arange(SPAN + 1)[:, None].repeat(8, 1))
    orders, place = crops.frames[:, :, 0, 0], np.arange(SPAN)
    assert (np.sort(orders) == place).all()
    assert (orders[:, REAL:] == place[REAL:]).all()
    assert (crops.distance[..., 0] == place).all()
    moved = [order[order != place] for order in orders]
    assert 90 < max(np.ptp(frames) for frames in moved if len(frames)) < 100  # under two seconds
    assert (np.diff(orders) != 1).sum(axis=1).max() == 10  # around and between nine parts


def test_a_crop_is_stretched_or_transposed_but_never_both():
    crops = augmented(Augment(stretch=0.2, semitones=5, stretch_or_pitch=True), np.arange(8))
    transposed = np.abs(crops.frames[:, 0, :, 0] - np.arange(8)).max(axis=1) > 1e-4
    assert (transposed == (crops.speed == 1)).all()
    assert 70 < transposed.sum() < 130


def test_precomputed_values_keep_their_level_and_their_places():
    both = features.Beside(main=BANDS, arrays=(features.Precomputed(name="x", width=2),))
    augment = Augment(stretch=0.2, semitones=5, eq_db=6, attenuation_db=10, noise_chance=1)
    frames = augmented(augment, np.array([-3, 7, *range(8)]), both).frames[:, 0, :, 0]
    np.testing.assert_allclose(frames[:, :2] - [-3, 7], 0, atol=1e-5)
    assert frames[:, 2:].std(axis=0).min() > 0.1

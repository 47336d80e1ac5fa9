from dataclasses import replace
from itertools import islice

import jax
import numpy as np
import pytest

from jaxbeat.data.augment import Augment
from jaxbeat.data.examples import Recording, StoredFrames, crop
from jaxbeat.data.loader import Crops, batches
from jaxbeat.data.targets import Targets
from jaxbeat.features.frontends import Spectrogram, Waveform
from jaxbeat.io.labels import Labels

SPECTROGRAM = Spectrogram(sample_rate=500, hop=10, sizes=(64,), bands=10, fmin=20.0, fmax=200.0)
EVENTS = np.arange(13, 990, 37)


@pytest.fixture
def recording(tmp_path):
    """1,000 frames at 50 a second, with a bump on each labelled beat."""
    bumps = np.exp(-0.5 * ((np.arange(1000)[:, None] - EVENTS) / 3) ** 2).sum(axis=1)
    np.repeat(bumps, 10).astype("f").tofile(tmp_path / "frames")
    return Recording(
        "a", StoredFrames(tmp_path / "frames", 1000, (10, 1)), Labels(EVENTS / 50, None)
    )


@pytest.mark.parametrize(
    ("features", "augment"),
    [
        (SPECTROGRAM, Augment(stretch=0.3, semitones=4, eq_db=6, pause_chance=0.5)),
        (SPECTROGRAM, Augment(stretch=0.3, plain_chance=0.5, eq_db=6)),
        (Waveform(sample_rate=500, hop=10), Augment(stretch=0.3, shift=0.5, flip_polarity=True)),
        (Waveform(sample_rate=500, hop=10), Augment(shift=0.5, attenuation_db=6)),
    ],
)
def test_labels_stay_on_the_sound_under_augmentation(recording, features, augment):
    example = crop(recording, 100, augment.frames_needed(600), heads=("beat", "downbeat"), fps=50)
    assert example["labelled"].tolist() == [True, False]
    keys = jax.random.split(jax.random.key(0), 8)
    each = jax.jit(jax.vmap(lambda key, e: augment(key, e, features, 600), (0, None)))
    frames, distances, _ = jax.device_get(each(keys, example))
    assert len({frame.tobytes() for frame in frames}) == 8
    for level, distance in zip(np.abs(frames).mean(axis=(2, 3)), distances[..., 0], strict=True):
        on_beat = np.abs(distance) <= 0.5
        assert on_beat.sum() >= 4
        assert level[on_beat].min() > 0.9 * level.max()
        assert level[(np.abs(distance) > 12) & (np.abs(distance) < 30)].max() < 0.02 * level.max()


@pytest.mark.parametrize("cut", ["splice_chance", "skip_chance"])
def test_labels_stay_on_the_sound_across_a_cut(recording, cut):
    barred = replace(recording, labels=Labels(EVENTS / 50, np.arange(len(EVENTS)) % 4 + 1))
    crops = Crops([barred], 600, 600, ("beat", "downbeat"), 50, **{cut: 1.0})
    odd_bars = 0
    for seed in range(10):
        example = crops((0, seed % 2), np.random.default_rng(seed))
        beats, downbeats = (np.unique(v[(v >= 0) & (v < 600)]) for v in example["nearest"].T)
        heard = np.flatnonzero(example["frames"][:, 0, 0] > 0.99)
        np.testing.assert_allclose(beats, heard, atol=1e-3)
        if cut == "skip_chance":
            np.testing.assert_allclose(np.diff(beats), 37, atol=1e-3)
            assert set(np.round(np.diff(downbeats) / 37)) <= {2, 3, 4}
        odd_bars += not np.allclose(np.diff(downbeats), 4 * 37)
    assert odd_bars >= 5


def test_label_shapes():
    distance = np.float32([[-2.2], [-1.2], [-0.2], [0.8], [1.8]])
    target, weight = Targets(neighbour_weights=(0.25,), negative_weight=0.5)(distance)
    assert target.ravel().tolist() == [0, 1, 1, 1, 0]
    assert weight.ravel().tolist() == [0.5, 0.25, 1, 0.25, 0.5]
    assert Targets()(distance)[0].ravel().tolist() == [0, 0, 1, 0, 0]
    bell, _ = Targets(shape="gaussian", sigma=2)(distance)
    np.testing.assert_allclose(bell, np.exp(-(distance**2) / 8), rtol=1e-6)


def test_only_a_downbeat_is_held_and_only_afterwards():
    distance = np.arange(-2, 6, dtype="f")[:, None].repeat(2, axis=1)
    beat, downbeat = Targets(downbeat_hold=3)(distance)[0].T.tolist()
    assert beat == [0, 0, 1, 0, 0, 0, 0, 0]
    assert downbeat == [0, 0, 1, 1, 1, 1, 0, 0]


def drawn(crops, steps, **options):
    stream = iter(batches(crops, seed=3, batch=4, **options))
    found = [
        [(*b["slot"][i], b["seed"][i]) for i in range(len(b["seed"]))]
        for b in islice(stream, steps)
    ]
    stream.close()
    return found


def test_processes_share_each_batch_and_no_example_comes_twice_in_an_epoch(recording):
    crops = Crops([recording] * 4, span=200, count=201, heads=("beat",), fps=50)
    whole = drawn(crops, 10)
    halves = [drawn(crops, 10, process=index, processes=2) for index in range(2)]
    assert [sorted(a + b) for a, b in zip(*halves, strict=True)] == list(map(sorted, whole))
    first, second = ([e[:2] for batch in epoch for e in batch] for epoch in (whole[:5], whole[5:]))
    assert first != second
    assert (
        sorted(first) == sorted(second) == [(clip, slot) for clip in range(4) for slot in range(5)]
    )
    assert drawn(crops, 7, position=12) == whole[3:]
    assert drawn(crops, 7, position=12, workers=2) == whole[3:]

import mmap
from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxbeat.data.augment import Augment
from jaxbeat.data.crop import Crop, across_cuts
from jaxbeat.data.loader import Crops, Plans, Reader, planned
from jaxbeat.data.recordings import Distances, Recording, StoredFrames
from jaxbeat.data.tape import Tape, load_tape
from jaxbeat.data.targets import Targets
from jaxbeat.features.frontends import Spectrogram, Waveform
from jaxbeat.io.labels import Labels
from jaxbeat.train.distributed import data_mesh, replicate

dealt = partial(planned, steps=10)
HEADS = ("beat", "downbeat")
SPECTROGRAM = Spectrogram(sample_rate=500, hop=10, sizes=(64,), bands=10, fmin=20.0, fmax=200.0)
EVENTS = np.arange(13, 990, 37)


@pytest.fixture
def recording(tmp_path):
    """1,000 frames at 50 a second, with a bump on each labelled beat."""
    bumps = np.exp(-0.5 * ((np.arange(1000)[:, None] - EVENTS) / 3) ** 2).sum(axis=1)
    np.repeat(bumps, 10).astype(jnp.bfloat16).tofile(tmp_path / "frames")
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
    count = augment.frames_needed(600)
    distance = Distances.of(recording, HEADS, 50)(100, count)
    crop = Crop(
        frames=recording.frames.read(100, count),
        mask=np.ones(count, bool),
        distance=np.nan_to_num(distance),
        counted=~np.isnan(distance),
        speed=np.float32(1),
        heads=HEADS,
        fps=50,
        _targets=Targets(),
        _linear=False,
    )
    keys = jax.random.split(jax.random.key(0), 8)
    each = jax.jit(jax.vmap(lambda key, c: augment.applied(key, c, features, 600), (0, None)))
    changed = jax.device_get(each(keys, crop))
    frames, distances = changed.frames, changed.distance
    assert changed.counted[..., 0].all() and not changed.counted[..., 1].any()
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
        batch = Reader(crops)(dealt(crops, seed=seed, batch=1)[0])
        nearest = np.arange(600)[:, None] - across_cuts(batch.distance[0], batch.cuts[0])
        beats, downbeats = (np.unique(v[(v >= 0) & (v < 600)]) for v in np.round(nearest.T, 3))
        heard = np.flatnonzero(batch.frames[0, :, 0, 0] > 0.99)
        np.testing.assert_allclose(beats, heard, atol=1e-3)
        if cut == "skip_chance":
            np.testing.assert_allclose(np.diff(beats), 37, atol=1e-3)
            assert set(np.round(np.diff(downbeats) / 37)) <= {2, 3, 4}
        odd_bars += not np.allclose(np.diff(downbeats), 4 * 37)
    assert odd_bars >= 5


def test_label_shapes():
    distance = np.float32([[-2.2], [-1.2], [-0.2], [0.8], [1.8]])
    target, weight = Targets(neighbour_weights=(0.25,), negative_weight=0.5)(distance, HEADS[:1])
    assert target.ravel().tolist() == [0, 1, 1, 1, 0]
    assert weight.ravel().tolist() == [0.5, 0.25, 1, 0.25, 0.5]
    assert Targets()(distance, HEADS[:1])[0].ravel().tolist() == [0, 0, 1, 0, 0]
    bell, _ = Targets(shape="gaussian", sigma=2)(distance, HEADS[:1])
    np.testing.assert_allclose(bell, np.exp(-(distance**2) / 8), rtol=1e-6)


def test_only_a_downbeat_is_held_and_only_afterwards():
    distance = np.arange(-2, 6, dtype="f")[:, None].repeat(2, axis=1)
    beat, downbeat = Targets(downbeat_hold=3)(distance, HEADS)[0].T.tolist()
    assert beat == [0, 0, 1, 0, 0, 0, 0, 0]
    assert downbeat == [0, 0, 1, 1, 1, 1, 0, 0]


def drawn(crops, steps, step=0, **options):
    batches = dealt(crops, seed=3, batch=4, **options)[step:]
    return [
        list(zip(b.recordings[:, 0], b.starts[:, 0], b.seed, strict=True))
        for b in (batches[step] for step in range(steps))
    ]


def test_processes_share_each_batch_and_no_example_comes_twice_in_an_epoch(recording):
    crops = Crops([recording] * 4, span=200, count=201, heads=("beat",), fps=50)
    whole = drawn(crops, 10)
    halves = [drawn(crops, 10, process=index, processes=2) for index in range(2)]
    assert [sorted(a + b) for a, b in zip(*halves, strict=True)] == list(map(sorted, whole))
    # A start lies in one of five equal parts of the 900 frames from -50 on.
    slots = [[(clip, (start + 50) // 180) for clip, start, _ in batch] for batch in whole]
    first, second = ([e for batch in epoch for e in batch] for epoch in (slots[:5], slots[5:]))
    assert first != second
    assert (
        sorted(first) == sorted(second) == [(clip, slot) for clip in range(4) for slot in range(5)]
    )
    assert drawn(crops, 7, step=3) == whole[3:]


def test_an_epoch_is_shuffled_by_the_seed(recording):
    crops = Crops([recording] * 9, span=1000, count=1001, heads=("beat",), fps=50)
    orders = [dealt(crops, seed=seed, batch=9)[0].recordings[:, 0].tolist() for seed in (0, 0, 1)]
    assert orders[0] == orders[1] != orders[2]


@pytest.mark.parametrize("seed", range(4))
def test_after_cuts_each_frame_has_the_nearest_event_that_is_left(seed):
    rng, frames = np.random.default_rng(seed), np.arange(200)
    cuts = np.sort(rng.integers(5, 195, 2))
    pieces = [np.cumsum(rng.uniform(2, 30, 40)) - 40 for _ in range(3)]

    def distances(events):
        gaps = frames[:, None] - events
        return gaps[frames, np.abs(gaps).argmin(axis=1)]

    edges = [-np.inf, *(cuts - 0.5), np.inf]
    left = [e[(e >= edges[i]) & (e < edges[i + 1])] for i, e in enumerate(pieces)]
    joined = np.choose(np.searchsorted(cuts, frames, "right"), [distances(e) for e in pieces])
    found = across_cuts(np.float32(joined)[:, None], cuts)[:, 0]
    inner = np.concatenate(left)
    first, last = inner[inner >= 0].min(), inner[inner < 200].max()
    between = (frames >= first) & (frames <= last)
    np.testing.assert_allclose(found[between], distances(inner)[between], atol=1e-3)


def test_the_devices_cut_the_crops_that_the_host_reads(recording, tmp_path):
    noise = np.random.default_rng(0).lognormal(0, 8, (333, 10, 1)).astype("f")
    noise.astype(jnp.bfloat16).tofile(tmp_path / "short")
    labels = Labels(EVENTS / 150, np.arange(len(EVENTS)) % 3 + 1, np.array([[1.0, 4.0]]))
    short = Recording("b", StoredFrames(tmp_path / "short", 333, (10, 1)), labels)
    crops = Crops([recording, short, short], 400, 450, HEADS, 50, 0.5, 0.5)
    # Its blocks end inside recordings.
    tape = load_tape(crops, partial(replicate, mesh=data_mesh()), block_bytes=20 * 300)
    plans = dealt(crops, seed=0, batch=64)[0]
    assert len(tape.frames) == 1333
    assert (plans.cuts < 450).all(axis=1).any() and (plans.length < 450).any()
    exact, read = tape.cut(plans, count=450, frame_shape=(10, 1)), Reader(crops)(plans)
    assert read.frames.itemsize == 2
    np.testing.assert_array_equal(read.frames.astype("f"), exact.frames.astype("f"))
    np.testing.assert_array_equal(read.distance, exact.distance)
    uncut = (plans.recordings[:, 0] > 0) & (plans.cuts[:, 0] == 450)
    np.testing.assert_allclose(read.frames[uncut][0, :333].astype("f"), noise, rtol=2**-8)
    known = ~np.isnan(exact.distance[uncut][0, :333, 0])
    assert np.flatnonzero(known).tolist() == list(range(50, 201))


def test_a_tape_of_over_two_billion_values_is_cut_at_its_far_end():
    rows, values = 2**31 // 96 + 5000, 96
    # Pages that are never touched take no memory, and a CPU device shares them.
    frames = np.frombuffer(mmap.mmap(-1, 2 * rows * values), np.uint16).reshape(rows, values)
    distance = np.frombuffer(mmap.mmap(-1, 4 * rows), np.float32).reshape(rows, 1)
    frames[-100:] = (last := np.arange(100 * values).reshape(100, values))
    tape = Tape(*jax.device_put((frames, distance)), np.int32([rows - 100]), np.int32([100]))
    zeros = np.zeros((1, 3), np.int32)
    plans = Plans(zeros, zeros + 90, zeros[:, :2] + 12, zeros[0, :1] + 10, zeros[0, :1], {})
    cut = jax.jit(partial(Tape.cut, count=12, frame_shape=(values,)))(tape, plans).frames[0]
    np.testing.assert_array_equal(cut.view(jnp.uint16), np.pad(last[90:], ((0, 2), (0, 0))))


@pytest.mark.parametrize("seed", range(20))
def test_each_frame_has_the_distance_to_its_nearest_event(recording, seed):
    rng = np.random.default_rng(seed)
    events = np.sort(rng.uniform(0, 60, rng.integers(1, 50)))
    start, count = rng.integers(0, 70), rng.integers(1, 40)
    labelled = replace(recording, labels=Labels(events / 50, None))
    gaps = np.arange(start, start + count)[:, None] - events
    expected = np.take_along_axis(gaps, np.abs(gaps).argmin(axis=1, keepdims=True), axis=1)
    np.testing.assert_allclose(
        Distances.of(labelled, ("beat",), 50)(start, count), expected, atol=1e-4
    )


def test_a_batch_that_is_still_held_is_never_overwritten(recording):
    crops = Crops([recording], span=200, count=201, heads=("beat",), fps=50)
    batches = dealt(crops, seed=0, batch=2).map(Reader(crops))
    row, on_a_device = batches[0].frames[1], jax.device_put(batches[1].frames)
    expected = row.copy(), np.array(on_a_device)
    assert len({batches[step].frames.ctypes.data for step in range(2, 9)}) == 1
    np.testing.assert_array_equal(row, expected[0])
    np.testing.assert_array_equal(on_a_device, expected[1])

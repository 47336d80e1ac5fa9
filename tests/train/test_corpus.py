"""Data that would spoil a run in silence."""

import re
import shutil
from dataclasses import replace

import jax
import numpy as np
import pytest
import soundfile

from experiments.synthetic import synth
from jaxbeat import features, train
from jaxbeat.data.frame_cache import FrameCache
from jaxbeat.data.recordings import Distances
from jaxbeat.errors import OptionError
from jaxbeat.train.clips import clips_of
from jaxbeat.train.corpus import prepare

pytestmark = pytest.mark.usefixtures("quick_compiles")
SETTINGS = {"sample_rate": 1000, "hop": 50, "sizes": (128,), "bands": 8, "fmin": 20, "fmax": 400}


def noise(path, seconds=30, silent_from=None, seed=0):
    samples = np.random.default_rng(seed).uniform(-0.5, 0.5, seconds * 8000)
    samples[(silent_from and silent_from * 8000) or len(samples) :] = 0
    soundfile.write(path, samples, 8000)
    return path


@pytest.mark.parametrize(
    ("first", "last", "statement", "silent_from", "known", "warned"),
    [
        (0.5, 10, "", None, (0, 10.25), True),
        (12, 20, "", None, (11.75, 20.25), True),
        (0.5, 27, "", None, (0, 30), False),
        (0.5, 10, "", 11, (0, 30), False),
        (0.5, 10, "# covers 0 inf", None, (0, 30), False),
        (0.5, 10, "# covers 2 15", None, (2, 15), False),
    ],
)
def test_music_without_labels_teaches_nothing(
    tmp_path, first, last, statement, silent_from, known, warned
):
    noise(tmp_path / "a.wav", silent_from=silent_from)
    times = "\n".join(map(str, np.arange(first, last + 0.1, 0.5)))
    (tmp_path / "a.beats").write_text(f"{statement}\n{times}\n")
    corpus = prepare(train.recipe("beats/default"), [tmp_path])
    (recording,) = corpus.train
    frames = np.flatnonzero(~np.isnan(Distances.of(recording, ("beat",), 50)(0, 1500)))
    assert (frames[0] / 50, frames[-1] / 50) == pytest.approx(known, abs=0.021)
    assert any("the rest teaches nothing" in line for line in corpus.problems) == warned


def test_what_sounds_outside_the_labelled_part_changes_no_loss(tmp_path):
    noise(tmp_path / "a.wav", seconds=12)
    (tmp_path / "a.beats").write_text("# covers 0 3\n1\n2\n")
    network = {"channels": 4, "dilations": [1], "slow_dilations": []}
    recipe = train.recipe("beats/default", heads=["beat"], network=network, augment=train.Augment())
    pieces = train.Pieces(recipe, data=tmp_path)
    state, batch, step = pieces.initial_state(), next(pieces.batches()), jax.jit(pieces.step)

    def loss(silent_from):
        frames = batch.frames.copy()
        frames[:, silent_from:] = 0
        return step(state, replace(batch, frames=frames))[1]["loss"]

    assert loss(300) == loss(601) != loss(100)


def song(path, seed, *, gain=1.0, start=0.0, late=0.0, labels_of=None):
    """Twelve seconds of one of several songs, with its labels."""
    made, labelled = (
        synth.song(seconds=12, bpm=100 + 9 * n, seed=n) for n in (seed, labels_of or seed)
    )
    path.parent.mkdir(exist_ok=True)
    soundfile.write(path, gain * made.samples[round(start * made.sample_rate) :], made.sample_rate)
    np.savetxt(path.with_suffix(".beats"), (times := labelled.beats + late - start)[times >= 0])


@pytest.mark.parametrize("held_out", ["val", "test"])
def test_a_quieter_lossy_excerpt_of_a_held_out_clip_does_not_train(tmp_path, held_out):
    song(tmp_path / "a.wav", 1)
    song(tmp_path / "b.wav", 2)
    song(tmp_path / "other name.ogg", 1, gain=0.4, start=1.234)
    (tmp_path / "splits").mkdir()
    (tmp_path / f"splits/{held_out}.txt").write_text("a\n")
    corpus = prepare(train.recipe("beats/default"), [tmp_path])
    assert corpus.seen.names == [recording.name for recording in corpus.train] == ["b"]
    assert "other name.ogg: is a copy of the held-out a" in corpus.problems[0]


def test_different_songs_with_one_stem_are_two_clips(tmp_path):
    song(tmp_path / "one/01.wav", 1)
    song(tmp_path / "two/01.wav", 2)
    (tmp_path / "two/splits").mkdir()
    (tmp_path / "two/splits/test.txt").write_text("01\n")
    recipe, folders = train.recipe("beats/default"), [tmp_path / "one", tmp_path / "two"]
    seen, clips = prepare(recipe, folders).seen, clips_of(recipe, folders)
    assert [clip.role for clip in clips] == ["train", "test"]
    assert [seen.holds(clip.name, clip.fingerprint) for clip in clips] == [True, False]


def test_labels_that_do_not_fit_their_sound_are_named(tmp_path):
    song(tmp_path / "right.wav", 1, late=0.02)
    song(tmp_path / "late.wav", 2, late=0.15)
    song(tmp_path / "swapped.wav", 3, labels_of=4)
    song(tmp_path / "twice.wav", 5)
    beats = np.loadtxt(tmp_path / "twice.beats")
    np.savetxt(tmp_path / "twice.beats", np.sort([*beats, beats[3] + 0.04]))
    late, swapped, twice = prepare(train.recipe("beats/default"), [tmp_path]).problems
    assert re.search(r"late.wav: .* not fit the sound: notes start 1[46]0 ms before them", late)
    assert "swapped.wav: its beats labels may not fit the sound" in swapped
    assert (
        f"twice.wav: 1 of its beats lie under 60 ms from the next, first at {beats[3]:.2f}" in twice
    )


def test_a_front_end_of_ones_own_gets_the_frames_that_it_computes_now(tmp_path):
    def frames(kind):
        stored = FrameCache(kind(**SETTINGS)).frames_of(audio, "a")
        return stored.path, stored.read(0, stored.count)

    class Scaled(features.Spectrogram, frozen=True, kw_only=True):
        def analyse(self, samples):  # no trace of it shows what the function does
            found = super().analyse(samples)
            return jax.pure_callback(lambda x: factor * np.asarray(x), found, found)

    class Finished(features.Spectrogram, frozen=True, kw_only=True, tag="finished"):
        def finish(self, frames, mask):
            return -frames

    audio = noise(tmp_path / "a.wav", seconds=2)
    path, plain = frames(features.Spectrogram)
    for factor in (2, 4):
        np.testing.assert_allclose(frames(Scaled)[1], factor * plain, rtol=1e-5)
    assert frames(Finished)[0] == path


@pytest.mark.parametrize(("first", "has_checksum"), [(0, True), (300, True), (0, False)])
def test_damaged_frames_are_made_again(tmp_path, monkeypatch, first, has_checksum):
    monkeypatch.setenv("JAXBEAT_CACHE", str(tmp_path / "cache"))
    audio, spectrogram = noise(tmp_path / "a.wav", seconds=2), features.Spectrogram(**SETTINGS)
    path = FrameCache(spectrogram).frames_of(audio, "a").path
    whole = path.read_bytes()
    path.write_bytes(whole[:first].ljust(len(whole), b"\0"))
    if not has_checksum:
        path.with_suffix(".check").unlink()
    assert FrameCache(spectrogram).frames_of(audio, "a").path.read_bytes() == whole

    monkeypatch.setenv("JAXBEAT_CACHE", str(shutil.copytree(tmp_path / "cache", tmp_path / "copy")))
    audio.unlink()
    assert FrameCache(spectrogram).frames_of(audio, "a").path.read_bytes() == whole


def test_folders_are_weighed_by_their_names_in_any_order(tmp_path):
    for seed, name in enumerate(("rock", "jazz")):
        (tmp_path / name).mkdir()
        noise(tmp_path / name / f"{name}.wav", seconds=2, seed=seed)
        (tmp_path / name / f"{name}.beats").write_text("0.5\n1.0\n")
    folders = [tmp_path / "rock", tmp_path / "jazz"]
    recipe = train.recipe("beats/default", data={"repeats": {"jazz": 3}})
    for given in (folders, folders[::-1]):
        names = [recording.name for recording in prepare(recipe, given).train]
        assert sorted(names) == ["jazz", "jazz", "jazz", "rock"]
    with pytest.raises(OptionError, match="'jazz', but 0 of the --data folders have that name"):
        prepare(recipe, folders[:1])

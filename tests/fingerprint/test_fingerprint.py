import os
from functools import cache
from itertools import combinations

import jax
import numpy as np
import pytest
import soundfile
import soxr
from hypothesis import given
from hypothesis import strategies as st

from experiments.synthetic import synth
from jaxbeat import JaxbeatError
from jaxbeat.features.frontends import BeatThisSpectrogram
from jaxbeat.fingerprint import (
    Fingerprint,
    Index,
    Listener,
    groups,
    of_file,
    of_samples,
    same_sound,
)

RATE = 22_050


@cache
def song(seed=0):
    """Notes of any pitch at any time, so that no passage is like another."""
    random, samples = np.random.default_rng(seed), np.zeros(31 * RATE, np.float32)
    time = np.arange(RATE // 2) / RATE
    for start, hertz, level in random.uniform([0, 100, 0.02], [30 * RATE, 800, 0.2], (150, 3)):
        tone = np.sin(2 * np.pi * hertz * time) + np.sin(4 * np.pi * hertz * time) / 2
        samples[int(start) :][: len(time)] += level * tone * np.exp(-12 * time)
    return samples[: 30 * RATE]


def of(samples):
    return of_samples(samples, RATE)


def same_recording(a, b):
    both = Index([a]).matches(b), Index([b]).matches(a)
    assert both[0] == both[1]
    return both[0] == [0]


def metronome(bpm, meter):
    samples, time = np.zeros(13 * RATE), np.arange(900) / RATE
    for count, start in enumerate(np.arange(0.3, 12, 60 / bpm)):
        hertz, level = (1000, 0.5) if count % meter else (1500, 1)
        beep = level * np.sin(2 * np.pi * hertz * time) * np.exp(-90 * time)
        samples[int(start * RATE) :][:900] = beep
    return samples


@pytest.mark.parametrize(
    ("name", "codec", "rate"),
    [("a.mp3", "libmp3lame", 16_000), ("a.m4a", "aac", 44_100), ("a.opus", "libopus", 48_000)],
)
def test_a_quieter_lossy_copy_with_tags_is_the_same_sound(tmp_path, encode, name, codec, rate):
    samples = song()[: 12 * RATE]
    options = {"codec_options": {"b": "32k"}, "tags": {"title": "Another"}}
    path = encode(tmp_path / name, soxr.resample(samples, RATE, rate) / 8, rate, codec, **options)
    assert same_sound(of_file(path), of(samples))
    assert same_recording(of_file(path), of(samples))


def test_a_stored_spectrogram_is_the_same_sound_as_its_audio(tmp_path, quick_jit):
    features = BeatThisSpectrogram()
    frames = jax.device_get(quick_jit(features.analyse)(song()))[..., 0]
    np.save(tmp_path / "a.npy", np.log1p(features.gain * frames).astype(np.float16))
    assert same_sound(of_file(tmp_path / "a.npy"), of(song()))
    np.save(tmp_path / "b.npy", frames.T)
    with pytest.raises(JaxbeatError, match=r"b\.npy: holds no spectrogram"):
        of_file(tmp_path / "b.npy")


CUTS = {
    "trimmed by 20 ms": lambda x: x[441:],
    "late by 25 ms": lambda x: np.roll(x, 551),
    "40 ms lost half-way": lambda x: np.delete(x, np.s_[15 * RATE : 15 * RATE + 882]),
    "a second shorter": lambda x: x[:-RATE],
    "a passage replaced": lambda x: np.r_[x[: 9 * RATE], song(1)[: 4 * RATE], x[13 * RATE :]],
    "a passage muted": lambda x: np.r_[x[: 9 * RATE], np.zeros(7 * RATE), x[16 * RATE :]],
    "an excerpt": lambda x: x[123_456:][: 8 * RATE],
    "its end in a mix": lambda x: np.r_[x[15 * RATE :], song(1)],
}


@pytest.mark.parametrize("cut", CUTS)
def test_another_cut_is_the_same_recording_but_not_the_same_sound(cut):
    whole, other = of(song()), of(CUTS[cut](song()))
    assert not same_sound(whole, other) and not same_sound(other, whole)
    assert same_recording(whole, other)


def test_clips_from_one_kit_are_told_apart():
    clips = [metronome(bpm, meter) for bpm in (60, 120, 121) for meter in (1, 3, 4)]
    clips += [synth.song(bpm=bpm, seconds=13.0).samples for bpm in (100.0, 101.0)]
    fingerprints = list(map(of, clips))
    assert groups(fingerprints) == list(range(len(clips)))
    assert not any(same_sound(*pair) for pair in combinations(fingerprints, 2))


def test_too_little_sound_joins_no_clips():
    tone = np.sin(np.arange(3 * RATE) / 10)
    clips = [np.zeros(0), np.zeros(1), np.zeros(3 * RATE), np.zeros(3 * RATE), tone, tone]
    assert groups(map(of, clips)) == list(range(len(clips)))
    assert same_sound(of(tone), of(tone / 3)) and not same_sound(of(tone), of(0 * tone))
    assert groups([]) == []


def test_excerpts_join_the_group_of_their_song():
    clips = [song()[: 10 * RATE], song(1), song()[-10 * RATE :], song(2), song(), song(1)]
    assert groups(map(of, clips)) == [0, 1, 0, 3, 0, 1]


@given(st.lists(st.integers(0, 4 * RATE), max_size=6), st.sampled_from([RATE, 16_000]))
def test_the_size_of_blocks_changes_nothing(cuts, rate):
    samples, listener = song()[: 4 * RATE], Listener(rate)
    for block in np.split(samples, sorted(cuts)):
        listener.hear(block)
    assert listener.fingerprint() == of_samples(samples, rate)


@given(st.integers(0, 8 * RATE))
def test_text_and_long_silences_lose_nothing(silence):
    fingerprint = of(np.r_[np.zeros(silence), song()[silence:][: 2 * RATE]])
    assert Fingerprint.parse(str(fingerprint)) == fingerprint
    assert len(str(fingerprint).split()) == 1
    assert (fingerprint.marks.times >= 100 * silence / RATE - 4).all()


@pytest.mark.parametrize("text", ["", "2:100:", "1:100:abc", "1:-1:", "1:100:AAAAA="])
def test_other_text_is_refused(text):
    with pytest.raises(JaxbeatError, match="is no fingerprint"):
        Fingerprint.parse(text)


def test_a_fingerprint_that_was_stored_still_fits_its_sound():
    stored = Fingerprint.parse(
        "1:600:MJgl2khmlWo5RapXJj5WlSOVqVpBWlqhOFKVaSVaqVUlaVrkSYNtCx1LkGwy07St"
    )
    assert same_sound(stored, of(song()[: 6 * RATE]))
    assert len(of(song()).words) < 300


def test_a_file_that_changes_under_the_same_size_and_date_is_heard_again(tmp_path):
    path = tmp_path / "a.wav"
    for seed in (0, 1):
        soundfile.write(path, song(seed)[: 5 * RATE], RATE, "FLOAT")
        os.utime(path, (0, 0))
        assert of_file(path) == of_file(path) == of(song(seed)[: 5 * RATE])
    with pytest.raises(JaxbeatError, match="No such file"):
        of_file(tmp_path / "b.wav")

import math

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxbeat.features import difference, frame, log_compress, mel_filterbank, stft
from jaxbeat.features.filterbanks import chroma_filterbank, equal_loudness
from jaxbeat.features.frontends import Spectrogram
from jaxbeat.features.levels import audible, normalise_level

NOISE = np.random.default_rng(0).standard_normal(2000).astype(np.float32)


@given(st.integers(1, 90), st.integers(1, 40), st.integers(1, 40))
def test_frames_are_centred_on_multiples_of_the_hop(length, size, hop):
    samples = NOISE[:length]
    expected = [
        [
            samples[i] if 0 <= i < length else 0
            for i in range(centre - size // 2, centre - size // 2 + size)
        ]
        for centre in range(0, length, hop)
    ]
    framed = jax.jit(lambda x: frame(x, size=size, hop=hop))(samples)
    np.testing.assert_array_equal(framed, expected)


@pytest.mark.parametrize(("window", "taper"), [("hamming", np.hamming), ("hann", np.hanning)])
def test_stft_matches_numpy(window, taper, no_rank_promotion):
    padded = np.pad(NOISE, 128)
    expected = [np.fft.rfft(padded[n : n + 256] * taper(257)[:-1]) for n in range(0, 2000, 100)]
    np.testing.assert_allclose(stft(NOISE, size=256, hop=100, window=window), expected, atol=1e-4)


@pytest.mark.parametrize("length", [1, 350, 351, 2000])
def test_a_spectrogram_in_blocks_equals_whole_transforms(length, no_rank_promotion):
    samples, sizes, scale = NOISE[:length], (31, 64, 127), {"bands": 5, "fmin": 90.0, "fmax": 3e3}
    expected = [
        abs(stft(samples, size=n, hop=7)) @ mel_filterbank(size=n, sample_rate=8000, **scale)
        for n in sizes
    ]
    features = Spectrogram(sample_rate=8000, hop=7, sizes=sizes, **scale)
    np.testing.assert_allclose(features.analyse(samples), np.stack(expected, axis=-1), atol=1e-4)


@pytest.mark.parametrize(("size", "bands"), [(2048, 40), (4096, 20), (1024, 40)])
def test_mel_filterbank_follows_appendix_a(size, bands):
    low, high = (1127 * math.log(1 + hertz / 700) for hertz in (20, 16_000))
    mels = [low + (high - low) / (bands + 1) * m for m in range(bands + 2)]
    centres = [round(700 * (math.exp(mel / 1127) - 1) * size / 44_100) for mel in mels]
    expected = np.zeros((size // 2 + 1, bands))
    for m in range(bands):
        a, b, c = centres[m : m + 3]
        for k in range(a + 1, c):
            expected[k, m] = 2 / (c - a) * ((k - a) / (b - a) if k <= b else (c - k) / (c - b))
    bank = mel_filterbank(size=size, sample_rate=44_100, bands=bands)
    np.testing.assert_allclose(bank, expected, atol=1e-6)


def test_filters_narrower_than_a_bin_are_that_bin_alone():
    bank = mel_filterbank(size=256, sample_rate=44_100, bands=80)
    np.testing.assert_allclose(bank.sum(axis=0), 1, rtol=1e-6)
    assert np.count_nonzero(bank[:, 0]) == 1


def test_chroma_folds_octaves_together():
    bank = chroma_filterbank(size=44_100, sample_rate=44_100, bands=12, fmin=50, fmax=5000)
    assert [bank[hertz].argmax() for hertz in (110, 440, 1760, 262, 523)] == [0, 0, 0, 3, 3]


def test_equal_loudness_matches_hermanskys_curve():
    np.testing.assert_allclose(
        equal_loudness(np.array([100, 1e3, 5e3])), [5.23e-4, 0.1707, 0.754], rtol=0.01
    )


def test_log_compression():
    np.testing.assert_allclose(log_compress(NOISE**2, gain=3), np.log(1 + 3 * NOISE**2), atol=1e-6)


@pytest.mark.parametrize("average", ["mean", "median"])
@pytest.mark.parametrize("span", [1, 4, 7])
def test_difference_to_the_frames_before(average, span, no_rank_promotion):
    values = NOISE[:90].reshape(30, 3).round(1)  # rounded, so that the median meets ties
    padded = np.pad(values, ((span, 0), (0, 0)))
    expected = values - [getattr(np, average)(padded[n : n + span], axis=0) for n in range(30)]
    signed = difference(values, span=span, average=average)
    positive = difference(values, span=span, average=average, positive=True)
    np.testing.assert_allclose(signed, expected, atol=1e-6)
    np.testing.assert_allclose(positive, np.maximum(expected, 0), atol=1e-6)


def test_level_is_the_local_mean_even_after_a_loud_passage(no_rank_promotion):
    bands = np.repeat(np.float32([1e4, 0.1]), 50)[:, None, None] * np.ones((1, 4, 1), np.float32)
    levelled = normalise_level(bands, np.ones(100, bool), reach=5)
    np.testing.assert_allclose(levelled[np.r_[:45, 55:100]], 1, rtol=1e-3)


def test_a_rest_is_audible_and_a_long_silence_is_not(no_rank_promotion):
    samples = np.repeat(np.float32([0, 1, 0, 1, 0, 1]), [100, 100, 150, 100, 400, 100])
    silent = np.flatnonzero(~np.asarray(audible(samples, hop=10, reach=10)))
    assert silent.tolist() == [*range(9), *range(47, 84)]

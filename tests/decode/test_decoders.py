import dataclasses
import itertools
from functools import partial

import jax
import numpy as np
import pytest
from msgspec.structs import replace
from scipy.signal import lfilter

from jaxbeat.decode import BeatDecoder, events_at, fields, tempo
from jaxbeat.decode.bars import bar_positions
from jaxbeat.decode.beat_peaks import BeatPeaks
from jaxbeat.decode.forward import Forward
from jaxbeat.decode.paths import Dbn, PeakDbn
from jaxbeat.decode.peaks import MovingMeanPeaks, Peaks
from jaxbeat.decode.periodicity import Autocorrelation, Comb
from jaxbeat.decode.stretches import steady_stretches

pytestmark = pytest.mark.usefixtures("no_rank_promotion", "quick_compiles")
EACH_DBN = pytest.mark.parametrize("decoder", [Dbn(), PeakDbn()], ids=["shares", "peaks"])


@partial(jax.jit, static_argnums=(0, 2))
def run(decoder, activations, fps):
    return decoder(activations, len(activations), fps=fps)


def bells(times, fps, seconds=30):
    distance = np.arange(seconds * fps)[:, None] - np.asarray(times) * fps
    return 0.9 * np.exp(-0.5 * (distance / (0.024 * fps)) ** 2).max(axis=1, keepdims=True).astype(
        "f"
    )


@EACH_DBN
@pytest.mark.parametrize("bpm", [61.5, 124, 170, 175])
def test_beats_fall_between_frames_and_give_the_exact_tempo(decoder, bpm):
    beats = np.arange(0.31, 29.9, 60 / bpm)
    events = run(decoder, bells(beats, 50), 50)
    np.testing.assert_allclose(events.seconds(), beats, atol=0.001)
    assert float(events.bpm) == pytest.approx(bpm, abs=0.01)


@EACH_DBN
def test_no_beats_are_counted_through_a_long_pause_or_past_the_end(decoder):
    beats = np.r_[np.arange(3, 10, 0.5), np.arange(18, 26, 0.5)]
    events = run(decoder, bells(beats, 50) + 0.001, 50)
    np.testing.assert_allclose(events.seconds(), beats, atol=0.001)


@EACH_DBN
def test_unheard_beats_are_spaced_evenly_between_the_heard_ones(decoder):
    beats = np.arange(0.31, 29.9, 60 / 124)
    murmur = np.random.default_rng(0).uniform(0.001, 0.04, (1500, 1)).astype("f")
    events = run(decoder, np.maximum(bells(np.delete(beats, [9, 30, 31, 32]), 50), murmur), 50)
    np.testing.assert_allclose(events.seconds(), beats, atol=0.001)


def test_faint_beats_keep_their_tempo():
    beats = np.arange(0.31, 29.9, 60 / 130)
    events = run(PeakDbn(), 0.1 * bells(beats, 50), 50)
    np.testing.assert_allclose(events.seconds(), beats, atol=0.001)


@EACH_DBN
def test_two_beats_are_no_pulse(decoder):
    events = run(decoder, bells([1, 1.5], 50), 50)
    assert (events.count, events.bpm) == (0, 0)


@pytest.mark.parametrize(
    "decoder", [Autocorrelation(peaks=Peaks(threshold=0.1), min_bpm=70), Comb(min_bpm=70)]
)
def test_the_papers_decoders_find_a_steady_pulse(decoder):
    beats = np.arange(0.5, 29.8, 0.48)
    events = run(decoder, bells(beats, 100), 100)
    np.testing.assert_allclose(events.seconds(), beats, atol=0.015)
    assert float(events.bpm) == pytest.approx(125, abs=0.5)


def picked_by_a_plain_loop(curve):
    """Maxima of seven frames that pass one half; neighbours count once, at their mean."""
    tops = [n for n, v in enumerate(curve) if v > 0.5 and v == curve[max(n - 3, 0) : n + 4].max()]
    return np.array([run.mean() for run in np.split(tops, np.flatnonzero(np.diff(tops) > 1) + 1)])


@pytest.mark.parametrize("seed", range(5))
def test_picked_beats_and_downbeats_match_a_plain_loop(seed):
    noise = np.random.default_rng(seed).uniform(size=(1000, 2))
    activations = np.float32((noise ** np.array([[2, 30]])).round(1))  # rounding makes flat tops
    beats, peaks = (picked_by_a_plain_loop(curve) for curve in activations.T)
    events = run(BeatPeaks(), activations, 50)
    np.testing.assert_allclose(events.seconds(), beats / 50)
    downbeats = np.unique(abs(beats[None] - peaks[:, None]).argmin(axis=1))
    assert np.flatnonzero(events.position == 1).tolist() == downbeats.tolist()


def test_picked_bars_have_any_length_unless_one_meter_is_asked_for():
    beats, activations = np.arange(10, 1000, 25), np.zeros((1000, 2), np.float32)
    activations[beats, 0] = 0.9
    none = fields.of_beats("", run(BeatPeaks(), activations, 50), has_bars=True)
    assert (len(none["beats"]), len(none["downbeats"]), none["positions"]) == (40, 0, None)
    activations[beats[[2, 7, 9, 18, 23, 28, 33, 38]] + 2, 1] = 0.9
    events = run(BeatPeaks(), activations, 50)
    assert events.position[:11].tolist() == [4, 5, 1, 2, 3, 4, 5, 1, 2, 1, 2]
    assert events.meter[:40].tolist() == [5] * 7 + [2] * 2 + [9] * 9 + [5] * 22
    assert set(run(BeatPeaks(meter=(5,)), activations, 50).meter[:40].tolist()) == {5}


class InElevens(BeatDecoder, frozen=True, kw_only=True, tag="in-elevens"):
    def follow(self, activations, length, *, fps):
        beats = events_at(10 + 25 * np.arange(70), 60, fps=fps)
        return dataclasses.replace(beats, position=(jax.numpy.arange(70) + 3) % 11 + 1)


@pytest.mark.parametrize(("grid", "heads"), [("flexible", 1), ("flexible", 2), ("auto", 2)])
def test_the_bars_of_a_users_decoder_are_kept(grid, heads):
    beats = np.arange(0.2, 30, 0.5)
    activations = np.hstack([bells(beats, 50), bells(beats[::4], 50)])[:, :heads]
    found = fields.of_beats("", run(InElevens(grid=grid), activations, 50), has_bars=heads > 1)
    assert found["positions"].tolist() == [(n + 3) % 11 + 1 for n in range(60)]
    assert (found["meter"], len(found["grid"])) == (11, 1)


def test_combs_match_a_feedback_filter():
    signal = np.random.default_rng(0).standard_normal(400).astype("f")
    lags, energies = np.arange(5, 12), []
    for lag in lags:
        gain = 0.5 ** (lag / 30)
        output = lfilter([1 - gain], np.r_[1, np.zeros(lag - 1), -gain], np.pad(signal, (0, 2000)))
        np.testing.assert_allclose(tempo.comb(signal, lag, half_life=30), output[:400], atol=1e-5)
        energies.append(output @ output - (1 - gain) / (1 + gain) * signal @ signal)
    np.testing.assert_allclose(
        tempo.comb_resonance(signal, lags, half_life=30), energies, atol=1e-3
    )


@pytest.mark.parametrize(("floor", "found"), [(0.001, 3), (0.004, 2), (0.05, 1)])
def test_the_adaptive_threshold_is_fifty_medians_within_bounds(floor, found):
    activation = np.full((100, 1), floor, np.float32)
    activation[[0, 30, 60, 90], 0] = 0.35, 0.25, 0.15, 0.08
    events = run(Peaks(threshold=0.1, factor=50, ceiling=0.3), activation, 100)
    np.testing.assert_allclose(events.seconds(), [0, 0.3, 0.6][:found], atol=1e-6)


def test_moving_mean_peaks_match_a_plain_loop():
    curve = np.random.default_rng(0).exponential(size=300).astype("f")
    expected = [
        n
        for n, value in enumerate(curve)
        if value == curve[max(n - 3, 0) : n + 4].max()
        and value > curve[max(n - 9, 0) : n + 4].mean() + 1.5 * curve.std()
    ]
    events = run(MovingMeanPeaks(threshold=1.5), curve[:, None], 1)
    assert events.seconds().tolist() == expected


@pytest.mark.parametrize(
    "bars", [[4] * 8, [3] * 8, [4] * 5 + [3] * 6, [4] * 5 + [2] + [4] * 5], ids=str
)
def test_bars_survive_a_pickup_a_new_meter_and_a_short_bar(bars):
    truth = np.array([bars[0], *itertools.chain(*(range(1, n + 1) for n in bars))])
    downbeat = np.pad(np.where(truth == 1, 0.9, 0.05), (0, 5), constant_values=0.9).astype("f")
    positions, _ = bar_positions(downbeat, len(truth), meters=(3, 4), change_cost=8.0)
    assert positions.tolist() == [*truth, 0, 0, 0, 0, 0]


def test_a_steady_song_is_one_stretch_and_a_step_in_tempo_makes_two():
    jitter = np.random.default_rng(0).normal(0, 0.005, 600)
    steady = 0.4 + np.arange(600) * 60 / 124
    stepped = np.r_[steady[:300], steady[300] + np.arange(300) * 60 / 132]
    no_bars = np.zeros(600, int)
    ((_, time, bpm),) = steady_stretches(steady + jitter, no_bars, no_bars)
    assert (time, bpm) == pytest.approx((0.4, 124), abs=0.002)
    stretches = steady_stretches(stepped + jitter, no_bars, no_bars)
    np.testing.assert_allclose(stretches, [(0, 0.4, 124), (300, steady[300], 132)], atol=0.005)


def test_a_new_meter_starts_a_stretch():
    positions, meters = np.r_[[1, 2, 3, 4] * 3, [1, 2, 3] * 3], np.repeat([4, 3], [12, 9])
    assert [s[0] for s in steady_stretches(np.arange(21) / 2, positions, meters)] == [0, 12]


@pytest.mark.parametrize("decoder", [Peaks(threshold=0.3), MovingMeanPeaks(threshold=1.0)])
def test_a_higher_sensitivity_only_adds_onsets(decoder):
    curve = np.random.default_rng(0).uniform(size=(600, 1)).astype("f") ** 6
    options = [replace(decoder, sensitivity=value) for value in (0, 0.5, 1)]
    few, usual, many = (set(run(option, curve, 100).seconds()) for option in options)
    assert set() < few < usual < many


@pytest.mark.parametrize("meter", [3, 4])
def test_a_live_count_learns_from_downbeats_that_are_recognised_only_afterwards(meter):
    beats = np.arange(0.4, 29.9, 0.5)
    beat = bells(beats, 50)
    downbeat = 0.25 * beat + bells(beats[2::meter] + 0.14, 50)
    events = run(Forward(hindsight=0.14), np.hstack([beat, downbeat]), 50)
    times = events.seconds()
    found = times[(events.position[: len(times)] == 1) & (times > 10.2) & (times < 29.7)]
    np.testing.assert_allclose(found, [t for t in beats[2::meter] if t > 10.2], atol=0.02)

"""Hints as arrays give what the same hints give as numbers."""

import jax
import numpy as np
import pytest
from msgspec.structs import replace

from jaxbeat.decode import dbn_bars
from jaxbeat.decode.forward import Forward
from jaxbeat.decode.hints import hinted, separated
from jaxbeat.decode.paths import Dbn, PeakDbn
from jaxbeat.decode.peaks import Peaks
from jaxbeat.decode.periodicity import Autocorrelation, Comb
from jaxbeat.errors import OptionError

pytestmark = pytest.mark.usefixtures("no_rank_promotion", "quick_compiles")
FPS = 50


def pulses(frames=600):
    """At 120 BPM from 0.2 s, with a downbeat on every eighth beat, which also suits 60 BPM."""
    time = np.arange(frames)[:, None] - 10
    distance = (time + np.array([[12, 50]])) % np.array([[25, 200]]) - np.array([[12, 50]])
    return np.float32(0.9 * np.exp(-0.5 * (distance / 1.2) ** 2) + 0.002)


@pytest.mark.parametrize(
    ("hints", "expected"),
    [
        ({}, (55, 215)),
        ({"min_bpm": 140}, (140, 280)),
        ({"max_bpm": 50}, (30, 50)),
        ({"bpm": 115}, (100, 132.25)),
        ({"bpm": 115, "min_bpm": 110}, (110, 132.25)),
        ({"bpm": 290}, (290 / 1.15, 300)),
    ],
    ids=str,
)
def test_numbers_and_arrays_stand_for_the_same_range(hints, expected):
    arrays = {name: np.array(hints.get(name, np.nan)) for name in ("min_bpm", "max_bpm", "bpm")}
    for decoder in (hinted(PeakDbn(), **hints), hinted(PeakDbn(), **arrays)):
        assert (float(decoder.min_bpm), float(decoder.max_bpm)) == pytest.approx(expected)


@pytest.mark.parametrize(
    "decoder",
    [Dbn(), PeakDbn(), Comb(), Autocorrelation(peaks=Peaks(threshold=0.1))],
    ids=lambda decoder: type(decoder).__name__,
)
def test_a_range_as_data_searches_the_same_tempi(decoder):
    activation = jax.numpy.float32(np.random.default_rng(0).uniform(size=(600, 1)) ** 8)
    decoder = hinted(decoder, bpm=83)

    def followed(decoder, hints):
        decoder = replace(decoder, **hints)
        beats = decoder.follow(activation, 590, fps=FPS)
        return beats, decoder.period(beats, activation[:, 0])

    run = jax.jit(followed, static_argnums=0)
    (static, period), (traced, same) = run(decoder, {}), run(*separated(decoder, 600))
    np.testing.assert_allclose(traced.seconds(), static.seconds(), atol=1e-5)
    assert float(same) == pytest.approx(float(period), abs=1e-3)


def test_each_clip_of_a_batch_has_its_own_hints():
    def decode(bpm, downbeat, fixed_bpm):
        return dbn_bars(pulses(), fps=FPS, bpm=bpm, downbeat=downbeat, fixed_bpm=fixed_bpm)

    none = np.nan
    hints = np.float32([[none] * 3, [62, none, none], [none, 0.75, none], [none, 0.1, 100]])
    events = jax.jit(jax.vmap(decode))(*hints.T)
    assert events.bpm.tolist() == pytest.approx([120, 60, 120, 100], abs=1e-3)
    first = [t[p[: len(t)] == 1][0] for t, p in zip(events.seconds(), events.position, strict=True)]
    assert first == pytest.approx([0.2, 0.2, 0.7, 0.1], abs=1e-3)


@pytest.mark.slow
def test_each_clip_of_a_batch_has_its_own_known_beats():
    none = [np.nan, np.nan]
    known = np.float32([[none] * 3, [[3.21, 2], none, [2.19, 1]], [[0.7, 1], [3.2, 1], [99, 0]]])
    events = jax.jit(jax.vmap(lambda known: dbn_bars(pulses(), fps=FPS, known=known)))(known)
    assert events.bpm.tolist() == pytest.approx([120, 60, 120], abs=1e-3)
    first = [t[p[: len(t)] == 1][0] for t, p in zip(events.seconds(), events.position, strict=True)]
    assert first == pytest.approx([0.2, 2.2, 0.7], abs=1e-3)
    assert events.meter[2, 0] == 5


class Mine(PeakDbn, frozen=True, kw_only=True, tag="mine-with-a-static-range"):
    pass


def test_a_users_decoder_is_given_numbers():
    assert separated(Mine(downbeat=1.0), 600) == (Mine(downbeat=1.0), {})


@pytest.mark.parametrize(
    ("decoder", "hints", "message"),
    [
        (Mine(), {"bpm": np.array(100.0)}, "Mine takes no array as bpm"),
        (Forward(), {"max_bpm": np.array(100.0)}, "Forward takes no array as max_bpm"),
        (Peaks(threshold=0), {"bpm": 100}, "takes no bpm"),
        (PeakDbn(), {"bpm": np.ones(2)}, "one number for one clip"),
        (PeakDbn(), {"known": [1, float("nan")]}, "known beat nan: give a time in seconds"),
        (PeakDbn(), {"known": [-0.5]}, "known beat -0.5: give a time in seconds"),
        (PeakDbn(), {"known": [2.01, 2]}, "at 2 and 2.01 s are only 10 ms apart"),
        (PeakDbn(), {"known": [(1.0, 1.5)]}, "its place in the bar is 1.5; give 1 to 7"),
        (PeakDbn(), {"known": [(1.0, 2.0, 3.0)]}, r"or \(seconds, place in bar\)"),
        (PeakDbn(), {"known": "1.0,1.5"}, "give a list of seconds"),
        (Dbn(), {"known": [1.0]}, "Dbn takes no known beats"),
        (PeakDbn(), {"known": np.ones((2, 5))}, r"give \(beats,\)"),
        (PeakDbn(), {"fixed_bpm": 301}, "fixed BPM 301: give a tempo from 30 to 300"),
        (PeakDbn(), {"fixed_bpm": 120, "bpm": 120}, "not both"),
    ],
)
def test_hints_that_cannot_be_used_are_refused(decoder, hints, message):
    with pytest.raises(OptionError, match=message):
        hinted(decoder, **hints)

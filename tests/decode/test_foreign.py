from functools import partial

import jax
import numpy as np
import pytest
from msgspec.structs import replace

import jaxbeat
from experiments.synthetic import synth
from jaxbeat import JaxbeatError, JaxbeatWarning
from jaxbeat.decode import dbn_bars, foreign, track_bars

pytestmark = pytest.mark.usefixtures("quick_compiles")
BEATS = np.arange(0.31, 29.9, 60 / 124)


def spikes(beats, downbeats, fps):
    activations = np.zeros((int(30 * fps), 2), np.float32)
    for column, times in enumerate([beats, downbeats]):
        activations[np.round(times * fps).astype(int), column] = 1
    return activations


def test_the_default_model_s_activations_give_what_track_beats_gives():
    system, song = jaxbeat.load("beats"), synth.song(seconds=12.0, sample_rate=22_050)
    assert system.config.decoder == replace(foreign.DEFAULT_DECODER, min_bpm=55)
    expected = jaxbeat.track_beats(song.samples, sample_rate=22_050)
    activations = jax.jit(system.activations)(song.samples)
    found = track_bars(activations, fps=system.fps, duration=len(song.samples) / 22_050)
    assert len(found.downbeats) > 3
    np.testing.assert_allclose(found.beats, expected.beats, atol=2e-4)
    assert found.positions.tolist() == expected.positions.tolist()
    assert (found.meter, found.duration) == (expected.meter, expected.duration)


@pytest.mark.parametrize("fps", [50, 100, 22_050 / 512])
@pytest.mark.slow
def test_loose_one_frame_peaks_give_the_grid_at_any_frame_rate(fps):
    played = BEATS + np.random.default_rng(0).normal(0, 0.008, len(BEATS))
    activations = spikes(np.delete(played, [20, 21]), played[1::3] + 1 / fps, fps)
    activations[round(played[1] * fps) + 1, 0] = 0.2
    found = track_bars(activations, fps=fps)
    np.testing.assert_allclose(found.beats, BEATS, atol=0.01)
    np.testing.assert_allclose(found.downbeats, BEATS[1::3], atol=0.01)
    assert [(stretch.bpm, stretch.meter) for stretch in found.grid] == [(124, 3)]


def test_options_steer_the_result():
    found = track_bars(spikes(BEATS, BEATS[::4], 50), fps=50, bpm=62, meter=2, downbeat=1.3)
    np.testing.assert_allclose(found.beats, BEATS[::2], atol=0.01)
    np.testing.assert_allclose(found.downbeats, BEATS[2::4], atol=0.01)


@pytest.mark.slow
def test_padding_changes_nothing_in_a_batch(no_rank_promotion):
    activations, lengths = spikes(BEATS, BEATS[::4], 50), np.array([1500, 700, 0])
    padded = np.where(np.arange(1500)[:, None] < lengths[:, None, None], activations, np.nan)
    events = jax.jit(jax.vmap(partial(dbn_bars, fps=50)))(padded, lengths)
    for length, times, positions in zip(lengths, events.seconds(), events.position, strict=True):
        alone = track_bars(activations[:length], fps=50)
        np.testing.assert_allclose(times, alone.beats, atol=1e-4)
        assert positions[: len(times)].tolist() == alone.positions.tolist()
    assert events.bpm.tolist() == pytest.approx([124, 124, 0], abs=0.1)


def test_columns_that_exclude_each_other_get_a_warning():
    activations = spikes(np.delete(BEATS, np.s_[::4]), BEATS[::4], 50)
    with pytest.warns(JaxbeatWarning, match="add the second column"):
        track_bars(activations, fps=50)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"activations": np.zeros(100)}, r"\(frames, 2\)"),
        ({"activations": np.zeros((2, 100))}, r"\(frames, 2\)"),
        ({"activations": np.full((100, 2), -3.0)}, "from 0 to 1"),
        ({"activations": np.full((100, 2), np.nan)}, "NaN"),
        ({"fps": 0.02}, "frames in a second"),
        ({"duration": 100}, "last 2"),
        ({"min_bpm": 200, "max_bpm": 100}, "min below max"),
        ({"bpm": 500}, "from 30 to 300"),
        ({"meter": 9}, "2 to 7"),
        ({"meter": 3.5}, "whole number"),
        ({"grid": "rigid"}, "unknown grid"),
        ({"downbeat": 2.5}, "outside the audio"),
    ],
)
def test_bad_input_names_the_cause(change, cause):
    with pytest.raises(JaxbeatError, match=cause):
        track_bars(**{"activations": np.zeros((100, 2)), "fps": 50} | change)

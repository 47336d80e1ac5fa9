"""What users expect of the default models, on synthesised music whose labels are exact."""

import numpy as np
import pytest
from scipy import signal

import jaxbeat
from experiments.synthetic import synth
from jaxbeat import metrics

pytestmark = pytest.mark.slow

RATE = 22_050


def analyze(samples, **options):
    return jaxbeat.analyze(samples, sample_rate=RATE, **options)


def track(samples, **options):
    return jaxbeat.track_beats(samples, sample_rate=RATE, **options)


def tempo(samples, **options):
    return jaxbeat.estimate_tempo(samples, sample_rate=RATE, **options)


def f_measure(truth, found):
    return metrics.beat_f_measure(truth, found, skip=0)


def errors(truth, found):
    """From each true event to the nearest one found."""
    return found[abs(found[None] - truth[:, None]).argmin(axis=1)] - truth


def play(bpms, bars=None, *, start=0.3, tail=0.4, **options):
    """A beat for each entry of `bpms`, in bars of 4 or with the given positions."""
    beats = start + np.r_[0, np.cumsum(60 / np.asarray(bpms[:-1], float))]
    positions = np.arange(len(beats)) % 4 + 1 if bars is None else np.asarray(bars)
    return synth.perform(beats, positions, seconds=beats[-1] + tail, **options)


@pytest.mark.parametrize("bpm", [72.5, 93.37, 124, 125, 140, 170, 175])
def test_a_steady_song_reads_within_a_fiftieth_of_a_bpm(bpm):
    assert tempo(synth.song(bpm=bpm, seconds=30).samples).bpm == pytest.approx(bpm, abs=0.02)


@pytest.mark.parametrize(("bpm", "bars"), [(87.3, 4), (100.2, 2), (123.7, 2), (128, 4), (174.4, 4)])
def test_a_drum_loop_has_its_tempo_and_starts_on_one(bpm, bars):
    loop = play([bpm] * 4 * bars, start=0, tail=60 / bpm, pitched=False)
    result = analyze(loop.samples)
    assert result.bpm == pytest.approx(bpm, abs=0.01)
    assert (result.beats[0], result.positions[0]) == (0, 1)


def test_five_steady_minutes_are_one_stretch_that_has_not_drifted():
    song = synth.song(bpm=123.45, seconds=300)
    (stretch,) = track(song.samples).grid
    last = stretch.time + (len(song.beats) - 1) * 60 / stretch.bpm
    assert last == pytest.approx(song.beats[-1], abs=0.01)
    assert (stretch.position, stretch.meter) == (1, 4)


@pytest.mark.parametrize(
    ("bpm", "low", "high", "expected"),
    [
        (124, 30, 300, 124),
        (124, 40, 80, 62),
        (124, 30, 45, 31),
        (124, 200, 300, 248),
        (70, 100, 200, 140),
        (40, 30, 60, 40),
        (280, 220, 300, 280),
        (124, 123, 125, 124),
    ],
)
def test_a_range_chooses_the_level_and_the_beats_agree(bpm, low, high, expected):
    result = analyze(synth.song(bpm=bpm, seconds=30).samples, min_bpm=low, max_bpm=high)
    assert result.bpm == pytest.approx(expected, abs=0.1)
    np.testing.assert_allclose(np.diff(result.beats), 60 / expected, atol=0.02)
    assert len(result.beats) >= expected / 2 - 2


@pytest.mark.parametrize(
    ("low", "high", "nearest"), [(75, 86, 62), (126, 130, 124), (290, 300, 248)]
)
def test_a_range_without_a_true_level_gives_the_nearest_and_warns(low, high, nearest):
    with pytest.warns(
        jaxbeat.JaxbeatWarning, match=f"{low} to {high} BPM; the nearest is {nearest}"
    ):
        result = analyze(synth.song(bpm=124, seconds=30).samples, min_bpm=low, max_bpm=high)
    assert result.bpm == nearest
    np.testing.assert_allclose(np.diff(result.beats), 60 / nearest, atol=0.001)


def test_hints_settle_the_level_and_the_bar_line():
    song = synth.song(bpm=124, seconds=30)
    result = analyze(song.samples, bpm=65, downbeat=10)
    assert result.bpm == 62
    assert result.positions[abs(result.beats - 10).argmin()] == 1
    assert len(result.grid) == 1
    with pytest.raises(jaxbeat.JaxbeatError, match="outside the audio: give a time from 0 to 8 s"):
        track(song.samples[: 8 * RATE], bpm=65, downbeat=10)


def test_a_beatless_passage_is_counted_through_and_its_beats_are_weak():
    song = synth.song(bpm=128, seconds=50)
    samples, time = song.samples.copy(), np.arange(12 * RATE) / RATE
    samples[20 * RATE : 32 * RATE] = 0.1 * np.sin(2 * np.pi * 220 * time)
    result = track(samples)
    np.testing.assert_allclose(result.beats, song.beats, atol=0.015)
    assert result.positions.tolist() == song.positions.tolist()
    assert [stretch.bpm for stretch in result.grid] == [128]
    counted = (result.beats > 23) & (result.beats < 29)
    assert result.strengths[counted].max() < 0.3 < result.strengths[result.beats < 19].min()


def test_the_first_stretch_starts_on_the_grids_first_beat_in_the_file():
    result = track(play([120] * 32, start=5.3).samples)
    (stretch,) = result.grid
    assert (result.beats[0], stretch.time) == pytest.approx((5.3, 0.3), abs=0.01)
    assert (result.positions[0], stretch.position) == (1, 3)


@pytest.mark.parametrize(("bpm", "other"), [(70, 140), (170, 85)])
def test_the_other_level_is_the_one_a_listener_might_tap(bpm, other):
    assert tempo(synth.song(bpm=bpm).samples).other_bpm == pytest.approx(other, abs=0.1)


@pytest.mark.parametrize("bpm", [65, 80, 95, 170])
def test_the_level_does_not_flip_when_hi_hats_enter(bpm):
    result = track(play([bpm] * bpm, hats_from=30).samples)
    assert np.ptp(np.diff(result.beats)) < 0.03
    assert len(result.grid) == 1


def test_times_are_not_biased():
    songs = [synth.song(bpm=97 + 20 * seed, seed=seed, drift=0.005) for seed in range(3)]
    pairs = [(song, analyze(song.samples)) for song in songs]
    for events in ("beats", "onsets"):
        late = np.concatenate([errors(getattr(a, events), getattr(b, events)) for a, b in pairs])
        assert abs(late).max() < 0.025
        assert abs(late.mean()) < 0.005


def test_the_first_sample_and_the_last_beat_before_a_silence_are_found():
    song = play([120] * 24, start=0)
    result = analyze(np.pad(song.samples, (0, 5 * RATE)))
    np.testing.assert_allclose(result.beats, song.beats, atol=0.02)
    assert result.onsets[0] < 0.01


@pytest.mark.parametrize("hiss", [0, 1e-4, 2e-3])
def test_silence_around_and_inside_a_song_has_no_events(hiss):
    song, silence = play([124] * 32), np.zeros(5 * RATE)
    samples = np.concatenate([silence, song.samples, silence, song.samples, silence])
    result = analyze(samples + hiss * np.random.default_rng(0).standard_normal(len(samples)))
    starts = np.array([[5], [10 + len(song.samples) / RATE]])
    np.testing.assert_allclose(result.beats, (starts + song.beats).ravel(), atol=0.03)
    assert abs(errors(result.onsets, (starts + song.onsets).ravel())).max() < 0.025


def test_music_45_decibels_down_gives_the_same_result():
    song = synth.song(bpm=124)
    loud, quiet = (analyze(song.samples * gain) for gain in (1, 10 ** (-45 / 20)))
    np.testing.assert_allclose(quiet.beats, loud.beats, atol=1e-3)
    np.testing.assert_allclose(quiet.onsets, loud.onsets, atol=1e-3)
    assert (quiet.positions.tolist(), quiet.bpm) == (loud.positions.tolist(), loud.bpm)


@pytest.mark.parametrize("band", [(300, 3400), (20, 1000), (1000, 10_000)], ids=str)
def test_band_limited_music_still_works(band):
    song = synth.song(bpm=112)
    filtered = signal.sosfilt(signal.butter(6, band, "band", fs=RATE, output="sos"), song.samples)
    result = analyze(filtered)
    assert f_measure(song.beats, result.beats) > 0.97
    assert abs(errors(song.beats, result.onsets)).max() < 0.025


@pytest.mark.parametrize(("before", "after"), [(100, 130), (140, 110), (120, 124)])
def test_a_step_in_tempo_is_followed(before, after):
    song = play([before] * 32 + [after] * 32)
    result = track(song.samples)
    assert f_measure(song.beats, result.beats) > 0.99
    assert [stretch.bpm for stretch in result.grid] == pytest.approx([before, after], abs=0.1)


def test_an_accelerando_is_followed():
    song = play(np.linspace(80, 160, 80))
    assert f_measure(song.beats, track(song.samples).beats) > 0.99


@pytest.mark.parametrize("meter", range(2, 8))
def test_each_meter_is_counted(meter):
    song = synth.song(bpm=126, meter=meter, seconds=30)
    result = track(song.samples, meter=meter)
    assert (result.meter, result.positions.tolist()) == (meter, song.positions.tolist())


@pytest.mark.parametrize(
    "bars",
    [
        [4] * 10,
        [4] * 6 + [3] * 8,
        [3] * 8 + [4] * 6,
        [4] * 6 + [2] + [4] * 6,
        [4] * 6 + [3] + [4] * 6,
    ],
    ids=["pickup", "to three", "to four", "a bar of two", "a bar of three"],
)
def test_a_pickup_a_new_meter_or_a_short_bar_shifts_no_later_bar(bars):
    positions = np.concatenate([[bars[0]], *(np.arange(1, beats + 1) for beats in bars)])
    song = play([116] * len(positions), positions)
    np.testing.assert_allclose(track(song.samples).downbeats, song.beats[positions == 1], atol=0.03)


def free_time(rng):
    samples, time = np.zeros(33 * RATE), np.arange(2 * RATE) / RATE
    starts = np.cumsum(rng.uniform(0.15, 1.4, 100))
    for start in starts[starts < 30]:
        tone = np.sin(2 * np.pi * 220 * 2 ** (rng.integers(24) / 12) * time) * np.exp(-4 * time)
        samples[int(start * RATE) :][: len(tone)] += 0.3 * tone
    return samples


def test_confidence_is_low_in_free_time():
    """One piece cannot hold a bound of .35: version 0.1 gives from .03 to .47 on these twelve."""
    results = [analyze(free_time(np.random.default_rng(seed))) for seed in range(12)]
    highest = [max(r.beat_confidence or 0, r.tempo_confidence or 0) for r in results]
    assert np.mean(highest) < 0.3
    assert max(highest) < 0.5


@pytest.mark.parametrize("hertz", [(), (330,), (261.6, 329.6, 392)], ids=["noise", "tone", "chord"])
def test_noise_and_steady_tones_have_no_pulse(hertz):
    samples = sum(np.sin(2 * np.pi * h * np.arange(25 * RATE) / RATE) for h in hertz)
    result = analyze(0.1 * (samples if hertz else np.random.default_rng(5).normal(size=25 * RATE)))
    assert (result.bpm, result.beats.size, result.grid) == (None, 0, ())
    assert (result.beat_confidence, result.bar_confidence) == (None, None)


def test_bars_in_a_meter_that_was_not_allowed_are_doubtful():
    five, four = (track(synth.song(bpm=126, meter=meter, seconds=30).samples) for meter in (5, 4))
    assert five.bar_confidence < 0.5 < min(five.beat_confidence, four.bar_confidence)


@pytest.mark.parametrize(
    ("sixteenths", "downbeat"), [((0, 3, 6, 10, 12), None), ((2, 6, 10, 14), 0)], ids=str
)
def test_a_fixed_tempo_gives_a_loop_without_drums_its_grid(sixteenths, downbeat):
    step = 15 / 130 * RATE
    samples, time = np.zeros(round(32 * step)), np.arange(round(1.6 * step)) / RATE
    for start in np.add.outer([0, 16], sixteenths).ravel():
        note = 0.3 * signal.sawtooth(2 * np.pi * 220 * time) * np.exp(-8 * time)
        samples[round(start * step) :][: len(note)] += note
    result = analyze(samples, fixed_bpm=130, downbeat=downbeat)
    np.testing.assert_allclose(result.beats, np.arange(8) * 60 / 130, atol=1e-4)
    assert result.grid == (jaxbeat.Stretch(time=0, bpm=130, position=1, meter=4),)


def test_music_under_louder_noise_is_not_taken_for_noise():
    song = synth.song(bpm=132, seconds=30)
    wall = 2 * song.samples.std() * np.random.default_rng(0).standard_normal(len(song.samples))
    assert f_measure(song.beats, track(song.samples + wall).beats) > 0.95


def test_confidence_is_low_on_speech_and_high_on_music(speech):
    assert (jaxbeat.track_beats(speech).beat_confidence or 0) < 0.35
    assert track(synth.song().samples).beat_confidence > 0.75

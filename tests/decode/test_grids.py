"""Constant grids, on activations that are drawn from known beats."""

from functools import partial

import jax
import numpy as np
import pytest
from msgspec.structs import replace

from jaxbeat.decode.hints import hinted, separated
from jaxbeat.decode.paths import PeakDbn
from jaxbeat.decode.stretches import steady_stretches

pytestmark = pytest.mark.usefixtures("no_rank_promotion", "quick_compiles")
FPS, FRAMES = 50, 4096
AUTO = PeakDbn(grid="auto", transition_lambda=45, threshold=0.15, longest_guess=4)


@partial(jax.jit, static_argnums=0)
def run(decoder, hints, activations, duration):
    decoder = replace(decoder, **hints)
    return decoder(activations, jax.numpy.ceil(duration).astype(int), fps=FPS, duration=duration)


def bells(times, frames):
    curve = np.zeros(frames, "f")
    near = np.round(np.asarray(times)[:, None] * FPS).astype(int) + np.arange(-5, 6)[None]
    heights = 0.9 * np.exp(-0.5 * ((near - np.asarray(times)[:, None] * FPS) / 1.2) ** 2)
    inside = (near >= 0) & (near < frames)
    np.maximum.at(curve, near[inside], heights[inside])
    return curve


def decode(beats, downbeats=(), *, decoder=AUTO, seconds=80, silent=(0, 0), sure=1, frames=FRAMES):
    activations = np.stack([bells(beats, frames), sure * bells(downbeats, frames)], axis=1) + 0.002
    activations[round(silent[0] * FPS) : round(silent[1] * FPS)] = 0
    activations[: max(int(min(beats) * FPS) - 4, 0)] = 0
    activations[int(np.ceil(seconds * FPS)) :] = 0
    return jax.device_get(run(*separated(decoder, frames), activations, np.float32(seconds * FPS)))


def grid(events):
    fields = (values[: events.count] for values in (events.position, events.meter, events.line))
    return [(time, bpm) for _, time, bpm in steady_stretches(events.seconds(), *fields)]


def pulse(bpm, start=0.3, end=79.9):
    return np.arange(start, end, 60 / bpm)


def played(beats, spread=0.006, seed=0):
    return beats + np.random.default_rng(seed).normal(0, spread, len(beats))


@pytest.mark.parametrize("seed", range(12))
def test_any_steady_tempo_is_one_exact_stretch(seed):
    random = np.random.default_rng(seed)
    bpm = random.uniform(56, 210)
    beats = pulse(bpm, random.uniform(0.05, 0.28))
    events = decode(played(beats, seed=seed), beats[::4])
    np.testing.assert_allclose(events.seconds(), beats, atol=0.012)
    assert np.ptp(np.diff(events.seconds())) < 1e-4
    assert [found for _, found in grid(events)] == pytest.approx([float(events.bpm)], abs=1e-3)
    assert float(events.bpm) == pytest.approx(bpm, abs=0.04)


@pytest.mark.parametrize(
    ("bpm", "error"), [(128, 1e-4), (87.5, 1e-4), (127.3, 0.01), (127.93, 0.01)]
)
def test_a_round_tempo_is_exact_and_others_are_left_alone(bpm, error):
    assert float(decode(played(pulse(bpm))).bpm) == pytest.approx(bpm, abs=error)


@pytest.mark.parametrize("passage", ["off the beat", "halved", "doubled", "dotted", "beatless"])
def test_the_grid_and_the_bars_go_on_through_a_passage(passage):
    beats, period = pulse(104), 60 / 104
    inside = (beats > 30) & (beats < 44)
    start, end = beats[inside][[0, -1]]
    other = {
        "off the beat": beats[inside] + period / 2,
        "halved": beats[inside][::2],
        "doubled": np.arange(start, end, period / 2),
        "dotted": np.arange(start, end, period * 3 / 4),
        "beatless": [],
    }[passage]
    events = decode(np.r_[beats[~inside], other], beats[::4][~inside[::4]])
    np.testing.assert_allclose(events.seconds(), beats, atol=0.003)
    assert events.position[: len(beats)].tolist() == (np.arange(len(beats)) % 4 + 1).tolist()
    assert len(grid(events)) == 1
    strengths = events.strength[: len(beats)]
    assert strengths[~inside].min() > 0.8
    assert passage not in ("off the beat", "beatless") or strengths[inside].max() < 0.01


def test_a_silence_has_no_beats_but_the_count_goes_on():
    beats = pulse(120)
    heard = (beats < 30) | (beats > 39)
    events = decode(beats[heard], beats[::4][heard[::4]], silent=(30, 39))
    np.testing.assert_allclose(events.seconds(), beats[heard], atol=0.002)
    assert events.position[: heard.sum()].tolist() == (np.flatnonzero(heard) % 4 + 1).tolist()
    np.testing.assert_allclose(grid(events), [(0.3, 120)], atol=0.002)


@pytest.mark.parametrize("restart", [40.05, 40.18], ids=["on the off-beat", "anywhere"])
def test_a_song_that_starts_again_after_a_silence_keeps_its_own_phase(restart):
    beats = np.r_[pulse(120, end=35), pulse(120, restart)]
    np.testing.assert_allclose(decode(beats, silent=(35.2, 39.9)).seconds(), beats, atol=0.002)


@pytest.mark.parametrize("tempi", [(124, 126, 128), (140, 95, 140), (100, 174, 131.7)], ids=str)
def test_a_medley_has_a_stretch_for_each_tempo(tempi):
    starts, ends = (0.2, 25.3, 56.1), (25, 55.8, 79.9)
    songs = [pulse(*song) for song in zip(tempi, starts, ends, strict=True)]
    events = decode(played(np.concatenate(songs), 0.003), np.concatenate([s[::4] for s in songs]))
    times, found = zip(*grid(events), strict=True)
    assert found == pytest.approx(tempi, abs=0.05)
    assert times == pytest.approx(starts, abs=2)
    assert min(abs(float(events.bpm) - bpm) for bpm in found) < 0.01


@pytest.mark.parametrize("seed", range(4))
def test_players_who_drift_are_followed(seed):
    walk = np.cumprod(1 + np.random.default_rng(seed).normal(0, 0.006, 130))
    beats = 0.3 + np.cumsum(0.5 * walk)
    np.testing.assert_allclose(decode(beats).seconds(), beats, atol=0.025)


def drifting(kind, random):
    period = 60 / random.uniform(70, 180)
    index = np.arange(int(random.uniform(15, 65) / period))
    if kind == "sway":
        turns = index * period / random.uniform(8, 100) + random.uniform()
        return period * index + random.uniform(0.015, 0.1) * np.sin(2 * np.pi * turns)
    if kind == "ramp":
        return period * index + random.uniform(-0.3, 0.3) * (index / len(index)) ** 2
    if kind == "walk":
        changes = random.normal(0, 10 ** random.uniform(-4, -2.2), len(index))
        return np.cumsum(period * np.cumprod(1 + changes))
    if kind == "step":
        change = random.choice([-1, 1]) * 10 ** random.uniform(-3, -0.9)
        return np.cumsum(period * (1 + change * (index > random.integers(4, len(index) - 4))))
    bump = np.exp(-0.5 * ((index - random.uniform(0, len(index))) / random.uniform(5, 15)) ** 2)
    return period * index + random.uniform(0.03, 0.06) * bump


@pytest.mark.parametrize("kind", ["sway", "ramp", "walk", "step", "bump"])
def test_no_clear_beat_is_moved_by_over_25_ms(kind):
    random, moved = np.random.default_rng(0), []
    for _ in range(15):
        beats = drifting(kind, random)
        beats += 0.2 - beats[0]
        found = decode(beats, seconds=beats[-1] + 0.2).seconds()
        moved.append(np.abs(found - beats).max() if len(found) == len(beats) else np.inf)
    assert max(moved) <= 0.025


@pytest.mark.parametrize("after", [125, 126, 131, 93, 155])
def test_a_change_of_tempo_without_a_break_is_placed_within_a_bar(after):
    first = pulse(124, end=40)
    beats = np.r_[first[:-1], pulse(after, first[-1])]
    (_, before), (time, bpm) = grid(decode(played(beats, 0.003), beats[::4]))
    assert (before, bpm) == pytest.approx((124, after), abs=0.02)
    assert time == pytest.approx(first[-1], abs=4 * 60 / 124)


def test_a_free_introduction_is_followed_before_a_steady_song():
    free = 0.3 + np.cumsum(np.linspace(0.75, 0.55, 24))
    beats = np.r_[free, pulse(124, free[-1] + 0.5)]
    events = decode(beats)
    np.testing.assert_allclose(events.seconds(), beats, atol=0.02)
    assert grid(events)[-1][1] == pytest.approx(124, abs=0.001)


@pytest.mark.parametrize(
    ("beats", "bpm", "error"),
    [
        (pulse(120) + 0.09 * np.sin(pulse(120) / 3), 120, 0.1),
        (np.r_[pulse(133, end=60), pulse(100, 60.3)], 133, 0.01),
    ],
    ids=["swaying", "medley"],
)
def test_constant_forces_the_one_tempo_that_fits_best(beats, bpm, error):
    events = decode(beats, decoder=replace(AUTO, grid="constant"))
    assert np.ptp(np.diff(events.seconds())) < 1e-4
    assert float(events.bpm) == pytest.approx(bpm, abs=error)


@pytest.mark.parametrize("seed", range(8))
def test_a_loop_has_the_tempo_of_its_length_and_starts_on_one(seed):
    bpm = np.random.default_rng(seed).uniform(70, 180)
    beats = np.arange(8) * 60 / bpm
    events = decode(abs(played(beats, 0.008, seed)), beats[2::4], sure=0.6, seconds=8 * 60 / bpm)
    assert float(events.bpm) == pytest.approx(bpm, abs=0.001)
    assert events.position[: events.count].tolist() == [1, 2, 3, 4] * 2


def test_a_loop_that_clearly_starts_elsewhere_is_believed():
    beats = np.arange(16) / 2
    assert decode(beats, beats[1::4], seconds=8).position[:5].tolist() == [4, 1, 2, 3, 4]


def test_a_downbeat_hint_moves_every_bar_unless_it_agrees():
    beats, told = pulse(120), replace(AUTO, downbeat=10.9)
    moved = decode(beats, beats[::4], decoder=told)
    assert moved.position[: len(beats)].tolist() == ((np.arange(len(beats)) - 21) % 4 + 1).tolist()
    with_short_bar = np.r_[beats[1:82:4], beats[83::4]]
    kept = decode(beats, with_short_bar, decoder=told)
    np.testing.assert_allclose(
        kept.seconds()[kept.position[: kept.count] == 1], with_short_bar, atol=0.002
    )


@pytest.mark.parametrize("bpm", [127.3, 63.65, 254.6])
def test_a_fixed_tempo_is_exact_and_finds_its_phase(bpm):
    beats = pulse(127.3, 0.11)
    events = decode(played(beats), beats[::4], decoder=hinted(AUTO, fixed_bpm=bpm))
    np.testing.assert_allclose(events.seconds(), pulse(bpm, 0.11, 79.99), atol=0.002)
    assert [float(events.bpm), *(found for _, found in grid(events))] == pytest.approx([bpm] * 2)


def test_a_fixed_tempo_passes_through_the_downbeat_whatever_is_heard():
    beats = pulse(120, 0.05)
    events = decode(beats, beats[::4], decoder=hinted(AUTO, fixed_bpm=100, downbeat=1.4321))
    np.testing.assert_allclose(events.seconds(), pulse(100, 0.2321, 79.99), atol=1e-4)
    assert events.position[2 : events.count : events.meter[2]].tolist() == [1] * 33


def test_an_excerpt_that_happens_to_fill_its_bars_keeps_its_phase_at_a_fixed_tempo():
    beats = pulse(120, 0.06, 30)
    events = decode(beats, beats[1::4], decoder=hinted(AUTO, fixed_bpm=120), seconds=30)
    np.testing.assert_allclose(events.seconds(), beats, atol=0.002)
    assert events.position[:2].tolist() == [4, 1]


@pytest.mark.slow
def test_a_metronome_has_one_beat_for_each_click_at_any_tempo():
    decoder, wrong = replace(AUTO, min_bpm=30, max_bpm=300), {}
    for bpm in [30, 300, *np.arange(31.3, 300, 4.7)]:
        clicks = pulse(bpm, 0.5, 29.8)
        events = decode(clicks, decoder=decoder, seconds=30)
        if events.count != len(clicks) or abs(events.bpm - bpm) > 0.05 or len(grid(events)) != 1:
            wrong[round(float(bpm), 1)] = (
                int(events.count) - len(clicks),
                round(float(events.bpm), 2),
            )
    assert wrong == {}


@pytest.mark.slow
def test_two_hours_stay_on_one_line():
    beats = pulse(127.3, end=7200)
    events = decode(played(beats), beats[::4], seconds=7200, frames=360_000)
    np.testing.assert_allclose(events.seconds(), beats, atol=0.002)
    assert len(grid(events)) == 1


@pytest.mark.parametrize("missing", [1, 3, 40])
def test_a_gap_between_free_beats_is_no_stretch(missing):
    beats = np.delete(pulse(100), np.s_[30 : 30 + missing])
    no_bars = np.zeros(len(beats), int)
    stretches = steady_stretches(beats, no_bars, no_bars)
    np.testing.assert_allclose(stretches, [(0, 0.3, 100), (30, beats[30], 100)])


@pytest.mark.parametrize(
    ("grid", "fixed_bpm"), [("auto", None), ("constant", 120.0), ("flexible", None)]
)
def test_each_grid_traces_when_the_host_program_uses_64_bits(grid, fixed_bpm):
    decoder = replace(AUTO, grid=grid, downbeat=1.0, fixed_bpm=fixed_bpm, known=((2.0, 1, None),))
    with jax.enable_x64():
        events = jax.eval_shape(partial(decoder, fps=FPS), np.zeros((500, 2), "f"), 500)
    assert events.frame.dtype == np.int32


@pytest.mark.parametrize("pause", [0.25, 0.5])
def test_players_are_followed_after_a_fermata(pause):
    beats = pulse(95, end=24)
    beats += 0.02 * np.sin(beats) + (beats > 12) * (1 + pause) * 60 / 95
    found = decode(beats, seconds=26).seconds()
    clear_of_it = beats[np.abs(beats - 12) > 2]
    assert np.abs(clear_of_it[:, None] - found).min(axis=1).max() < 0.01


def test_a_slip_at_the_end_of_a_song_loses_no_beats():
    """Twelve beats. Thirty clear ones are a true shift, as below."""
    beats = pulse(104)
    found = decode(beats + (beats > 73) * 30 / 104).seconds()
    np.testing.assert_allclose(found[found < 78], beats[beats < 78], atol=0.01)


@pytest.mark.parametrize("at", [18, 40, 62])
def test_a_lasting_shift_by_half_a_beat_starts_a_stretch(at):
    beats = pulse(104)
    beats -= (beats > at) * 30 / 104
    events = decode(played(beats, 0.003), beats[::4])
    assert [bpm for _, bpm in grid(events)] == pytest.approx([104, 104], abs=0.02)
    clear_of_it = beats[abs(beats - at) > 3 * 60 / 104]
    assert abs(clear_of_it[:, None] - events.seconds()[None]).min(axis=1).max() < 0.005


def test_faint_but_regular_accents_show_a_short_bar():
    beats, truth = pulse(120, end=33.2), [1, 2, 3, 4] * 8 + [1, 2] + [1, 2, 3, 4] * 8
    accents = np.maximum(0.2 * bells(beats, FRAMES), 0.5 * bells(beats[np.equal(truth, 1)], FRAMES))
    activations = np.stack([bells(beats, FRAMES), accents], axis=1) + 0.002
    assert places(run(*separated(AUTO, FRAMES), activations, np.float32(33.5 * FPS))) == truth


def test_between_two_phases_that_sound_alike_the_first_sound_is_on_the_beat():
    beats = pulse(130)
    beat = np.maximum(0.75 * bells(beats, FRAMES), 0.9 * bells(beats + 30 / 130, FRAMES)) + 0.002
    activations = np.stack([beat, beat / 4], axis=1) * (np.arange(FRAMES) > 12)[:, None]
    events = run(*separated(AUTO, FRAMES), activations, np.float32(79.9 * FPS))
    np.testing.assert_allclose(events.seconds()[:100], beats[:100], atol=0.003)


def tapped(beats, seed=0):
    return abs(played(np.asarray(beats), 0.015, seed)).tolist()


def knowing(known):
    return hinted(AUTO, known=known)


def places(events):
    return events.position[: events.count].tolist()


@pytest.mark.parametrize("speed", [0.5, 2 / 3, 1, 1.5, 2, 2.5])
def test_four_taps_set_the_level_of_the_whole_song(speed):
    beats = pulse(100)
    taps = beats[60] + np.arange(4) * 0.6 / speed
    events = decode(beats, decoder=knowing(tapped(taps)))
    assert [bpm for _, bpm in grid(events)] == pytest.approx([100 * speed], abs=0.01)
    assert abs(events.seconds()[:, None] - taps[None]).min(axis=0).max() < 0.003


@pytest.mark.parametrize("first", [0, 70, 133])
def test_taps_on_the_off_beat_move_the_whole_grid(first):
    beats = pulse(104, end=79.5)
    between = (beats[:-1] + beats[1:]) / 2
    events = decode(beats, decoder=knowing(tapped(between[first : first + 4])))
    np.testing.assert_allclose(events.seconds(), between, atol=0.003)


def test_taps_that_agree_are_moved_to_what_is_heard_and_leave_another_tempo_alone():
    first = pulse(100, end=40)
    beats = np.r_[first[:-1] + 0.03 * np.sin(first[:-1]), pulse(155, first[-1])]
    events = decode(beats, decoder=knowing(tapped(beats[10:14])))
    np.testing.assert_allclose(events.seconds(), decode(beats).seconds(), atol=1e-3)


def test_runs_and_lone_beats_far_apart_are_not_neighbours():
    beats = pulse(120)
    known = tapped(beats[[8, 9, 10, 11, 13, 14, 15, 60, 63, 100]])[::-1]
    np.testing.assert_allclose(decode(beats, decoder=knowing(known)).seconds(), beats, atol=0.002)


@pytest.mark.parametrize(
    ("known", "bpm"),
    [
        ([10.3, 11.3], 60),
        ([(10.3, 1), (11.3, 3)], 120),
        ([10.3, (11.3, None, False)], 120),
        ([(10.3, 1), (11.8, 2)], 40),
    ],
    ids=str,
)
def test_places_say_whether_two_beats_are_neighbours(known, bpm):
    assert float(decode(pulse(120), decoder=knowing(known)).bpm) == pytest.approx(bpm)


@pytest.mark.parametrize("seed", range(6))
def test_the_result_passes_through_any_known_beats_and_compiles_once(seed):
    random = np.random.default_rng(seed)
    period = random.uniform(0.3, 0.9)
    steps = period * np.exp(random.normal(0, 0.05, random.integers(2, 40)))
    runs = [start + np.cumsum(steps) for start in (-period / 2, 39)]
    decode(pulse(120), decoder=knowing([1.0]))
    compiled = run._cache_size()
    heard = drifting("walk", random) + 0.2
    found = decode(heard, decoder=knowing(np.concatenate(runs).tolist()), silent=(20, 45)).seconds()
    assert run._cache_size() == compiled
    for taps in runs:
        inside = found[(found > taps[0] - 0.06) & (found < taps[-1] + 0.06)]
        np.testing.assert_allclose(inside, taps, atol=0.055)


@pytest.mark.parametrize(("shift", "tap"), [(-0.03, 0.0), (0.02, 29.99)])
def test_a_known_beat_stays_if_its_line_passes_just_outside_the_clip(shift, tap):
    events = decode(pulse(120, 0.5 + shift, 29.9), seconds=30, decoder=knowing([tap]))
    assert abs(events.seconds() - tap).min() < 0.02


@pytest.mark.parametrize("meter", [2, 3, 5, 6, 7])
@pytest.mark.parametrize("given", ["every place", "two downbeats"])
def test_one_known_bar_sets_the_meter_against_the_sound(meter, given):
    beats = pulse(120)
    known = list(zip(tapped(beats[41 : 42 + meter]), [*range(1, meter + 1), 1], strict=True))
    known = known if given == "every place" else known[::meter]
    events = decode(beats, beats[::4], decoder=knowing(known))
    assert places(events) == ((np.arange(len(beats)) - 41) % meter + 1).tolist()


def test_known_places_that_need_a_short_bar_get_just_one():
    beats = pulse(120)
    known = [(beats[n], (n - shift) % 4 + 1) for shift, n in [(0, 8), (0, 9), (2, 122), (2, 123)]]
    events = decode(beats, np.r_[beats[:64:4], beats[62::4]], sure=0.2, decoder=knowing(known))
    assert places(events) == [*[1, 2, 3, 4] * 15, 1, 2, *[1, 2, 3, 4] * 25][: len(beats)]


@pytest.mark.parametrize("sixteenths", [(0, 3, 6, 10, 12), (0, 3, 6, 9, 12, 15), (2, 6, 10, 14)])
def test_two_taps_give_a_syncopated_loop_its_grid(sixteenths):
    notes, beats = np.add.outer([0, 16], sixteenths).ravel() * 15 / 130, np.arange(8) * 60 / 130
    events = decode(notes, seconds=8 * 60 / 130, decoder=knowing(tapped(beats[2:4])))
    np.testing.assert_allclose(events.seconds(), beats, atol=1e-4)
    assert places(events) == [1, 2, 3, 4] * 2

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxbeat.collection import corrections as c
from jaxbeat.collection.fitting import Curve
from jaxbeat.collection.parsing import parse_result
from jaxbeat.collection.tracking import Said, Version, revised
from jaxbeat.errors import OptionError
from tests.collection.made import result
from tests.review.made import steady_track

HALVE, DOUBLE = c.Scale(new=1, old=2), c.Scale(new=2, old=1)


def after(song, *corrections, curves=None):
    for correction in corrections:
        song = c.corrected(song, correction, curves or {})
    return song


def peaks(times, seconds):
    frames = np.arange(int(50 * seconds)) / 50
    return Curve(50.0, np.exp(-0.5 * ((frames[:, None] - times) / 0.02) ** 2).max(axis=1))


@pytest.mark.parametrize(
    ("correction", "bpm", "first", "first_bar", "meter"),
    [
        (HALVE, 60, 0.25, 0.25, 4),
        (DOUBLE, 240, 0.25, 0.25, 4),
        (c.Scale(new=2, old=3), 80, 0.25, 0.25, 4),
        (c.OffBeat(), 120, 0.0, 0.0, 4),
        (c.Downbeat(time=5.3), 120, 0.25, 1.25, 4),
        (c.Meter(beats=3), 120, 0.25, 0.25, 3),
        (c.Nudge(seconds=-0.02), 120, 0.23, 0.23, 4),
    ],
)
def test_one_key_gives_one_constant_grid(correction, bpm, first, first_bar, meter):
    song = after(result(seconds=20), correction)
    np.testing.assert_allclose(song.beats, first + np.arange(len(song.beats)) * 60 / bpm)
    np.testing.assert_allclose(np.diff(song.downbeats), meter * 60 / bpm)
    assert song.beats[-1] >= 20 - 60 / bpm
    assert (song.bpm, song.meter, song.downbeats[0]) == (bpm, meter, first_bar)
    assert song.corrected
    assert [stretch.bpm for stretch in song.grid] == [bpm]


def test_free_playing_is_followed_and_doubling_is_undone_by_halving():
    times = np.cumsum(np.random.default_rng(0).uniform(0.5, 0.7, 14)).round(4)
    doubled = after(result(times=times), DOUBLE)
    np.testing.assert_allclose(doubled.beats[1:-1:2], (times[1:] + times[:-1]) / 2, atol=1e-4)
    np.testing.assert_array_equal(after(doubled, HALVE).beats, times)


def test_a_typed_tempo_lands_on_the_music():
    true = np.arange(0.41, 60, 60 / 93.37)
    curves = {"beat": peaks(true, 60), "downbeat": peaks(true[2::4], 60)}
    song = after(result(seconds=60), c.Bpm(bpm=93.37), curves=curves)
    assert song.bpm == 93.37
    np.testing.assert_allclose(song.beats, true, atol=0.004)
    assert song.positions[2] == 1


@pytest.mark.parametrize(("new", "old", "first"), [(2, 3, 0.25), (2, 3, 0.5), (3, 2, 0.25 + 1 / 6)])
def test_a_change_by_three_to_two_takes_the_phase_that_is_heard(new, old, first):
    true = np.arange(first, 9.8, 0.5 * old / new)
    song = after(result(), c.Scale(new=new, old=old), curves={"beat": peaks(true, 10)})
    np.testing.assert_allclose(song.beats[: len(true)], true, atol=1e-4)


def test_a_song_without_a_pulse_can_be_given_one():
    silent = result(times=np.zeros(0))
    with pytest.raises(OptionError, match="type or tap a tempo"):
        after(silent, HALVE)
    assert after(silent, c.Bpm(bpm=100)).bpm == 100
    tapped = after(silent, *(c.Add(time=time) for time in range(1, 7)))
    assert tapped.positions.tolist() == [1, 2, 3, 4, 1, 2]


def test_a_passage_or_a_beat_changes_nothing_else():
    song = result()
    doubled = after(song, c.Scale(new=2, old=1, passage=(4.0, 6.0)))
    assert sorted(set(doubled.beats) - set(song.beats)) == [4.5, 5, 5.5, 6]
    moved = after(song, c.Move(time=2.25, to=2.1))
    assert set(moved.beats) ^ set(song.beats) == {2.25, 2.1}
    with pytest.raises(OptionError, match="no longer there"):
        after(song, c.Delete(time=2.25), c.Delete(time=2.25))


@pytest.mark.parametrize("time", np.arange(0.4, 4.5, 0.5))
def test_one_beat_more_lengthens_its_bar_and_moves_no_bar_line(time):
    song = result()
    longer = after(song, c.Add(time=time))
    np.testing.assert_array_equal(longer.downbeats, song.downbeats)
    assert (np.diff(longer.positions)[longer.positions[1:] > 1] == 1).all()
    np.testing.assert_array_equal(after(longer, c.Delete(time=time)).positions, song.positions)


@settings(max_examples=100)
@given(st.data(), st.integers(0, 12), st.integers(1, 6))
def test_beats_that_are_deleted_and_put_back_in_any_order_get_their_old_places(data, first, count):
    song = result()
    times = st.permutations(song.beats[first : first + count].tolist())
    deleted = after(song, *(c.Delete(time=time) for time in data.draw(times)))
    again = after(deleted, *(c.Add(time=time + 0.02) for time in data.draw(times)))
    np.testing.assert_array_equal(again.positions, song.positions)


@pytest.mark.parametrize("count", range(2, 9))
def test_free_playing_put_into_a_cleared_passage_moves_no_bar_line_outside_it(count):
    times = np.linspace(3.25, 5.25, count)
    song = after(result(), c.Clear(passage=(3.2, 5.3)), *(c.Add(time=time) for time in times))
    assert [time for time in song.downbeats if not 3.2 < time < 5.3] == [0.25, 2.25, 6.25, 8.25]


def test_checked_passages_join_and_are_lost_where_the_grid_changes():
    song = after(result(), c.Check(passage=(1, 3)), c.Check(passage=(2, 6)))
    assert (song.checked, song.corrected) == (((1, 6),), False)
    assert after(song, c.Nudge(seconds=0.01, passage=(2, 4))).checked == ((1, 2), (4, 6))
    assert after(song, c.Delete(time=3.25)).checked == ((1, 3.21), (3.29, 6))
    assert after(song, HALVE).checked == ()
    doubtful = result(beat_confidence=0.1)
    assert after(doubtful, c.Check(passage=(0, 5))).doubt
    assert after(doubtful, c.Check()).doubt is None


TIME = st.floats(0, 11)
PASSAGE = st.none() | st.tuples(TIME, TIME)
ANY = st.one_of(
    *(st.builds(kind, passage=PASSAGE) for kind in (c.OffBeat, c.Clear)),
    st.builds(c.Scale, passage=PASSAGE, new=st.integers(1, 3), old=st.integers(1, 3)),
    *(st.builds(kind, passage=PASSAGE, time=TIME) for kind in (c.Downbeat, c.Add, c.Delete)),
    st.builds(c.Check, passage=PASSAGE, checked=st.booleans()),
    st.builds(c.Meter, passage=PASSAGE, beats=st.integers(2, 7)),
    st.builds(c.Nudge, passage=PASSAGE, seconds=st.floats(-1, 1)),
    st.builds(c.Bpm, passage=PASSAGE, bpm=st.floats(30, 300)),
    st.builds(c.Move, time=st.sampled_from([0.25, 2.25, 9.75]), to=TIME),
    st.builds(c.Tap, passage=PASSAGE, times=st.lists(TIME, min_size=2).map(sorted).map(tuple)),
)
CURVES = {"beat": peaks(np.arange(0.3, 10, 0.4), 10)}
NO_BARS = {"positions": None, "downbeats": None, "meter": None, "strengths": None}


@settings(max_examples=120)
@given(st.lists(ANY, max_size=8), st.sampled_from([{}, CURVES]), st.sampled_from([{}, NO_BARS]))
def test_any_corrections_leave_a_result_that_opens(corrections, curves, fields):
    version = Version(result(**fields), Said())
    for correction in corrections:
        try:
            version = revised(version, correction, curves, steady_track)
        except OptionError:
            continue
        song = version.result
        assert parse_result(song.to_dict()).to_dict() == song.to_dict()
        assert (song.beats <= song.duration).all()

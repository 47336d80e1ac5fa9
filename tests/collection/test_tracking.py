"""Taps and drags through the real decoder, on activations that suggest the wrong beats."""

import numpy as np
import pytest

from jaxbeat.collection import corrections as c
from jaxbeat.collection.fitting import Curve
from jaxbeat.collection.tracking import Said, Version, revised
from jaxbeat.errors import OptionError
from jaxbeat.review.analyst import Tracker
from tests.collection.made import result
from tests.review.made import steady_track

SECONDS = 30.0
TRUE = np.arange(0.5, SECONDS - 0.1, 0.5)  # the result that is corrected lies between these


def curve(*heights):
    frames = np.arange(50 * SECONDS)[:, None] / 50
    bumps = (h * np.exp(-0.5 * ((frames - times) / 0.02) ** 2).max(axis=1) for times, h in heights)
    return Curve(50.0, (0.001 + sum(bumps)).astype(np.float32))


CURVES = {"beat": curve((TRUE, 0.5), (TRUE - 0.25, 0.6)), "downbeat": curve((TRUE[::4], 0.3))}
TAPS = c.Tap(times=(20.01, 20.48, 21.02, 21.49))


def after(*corrections, said=None):
    version = Version(result(seconds=SECONDS), said or Said())
    for correction in corrections:
        version = revised(version, correction, CURVES, Tracker("default").track)
    return version.result


def part(song, start, end):
    inside = (start <= song.beats) & (song.beats <= end)
    return song.beats[inside].tolist(), song.positions[inside].tolist()


@pytest.mark.parametrize("correction", [TAPS, c.Move(time=20.25, to=20.48)])
def test_a_few_loose_taps_or_one_drag_give_one_exact_grid(correction):
    song = after(correction)
    np.testing.assert_allclose(part(song, 0.1, 29.9)[0], TRUE, atol=0.002)
    assert [stretch.bpm for stretch in song.grid] == [120]
    np.testing.assert_allclose(song.downbeats, TRUE[::4], atol=0.002)


def test_what_is_checked_corrected_or_not_selected_stays_as_it_is():
    earlier = c.Check(passage=(0, 4)), c.Clear(passage=(6, 8)), c.Meter(passage=(8, 11), beats=3)
    before, song = after(*earlier), after(*earlier, TAPS)
    assert (part(song, 0, 4), song.checked) == (part(before, 0, 4), ((0, 4),))
    assert part(song, 6, 11) == part(before, 6, 11)
    np.testing.assert_allclose(part(song, 19.9, 29.9)[0], TRUE[39:], atol=0.002)
    song = after(c.Clear(passage=(18, 24)), c.Tap(passage=(18, 24), times=TAPS.times))
    np.testing.assert_allclose(part(song, 18.9, 23.1)[0], TRUE[37:46], atol=0.01)
    assert [part(song, 0, 18), part(song, 24, 30)] == [part(after(), 0, 18), part(after(), 24, 30)]
    with pytest.raises(OptionError, match="nothing that is checked"):
        after(c.Check(), TAPS)


def test_earlier_edits_and_bars_and_the_level_survive():
    edits = c.Move(time=5.0, to=5.03), c.Delete(time=9.0), c.Meter(beats=5), c.Downbeat(time=12)
    song = after(TAPS, *edits, c.Tap(times=(25.0, 25.5, 26.0)))
    assert (part(song, 4.9, 5.1)[0], part(song, 8.9, 9.1)[0]) == ([5.03], [])
    assert (song.meter, part(song, 11.9, 12.1)[1]) == (5, [1])
    assert after(c.Scale(new=1, old=2), c.Move(time=20.25, to=20.5)).bpm == 60


def test_a_drag_among_a_persons_beats_moves_one():
    song = after(c.Move(time=20.25, to=20.48), said=Said(kept=((0, SECONDS),)))
    assert set(song.beats) ^ set(after().beats) == {20.25, 20.48}


def test_of_a_long_mix_only_the_minutes_around_the_taps_change():
    old = result(seconds=3600.0)
    taps = c.Tap(times=(1000.0, 1000.4, 1000.8))
    song = revised(Version(old, Said()), taps, {}, steady_track).result
    assert [part(song, 0, 715), part(song, 1285, 3600)] == [
        part(old, 0, 715),
        part(old, 1285, 3600),
    ]
    np.testing.assert_allclose(part(song, 719.9, 1279.9)[0], np.arange(720, 1279.9, 0.4))

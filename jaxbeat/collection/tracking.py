"""Carrying a few taps, or one dragged beat, on to the whole song: the decoder runs again.

It is told all that the person has settled so far, and that is then put back exactly.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import inf

import msgspec
import numpy as np
from msgspec.structs import replace as changed
from numpy.typing import NDArray

from jaxbeat.collection import corrections as c
from jaxbeat.collection.beats import Numbers, Times
from jaxbeat.collection.spans import Span, Spans, cut, inside, joined
from jaxbeat.errors import OptionError
from jaxbeat.options import BPM_LIMITS, METER_LIMITS, KnownBeat
from jaxbeat.results import Beats

Mask = NDArray[np.bool_]
# From activations, their seconds, known beats and perhaps a rough BPM, to all the beats.
Track = Callable[[c.Curves, float, list[KnownBeat], float | None], Beats]

SAID = "said"  # the key of a saved result that holds `Said`

# The decoder's own limits, in seconds: how far it moves a known beat to what it hears, how close
# two may lie, and how far apart two neighbours.
_REACH, _CLOSEST, _NEIGHBOURS = 0.05, 0.14, 2.0
# Of a long mix, only this many seconds are tracked again. Those at either end only join them up.
LONGEST, _JOINT = 600, 15
_UNHEARD = 0.01  # seconds that a known beat may give way, so that a constant grid stays one


class Said(msgspec.Struct, frozen=True, omit_defaults=True):
    """What a person has settled, short of checking it. Tracking again goes by this."""

    known: Spans = ()  # where beats were tapped, moved, added or deleted: their times hold
    kept: Spans = ()  # passages that were corrected as a whole: their bars hold too
    meter: c.BeatsInBar | None = None  # of the whole song
    downbeat: float | None = None  # seconds: the whole song's bars are counted from here


@dataclass(frozen=True)
class Version:
    result: Beats
    said: Said


def needs_tracking(correction: c.Correction) -> bool:
    """A shorter drag only refines a beat: the decoder would move it back."""
    if isinstance(correction, c.Move):
        return not correction.alone and abs(correction.to - correction.time) > _REACH
    return isinstance(correction, c.Tap)


def revised(old: Version, correction: c.Correction, curves: c.Curves, track: Track) -> Version:
    """The version after a correction. Raises `OptionError` if that makes no sense."""
    if isinstance(correction, c.Tap):
        return _tapped(old, correction, curves, track)
    result = c.corrected(old.result, correction, curves)
    if result is old.result:
        return old
    new = Version(result, _said_after(old, correction, result))
    if not (isinstance(correction, c.Move) and needs_tracking(correction)):
        return new
    frozen = _frozen(old.result, correction)
    if inside(np.array([correction.time, correction.to]), joined(frozen, *old.said.kept)).any():
        return new
    # One beat says nothing of the level, so a level that the person chose is passed on.
    bpm = float(np.clip(result.bpm, *BPM_LIMITS)) if old.result.corrected and result.bpm else None
    loose = _around(correction.to, correction.to)
    tracked = _tracked(new, frozen, loose, curves, track, bpm)
    return Version(c.with_beats(old.result, *tracked, curves), new.said)


def _tapped(old: Version, taps: c.Tap, curves: c.Curves, track: Track) -> Version:
    result, frozen, times = old.result, _frozen(old.result, taps), np.round(taps.times, 4)
    if np.diff(times).min() < _CLOSEST or times[-1] > result.duration:
        raise OptionError("these taps are too close together, or after the end of the song")
    is_fixed = inside(result.beats, frozen)
    is_free = ~inside(times, frozen) & (c.distances(times, result.beats[is_fixed]) >= _CLOSEST)
    if not is_free.any():
        raise OptionError("taps change nothing that is checked, or outside the selected passage")
    stays = is_fixed | ~inside(result.beats, (taps.span(),))
    old_part, new = (result.beats[stays], c.positions_of(result)[stays]), times[is_free]
    beats, positions = _merged(result, old_part, (new, np.ones(len(new), np.int64)))
    rough = replace(result, beats=beats, positions=positions)
    run = _around(*new[[0, -1]].tolist())
    known = joined(cut(old.said.known, taps.span()), run)
    said = changed(old.said, known=known, kept=cut(old.said.kept, taps.passage or taps.span()))
    tracked = _tracked(Version(rough, said), frozen, run, curves, track)
    return Version(c.with_beats(result, *tracked, curves), said)


def _around(first: float, last: float) -> Span:
    return round(first - _REACH, 4), round(last + _REACH, 4)


def _frozen(result: Beats, correction: c.Correction) -> Spans:
    """What tracking must not touch: all that is checked, or outside the correction's passage."""
    if correction.passage is None:
        return result.checked
    return joined(result.checked, *cut(((-inf, inf),), c.span_of(correction, result)))


def _tracked(
    given: Version,
    frozen: Spans,
    loose: Span,
    curves: c.Curves,
    track: Track,
    bpm: float | None = None,
) -> tuple[Times, Numbers | None]:
    """The beats and their positions. The known beats in `loose` may move to what is heard."""
    result, said = given.result, given.said
    start = int(np.clip(sum(loose) / 2 - LONGEST / 2, 0, max(result.duration - LONGEST + 1, 0)))
    end = min(start + LONGEST, result.duration)
    changing = start + _JOINT if start else -inf, end - _JOINT if end < result.duration else inf
    sure = joined(result.checked, *said.kept, *cut(((-inf, inf),), changing))
    fixed, told = joined(sure, *frozen), joined(sure, *said.known)
    held = joined(fixed, *said.known)
    is_held = inside(result.beats, held)
    times, positions = result.beats[is_held], c.positions_of(result)[is_held]
    is_fixed = inside(times, fixed)

    # What is merely not selected may be wrong, so it is no evidence.
    is_told = inside(times, told) & inside(times, ((start, end),))
    is_sure = inside(times[is_told], sure)
    known = _known(times[is_told], positions[is_told] * is_sure, is_sure, told)
    known = [(time - start, place, follows) for time, place, follows in known]
    heard = {head: curve.part(start, end) for head, curve in curves.items()}
    found = track(heard, end - start, known, bpm)
    if not len(found.beats):
        raise OptionError("no beats could be tracked through these")
    found = _with_bars(replace(found, beats=found.beats + start, duration=end), said, result, start)
    new, places = found.beats, c.positions_of(found)

    twin = np.searchsorted((new[1:] + new[:-1]) / 2, times)
    leeway = np.where(inside(times, (loose,)), _CLOSEST / 2, _UNHEARD)
    gives_way = ~is_fixed & ~inside(new[twin], fixed) & (np.abs(new[twin] - times) < leeway)
    own = np.where(gives_way, new[twin], times), np.where(is_fixed, positions, places[twin])
    is_free = ~inside(new, held) & (c.distances(new, np.sort(own[0])) >= _CLOSEST)
    return _merged(result, own, (new[is_free], places[is_free]))


def _known(times: Times, places: Numbers, is_sure: Mask, spans: Spans) -> list[KnownBeat]:
    """Beats that were put side by side are neighbours. In whole passages, the decoder judges."""
    is_apart = np.diff(times, prepend=-inf) >= _CLOSEST
    times, places, is_sure = times[is_apart], places[is_apart], is_sure[is_apart]
    span = np.searchsorted(np.ravel(spans)[1::2], times)
    follows = (np.diff(span, prepend=-1) == 0) & (np.diff(times, prepend=-inf) <= _NEIGHBOURS)
    places = places * (places <= METER_LIMITS[1])
    rows = zip(times.tolist(), places.tolist(), follows.tolist(), is_sure, strict=True)
    return [(time, place, None if sure and near else near) for time, place, near, sure in rows]


def _with_bars(found: Beats, said: Said, result: Beats, start: float) -> Beats:
    """Counted as the person asked. A result with bars keeps them, also if the model has none."""
    if meter := said.meter or (found.positions is None and result.meter):
        found = c.corrected(found, c.Meter(beats=int(meter)), {})
    if said.downbeat is not None and start <= said.downbeat <= found.duration:
        found = c.corrected(found, c.Downbeat(time=said.downbeat), {})
    return found


def _merged(result: Beats, *parts: tuple[Times, Numbers]) -> tuple[Times, Numbers | None]:
    """The beats of all parts in order; with their positions, if the result has bars."""
    times, positions = map(np.concatenate, zip(*parts, strict=True))
    times, order = np.unique(times.round(4), return_index=True)
    return times, None if result.positions is None else positions[order].clip(1)


def _said_after(old: Version, correction: c.Correction, result: Beats) -> Said:
    said = old.said
    match correction:
        case c.Check():
            return said
        case c.OneBeat():
            time = correction.to if isinstance(correction, c.Move) else correction.time
            # Beats that are put in one after another are a run, with any that lie between.
            reach = _NEIGHBOURS if isinstance(correction, c.Add) else 0
            return changed(said, known=joined(said.known, _around(time, time), reach=reach))
        case c.Correction(passage=tuple()):
            return changed(said, kept=joined(said.kept, c.span_of(correction, result)))
        case c.Downbeat():
            return changed(said, downbeat=correction.time)
        case c.Meter():
            return changed(said, meter=correction.beats)
        case c.Nudge():
            shift = correction.seconds
            known = tuple((round(a + shift, 4), round(b + shift, 4)) for a, b in said.known)
            return changed(said, known=known)
    return changed(said, known=(), kept=())  # every beat is new

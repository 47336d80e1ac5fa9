"""What a person can do to a result's beats. Each correction is data, and applying it is pure.

They are arithmetic on the beats, so they are instant and do just what was asked. The network's
activations, if they are at hand, settle only what was left open. `tracking` carries taps and
dragged beats on to the rest of the song.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated

import msgspec
import numpy as np
from numpy.typing import NDArray

from jaxbeat.collection.beats import Numbers, Times, beat_fields, main_bpm, meters
from jaxbeat.collection.fitting import Curve, best_phase
from jaxbeat.collection.spans import Span, Spans, cut, joined
from jaxbeat.errors import OptionError
from jaxbeat.options import BPM_LIMITS, METER_LIMITS, number
from jaxbeat.results import Beats, Tempo

Seconds = Annotated[float, msgspec.Meta(ge=0)]
BeatsInBar = Annotated[int, msgspec.Meta(ge=METER_LIMITS[0], le=METER_LIMITS[1])]
Curves = Mapping[str, Curve]  # by head

_CLOSEST = 0.05  # seconds between two beats
_SAME_BEAT = 0.04  # seconds
_HOLE = 1.5  # usual intervals: in a longer gap, a beat is missing
_SILENCE = 2.0  # seconds: a gap that is longer, and as long as several beats, is counted through
_USUAL_METER = 4


@dataclass(frozen=True)
class Passage:
    """The beats from `start` to `end` seconds. Their positions are 0 in a result without bars."""

    start: float
    end: float
    times: Times
    positions: Numbers
    meter: int
    curves: Curves
    neighbours: Span  # the beats before and after it; infinite where there is none
    duration: float  # of the song

    def counts(self) -> Numbers:
        """How many beats after the first each one comes, with those of a silence."""
        gaps = np.diff(self.times)
        steps = np.round(gaps / np.median(gaps)) if len(gaps) else gaps
        return np.r_[0, np.cumsum(np.where((gaps > _SILENCE) & (steps > 2), steps, 1))].astype(int)

    def index(self, time: float) -> int:
        """Of the beat at that time. One that has gone never stands for its neighbour."""
        if distances(np.array([time]), self.times)[0] > _SAME_BEAT:
            raise OptionError("that beat is no longer there, or is outside the passage")
        return int(np.abs(self.times - time).argmin())

    def interval(self, at: int) -> float:
        """The usual seconds from beat to beat, around that one."""
        gaps = np.diff(self.times[max(at - 5, 0) : at + 5])
        return float(np.quantile(gaps, 0.5, method="lower")) if len(gaps) else math.inf

    def need_beats(self, count: int) -> None:
        if len(self.times) < count:
            raise OptionError("there are too few beats here: type or tap a tempo first")

    def keeping(self, kept: NDArray[np.bool_]) -> "Passage":
        return replace(self, times=self.times[kept], positions=self.positions[kept])

    def at_counts(self, wanted: Times) -> Times:
        """The times of any counts, whole or not, that lie within half a beat of a beat."""
        self.need_beats(2)
        counts = self.counts()
        times = np.pad(self.times, 1, "reflect", reflect_type="odd")
        wanted = wanted[distances(wanted, counts) <= 0.5]
        return np.interp(wanted, np.r_[-1, counts, counts[-1] + 1], times)

    def with_times(self, times: Times) -> "Passage":
        """Other beats, in even bars. These keep to the old bar lines as far as they can, and the
        downbeat activation decides among those that do so equally well."""
        times = times[(times >= self.start) & (times <= self.end)]
        new = replace(self, times=times, positions=np.zeros(len(times), np.int64))
        if not len(times) or (len(self.times) and not self.positions.any()):
            return new
        evidence = (distances(times, self.times[self.positions == 1]) < _SAME_BEAT).astype(float)
        if "downbeat" in self.curves:
            evidence += self.curves["downbeat"].at(times)
        phases = new.counts() % self.meter
        support = np.bincount(phases, evidence) / np.maximum(np.bincount(phases), 1)
        return replace(new, positions=(phases - support.argmax()) % self.meter + 1)


class Correction(msgspec.Struct, frozen=True, kw_only=True, tag_field="kind", tag=str.lower):
    """It changes the beats of `passage`, or of the whole song."""

    passage: tuple[Seconds, Seconds] | None = None

    def change(self, beats: Passage) -> Passage:
        raise NotImplementedError

    def after(self, previous: "Correction") -> "Correction | None":
        """If this goes on with the gesture that made `previous`: the whole gesture so far."""
        return None


class Scale(Correction, frozen=True, kw_only=True):
    """Lay `new` beats over every `old` ones, where they keep the most bar lines and peaks."""

    new: Annotated[int, msgspec.Meta(ge=1, le=3)]
    old: Annotated[int, msgspec.Meta(ge=1, le=3)]

    def change(self, beats: Passage) -> Passage:
        beats.need_beats(3)
        bpm = (main_bpm(beats.times) or 0) * self.new / self.old
        if not BPM_LIMITS[0] <= bpm <= BPM_LIMITS[1]:
            raise OptionError("that would be {:.0f} BPM, outside {} to {}".format(bpm, *BPM_LIMITS))
        downbeats, curve = beats.times[beats.positions == 1], beats.curves.get("beat")

        def support(times: Times) -> float:
            kept = (distances(downbeats, times) < _SAME_BEAT).sum() / max(len(downbeats), 1)
            return float(kept / 2 + (curve.at(times).mean() if curve else 0))

        end = (beats.counts()[-1] + 1) * self.new
        phases = (np.arange(first, end, self.old) / self.new for first in range(self.old))
        return beats.with_times(max(map(beats.at_counts, phases), key=support))


class OffBeat(Correction, frozen=True, kw_only=True):
    def change(self, beats: Passage) -> Passage:
        return beats.with_times(beats.at_counts(np.arange(beats.counts()[-1] + 2) - 0.5))


class Downbeat(Correction, frozen=True, kw_only=True):
    """The beat nearest to `time` is beat 1. Bars are counted evenly from it, both ways."""

    time: Seconds

    def change(self, beats: Passage) -> Passage:
        beats.need_beats(1)
        if self.passage and not beats.start <= self.time <= beats.end:
            raise OptionError("that beat is outside the passage")
        at, counts = np.abs(beats.times - self.time).argmin(), beats.counts()
        return replace(beats, positions=(counts - counts[at]) % beats.meter + 1)


class Meter(Correction, frozen=True, kw_only=True):
    beats: BeatsInBar

    def change(self, beats: Passage) -> Passage:
        beats.need_beats(1)
        positions = beats.positions if beats.positions.any() else beats.positions + 1
        return replace(beats, positions=positions, meter=self.beats).with_times(beats.times)


class Nudge(Correction, frozen=True, kw_only=True):
    seconds: Annotated[float, msgspec.Meta(ge=-1, le=1)]

    def change(self, beats: Passage) -> Passage:
        beats.need_beats(1)
        times = beats.times + self.seconds
        if min(times[0] - beats.neighbours[0], beats.neighbours[1] - times[-1]) < _CLOSEST:
            raise OptionError("that would run into the beat beside the passage")
        within = times.clip(0, beats.duration)  # a beat on the song's very edge stays there
        return replace(beats, times=within).keeping(np.abs(within - times) <= _SAME_BEAT)

    def after(self, previous: Correction) -> Correction | None:
        """Nudges add up, so a beat that one pushed out of the song or passage comes back."""
        if isinstance(previous, Nudge) and previous.passage == self.passage:
            return Nudge(passage=self.passage, seconds=round(previous.seconds + self.seconds, 4))
        return None


class Bpm(Correction, frozen=True, kw_only=True):
    """A constant grid. It is laid where it fits the activation best, or else the old beats."""

    bpm: float

    def change(self, beats: Passage) -> Passage:
        bpm = number("BPM", self.bpm, *BPM_LIMITS, "a tempo from {} to {}".format(*BPM_LIMITS))
        times, weights = beats.times, np.ones(len(beats.times))
        if curve := beats.curves.get("beat"):
            times, weights = curve.between(beats.start, beats.end)
        period = 60 / bpm
        phase = best_phase(times, weights, period)
        first, last = beats.start, beats.end
        if self.passage is None and len(beats.times) > 1:  # not into the silence at either end
            first, last = beats.times[0] - period / 2, beats.times[-1] + period / 2
        counts = np.arange(math.ceil((first - phase) / period), (last - phase) // period + 1)
        return beats.with_times(phase + counts * period)


class Clear(Correction, frozen=True, kw_only=True):
    def change(self, beats: Passage) -> Passage:
        return beats.keeping(np.zeros(len(beats.times), bool))


class OneBeat(Correction, frozen=True, kw_only=True):
    """These make no other beat a downbeat, and leave the count of all other bars as it is."""

    time: Seconds


class Move(OneBeat, frozen=True, kw_only=True):
    to: Seconds
    alone: bool = False  # the rest of the song is not tracked again

    def change(self, beats: Passage) -> Passage:
        at, times = beats.index(self.time), beats.times.copy()
        limits = np.r_[beats.start - _CLOSEST, times, beats.end + _CLOSEST]
        times[at] = np.clip(self.to, limits[at] + _CLOSEST, limits[at + 2] - _CLOSEST)
        return replace(beats, times=times)


class Add(OneBeat, frozen=True, kw_only=True):
    def change(self, beats: Passage) -> Passage:
        if self.time > beats.end:
            raise OptionError("that is after the end of the song")
        if distances(np.array([self.time]), beats.times)[0] < _CLOSEST:
            raise OptionError("there is a beat here already")
        at = int(np.searchsorted(beats.times, self.time))
        times = np.insert(beats.times, at, self.time)
        positions = np.insert(beats.positions, at, self._position(beats, at))
        return _counted_on(replace(beats, times=times, positions=positions), at, beats.interval(at))

    def _position(self, beats: Passage, at: int) -> int:
        """In a hole that the count runs through, the place that it left open. Else the next one."""
        if not len(beats.times):
            return 1
        interval, meter = beats.interval(at), beats.meter

        def counted_from(index: int, time: float) -> int:
            steps = max(round(abs(time - beats.times[index]) / interval), 1)
            steps *= 1 if time > beats.times[index] else -1
            return int(beats.positions[index] - 1 + steps) % meter + 1

        if at == 0:
            return counted_from(0, self.time)
        before = int(beats.positions[at - 1])
        if at < len(beats.times):
            time, after = beats.times[at], beats.positions[at]
            is_hole = time - beats.times[at - 1] > _HOLE * interval
            if is_hole and counted_from(at - 1, time) == after:
                position = counted_from(at - 1, self.time)
                if position != after or time - self.time > _HOLE * interval:
                    return position
            if after in (1, before + 1) and time - self.time <= _HOLE * interval:
                return before + 1  # one beat more in this bar
        return before + 1 if before < meter else 1


class Delete(OneBeat, frozen=True, kw_only=True):
    def change(self, beats: Passage) -> Passage:
        at = beats.index(self.time)
        rest = beats.keeping(np.arange(len(beats.times)) != at)
        is_inside_bar = at and beats.positions[at] > beats.positions[at - 1]
        return _counted_on(rest, at - 1, rest.interval(at)) if is_inside_bar else rest


class Tap(Correction, frozen=True, kw_only=True):
    """A run of taps on consecutive beats. `tracking` puts them in."""

    times: Annotated[tuple[Seconds, ...], msgspec.Meta(min_length=2)]

    def span(self) -> Span:
        """With the half beat on either side."""
        first, second, *_, before, last = (*self.times[:2], *self.times[-2:])
        return first - (second - first) / 2, last + (last - before) / 2

    def after(self, previous: Correction) -> Correction | None:
        is_same_run = isinstance(previous, Tap) and previous.times[0] == self.times[0]
        return self if is_same_run else None


class Check(Correction, frozen=True, kw_only=True):
    """Mark the passage as heard and found right; or take that mark away."""

    checked: bool = True


AnyCorrection = (
    Scale | OffBeat | Downbeat | Meter | Nudge | Bpm | Clear | Move | Add | Delete | Tap | Check
)


def corrected(result: Beats, correction: Correction, curves: Curves) -> Beats:
    """Raises `OptionError` if the correction makes no sense for these beats."""
    span = span_of(correction, result)
    if isinstance(correction, Check):
        spans = (span,) if correction.passage else labelled_spans(result)
        checked = (
            joined(result.checked, *spans) if correction.checked else cut(result.checked, span)
        )
        return result if checked == result.checked else replace(result, checked=checked)
    counts_bars = isinstance(correction, Downbeat | Meter)
    if counts_bars and result.positions is None:  # all beats have a position, or none has
        span = 0.0, result.duration
    times, positions = _changed(result, correction, span, curves)
    has_bars = counts_bars or result.positions is not None
    new = with_beats(result, times, positions if has_bars else None, curves)
    if new is result:
        return result
    # What was heard before is no longer what is there.
    checked = cut(result.checked, changed_span(result, new))
    return replace(new, checked=checked if isinstance(correction, OneBeat) else cut(checked, span))


def span_of(correction: Correction, result: Beats) -> Span:
    start, end = correction.passage or (0.0, result.duration)
    span = round(start, 4), round(min(end, result.duration), 4)
    if not span[0] < span[1]:
        raise OptionError("the passage lies outside the song")
    return span


def labelled_spans(result: Beats) -> Spans:
    """The whole song, unless the result was made from labels for only a part of it."""
    spans = ((start, min(end or math.inf, result.duration)) for start, end in result.covered)
    return tuple(span for span in spans if span[0] < span[1]) or ((0.0, result.duration),)


def with_beats(result: Beats, times: Times, positions: Numbers | None, curves: Curves) -> Beats:
    """The result with all that follows from these beats; itself, if it has them already."""
    values = beat_fields(times, positions)
    if all(np.array_equal(values[name], getattr(result, name)) for name in ("beats", "positions")):
        return result
    if values["bpm"] == main_bpm(result.beats):
        del values["bpm"]
    elif isinstance(result, Tempo):
        values["other_bpm"] = result.bpm if values["bpm"] else None
    return replace(result, **values, strengths=_strengths(result, times, curves), corrected=True)


def changed_span(old: Beats, new: Beats) -> Span:
    """From just before the first beat that differs, in time or place, to just after the last."""
    before, after = (set(zip(each.beats, positions_of(each), strict=True)) for each in (old, new))
    times = [float(time) for time, _ in before ^ after]
    return round(min(times) - _SAME_BEAT, 4), round(max(times) + _SAME_BEAT, 4)


def positions_of(result: Beats) -> Numbers:
    return np.zeros(len(result.beats), np.int64) if result.positions is None else result.positions


def _changed(
    result: Beats, correction: Correction, span: Span, curves: Curves
) -> tuple[Times, Numbers]:
    times, positions = result.beats, positions_of(result)
    part = slice(np.searchsorted(times, span[0]), np.searchsorted(times, span[1], "right"))
    before, after = np.r_[-np.inf, times, np.inf][[part.start, part.stop + 1]]
    meter, beside = _meter(positions, part), (before, after)
    old = Passage(*span, times[part], positions[part], meter, curves, beside, result.duration)
    new = correction.change(old)
    rounded = new.times.round(4)
    earliest, latest = max(before + _CLOSEST, 0), min(after - _CLOSEST, result.duration)
    new = new.keeping(
        (rounded >= earliest) & (rounded <= latest) & (np.diff(rounded, prepend=-1) > 0)
    )
    return (
        np.r_[times[: part.start], new.times, times[part.stop :]],
        np.r_[positions[: part.start], new.positions, positions[part.stop :]],
    )


def _meter(positions: Numbers, passage: slice) -> int:
    """The passage's commonest meter, or else the song's. Until a bar has ended, none is known."""
    if not (np.diff(positions) < 0).any():
        return int(positions.max(initial=_USUAL_METER))
    each = meters(positions)
    return int(np.bincount(each[passage] if each[passage].size else each).argmax())


def _counted_on(beats: Passage, at: int, interval: float) -> Passage:
    """The rest of that beat's bar is counted on from it, as far as no beat is missing."""
    positions = beats.positions.copy()
    for later in range(at + 1, len(positions)):
        is_after_hole = beats.times[later] - beats.times[later - 1] > _HOLE * interval
        if positions[later] <= 1 or is_after_hole:
            break
        positions[later] = positions[later - 1] + 1
    return replace(beats, positions=positions)


def distances(times: Times, others: Times | Numbers) -> Times:
    """From each time to the nearest of the others, which are sorted."""
    padded, after = np.r_[-np.inf, others, np.inf], np.searchsorted(others, times)
    return np.minimum(times - padded[after], padded[after + 1] - times)


def _strengths(result: Beats, times: Times, curves: Curves) -> NDArray[np.float64] | None:
    """A beat that has hardly moved keeps its strength."""
    if result.strengths is None:
        return None
    strengths = curves["beat"].at(times).clip(0, 1) if "beat" in curves else np.zeros(len(times))
    kept = distances(times, result.beats) < _SAME_BEAT
    middles = (result.beats[1:] + result.beats[:-1]) / 2
    strengths[kept] = result.strengths[np.searchsorted(middles, times[kept])]
    return strengths.round(3)

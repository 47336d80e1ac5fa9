"""The options that change a decoder, and their checks. Imports no JAX, so errors come at once."""

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from numbers import Integral, Real
from typing import Any, Literal, TypedDict, get_args

import numpy as np

from jaxbeat.errors import OptionError

Grid = Literal["auto", "constant", "flexible"]
# Seconds; the place in the bar; and whether it directly follows the known beat before it.
KnownBeat = tuple[float, int | None, bool | None]

BPM_LIMITS = (30, 300)
METER_LIMITS = (2, 7)
GRIDS = get_args(Grid)

_HINT_RATIO = 1.15  # a tempo that is "about X" lies within this factor of it
_SHORTEST_GAP = 0.13  # seconds between known beats: the fastest beat, tapped loosely


class Hints(TypedDict, total=False):
    """What a user knows about one clip, as `track_beats` describes it. None is not given.

    It is a pytree, and fixes no shape: `System.infer` and `dbn_bars` take arrays for its values.
    """

    min_bpm: Any
    max_bpm: Any
    bpm: Any
    fixed_bpm: Any
    downbeat: Any
    known: Any


class BeatOptions(Hints, total=False):
    meter: int | Sequence[int] | None
    grid: Grid | None


class Options(BeatOptions, total=False):
    sensitivity: float | None


def given(options: Mapping[str, Any], allowed: Any) -> dict[str, Any]:
    """Those that are not None. Each must be a key of the `allowed` class above."""
    if unknown := [name for name in options if name not in allowed.__annotations__]:
        choices = ", ".join(allowed.__annotations__)
        raise TypeError(f"unexpected keyword argument {unknown[0]!r}: the options are {choices}")
    return {name: value for name, value in options.items() if value is not None}


def beat_decoder_fields(default: dict[str, Any], options: Mapping[str, Any]) -> dict[str, Any]:
    """The fields that these `BeatOptions` change, in a beat decoder whose own are `default`."""
    options, fields = given(options, BeatOptions), dict[str, Any]()
    if "min_bpm" not in default and options:
        raise OptionError(f"this model's decoder takes no {next(iter(options))}")
    if tempi := {name: value for name, value in options.items() if name.endswith("bpm")}:
        fields["min_bpm"], fields["max_bpm"] = _checked_range(default, tempi)
    if "fixed_bpm" in options:
        if "bpm" in options or options.get("grid") == "flexible":
            other = "a rough one" if "bpm" in options else "a flexible grid"
            raise OptionError(f"give a fixed BPM or {other}, not both")
        fields["fixed_bpm"] = float(options["fixed_bpm"])
    if "meter" in options:
        fields["meter"] = _meters(options["meter"])
    if "downbeat" in options:
        fields["downbeat"] = _seconds("downbeat", options["downbeat"])
    if "known" in options:
        fields["known"] = known_beats(options["known"]) or None
    if "grid" in options:
        if options["grid"] not in GRIDS:
            raise OptionError(f"unknown grid {options['grid']!r}: choose from {', '.join(GRIDS)}")
        fields["grid"] = options["grid"]
    return fields


def known_beats(known: Any) -> tuple[KnownBeat, ...]:
    """In order of time, from a list of times, or of times with places in the bar."""
    if isinstance(known, str | bytes | Mapping) or not np.iterable(known):
        raise OptionError(f"known {known!r}: give a list of seconds, or of (seconds, place in bar)")
    entries = known.tolist() if hasattr(known, "tolist") else known
    beats = sorted(map(_known_beat, entries), key=lambda beat: beat[0])
    for (first, *_), (second, *_) in pairwise(beats):
        if second - first < _SHORTEST_GAP:
            raise OptionError(
                f"the known beats at {first:g} and {second:g} s are only "
                f"{1000 * (second - first):.0f} ms apart: no tempo is over {BPM_LIMITS[1]} BPM"
            )
    return tuple(beats)


def _known_beat(entry: Any) -> KnownBeat:
    values = list(entry) if np.iterable(entry) and not isinstance(entry, str) else [entry]
    time, place, follows = (*values, None, None, None)[:3]
    if len(values) > 3 or not (follows is None or isinstance(follows, bool | np.bool_)):
        raise OptionError(f"known beat {entry!r}: give its seconds, or (seconds, place in bar)")
    time, most = _seconds("known beat", time), METER_LIMITS[1]
    place = None if isinstance(place, float) and math.isnan(place) else place
    if place is not None and place not in range(most + 1):
        raise OptionError(
            f"known beat at {time:g} s: its place in the bar is {place!r}; give 1 to {most}"
        )
    return time, int(place) if place else None, None if follows is None else bool(follows)


def _seconds(name: str, value: Any) -> float:
    return number(name, value, 0, math.inf, "a time in seconds, from 0")


def tempo_range(
    xp: Any,
    default: dict[str, Any],
    *,
    min_bpm: Any = math.nan,
    max_bpm: Any = math.nan,
    bpm: Any = math.nan,
    fixed_bpm: Any = math.nan,
) -> tuple[Any, Any]:
    """The range that these options stand for. `xp` is NumPy or `jax.numpy`, and NaN is not given.

    If only one limit is given, the other is widened until the upper is twice the lower. A tempo
    stands for those about it, inside the limits that are given.
    """
    slowest, fastest = BPM_LIMITS
    low = xp.where(
        xp.isnan(min_bpm), xp.fmin(default["min_bpm"], xp.maximum(max_bpm / 2, slowest)), min_bpm
    )
    high = xp.where(
        xp.isnan(max_bpm), xp.fmax(default["max_bpm"], xp.minimum(2 * min_bpm, fastest)), max_bpm
    )
    about = xp.where(xp.isnan(fixed_bpm), bpm, fixed_bpm)
    return (
        xp.where(xp.isnan(about), low, xp.fmax(xp.maximum(about / _HINT_RATIO, slowest), min_bpm)),
        xp.where(xp.isnan(about), high, xp.fmin(xp.minimum(about * _HINT_RATIO, fastest), max_bpm)),
    )


def _checked_range(default: dict[str, Any], tempi: dict[str, Any]) -> tuple[float, float]:
    slowest, fastest = BPM_LIMITS
    limits = {name: tempi[name] for name in ("min_bpm", "max_bpm") if name in tempi}
    if not all(isinstance(value, Real) for value in limits.values()):
        raise OptionError(f"{' and '.join(limits)}: give a tempo from {slowest} to {fastest}")
    low, high = limits.get("min_bpm", slowest), limits.get("max_bpm", fastest)
    if not slowest <= low < high <= fastest:
        named = " and ".join(f"{name[:3]} BPM {value:g}" for name, value in limits.items())
        raise OptionError(f"{named}: the range must lie from {slowest} to {fastest}, min below max")
    for name, words in (("bpm", "BPM"), ("fixed_bpm", "fixed BPM")):
        if name in tempi:
            number(words, tempi[name], low, high, f"a tempo from {low:g} to {high:g}")
    low, high = tempo_range(np, default, **{name: float(value) for name, value in tempi.items()})
    return float(low), float(high)


def number(name: str, value: Any, low: float, high: float, allowed: str) -> float:
    is_number = isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
    if not (is_number and low <= value <= high):
        raise OptionError(f"{name} {f'{value:g}' if is_number else repr(value)}: give {allowed}")
    return float(value)


def _meters(meter: int | Sequence[int]) -> tuple[int, ...]:
    meters = list(meter) if isinstance(meter, Iterable) else [meter]
    fewest, most = METER_LIMITS
    if not meters or not all(isinstance(m, Integral) and fewest <= m <= most for m in meters):
        raise OptionError(f"meter {meter}: a bar has a whole number of beats, {fewest} to {most}")
    return tuple(sorted({int(m) for m in meters}))

"""From events to the fields of a result, and whether they honour the options. On the host."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxbeat.decode.beats import BeatDecoder
from jaxbeat.decode.decoder import Decoder
from jaxbeat.decode.events import Events
from jaxbeat.decode.stretches import steady_stretches
from jaxbeat.errors import JaxbeatWarning, OptionError
from jaxbeat.results import Stretch

DIGITS = 4  # a tenth of a millisecond


def misplaced_hint(name: str, decoder: Decoder, duration: float) -> OptionError | None:
    times = [("known beat", beat[0]) for beat in getattr(decoder, "known", None) or ()]
    for hint, time in [("downbeat", getattr(decoder, "downbeat", None) or 0), *times]:
        if time > duration:
            return OptionError(
                f"{name}: the {hint} at {time:g} s is outside the audio: "
                f"give a time from 0 to {int(duration * 100) / 100:g} s"
            )
    return None


def warn_if_out_of_range(name: str, decoder: Decoder, events: Events) -> None:
    if isinstance(decoder, BeatDecoder) and events.count and not getattr(decoder, "known", None):
        low, high, bpm = decoder.min_bpm, decoder.max_bpm, float(events.bpm)
        if not 0.999 * low <= bpm <= 1.001 * high:
            warnings.warn(
                f"{name}: no level of its tempo was found in the range {low:.4g} to "
                f"{high:.4g} BPM; the nearest is {bpm:.2f}",
                JaxbeatWarning,
                stacklevel=2,
            )


def of_beats(model: str, events: Events, *, has_bars: bool) -> dict[str, Any]:
    count = int(events.count)
    positions, meters, lines, strengths = (
        np.asarray(values[:count])
        for values in (events.position, events.meter, events.line, events.strength)
    )
    has_bars = has_bars or bool(positions.any())  # a decoder may count them without that head
    return of_times(events.seconds(), positions, meters, lines, has_bars=has_bars) | {
        "beat_model": model,
        "bpm": _if_pulse(events, events.bpm, 2),
        "beat_confidence": _if_pulse(events, events.beat_confidence, 3),
        "bar_confidence": round(float(events.bar_confidence), 3) if events.bar_confidence else None,
        "strengths": _frozen(strengths.astype(np.float64).round(3)),
    }


def of_times(
    seconds: NDArray, positions: NDArray, meters: NDArray, lines: NDArray, *, has_bars: bool
) -> dict[str, Any]:
    """The fields that follow from the beats alone. The arrays are those of `Events`."""
    times, positions = _frozen(seconds.round(DIGITS)), _frozen(positions.astype(np.int64))
    bars_by_meter = np.bincount(meters, 1 / np.maximum(meters, 1), minlength=1)
    return {
        "beats": times,
        "positions": positions if has_bars and (positions.any() or not len(times)) else None,
        "downbeats": _frozen(times[positions == 1]) if has_bars else None,
        "meter": int(bars_by_meter.argmax()) or None,
        "grid": _grid(seconds, positions, meters, lines),
    }


def _grid(
    seconds: NDArray, positions: NDArray, meters: NDArray, lines: NDArray
) -> tuple[Stretch, ...]:
    grid: list[Stretch] = []
    for index, time, bpm in steady_stretches(seconds, positions, meters, lines):
        position, meter = int(positions[index]), int(meters[index])
        if not grid and lines[index]:  # a line reaches back to the start of the file
            earlier = int((time + 10**-DIGITS) * bpm / 60)
            time = max(time - earlier * 60 / bpm, 0.0)
            position = meter and (position - 1 - earlier) % meter + 1
        time, bpm = round(time, DIGITS), round(bpm, DIGITS)
        grid.append(Stretch(time=time, bpm=bpm, position=position or None, meter=meter or None))
    return tuple(grid)


def of_tempo(model: str, events: Events) -> dict[str, Any]:
    return {
        "tempo_model": model,
        "bpm": _if_pulse(events, events.bpm, 2),
        "tempo_confidence": _if_pulse(events, events.tempo_confidence, 3),
        "other_bpm": _if_pulse(events, events.other_bpm, 2),
    }


def of_onsets(model: str, events: Events) -> dict[str, Any]:
    return {"onset_model": model, "onsets": _times(events)}


def _times(events: Events) -> NDArray[np.float64]:
    return _frozen(events.seconds().round(DIGITS))


def _frozen(values: NDArray) -> NDArray:
    values.setflags(write=False)
    return values


def _if_pulse(events: Events, value: Any, digits: int) -> float | None:
    return round(float(value), digits) if events.count else None

"""The sound of a video where a player puts it: by its timestamps, and not by counting samples."""

import math
from collections import deque
from collections.abc import Iterator
from itertools import islice
from typing import Any

import av

_SLACK = 0.015  # seconds by which timestamps may stray before they are believed
_WITNESSES = 8  # frames in a row that must stray, since some muxers' timestamps jitter
_LONGEST_OVERLAP = 1.0  # seconds. A longer step back starts a new clock, as in joined files
_LONGEST_BROADCAST_GAP = 10.0  # seconds. So does a longer step ahead, where the format allows it


def with_gaps(frames: Iterator[Any], film: Any, lead_in: float) -> Iterator[tuple[float, Any]]:
    """Each frame that is played, with the seconds of silence before it.

    Time zero is the start of the picture or of the sound, whichever is first. `lead_in` seconds
    will be stripped from the start.
    """
    may_jump = film.container.format.flags & av.format.Flags.ts_discont.value
    whole = (film.container.duration or math.inf) / av.time_base
    longest_gap = _LONGEST_BROADCAST_GAP if may_jump else whole
    ahead, now = deque(islice(frames, _WITNESSES)), None
    while ahead:
        starts, gap = _starts(ahead), 0.0
        if starts and now is None:
            now = sorted(starts)[len(starts) // 2]
            gap = _late_start(now, film, lead_in)
        elif starts and now is not None:
            lag = max(min(starts) - now, 0) or min(max(starts) - now, 0)
            if lag < -_LONGEST_OVERLAP or lag > longest_gap:
                now += lag
            elif lag > _SLACK:
                gap, now = lag, now + lag
            elif lag < -max(_SLACK, _seconds(ahead[0]) / 2):
                ahead.popleft()
                ahead.extend(islice(frames, 1))
                continue
        frame = ahead.popleft()
        ahead.extend(islice(frames, 1))
        now = None if now is None else now + _seconds(frame)
        yield gap, frame


def _starts(frames: deque[Any]) -> list[float]:
    """When the first frame starts, according to each that has a timestamp."""
    starts, before = [], 0.0
    for frame in frames:
        if frame.time is not None:
            starts.append(frame.time - before)
        before += _seconds(frame)
    return starts


def _late_start(first: float, film: Any, lead_in: float) -> float:
    picture = first if film.start_time is None else float(film.start_time * film.time_base)
    # Streams that start together come from a muxer that knew nothing of the lead-in.
    late = 0.0 if abs(first - picture) < 0.001 else first + lead_in - picture
    return late if late > 0.002 else 0.0  # many containers round times to milliseconds


def _seconds(frame: Any) -> float:
    return frame.samples / frame.rate

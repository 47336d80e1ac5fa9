"""The passages of a song for which an export is a true label file, if that is not all of it."""

from jaxbeat.results import Beats, Result

Spans = tuple[tuple[float, float | None], ...]  # in seconds; an end of None is the song's

_WHOLE = (0, None)


def checked_spans(result: Result) -> Spans:
    checked = result.checked if isinstance(result, Beats) else ()
    return tuple((start, end if end < result.duration else None) for start, end in checked)


def stated_spans(result: Result) -> Spans:
    """What its label file covered, and what a person accepted. Empty if that is everything."""
    checked = checked_spans(result)
    return () if _WHOLE in checked else (*result.covered, *checked)


def has_unknown_passages(result: Result) -> bool:
    """Whether a format that cannot state the spans would claim that these have no events."""
    return bool(result.covered) and _WHOLE not in (*result.covered, *checked_spans(result))

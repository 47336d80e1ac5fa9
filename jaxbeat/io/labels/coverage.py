"""Which part of its clip a label file covers, from comment lines such as `# covers 0 10.5`."""

import math
import re

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jaxbeat.io.labels.cells import seconds
from jaxbeat.io.labels.parts import BadLabels, Spans

_LONGEST = 200  # the characters of a line that are looked at
_STATEMENT = re.compile(r"""(?i)["'\s]*(?:#+|%+|//)["'\s,;]*covers(?![a-z]):?(.*)""")
# Without the comment mark, behind an event, or with another form of the word.
_ATTEMPT = re.compile(r"""(?i)(^|#|%|//)["'\s]*cover(s|ed|age|ing)?[\s:=,;]+[\d.:,]+[\s,;-]+\d""")
_BETWEEN = re.compile(r"""(?i)(?<=\d)-|\s-\s|[\s;|"'–]|\b(?:from|to|s|secs?|seconds)\b""")
_FORM = "write `# covers START END` in seconds, on a line of its own"


def is_covered(times: ArrayLike, covered: Spans | None) -> NDArray[np.bool_]:
    """Whether each time lies in one of the spans, whose ends count. None covers everything."""
    times = np.asarray(times, np.float64)
    if covered is None:
        return np.ones(times.shape, bool)
    starts, ends = covered.T
    return np.searchsorted(starts, times, "right") > np.searchsorted(ends, times, "left")


def within(times: ArrayLike, covered: Spans | None) -> NDArray[np.float64]:
    """The times in the spans. For a score, cut reference and estimate to the reference's."""
    return np.asarray(times, np.float64)[is_covered(times, covered)]


def take_spans(text: str) -> tuple[str, Spans | None]:
    """The text with its statements made empty lines, and the spans that they state."""
    if "cover" not in text.lower():
        return text, None
    lines, spans = text.split("\n"), []
    for at, line in enumerate(lines):
        if statement := _STATEMENT.match(line[:_LONGEST]):
            spans.append(_span(statement[1], at + 1))
            lines[at] = ""
        elif _ATTEMPT.search(line[:_LONGEST]):
            raise BadLabels(f"{line.strip()[:40]!r} is not read; {_FORM}", at + 1)
    return "\n".join(lines), _joined(spans) if spans else None


def spans_of(pairs: list[list[float | None]] | None) -> Spans | None:
    """As our JSON and JAMS state them, with null for the end of the clip."""
    return _joined([_span(f"{start} {end or 'end'}", 0) for start, end in pairs]) if pairs else None


def _span(stated: str, line: int) -> tuple[float, float]:
    words = [word.strip(",") for word in _BETWEEN.split(stated.partition("#")[0])]
    words = [word for word in words if word]
    if len(words) == 1:  # then the comma is no decimal mark
        words = words[0].split(",")
    times = [math.inf if word.lower() in ("end", "inf") else seconds(word) for word in words]
    match times:
        case [start, end] if 0 <= start < end:
            return start, end
        case [start, end] if not math.isnan(start + end):
            cause = f"covers {start:g} to {end:g} s; start at 0 or later, and end after the start"
            raise BadLabels(cause, line)
    raise BadLabels(f"{stated.strip()[:40]!r} is not a span; {_FORM}", line)


def _joined(spans: list[tuple[float, float]]) -> Spans:
    """In order, with those that touch or overlap made one."""
    starts, ends = np.maximum.accumulate(np.array(sorted(spans), np.float64)).T
    is_first = np.r_[True, starts[1:] > ends[:-1]]
    return np.column_stack([starts[is_first], ends[np.roll(is_first, -1)]])

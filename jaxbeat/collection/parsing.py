"""From a result's JSON object, of this release or an earlier one, back to the result."""

from dataclasses import MISSING, fields
from functools import cache
from typing import Annotated, Any, get_type_hints

import msgspec
import numpy as np
from numpy.typing import NDArray

from jaxbeat.collection.beats import main_bpm
from jaxbeat.errors import JaxbeatError
from jaxbeat.fingerprint import Fingerprint
from jaxbeat.io.limits import MAX_SECONDS
from jaxbeat.results import BAR_FIELDS, FORMAT, Analysis, Beats, Onsets, Result, Rhythm, Tempo

_MODELS = ("beat_model", "tempo_model", "onset_model")
_KINDS: dict[tuple[str, ...], type[Result]] = {
    ("beat_model",): Beats,
    ("tempo_model",): Tempo,
    ("onset_model",): Onsets,
    ("beat_model", "tempo_model"): Rhythm,
    _MODELS: Analysis,
}
_Time = Annotated[float, msgspec.Meta(ge=0, le=MAX_SECONDS + 1)]
_Share = Annotated[float, msgspec.Meta(ge=0, le=1)]
_Position = Annotated[int, msgspec.Meta(ge=1, le=255)]
_Bpm = Annotated[float, msgspec.Meta(ge=1, le=10_000)]
# What a field may hold, where that is narrower than its annotation says.
_STORED: dict[str, Any] = {
    "duration": _Time,
    "beats": list[_Time],
    "positions": list[_Position] | None,
    "downbeats": list[_Time] | None,
    "meter": _Position | None,
    "strengths": list[_Share] | None,
    "checked": tuple[tuple[_Time, _Time], ...],
    "covered": tuple[tuple[_Time, _Time | None], ...],
    "onsets": list[_Time],
    "bpm": _Bpm | None,
    "other_bpm": _Bpm | None,
    "beat_confidence": _Share | None,
    "bar_confidence": _Share | None,
    "tempo_confidence": _Share | None,
}


class BadResult(Exception):
    """The cause alone, worded to follow the name of the file."""


def is_result(values: Any) -> bool:
    return isinstance(values, dict) and any(name in values for name in _MODELS)


def parse_result(values: dict[str, Any]) -> Any:
    """Keys that are no field are passed over."""
    version = values.get("format", 1)  # the first releases stated none
    if version not in range(1, FORMAT + 1):
        raise BadResult(f"has format {version!r}, and this release reads 1 to {FORMAT}: upgrade it")
    kind = _KINDS.get(tuple(name for name in _MODELS if name in values))
    if kind is None:
        raise BadResult(f"lacks one of the fields {', '.join(_MODELS)}")
    found = {}
    for field in fields(kind):
        if field.name in values or field.name in BAR_FIELDS:
            found[field.name] = _field(kind, field.name, values.get(field.name))
        elif field.default is MISSING:
            raise BadResult(f"lacks the field {field.name!r}")
    if found.get("fingerprint") is not None:
        try:
            Fingerprint.parse(found["fingerprint"])
        except JaxbeatError as error:
            raise BadResult(f"has a wrong 'fingerprint': {error}") from None
    if "beats" in found:
        _check_beats(found)
        if "bpm" not in values:
            found["bpm"] = main_bpm(found["beats"])
    return kind(**found)


def _field(kind: type, name: str, value: Any) -> Any:
    try:
        value = msgspec.convert(value, _STORED.get(name) or _annotations(kind)[name], strict=False)
    except msgspec.ValidationError as error:
        raise BadResult(f"has a wrong {name!r}: {error}") from None
    if not isinstance(value, list):
        return value
    array: NDArray = np.array(value, np.int64 if name == "positions" else np.float64)
    array.setflags(write=False)
    return array


@cache
def _annotations(kind: type) -> dict[str, Any]:
    return get_type_hints(kind)


def _check_beats(found: dict[str, Any]) -> None:
    """A result that was edited by hand may no longer agree with itself."""
    beats = found["beats"]
    if (np.diff(beats) <= 0).any():
        raise BadResult("has beats that are not in order of time")
    for name in ("positions", "strengths"):
        if found.get(name) is not None and len(found[name]) != len(beats):
            raise BadResult(f"has {len(beats)} beats, but {len(found[name])} {name}")
    if not all(0 <= each.time <= MAX_SECONDS and 1 <= each.bpm <= 1e4 for each in found["grid"]):
        raise BadResult("has a stretch in its 'grid' whose time or tempo is out of range")
    edges = np.ravel(found.get("checked", ()))
    if (np.diff(edges) <= 0).any():
        raise BadResult("has 'checked' passages that are empty, overlap or are out of order")

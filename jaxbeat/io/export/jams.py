"""JAMS (Humphrey and others 2014), in its `beat`, `tempo` and `onset` namespaces."""

import json
from typing import Any

from jaxbeat.io.export.covers import stated_spans
from jaxbeat.io.export.names import song_tags
from jaxbeat.results import Beats, Onsets, Result, Tempo

_SCHEMA_VERSION = "0.3.5"


def document(result: Result) -> bytes:
    annotations = []
    if isinstance(result, Beats):
        beats = result.beats.tolist()
        positions = [None] * len(beats) if result.positions is None else result.positions.tolist()
        data = [_observation(*beat) for beat in zip(beats, positions, strict=True)]
        annotations.append(_annotation("beat", result.beat_model, result.duration, data))
    if isinstance(result, Tempo):
        tempo = _observation(0.0, result.bpm, result.duration, result.tempo_confidence or 0.0)
        data = [] if result.bpm is None else [tempo]
        annotations.append(_annotation("tempo", result.tempo_model, result.duration, data))
    if isinstance(result, Onsets):
        data = [_observation(time, None) for time in result.onsets.tolist()]
        annotations.append(_annotation("onset", result.onset_model, result.duration, data))
    tags = song_tags(result.file)
    metadata = {
        "title": tags["title"],
        "artist": tags["artist"],
        "release": tags["album"],
        "duration": result.duration,
        "identifiers": {"file": result.file},
        "jams_version": _SCHEMA_VERSION,
    }
    # An annotation's own `time` and `duration` could hold only one passage.
    sandbox = {"covered": spans} if (spans := stated_spans(result)) else {}
    content = {"file_metadata": metadata, "annotations": annotations, "sandbox": sandbox}
    return json.dumps(content, indent=1).encode() + b"\n"


def _observation(
    time: float, value: float | None, duration: float = 0.0, confidence: float | None = None
) -> dict[str, Any]:
    return {"time": time, "duration": duration, "value": value, "confidence": confidence}


def _annotation(
    namespace: str, model: str, duration: float, data: list[dict[str, Any]]
) -> dict[str, Any]:
    metadata = {
        "annotation_tools": "jaxbeat",
        "annotator": {"model": model},
        "data_source": "program",
    }
    return {
        "namespace": namespace,
        "annotation_metadata": metadata,
        "time": 0.0,
        "duration": duration,
        "data": data,
        "sandbox": {},
    }

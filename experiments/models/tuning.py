"""Choosing a finished model's decoder from data."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from jaxbeat import JaxbeatError, study

Trial = dict[str, Any]  # a field, its value, the score on each set, and their mean

_MEASURES = ("f_measure", "downbeat_f_measure")  # a score is the mean of those that a set has
_TIE = 0.001  # means that lie so close cannot be told apart, so the candidates' order decides


def tuned(
    task: str, model: Path, candidates: Mapping[str, Sequence[Any]], sets: Sequence[Path]
) -> tuple[dict[str, Any], list[Trial]]:
    """For each field in turn, the candidate with the best mean over the sets; and all the trials.

    Each set counts alike, however large. Only clips that the model never saw are scored.
    """
    outputs = {folder.name: study.outputs(model, data=folder, task=task) for folder in sets}
    if seen := [name for name, own in outputs.items() if not own]:
        raise JaxbeatError(f"{seen[0]}: has no unseen clip to choose the decoder on")
    chosen: dict[str, Any] = {}
    trials: list[Trial] = []
    for field, values in candidates.items():
        own = [_trial(outputs, chosen, field, value) for value in values]
        chosen[field] = winner(own)
        trials += own
    return chosen, trials


def winner(trials: Sequence[Trial]) -> Any:
    best = max(trial["mean"] for trial in trials)
    return next(trial["value"] for trial in trials if trial["mean"] >= best - _TIE)


def _trial(
    outputs: Mapping[str, list[study.Output]], chosen: dict[str, Any], field: str, value: Any
) -> Trial:
    scores = {name: _score(own, chosen | {field: value}) for name, own in outputs.items()}
    mean = round(float(np.mean([*scores.values()])), 5)
    return {"field": field, "value": value, "sets": scores, "mean": mean}


def _score(outputs: list[study.Output], fields: dict[str, Any]) -> float:
    decoder = msgspec.structs.replace(outputs[0].system.config.decoder, **fields)
    summary = study.Scores([output.score(output.result(decoder)) for output in outputs]).summary
    return round(float(np.mean([summary[name] for name in _MEASURES if name in summary])), 5)

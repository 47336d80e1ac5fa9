"""Which models there are, and which options each takes. Imports no JAX, so errors come at once."""

import json
import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from jaxbeat.errors import JaxbeatError, OptionError

FORMAT = 1
CONFIG_FILE = "system.json"
SHIPPED = Path(__file__).parent.parent / "weights"
BPM_LIMITS = (30, 300)
METER_LIMITS = (2, 7)
GRIDS = ("auto", "constant", "flexible")

_HINT_RATIO = 1.15  # a tempo that is "about X" lies within this factor of it
_FOLDERS = {"beats": "beats", "tempo": "beats", "onsets": "onsets"}


@dataclass(frozen=True)
class Model:
    task: str
    name: str
    description: str


def names(task: str) -> list[str]:
    found = {path.parent.name for path in (SHIPPED / _FOLDERS[task]).glob(f"*/{CONFIG_FILE}")}
    return ["default", *sorted(found - {"default"})]


def models() -> list[Model]:
    return [
        Model(task, name, read_config(locate(task, name))["description"])
        for task in _FOLDERS
        for name in names(task)
    ]


def locate(task: str, model: str | os.PathLike[str]) -> Path:
    """The folder of a shipped model or of a training run. Shipped names come first."""
    if task not in _FOLDERS:
        raise OptionError(f"unknown task {task!r}: choose from {', '.join(_FOLDERS)}")
    if model in names(task):
        return SHIPPED / _FOLDERS[task] / model
    if (Path(model) / CONFIG_FILE).is_file():
        return Path(model)
    raise OptionError(
        f"unknown {task} model '{model}': choose from {', '.join(names(task))}, "
        f"or give a training run's folder (one that holds {CONFIG_FILE})"
    )


def read_config(folder: Path) -> dict[str, Any]:
    """A model that `extends` a shipped beat model has its weights, and a decoder of its own."""
    path = folder / CONFIG_FILE
    try:
        stored = json.loads(path.read_bytes())
        if (version := stored["format"]) == FORMAT:
            if "extends" in stored:
                stored["system"] = read_config(_extended(stored))["system"] | stored["system"]
            _ = stored["system"]["heads"], stored["system"]["decoder"]
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise JaxbeatError(f"{path}: not a readable jaxbeat model: {error!r}") from error
    if version != FORMAT:
        raise JaxbeatError(
            f"{path}: has format {version}, and this jaxbeat reads {FORMAT}: upgrade"
        )
    return stored


def weights_folder(folder: Path) -> Path:
    """Where a model's parameters are, and the list of the clips that shaped them."""
    stored = read_config(folder) if (folder / CONFIG_FILE).exists() else {}
    return weights_folder(_extended(stored)) if "extends" in stored else folder


def _extended(stored: dict[str, Any]) -> Path:
    if stored["extends"] not in names("beats"):
        raise ValueError(f"it extends {stored['extends']!r}, which is no shipped beat model")
    return SHIPPED / "beats" / stored["extends"]


def resolve(
    task: str,
    model: str | os.PathLike[str],
    *,
    min_bpm: float | None = None,
    max_bpm: float | None = None,
    meter: int | Sequence[int] | None = None,
    grid: str | None = None,
    bpm: float | None = None,
    downbeat: float | None = None,
    sensitivity: float | None = None,
) -> tuple[Path, dict[str, Any]]:
    """A model's folder, and its plain config with the options applied."""
    folder = locate(task, model)
    system = read_config(folder)["system"]
    finds = "onsets" if "onset" in system["heads"] else "beats"
    if finds != _FOLDERS[task]:
        raise OptionError(f"{model}: this model finds {finds}, not {task}")
    decoder = system["decoder"]
    if any(value is not None for value in (min_bpm, max_bpm, bpm)):
        if finds == "onsets":
            raise OptionError("a BPM range or hint applies to beats and tempo, not to onsets")
        decoder["min_bpm"], decoder["max_bpm"] = (
            _bpm_range(min_bpm, max_bpm, decoder) if bpm is None else _around(bpm, min_bpm, max_bpm)
        )
    for name, value in (("meter", meter), ("downbeat", downbeat)):
        if value is not None and "downbeat" not in system["heads"]:
            raise OptionError(f"the model '{model}' finds no bars, so it takes no {name}")
    if meter is not None:
        decoder["meter"] = _meters(meter)
    if downbeat is not None:
        decoder["downbeat"] = _number(
            "downbeat", downbeat, 0, math.inf, "a time in seconds, from 0"
        )
    if grid is not None:
        if finds == "onsets":
            raise OptionError("a grid applies to beats and tempo, not to onsets")
        if grid not in GRIDS:
            raise OptionError(f"unknown grid {grid!r}: choose from {', '.join(GRIDS)}")
        decoder["grid"] = grid
    if sensitivity is not None:
        if finds != "onsets":
            raise OptionError(f"a sensitivity applies to onsets, not to {task}")
        decoder["sensitivity"] = _number(
            "sensitivity", sensitivity, 0, 1, "a number from 0 (fewest onsets) to 1 (most)"
        )
    return folder, system


def check(task: str, model: str, **options: Any) -> None:
    """Raise what `load` would for a wrong name or option."""
    resolve(task, model, **options)


def check_live(task: str, model: str | os.PathLike[str], **options: Any) -> None:
    if resolve(task, model, **options)[1]["decoder"].get("kind") not in ("forward", "crossings"):
        raise not_causal(model)


def not_causal(model: object) -> OptionError:
    return OptionError(f"the model '{model}' needs the whole recording; 'live' does not")


def _bpm_range(
    low: float | None, high: float | None, default: dict[str, Any]
) -> tuple[float, float]:
    """A bound given alone pushes the other far enough away to leave an octave, where it can."""
    slowest, fastest = BPM_LIMITS
    given = " and ".join(
        f"{n} BPM {v:g}" for n, v in (("min", low), ("max", high)) if v is not None
    )
    if low is None:
        low = max(min(default["min_bpm"], (high or 0) / 2), slowest)
    if high is None:
        high = min(max(default["max_bpm"], 2 * low), fastest)
    if not slowest <= low < high <= fastest:
        raise OptionError(f"{given}: the range must lie from {slowest} to {fastest}, min below max")
    return float(low), float(high)


def _around(bpm: float, low: float | None, high: float | None) -> tuple[float, float]:
    """The tempi that a hint stands for, inside the range if one is given."""
    slowest, fastest = BPM_LIMITS
    low, high = _bpm_range(low, high, {"min_bpm": slowest, "max_bpm": fastest})
    bpm = _number("BPM", bpm, low, high, f"a tempo from {low:g} to {high:g}")
    return max(bpm / _HINT_RATIO, low), min(bpm * _HINT_RATIO, high)


def _number(name: str, value: Any, low: float, high: float, allowed: str) -> float:
    is_number = isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
    if not (is_number and low <= value <= high):
        raise OptionError(f"{name} {f'{value:g}' if is_number else repr(value)}: give {allowed}")
    return float(value)


def _meters(meter: int | Sequence[int]) -> list[int]:
    meters = [meter] if isinstance(meter, int) else list(meter)
    fewest, most = METER_LIMITS
    if not meters or not all(isinstance(m, Integral) and fewest <= m <= most for m in meters):
        raise OptionError(f"meter {meter}: a bar has a whole number of beats, {fewest} to {most}")
    return sorted({int(m) for m in meters})

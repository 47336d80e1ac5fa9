"""Which models there are, and which options each takes. Imports no JAX, so errors come at once."""

import json
import os
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path
from typing import Any

from jaxbeat.errors import JaxbeatError, OptionError

FORMAT = 1
CONFIG_FILE = "system.json"
SHIPPED = Path(__file__).parent.parent / "weights"
BPM_LIMITS = (30, 300)
METER_LIMITS = (2, 7)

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
    path = folder / CONFIG_FILE
    try:
        stored = json.loads(path.read_bytes())
        if (version := stored["format"]) == FORMAT:
            _ = stored["system"]["heads"], stored["system"]["decoder"]
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise JaxbeatError(f"{path}: not a readable jaxbeat model: {error!r}") from error
    if version != FORMAT:
        raise JaxbeatError(
            f"{path}: has format {version}, and this jaxbeat reads {FORMAT}: upgrade"
        )
    return stored


def resolve(
    task: str,
    model: str | os.PathLike[str],
    *,
    min_bpm: float | None = None,
    max_bpm: float | None = None,
    meter: int | Sequence[int] | None = None,
) -> tuple[Path, dict[str, Any]]:
    """A model's folder, and its plain config with the options applied."""
    folder = locate(task, model)
    system = read_config(folder)["system"]
    finds = "onsets" if "onset" in system["heads"] else "beats"
    if finds != _FOLDERS[task]:
        raise OptionError(f"{model}: this model finds {finds}, not {task}")
    decoder = system["decoder"]
    if min_bpm is not None or max_bpm is not None:
        if finds == "onsets":
            raise OptionError("a BPM range applies to beats and tempo, not to onsets")
        decoder["min_bpm"], decoder["max_bpm"] = _bpm_range(min_bpm, max_bpm, decoder)
    if meter is not None:
        if "downbeat" not in system["heads"]:
            raise OptionError(f"the model '{model}' finds no bars, so it takes no meter")
        decoder["meter"] = _meters(meter)
    return folder, system


def check(task: str, model: str, **options: Any) -> None:
    """Raise what `load` would for a wrong name or option."""
    resolve(task, model, **options)


def check_live(model: str | os.PathLike[str], **options: Any) -> None:
    if resolve("beats", model, **options)[1]["decoder"].get("kind") != "forward":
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


def _meters(meter: int | Sequence[int]) -> list[int]:
    meters = [meter] if isinstance(meter, int) else list(meter)
    fewest, most = METER_LIMITS
    if not meters or not all(isinstance(m, Integral) and fewest <= m <= most for m in meters):
        raise OptionError(f"meter {meter}: a bar has a whole number of beats, {fewest} to {most}")
    return sorted({int(m) for m in meters})

"""Which models there are, and which options each takes. Imports no JAX, so errors come at once."""

import json
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Unpack

from jaxbeat.errors import JaxbeatError, OptionError
from jaxbeat.options import BeatOptions, Options, beat_decoder_fields, given, known_beats, number

FORMAT = 2  # 1 had numbered layers
CONFIG_FILE = "system.json"
SHIPPED = Path(__file__).parent.parent / "weights"

_FOLDERS = {"beats": "beats", "tempo": "beats", "onsets": "onsets"}
SECOND_DECODER = {
    "kind": "peaks",
    "threshold": 0.3,
}  # for a head that the model's own does not read
_OTHER_BEAT_DECODERS = ("dbn", "beat-peaks", "forward", "comb", "autocorrelation")
_FOR_BEATS = dict.fromkeys(("min_bpm", "max_bpm", "bpm", "fixed_bpm"), "a BPM range or hint")
_FOR_BEATS |= {"grid": "a grid", "known": "a list of known beats"}


@dataclass(frozen=True)
class Model:
    task: str
    name: str
    description: str


def names(task: str) -> list[str]:
    found = {path.parent.name for path in (SHIPPED / _folder_of(task)).glob(f"*/{CONFIG_FILE}")}
    return ["default", *sorted(found - {"default"})]


def models() -> list[Model]:
    return [
        Model(task, name, read_config(locate(task, name))["description"])
        for task in _FOLDERS
        for name in names(task)
    ]


def is_shipped(model: str) -> bool:
    return model in (*names("beats"), *names("onsets"))


def own_task(model: str) -> str:
    """Beats, unless the model finds only onsets."""
    if is_shipped(model):
        return "beats" if model in names("beats") else "onsets"
    return task_of(read_config(locate("beats", model))["system"]["heads"])


def locate(task: str, model: str | os.PathLike[str]) -> Path:
    """The folder of a shipped model or of a training run. Shipped names come first."""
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
        if (version := stored["format"]) in (1, FORMAT):
            if "extends" in stored:
                stored["system"] = read_config(_extended(stored))["system"] | stored["system"]
            _ = stored["system"]["heads"], stored["system"]["decoder"]
    except (OSError, ValueError, KeyError, TypeError, RecursionError) as error:
        raise JaxbeatError(f"{path}: not a readable jaxbeat model: {error!r}") from error
    if version not in (1, FORMAT):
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
    task: str, model: str | os.PathLike[str], **options: Any
) -> tuple[Path, dict[str, Any]]:
    """A model's folder, and its plain config with the options applied."""
    folder = locate(task, model)
    system = read_config(folder)["system"]
    decoder = decoder_for(task, model, system["heads"], system["decoder"], **options)
    return folder, system | {"decoder": decoder}


def decoder_for(
    task: str, model: object, heads: Sequence[str], own: dict[str, Any], **options: Unpack[Options]
) -> dict[str, Any]:
    """A model's `own` plain decoder, for `task` and with the options applied."""
    finds, decoder, chosen = task_of(heads), dict(own), given(options, Options)
    if _folder_of(task) == "onsets" and finds == "beats" and "onset" in heads:
        finds, decoder = "onsets", dict(SECOND_DECODER)
    if finds != _folder_of(task):
        raise OptionError(f"{model}: this model finds {finds}, not {task}")
    if finds == "onsets" and (misplaced := [name for name in chosen if name in _FOR_BEATS]):
        raise OptionError(f"{_FOR_BEATS[misplaced[0]]} applies to beats and tempo, not to onsets")
    for name in ("meter", "downbeat"):
        if name in chosen and "downbeat" not in heads:
            raise OptionError(f"the model '{model}' finds no bars, so it takes no {name}")
    sensitivity = chosen.pop("sensitivity", None)
    if known := known_beats(chosen.pop("known", ())):
        decoder, chosen["known"] = _taking_known_beats(model, decoder), known
    decoder |= beat_decoder_fields(decoder, chosen)
    if sensitivity is not None:
        if finds != "onsets":
            raise OptionError(f"a sensitivity applies to onsets, not to {task}")
        decoder["sensitivity"] = number(
            "sensitivity", sensitivity, 0, 1, "a number from 0 (fewest onsets) to 1 (most)"
        )
    return decoder


def _taking_known_beats(model: object, own: dict[str, Any]) -> dict[str, Any]:
    """Only the default model's DBN takes them, so it stands in for our other decoders."""
    default = read_config(SHIPPED / "beats" / "default")["system"]["decoder"]
    if own["kind"] == default["kind"]:
        return own
    if own["kind"] not in _OTHER_BEAT_DECODERS:
        raise OptionError(f"the model '{model}' has its own decoder, which takes no known beats")
    kept = {name: own[name] for name in BeatOptions.__annotations__ if name in own}
    return default | {"grid": "flexible"} | kept  # which a decoder has that names no grid


def task_of(heads: Sequence[str]) -> str:
    """What a model's own decoder finds. Events of any other kind count as onsets."""
    return "beats" if "beat" in heads else "onsets"


def _folder_of(task: str) -> str:
    if task not in _FOLDERS:
        raise OptionError(f"unknown task {task!r}: choose from {', '.join(_FOLDERS)}")
    return _FOLDERS[task]


def check(task: str, model: str, **options: Any) -> None:
    """Raise what `load` would for a wrong name or option."""
    resolve(task, model, **options)


def check_live(task: str, model: str | os.PathLike[str], **options: Any) -> None:
    if resolve(task, model, **options)[1]["decoder"].get("kind") not in ("forward", "crossings"):
        raise not_causal(model)


def not_causal(model: object) -> OptionError:
    return OptionError(f"the model '{model}' needs the whole recording; 'live' does not")

"""A recipe: a system, and how to train it. It is a plain value, so equal recipes train alike."""

import os
from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any, Literal

import msgspec
import numpy as np

from jaxbeat.config import Config, Count, Natural, NonNegative, Positive, changed_fields, to_plain
from jaxbeat.data.augment import Augment
from jaxbeat.data.targets import Targets
from jaxbeat.decode import Decoder
from jaxbeat.errors import OptionError
from jaxbeat.kinds import Kind, check_storable, check_tag, from_plain, tag_of
from jaxbeat.systems import catalog
from jaxbeat.systems.config import SystemConfig
from jaxbeat.systems.system import System
from jaxbeat.train import recipe_files, shift_tolerant  # noqa: F401 (it registers its loss)
from jaxbeat.train.losses import Loss
from jaxbeat.train.objective import Objective
from jaxbeat.train.optimizer import Optimizer
from jaxbeat.train.recipe_files import Plain, merge, with_field

Part = Literal["heads", "clip_heads", "features", "network", "decoder"]
_FROM_INIT: tuple[Part, ...] = ("heads", "clip_heads", "decoder")
_REMARKS = ("description", "based_on", "from_init")  # fields that change nothing once a run begins


class Data(Config, frozen=True, kw_only=True):
    """Which clips a run uses, and how it crops them."""

    crop_seconds: Positive = 10.0  # the length of the excerpts that a step learns from
    fold: Natural = 0  # the test fold; the next one validates
    held_out_folds: Literal[0, 1, 2] = 2  # 1 trains on the validation fold too, and 0 on all
    folds: Natural = 0  # how many folds to deal where `splits/` lists none
    prefer_folds: bool = False  # use the folds, where `splits/` has both lists and folds
    test_validates: bool = False  # the test fold validates, which flatters its score
    names: tuple[str, ...] = ()  # use only the clips whose names match one of these patterns
    unlabelled: bool = False  # clips without labels train too, for an objective that needs none
    # How often each data folder appears in an epoch, by its name; 1 if it is not named.
    repeats: dict[str, Count] = msgspec.field(default_factory=dict)
    merge_seconds: NonNegative = 0.0  # train without onsets this soon after the last one kept
    on_devices: bool | None = None  # keep the corpus there, or stream it; null chooses by its size


class Recipe(Config, frozen=True, kw_only=True):
    """A system and how to train it, with the fields of a recipe file. Get one from `recipe`."""

    description: str = ""  # one line, which the trained model keeps
    based_on: str | None = None  # the shipped recipe that this one is or extends
    # What a fine-tune takes from its starting model, but for fields that differ from `based_on`.
    from_init: tuple[Part, ...] = _FROM_INIT
    system: SystemConfig  # the heads, and the front end, network and decoder
    steps: Natural  # the length of the run
    batch: Count = 8  # crops in a step, over all devices
    # To save memory, compute the batch in this many parts. Batch normalisation sees one at a time.
    accumulate: Count = 1
    precision: Literal["float32", "bfloat16"] = "float32"  # of the network's arithmetic
    seed: Natural = 0  # for the first weights, the order of the crops, and augmentation
    members: Count = 1  # runs from successive seeds, whose activations are averaged
    validations: Count = 10  # how many there are in the run
    patience: Count | None = None  # stop after this many validations without gain; keep the best
    stop_on: Literal["f_measure", "loss"] = "f_measure"  # the validation score that must gain
    # Decoder fields, and the values to try on the validation clips at the end.
    tune: dict[str, tuple[float | int, ...]] = msgspec.field(default_factory=dict)
    data: Data = Data()  # which clips are used, and how they are cropped
    augment: Augment = Augment()  # random changes to each crop
    targets: Targets = Targets()  # what the network should output on and around each label
    loss: Loss = Loss()  # compares the network's outputs with the labels
    objective: Objective = Objective()  # runs the network, and gives all the losses of a crop
    # Each head's weight in the loss; 1 if it is not named.
    head_weights: dict[str, NonNegative] = msgspec.field(default_factory=dict)
    optimizer: Optimizer = Optimizer()  # the update rule, and the learning rate's schedule
    freeze: tuple[str, ...] = ()  # patterns of the layers that do not train

    def __post_init__(self) -> None:
        if unknown := set(self.head_weights) - set(self.system.head_names):
            raise ValueError(f"head_weights names {min(unknown)!r}, which is no head")
        if self.system.task != (task := catalog.task_of(self.system.heads)):
            raise ValueError(f"this kind of decoder does not find {task}")

    @property
    def span(self) -> int:
        """Frames in a crop."""
        return max(round(self.data.crop_seconds * self.system.features.fps), 1)

    def decoders_to_try(self) -> list[Decoder]:
        options = [to_plain(self.system.decoder)]
        for field, values in self.tune.items():
            options = [with_field(plain, field, value) for plain in options for value in values]
        return [from_plain(plain, Decoder, "tune") for plain in options]


def recipe(name: str | os.PathLike[str], /, **fields: Any) -> Recipe:
    """A shipped recipe, or a TOML or JSON file, with some fields changed.

    Args:
        name: Such as "beats/default", or a path.
        fields: Any field of a recipe; also `heads`, `clip_heads`, `features`, `network` and
            `decoder`, which belong to its system. A step, such as `network=Mine()`, replaces the
            recipe's. A dict changes only the fields that it names. A subclass of the recipe's own
            step, such as `features=Pcen`, keeps the settings that it inherits.

    >>> recipe("beats/default", steps=200, network={"channels": 32}).system.network.channels
    32
    """
    layers = recipe_files.layers(os.fspath(name))
    for field, value in fields.items():
        check_storable(value)
        place = f"system.{field}" if field in SystemConfig.__struct_fields__ else field
        layers.append(with_field({}, place, _plain(value, field)))
    return parse(reduce(merge, layers), os.fspath(name))


def read(
    name: str, overrides: Sequence[str] = (), init: str | os.PathLike[str] | None = None
) -> Recipe:
    """A recipe as a command names it. The model `init` counts before the user's own changes."""
    base, *changes = recipe_files.layers(name, overrides)
    plain = reduce(merge, changes, base)
    if not (init and base):
        return parse(plain, name)
    heads = plain["system"].get("heads") if isinstance(plain["system"], dict) else None
    task = catalog.task_of(heads) if isinstance(heads, list) else "beats"
    model = catalog.read_config(catalog.locate(task, init))["system"]
    base |= {"system": _taking(base["system"], model, plain.get("from_init", _FROM_INIT))}
    return parse(reduce(merge, changes, base) | {"from_init": []}, f"{name} with --init {init}")


def parse(plain: Plain, name: str) -> Recipe:
    try:
        parsed = from_plain(plain, Recipe)
        if not parsed.decoders_to_try():
            raise ValueError("each field under `tune` needs at least one value")
    except ValueError as error:
        raise OptionError(f"{name}: {error}") from error
    return parsed


def settled(given: Recipe, model: System | None) -> Recipe:
    """The recipe as it will train. That of a fine-tune has taken its parts from the `model`."""
    if not isinstance(given, Recipe):
        raise OptionError(f'{given!r} is no recipe: make one, as in train.recipe("beats/default")')
    check_storable(given)
    plain, name = to_plain(given), "the recipe"
    if model and given.from_init and (base := _base_of(given)):
        ours, name = to_plain(base.system), "the recipe with its starting model"
        taken = _taking(ours, to_plain(model.config), given.from_init)
        system = merge(taken, recipe_files.changes(ours, plain["system"]))
        plain |= {"system": system, "from_init": []}
    return parse(plain, name)


def settings(given: Recipe) -> Plain:
    """All that tells one run from another."""
    return {name: value for name, value in to_plain(given).items() if name not in _REMARKS}


def chosen_fields(given: Recipe, model: System | None) -> list[str] | None:
    """Those that come from the user, not from a shipped recipe or the `model`. None is all."""
    if not (base := _base_of(given)):
        return None
    plain = settings(base)
    if model:
        plain["system"] = _taking(plain["system"], to_plain(model.config), base.from_init)
    return list(changed_fields(plain, settings(given)))


def _base_of(given: Recipe) -> Recipe | None:
    return recipe(given.based_on) if given.based_on in recipe_files.shipped() else None


def _taking(ours: Plain, model: Plain, parts: Any) -> Plain:
    """A shipped recipe's system, with those `parts` of a model's that can serve in it."""
    taken = {part: model[part] for part in model if isinstance(parts, Sequence) and part in parts}
    if catalog.task_of(model["heads"]) != catalog.task_of(ours["heads"]):
        taken = {part: taken[part] for part in taken if part not in ("heads", "clip_heads")}
    if model["decoder"]["kind"] != ours["decoder"]["kind"]:
        taken.pop("decoder", None)
    network = ours["network"]
    if taken.get("network", {}).get("kind") == network["kind"] and "dropout" in network:
        taken["network"] = taken["network"] | {"dropout": network["dropout"]}  # it is training's
    return ours | taken


def _plain(value: Any, field: str) -> Any:
    if isinstance(value, type) and issubclass(value, Kind):
        return {"kind": tag_of(check_tag(value))}
    if isinstance(value, Mapping):
        return {name: _plain(part, f"{field}.{name}") for name, part in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(part, field) for part in value]
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, Config | str | int | float | None):
        return to_plain(value) if isinstance(value, Config) else value
    raise OptionError(
        f"{field}: a recipe cannot store a {type(value).__name__}. Give numbers, strings and "
        "steps: subclasses of Network, Loss, Optimizer and the like, each with a tag"
    )

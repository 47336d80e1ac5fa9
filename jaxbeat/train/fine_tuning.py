"""The model that a fine-tune starts from, and which of its layers a recipe can take."""

import hashlib
import os
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from flax.traverse_util import flatten_dict, unflatten_dict

from jaxbeat.config import differences, to_plain
from jaxbeat.errors import OptionError
from jaxbeat.models.network import Variables
from jaxbeat.systems import store
from jaxbeat.systems.config import SystemConfig
from jaxbeat.systems.system import System

Model = str | os.PathLike[str] | System


@dataclass(frozen=True)
class Start:
    members: tuple[Variables, ...]
    is_whole: bool  # whether they compute what the model does, for the heads that it has
    account: str


def loaded(init: Model, task: str) -> System:
    return init if isinstance(init, System) else store.as_stored(task, init)


def described(init: Model | None) -> str | None:
    """As `run.json` records it."""
    if not isinstance(init, System):
        return None if init is None else os.fspath(init)
    values = b"".join(np.asarray(leaf).tobytes() for leaf in jax.tree.leaves(init))
    return f"{init.name}, with the parameters {hashlib.sha256(values).hexdigest()[:16]}"


def start_from(model: System, config: SystemConfig, seed: int) -> Start:
    """A layer is taken if it has the same name and shapes. Heads keep their weights, by name."""
    old, new = model.config.outputs, config.outputs
    kept = [output for output in new if output in old]
    sources, places = ([outputs.index(output) for output in kept] for outputs in (old, new))
    fresh = flatten_dict(jax.device_get(jax.jit(config.initial_variables)(jax.random.key(seed))))
    per_head = set() if old == new else _growing_with_heads(config)
    theirs = flatten_dict(model.members[0])

    def fits(path: tuple[str, ...]) -> bool:
        shape = fresh[path].shape
        needed = (*shape[:-1], len(old)) if path in per_head else shape
        return path in theirs and theirs[path].shape == needed

    anew = dict.fromkeys(_layer(path) for path in fresh if not fits(path))
    taken = [path for path in fresh if _layer(path) not in anew]
    unused = {_layer(path): None for path in theirs if path not in fresh}
    if fresh and not taken:
        changes = "; ".join(_changes(model.config, config)[:4])
        raise OptionError(f"--init {model.name} has none of this recipe's layers: {changes}")

    def joined(member: Variables) -> Variables:
        values, trained = jax.tree.map(np.array, fresh), flatten_dict(member)
        for path in taken:
            if path in per_head:
                values[path][..., places] = np.asarray(trained[path])[..., sources]
            else:
                values[path] = trained[path]
        return {"params": {}} | unflatten_dict(values)

    features = differences(to_plain(model.config.features), to_plain(config.features))
    lists = {
        "These layers start anew": anew,
        "These of its layers are not used": unused,
        "Its front end differs": features,
    }
    faults = [f"{title}: {', '.join(names)}" for title, names in lists.items() if names]
    layers = len(set(map(_layer, taken)))
    account = "\n".join([f"Starting from {layers} layers of {model.name}", *faults])
    return Start(tuple(map(joined, model.members)), not faults, account)


def _growing_with_heads(config: SystemConfig) -> set[tuple[str, ...]]:
    """The variables of the output layer, whose last axis has a place for each output."""

    def shapes(outputs: int) -> dict[tuple[str, ...], Any]:
        variables = jax.eval_shape(lambda: config.initial_variables(jax.random.key(0), outputs))
        return {path: leaf.shape[-1:] for path, leaf in flatten_dict(variables).items()}

    count = len(config.outputs)
    now, wider = shapes(count), shapes(count + 1)
    return {path for path in now if (now[path], wider.get(path)) == ((count,), (count + 1,))}


def _layer(path: tuple[str, ...]) -> str:
    """`block0_conv` for ("params", "block0_conv", "kernel")."""
    return "/".join(path[1:-1]) or path[-1]


def _changes(theirs: SystemConfig, ours: SystemConfig) -> list[str]:
    return differences(*({"network": to_plain(config.network)} for config in (theirs, ours)))

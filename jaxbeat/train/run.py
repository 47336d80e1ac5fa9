"""A whole run, from a recipe and data folders to a folder that serves as a model."""

import json
import platform
from collections.abc import Sequence
from dataclasses import replace
from importlib import metadata
from operator import attrgetter
from pathlib import Path
from typing import Any

import jax
import msgspec
from jax.experimental.multihost_utils import sync_global_devices

from jaxbeat import __version__
from jaxbeat.config import differences, to_plain
from jaxbeat.errors import JaxbeatError, OptionError
from jaxbeat.io.files import write_text
from jaxbeat.models.network import Variables
from jaxbeat.systems import catalog, store
from jaxbeat.systems.system import System, SystemConfig
from jaxbeat.train import recipe_files
from jaxbeat.train.corpus import Corpus, prepare
from jaxbeat.train.loop import fit
from jaxbeat.train.mesh import check_batch, data_mesh
from jaxbeat.train.monitor import format_scores, say
from jaxbeat.train.recipe import Recipe, parse
from jaxbeat.train.validation import Validator

RECIPE_FILE, RUN_FILE = "recipe.json", "run.json"
_LIBRARIES = ("jax", "jaxlib", "flax", "optax", "orbax-checkpoint", "grain", "numpy")


def train(
    recipe: Recipe,
    data: Sequence[Path],
    out: Path,
    *,
    init: str | None = None,
    workers: int | None = None,
) -> System:
    """Train, or go on training, in `out`."""
    mesh = data_mesh()
    check_batch(recipe.batch, recipe.accumulate, mesh)
    _refuse_another_recipe(out, recipe)
    start = _starting_point(recipe.system, init) if init else None
    corpus = prepare(recipe, data, say)
    _open_run(out, recipe, corpus, init)

    config = start.config if start else _fit_heads(recipe.system, corpus)
    config = msgspec.structs.replace(recipe.system, heads=config.heads)
    recipe = msgspec.structs.replace(recipe, system=config)
    validator = Validator(config, corpus.val, mesh)
    seen = [*corpus.seen, *(store.seen_clips(catalog.locate(config.task, init)) if init else ())]
    if workers is None:
        workers = 0 if jax.default_backend() == "cpu" else jax.local_device_count()

    def save(system: System) -> None:
        if jax.process_index() == 0:
            store.save(system, out, description=recipe.description, seen=seen)

    def validate(variables: Variables) -> dict[str, float]:
        system = System(members=(variables,), config=config, name=str(out))
        save(system)  # so that a run can be tried before it ends
        return validator.scores(system, [config.decoder])[0]

    say(f"Devices: {mesh.size} ({jax.default_backend()}), processes: {jax.process_count()}")
    members = tuple(
        fit(
            recipe,
            corpus.train,
            out if recipe.members == 1 else out / f"member-{index}",
            mesh,
            seed=recipe.seed + index,
            start=start.members[index % len(start.members)] if start else None,
            workers=workers,
            validate=validate,
        )
        for index in range(recipe.members)
    )

    system, decoders = (
        System(members=members, config=config, name=str(out)),
        recipe.decoders_to_try(),
    )
    tried = zip(validator.scores(system, decoders), decoders, strict=True)
    scores, decoder = max(tried, key=lambda pair: pair[0]["f_measure"])
    system = replace(system, config=msgspec.structs.replace(config, decoder=decoder))
    save(system)
    _write_json(out / "scores.json", scores)
    tuned = "".join(f"  {field} = {attrgetter(field)(decoder)}" for field in recipe.tune)
    say(f"Validation: {format_scores(scores)}{tuned}\nDone. Use it with --model {out}")
    return system


def _starting_point(config: SystemConfig, init: str) -> System:
    start = store.load(config.task, init)
    theirs, ours = to_plain(start.config), to_plain(config)
    for plain in (theirs, ours):
        del plain["decoder"], plain["heads"]
        plain["network"].pop("dropout", None)
    if changes := differences(theirs, ours):
        raise OptionError(f"--init {init} is not this recipe's network: {'; '.join(changes[:4])}")
    return start


def _fit_heads(config: SystemConfig, corpus: Corpus) -> SystemConfig:
    """A head that nothing teaches would print nonsense."""
    if "downbeat" not in config.heads or any(r.labels.positions is not None for r in corpus.train):
        return config
    say("No clip has bar positions, so this model will find beats without bars")
    return msgspec.structs.replace(config, heads=("beat",))


def _refuse_another_recipe(out: Path, recipe: Recipe) -> None:
    if (out / RECIPE_FILE).exists():
        # Parsed anew, so that fields added since the run began take their defaults.
        earlier = parse(recipe_files.read(str(out / RECIPE_FILE)), str(out / RECIPE_FILE))
        _refuse_changes(out, to_plain(earlier), to_plain(recipe))
    elif (out / catalog.CONFIG_FILE).exists():
        raise OptionError(f"{out}: already holds a model; choose another --out")


def _open_run(out: Path, recipe: Recipe, corpus: Corpus, init: str | None) -> None:
    inputs = {"init": init, "data": corpus.fingerprint()}
    resumed = (out / RUN_FILE).exists()
    if resumed:
        try:
            earlier = json.loads((out / RUN_FILE).read_bytes())["inputs"]
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise JaxbeatError(f"{out / RUN_FILE}: cannot be read: {error!r}") from error
        _refuse_changes(out, earlier, inputs)
    sync_global_devices("all have looked at the folder")
    if resumed:
        return
    versions = {"python": platform.python_version(), "jaxbeat": __version__}
    versions |= {name: metadata.version(name) for name in _LIBRARIES}
    devices = f"{jax.device_count()} x {jax.devices()[0].device_kind}"
    run = {"seed": recipe.seed, "inputs": inputs, "versions": versions, "devices": devices}
    _write_json(out / RECIPE_FILE, to_plain(recipe))
    _write_json(out / RUN_FILE, run)
    if corpus.problems and jax.process_index() == 0:
        write_text(out / "problems.txt", "".join(f"{line}\n" for line in corpus.problems))


def _refuse_changes(out: Path, earlier: dict[str, Any], now: dict[str, Any]) -> None:
    if changes := differences(earlier | {"description": ""}, now | {"description": ""}):
        raise OptionError(
            f"{out}: holds a run with other settings ({'; '.join(changes)}). "
            "Restore them to resume, or choose another --out"
        )


def _write_json(path: Path, values: dict[str, Any]) -> None:
    if jax.process_index() == 0:
        write_text(path, json.dumps({"format": recipe_files.FORMAT, **values}, indent=2) + "\n")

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

from jaxbeat import __version__
from jaxbeat.config import differences, to_plain
from jaxbeat.errors import OptionError
from jaxbeat.io.files import write_text
from jaxbeat.models.network import Variables
from jaxbeat.systems import catalog, store
from jaxbeat.systems.system import System, SystemConfig
from jaxbeat.train import cluster, recipe_files, request
from jaxbeat.train.checkpoints import CHECKPOINTS, any_saved
from jaxbeat.train.corpus import Corpus, prepare
from jaxbeat.train.loop import fit
from jaxbeat.train.mesh import check_batch, data_mesh
from jaxbeat.train.monitor import format_scores, say
from jaxbeat.train.recipe import Recipe
from jaxbeat.train.request import RECIPE_FILE, RUN_FILE
from jaxbeat.train.validation import Validator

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
    _refuse_discord(recipe, out, init)
    if earlier := request.stored_recipe(out):
        request.refuse_changes(out, to_plain(earlier), to_plain(recipe))
    folders = [out / f"member-{i}" for i in range(recipe.members)] if recipe.members > 1 else [out]
    start = _starting_point(recipe.system, init, folders) if init else None
    corpus = prepare(recipe, data, say)
    _open_run(out, recipe, corpus, init)

    config, inherited = _inheritance(recipe.system, init, out, corpus)
    recipe = msgspec.structs.replace(recipe, system=config)
    validator = Validator(config, corpus.val, mesh)
    seen = [*corpus.seen, *inherited]
    if workers is None:
        workers = 0 if jax.default_backend() == "cpu" else jax.local_device_count()

    def save(system: System) -> None:
        if jax.process_index() == 0:
            store.save(system, out, description=recipe.description, seen=seen)

    def validate(variables: Variables) -> dict[str, float]:
        system = System(members=(variables,), config=config, name=str(out))
        save(system)  # so that a run can be tried before it ends
        if recipe.stop_on == "loss":
            return {"loss": validator.loss(system, recipe.targets)}
        return validator.scores(system, [config.decoder])[0]

    say(f"Devices: {mesh.size} ({jax.default_backend()}), processes: {jax.process_count()}")
    members = tuple(
        fit(
            recipe,
            corpus.train,
            folder,
            mesh,
            seed=recipe.seed + index,
            start=start.members[index % len(start.members)] if start else None,
            fine_tune=bool(init),
            workers=workers,
            validate=validate,
        )
        for index, folder in enumerate(folders)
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


def _refuse_discord(recipe: Recipe, out: Path, init: str | None) -> None:
    """The processes of a run must have been asked for the same thing."""
    settings = cluster.exchange(to_plain(recipe) | {"init": init})
    for process, theirs in enumerate(settings):
        if changes := differences(settings[0], theirs):
            raise OptionError(f"process {process} differs from process 0: {'; '.join(changes)}")
    if not cluster.all_share(out):
        raise OptionError(f"{out}: must be one folder, which every process sees and can write to")


def _starting_point(config: SystemConfig, init: str, folders: list[Path]) -> System | None:
    """None if the model has been replaced since the run began, which then no longer needs it."""
    start = store.load(config.task, init)
    if not (changes := request.network_changes(start.config, config)):
        return start
    if all(any_saved(folder / CHECKPOINTS) for folder in folders):
        return None
    raise OptionError(f"--init {init} is not this recipe's network: {'; '.join(changes[:4])}")


def _inheritance(
    config: SystemConfig, init: str | None, out: Path, corpus: Corpus
) -> tuple[SystemConfig, frozenset[str]]:
    """The config with the heads that the run will have, and the clips that `init` saw."""
    if not init:
        return _fit_heads(config, corpus), frozenset()
    # The run's own model knows best, since a shipped one may have been replaced.
    model = out if (out / catalog.CONFIG_FILE).exists() else catalog.locate(config.task, init)
    heads = tuple(catalog.read_config(model)["system"]["heads"])
    return msgspec.structs.replace(config, heads=heads), store.seen_clips(model)


def _fit_heads(config: SystemConfig, corpus: Corpus) -> SystemConfig:
    """A head that nothing teaches would print nonsense."""
    if "downbeat" not in config.heads or any(r.labels.positions is not None for r in corpus.train):
        return config
    say("No clip has bar positions, so this model will find beats without bars")
    return msgspec.structs.replace(config, heads=("beat",))


def _open_run(out: Path, recipe: Recipe, corpus: Corpus, init: str | None) -> None:
    inputs = {"init": init, "data": corpus.fingerprint()}
    if earlier := request.stored_run(out):
        request.refuse_changes(out, earlier["inputs"], inputs)
    cluster.exchange("all have looked at the folder")
    if earlier:
        return
    versions = {"python": platform.python_version(), "jaxbeat": __version__}
    versions |= {name: metadata.version(name) for name in _LIBRARIES}
    devices = f"{jax.device_count()} x {jax.devices()[0].device_kind}"
    run = {"seed": recipe.seed, "inputs": inputs, "versions": versions, "devices": devices}
    _write_json(out / RECIPE_FILE, to_plain(recipe))
    _write_json(out / RUN_FILE, run | {"shipped": recipe_files.current_edition()})
    if corpus.problems and jax.process_index() == 0:
        write_text(out / "problems.txt", "".join(f"{line}\n" for line in corpus.problems))


def _write_json(path: Path, values: dict[str, Any]) -> None:
    if jax.process_index() == 0:
        write_text(path, json.dumps({"format": recipe_files.FORMAT, **values}, indent=2) + "\n")

"""Which recipe a command asks for, although shipped recipes change between releases."""

import json
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from jaxbeat.config import differences, to_plain
from jaxbeat.errors import JaxbeatError, OptionError
from jaxbeat.systems import catalog, store
from jaxbeat.systems.system import SystemConfig
from jaxbeat.train import recipe_files
from jaxbeat.train.recipe import Recipe, parse
from jaxbeat.train.recipe_files import Edition, Plain

RECIPE_FILE, RUN_FILE = "recipe.json", "run.json"

# These stand for the best that we have, not for one paper's network, so they take any model's.
_ADAPTABLE = ("beats/default", "beats/live", "onsets/default")


def resolve(
    config: str, overrides: Sequence[str], *, init: str | None, out: Path | None = None
) -> tuple[Recipe, list[str]]:
    """The recipe to train, and what the user should know about it.

    If `out` holds a run that this command began, that is the run's own recipe.
    """
    if out and (stored := stored_recipe(out)):
        return _resumed(config, overrides, init, out, stored)
    today = recipe_files.current_edition()
    if not init:
        return _read(config, overrides, today), []
    # Not parsed yet: an override may name a field that only the model's network has.
    written = recipe_files.read(config, overrides, today)
    model = store.load(_task(written), init).config
    recipe = _read(config, overrides, _adapted(today, model), f"{config} with --init {init}")
    if changes := network_changes(model, recipe.system):
        raise OptionError(f"--init {init} is not this recipe's network: {'; '.join(changes[:4])}")
    with suppress(OptionError):
        if not network_changes(model, parse(written, config).system):
            return recipe, []
    return recipe, [f"Taking the network and the features of {init}, not those of {config}"]


def stored_recipe(out: Path) -> Recipe | None:
    """Parsed anew, so that fields added since the run began take their defaults."""
    path = out / RECIPE_FILE
    if path.exists():
        return parse(recipe_files.read(str(path)), str(path))
    if (out / RUN_FILE).exists():
        raise OptionError(f"{path}: is missing, so the run cannot resume; choose another --out")
    if (out / catalog.CONFIG_FILE).exists():
        raise OptionError(f"{out}: already holds a model; choose another --out")
    return None


def stored_run(out: Path) -> dict[str, Any] | None:
    path = out / RUN_FILE
    if not path.exists():
        return None
    try:
        run = json.loads(path.read_bytes())
        return run | {"inputs": dict(run["inputs"])}
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise JaxbeatError(f"{path}: cannot be read: {error!r}") from error


def network_changes(theirs: SystemConfig, ours: SystemConfig) -> list[str]:
    """The differences that keep the parameters of one system from serving the other."""
    plains = to_plain(theirs), to_plain(ours)
    for plain in plains:
        del plain["decoder"], plain["heads"]
        plain["network"].pop("dropout", None)
    return differences(*plains)


def refuse_changes(out: Path, earlier: Plain, now: Plain) -> None:
    if changes := differences(earlier | {"description": ""}, now | {"description": ""}):
        raise OptionError(
            f"{out}: holds a run with other settings ({'; '.join(changes)}). "
            "Restore them to resume, or choose another --out"
        )


def _resumed(
    config: str, overrides: Sequence[str], init: str | None, out: Path, stored: Recipe
) -> tuple[Recipe, list[str]]:
    """The command is read with the shipped recipes as they were when the run began."""

    def refusal(edition: Edition) -> OptionError | None:
        try:
            asked = _read(config, overrides, _adapted(edition, stored.system) if init else edition)
            refuse_changes(out, to_plain(stored), to_plain(asked))
        except OptionError as error:
            return error
        return None

    today = recipe_files.current_edition()
    if refusal(today) is None:
        return stored, []
    then = (stored_run(out) or {}).get("shipped") or recipe_files.first_edition()
    if error := refusal(today | then):
        raise error
    return stored, [f"{config} has changed since this run began: going on with {out / RECIPE_FILE}"]


def _read(config: str, overrides: Sequence[str], edition: Edition, name: str = "") -> Recipe:
    return parse(recipe_files.read(config, overrides, edition), name or config)


def _adapted(edition: Edition, model: SystemConfig) -> Edition:
    """Dropout is a matter of training, so the recipe keeps its own."""
    adapted = dict(edition)
    for name in _ADAPTABLE:
        plain = recipe_files.read(name, (), edition)
        theirs, ours = to_plain(model), plain["system"]["network"]
        if theirs["network"]["kind"] == ours["kind"] and "dropout" in theirs["network"]:
            theirs["network"]["dropout"] = ours.get("dropout", 0.0)
        parts = {part: theirs[part] for part in ("features", "network")}
        adapted[name] = plain | {"system": plain["system"] | parts}
    return adapted


def _task(plain: Plain) -> str:
    system = plain.get("system")
    return "onsets" if isinstance(system, dict) and system.get("heads") == ["onset"] else "beats"

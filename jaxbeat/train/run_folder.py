"""What a run stores: what it was asked to do, with which code and data, and how it scored."""

import json
import platform
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from importlib import metadata
from pathlib import Path
from typing import Any

import jax

from jaxbeat import __version__
from jaxbeat.config import changed_fields, differences, to_plain
from jaxbeat.errors import JaxbeatError, OptionError
from jaxbeat.io.files import write_text
from jaxbeat.systems import catalog, probe, store
from jaxbeat.systems.system import System
from jaxbeat.train import config, distributed, fine_tuning, recipe_files, released, user_code
from jaxbeat.train.clips import survey
from jaxbeat.train.config import Recipe
from jaxbeat.train.corpus import Corpus
from jaxbeat.train.fine_tuning import Model
from jaxbeat.train.log import say
from jaxbeat.train.pieces import Pieces

FORMAT, SCORES_FORMAT = 3, 1
RECIPE_FILE, RUN_FILE, PROBLEMS_FILE = "recipe.json", "run.json", "problems.txt"
SCORES_FILE, BEFORE_FILE = "scores.json", "scores-before.json"
START, CODE = "start", "code"  # folders with copies of the starting model, and of the user's files
_LIBRARIES = ("jax", "jaxlib", "flax", "optax", "orbax-checkpoint", "grain", "numpy")


class RunFolder:
    """Every process of a run calls each method, and the first one writes."""

    def __init__(self, path: Path) -> None:
        self.path = path

    @cached_property
    def record(self) -> dict[str, Any] | None:
        """What `run.json` said when this process started; None for a new run."""
        if not (path := self.path / RUN_FILE).exists():
            return None
        try:
            record = json.loads(path.read_bytes())
            record = {"format": 1} | record | {"inputs": dict(record["inputs"])}
            if record["format"] not in (1, 2, FORMAT):
                raise JaxbeatError(f"{path}: has format {record['format']}: upgrade jaxbeat")
            return record if record["format"] == FORMAT else released.migrated_record(record)
        except (OSError, ValueError, KeyError, TypeError, RecursionError) as error:
            raise JaxbeatError(f"{path}: cannot be read: {error!r}") from error

    def starting_model(self, init: Any) -> Any:
        """`init`, or a run's own copy of it, since the original may have been replaced."""
        return self.path / START if self.record and (self.path / START).is_dir() else init

    def settle(self, asked: Recipe, init: Model | None) -> tuple[Recipe, System | None]:
        """The recipe to train, and the model to start from. A run that has begun keeps its own."""
        name = fine_tuning.described(init)
        with distributed.preparing():
            recipe, model = config.settled(asked, None), None
            if self.record:
                self._refuse(differences({"init": self.record["inputs"]["init"]}, {"init": name}))
            if init:
                model = fine_tuning.loaded(self.starting_model(init), recipe.system.task)
                model = replace(model, name=init.name if isinstance(init, System) else str(init))
                recipe = config.settled(recipe, model)
            recipe = self._stored(recipe, model)
        distributed.refuse_discord(config.settings(recipe) | {"init": name}, self.path)
        return recipe, model

    def data(self, recipe: Recipe, folders: Sequence[Path]) -> Sequence[Path] | Corpus:
        """The folders; or for a run of an earlier release, the corpus that it may go on with."""
        if not self.record or self.record["format"] == FORMAT:
            return folders
        return released.corpus_as_begun(self.path, self.record, survey(recipe, folders))

    def begin(self, recipe: Recipe, pieces: Pieces, init: Model | None) -> None:
        """Record a new run, or check that its data and the user's code are what they were."""
        with distributed.preparing():
            computed = user_code.probe_of(pieces.recipe, pieces.corpus.train)
            inputs = {"init": fine_tuning.described(init), "data": pieces.corpus.digest()}
            if not self.record and distributed.index() == 0:
                self._write_record(recipe, pieces, inputs, computed)
            elif self.record and self.record["format"] == FORMAT:
                self._refuse(differences(self.record["inputs"], inputs))
                if steps := probe.changed(self.record["probe"], computed):
                    raise OptionError(
                        f"{self.path}: the code of {' and of '.join(steps)} computes something "
                        f"else than when this run began. Restore it from {self.path / CODE} to "
                        "resume, or choose another --out"
                    )

    def of_member(self, member: int, recipe: Recipe) -> Path:
        return self.path / f"member-{member}" if recipe.members > 1 else self.path

    def save(self, system: System, recipe: Recipe) -> None:
        with distributed.apart():
            if distributed.index() == 0:
                store.save(system, self.path, description=recipe.description)

    def read_scores(self, name: str) -> dict[str, float] | None:
        return distributed.exchange(read_scores(self.path / name))[0]

    def write_scores(self, name: str, scores: dict[str, float]) -> None:
        with distributed.apart():
            if distributed.index() == 0:
                _write_json(self.path / name, SCORES_FORMAT, scores)

    def _stored(self, asked: Recipe, model: System | None) -> Recipe:
        """Where a shipped recipe has changed since the run began, only the user's choices count."""
        if not (path := self.path / RECIPE_FILE).exists():
            if self.record:
                raise OptionError(
                    f"{path}: is missing, so the run cannot resume; choose another --out"
                )
            if (self.path / catalog.CONFIG_FILE).exists():
                raise OptionError(f"{self.path}: already holds a model; choose another --out")
            return asked
        stored, record = config.recipe(path), self.record or {}
        old, new = config.settings(stored), config.settings(asked)
        chosen = config.chosen_fields(asked, model)
        changed, lines = changed_fields(old, new), differences(old, new)
        if chosen is not None and record.get("based_on", asked.based_on) == asked.based_on:
            counted = {*chosen, *record.get("chosen", changed)}
            lines = [line for field, line in zip(changed, lines, strict=True) if field in counted]
        self._refuse(lines)
        if changed:
            say(f"{asked.based_on} has changed since this run began: going on with {path}")
        return stored

    def _refuse(self, changes: list[str]) -> None:
        if changes:
            raise OptionError(
                f"{self.path}: holds a run with other settings ({'; '.join(changes)}). Restore "
                f"them to resume (its {RECIPE_FILE} is a recipe too), or choose another --out"
            )

    def _write_record(
        self, recipe: Recipe, pieces: Pieces, inputs: dict[str, Any], computed: probe.Probe
    ) -> None:
        model = pieces.model
        if model:
            store.save(model, self.path / START, description=f"A copy of {model.name}")
        if problems := pieces.corpus.problems:
            write_text(self.path / PROBLEMS_FILE, "".join(f"{line}\n" for line in problems))
        record = {
            "seed": recipe.seed,
            "based_on": recipe.based_on,
            "chosen": config.chosen_fields(recipe, model) or [],
            "inputs": inputs,
            "code": user_code.keep_copies(recipe, self.path / CODE),
            "versions": versions(),
            "devices": f"{jax.device_count()} x {jax.devices()[0].device_kind}",
            "probe": computed,
        }
        _write_json(self.path / RECIPE_FILE, recipe_files.FORMAT, to_plain(recipe))
        _write_json(self.path / RUN_FILE, FORMAT, record)


def versions() -> dict[str, str]:
    ours = {"python": platform.python_version(), "jaxbeat": __version__}
    return ours | {name: metadata.version(name) for name in _LIBRARIES}


def read_scores(path: Path) -> dict[str, float] | None:
    with suppress(OSError, ValueError):
        return {name: v for name, v in json.loads(path.read_bytes()).items() if name != "format"}
    return None


def _write_json(path: Path, version: int, values: dict[str, Any]) -> None:
    write_text(path, json.dumps({"format": version, **values}, indent=2) + "\n")

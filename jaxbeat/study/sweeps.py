"""A sweep: recipes × values × seeds × folds, checked before the first run starts."""

import json
import os
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import filelock
import msgspec
from msgspec.structs import replace

from jaxbeat import train
from jaxbeat.config import to_plain
from jaxbeat.errors import JaxbeatError, OptionError
from jaxbeat.io.files import naming
from jaxbeat.kinds import check_storable
from jaxbeat.study import description, inventory
from jaxbeat.study.data import Folder, as_folders
from jaxbeat.study.description import Description, Group, Settings, is_finished
from jaxbeat.study.tables import Record, data_frame
from jaxbeat.study.variants import Variant, as_text, check_axis, field_and_value, variants
from jaxbeat.train import config, recipe_files
from jaxbeat.train.clips import clips_of
from jaxbeat.train.config import Recipe
from jaxbeat.train.user_code import probe_of

SEEDS = 3  # with fewer, a test cannot tell a better recipe from a lucky seed

Config = str | os.PathLike[str] | Recipe


@dataclass(frozen=True)
class Sweep:
    """A sweep's `folder`, which `compare` takes. So does it take this."""

    folder: Path

    def __fspath__(self) -> str:
        return str(self.folder)

    @property
    def rows(self) -> list[Record]:
        """One for each run: its variant, seed, fold and folder, and its validation scores."""
        return [
            {"recipe": group.recipe_name}
            | dict(map(field_and_value, group.values))
            | {"seed": seed, "fold": fold if group.tests else None, "folder": str(run)}
            | {"finished": is_finished(run)}
            | description.validation_scores(run)
            for name, group in description.read(self.folder).groups.items()
            for seed in group.seeds
            for fold, run in enumerate(self.folder / name / own for own in group.runs(seed))
        ]

    def to_frame(self) -> Any:
        """`rows`, as a pandas `DataFrame`."""
        return data_frame(self.rows)


def sweep(
    recipes: Config | Sequence[Config] | Mapping[str, Config],
    *,
    data: Folder | Sequence[Folder],
    out: Folder,
    vary: Mapping[str, Sequence[Any]] | None = None,
    seeds: int = SEEDS,
    folds: int | None = None,
    init: Folder | None = None,
    workers: int | None = None,
) -> Sweep:
    """Train every combination with `train.fit`, in this process. The same call again resumes.

    Args:
        recipes: A shipped name, a file or a `Recipe`; a list of them; or a dict that names them.
        data, init, workers: As for `train.fit`.
        out: The sweep's folder.
        vary: Each field and its values, as in `{"system.network.channels": [16, 32]}`.
        seeds: How many times each run is repeated, with another seed.
        folds: Cross-validate over this many folds.
    """
    axes = {}
    for name, values in (vary or {}).items():
        if isinstance(values, str) or not isinstance(values, Sequence) or not values:
            raise OptionError(f"vary: give {name} a list of values")
        axes[check_axis(name)] = [as_text(value) for value in values]
    with tempfile.TemporaryDirectory(prefix="jaxbeat-") as scratch:
        asked = Request(
            configs=_named(recipes, Path(scratch)),
            axes=axes,
            seeds=seeds,
            folds=folds,
            data=as_folders(data),
            out=Path(out),
            init=(init and os.fspath(init)) or None,
        )
        described, jobs = plan(asked)

    def fit(job: Job) -> None:
        train.fit(job.recipe, data=asked.data, out=job.out, init=asked.init, workers=workers)

    if failed := run(asked.out, described, jobs, fit, lambda line: print(line, file=sys.stderr)):
        raise JaxbeatError(failures(failed, jobs))
    return Sweep(asked.out)


@dataclass(frozen=True, kw_only=True)
class Request:
    configs: Sequence[tuple[str, str]]  # each a name, and a shipped recipe or a file
    axes: dict[str, list[str]] = field(default_factory=dict)  # each field's values, as text
    changes: Sequence[str] = ()  # each FIELD=VALUE
    seeds: int
    folds: int | None
    data: Sequence[Path]
    out: Path
    init: str | None


@dataclass(frozen=True)
class Job:
    recipe: Recipe
    out: Path


def plan(asked: Request) -> tuple[Description, list[Job]]:
    """The jobs are ordered by seed, so that every variant has a result early."""
    for flag, count in ("seeds", asked.seeds), ("folds", asked.folds):
        if count is not None and count < 1:
            raise OptionError(f"--{flag} {count}: must be 1 or more")
    changes = {f.strip(): v.strip() for f, _, v in (c.partition("=") for c in asked.changes)}
    if both := changes.keys() & {*asked.axes, *(["data.fold"] if asked.folds else [])}:
        raise OptionError(f"--set {min(both)}: the sweep varies this field")
    recipes = {variant: _recipe(asked, variant) for variant in variants(asked.configs, asked.axes)}
    data = inventory.of(asked.data, list(recipes.values()))
    groups, jobs = zip(*(_group(asked, *pair) for pair in recipes.items()), strict=True)
    settings = Settings(
        changes=changes,
        varied=list(asked.axes),
        cross_validated=bool(asked.folds),
        init=asked.init and description.model_digest(groups[0].task, asked.init),
    )
    described = Description(
        settings=settings,
        data=data,
        groups={variant.folder: group for variant, group in zip(recipes, groups, strict=True)},
    )
    return described, [job for alike in zip(*jobs, strict=True) for job in alike]


def run(
    out: Path,
    described: Description,
    jobs: Sequence[Job],
    fit: Callable[[Job], None],
    say: Callable[[str], None],
) -> list[Job]:
    """Finish each of `jobs`, and return those that failed."""
    description.record(out, described)
    failed = []
    for number, job in enumerate(jobs, 1):
        if is_finished(job.out):
            continue
        with _locked(job.out):
            say(f"run {number} of {len(jobs)}: {job.out}")
            try:
                fit(job)
            except description.Changed:
                raise
            except JaxbeatError as error:
                say(str(error))
                failed.append(job)
    return failed


def failures(failed: Sequence[Job], jobs: Sequence[Job]) -> str:
    names = ", ".join(str(job.out) for job in failed)
    return f"{len(failed)} of {len(jobs)} runs failed, and will be tried again: {names}"


def write_recipe(recipe: Recipe, path: Path) -> Path:
    path.write_text(json.dumps(msgspec.to_builtins(recipe)))
    return path


@contextmanager
def _locked(run: Path) -> Iterator[None]:
    """Each run has its own lock, so that shards can share the folder. It ends with its holder."""
    lock = filelock.FileLock(run.with_name(f".{run.name}.lock"), blocking=False)
    with naming(run.parent):
        try:
            lock.acquire()
        except filelock.Timeout:
            raise JaxbeatError(
                f"{run}: is locked, as another sweep is training it. Wait for that one to end"
            ) from None
    try:
        yield
    finally:
        lock.release()


def _named(recipes: Any, scratch: Path) -> list[tuple[str, str]]:
    """A `Recipe` becomes a file, so that it is varied as any other is."""
    if not isinstance(recipes, Mapping):
        listed = recipes if isinstance(recipes, list | tuple) else [recipes]
        if sum(isinstance(recipe, Recipe) for recipe in listed) > 1:
            raise OptionError('several recipes need names: give a dict, as in {"small": recipe}')
    pairs = recipes.items() if isinstance(recipes, Mapping) else [("", one) for one in listed]
    configs = []
    for number, (name, recipe) in enumerate(pairs):
        if isinstance(recipe, Recipe):
            check_storable(recipe)
            name, recipe = name or "recipe", write_recipe(recipe, scratch / f"{number}.json")
        configs.append((name, os.fspath(recipe)))
    if not configs:
        raise OptionError("recipes: give at least one")
    return configs


def _recipe(asked: Request, variant: Variant) -> Recipe:
    """A shipped one may change between releases, so the runs that have begun set the standard."""
    try:
        today = config.read(variant.config, variant.changes(asked.changes), asked.init)
    except OptionError as error:
        raise OptionError(" ".join([*variant.values, str(error)])) from error
    begun = sorted((asked.out / variant.folder).glob("*/recipe.json"))
    if not begun or variant.config not in recipe_files.shipped():
        return today
    then = replace(config.read(str(begun[0])), seed=today.seed, from_init=())
    return _with_data(then, fold=today.data.fold)


def _group(asked: Request, variant: Variant, recipe: Recipe) -> tuple[Group, list[Job]]:
    recipe, tests = _folds(recipe, asked.data, asked.folds) if asked.folds else (recipe, [])
    group = Group(
        recipe_name=variant.recipe_name,
        values=list(variant.values),
        task=recipe.system.task,
        recipe=to_plain(recipe),
        # The members of an ensemble take successive seeds, and no two repeats may share one.
        seeds=[recipe.seed + repeat * recipe.members for repeat in range(asked.seeds)],
        tests=tests,
        probe=probe_of(recipe),
    )
    jobs = [
        Job(
            replace(_with_data(recipe, fold=fold) if tests else recipe, seed=seed),
            asked.out / variant.folder / name,
        )
        for seed in group.seeds
        for fold, name in enumerate(group.runs(seed))
    ]
    return group, jobs


def _with_data(recipe: Recipe, **fields: Any) -> Recipe:
    return replace(recipe, data=replace(recipe.data, **fields))


def _folds(recipe: Recipe, data: Sequence[Path], count: int) -> tuple[Recipe, list[list[str]]]:
    """The recipe with real folds, and the names of each fold's test clips.

    These are the folds of the recipe or the data if they have any, and are otherwise dealt.
    """
    recipe = _with_data(recipe, prefer_folds=True)
    if not (recipe.data.folds or any(clip.folds for clip in clips_of(recipe, data))):
        recipe = _with_data(recipe, folds=count)
    by_fold = (clips_of(_with_data(recipe, fold=fold), data) for fold in range(count))
    tests = [sorted(clip.name for clip in clips if clip.role == "test") for clips in by_fold]
    if not all(tests) or len(set(map(tuple, tests))) < count:
        raise OptionError(
            f"--folds {count}: {', '.join(map(str, data))} does not give each fold test clips of "
            "its own"
        )
    return recipe, tests

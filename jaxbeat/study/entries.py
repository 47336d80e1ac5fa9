"""The rows of a comparison, from models, sweeps, folders of folds, and predictions."""

import os
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from jaxbeat.data import dataset
from jaxbeat.errors import JaxbeatError, OptionError
from jaxbeat.study import description
from jaxbeat.study.data import Clip, Data, as_clips
from jaxbeat.study.description import is_finished
from jaxbeat.study.predictions import holds_predictions
from jaxbeat.systems import catalog, seen, store
from jaxbeat.systems.seen import Seen
from jaxbeat.systems.system import System

Source = str | os.PathLike[str] | System
_RUN_NAME = re.compile(r"(?=.)(?:seed(\d+))?-?(?:fold(\d+))?")  # as inside a sweep


@dataclass(frozen=True, eq=False)
class Member:
    """One model: a whole row, or one fold of one of its seeds."""

    task: str
    source: str | System  # a shipped name, or a folder
    seen: Seen
    tests: frozenset[str] = frozenset()  # the names of its fold's clips
    fold: int | None = None  # or else which of the data's own folds that is
    is_predictions: bool = False

    def load(self) -> System:
        if self.is_predictions:
            raise OptionError(f"{self.source}: holds predictions, and no model")
        return store.load(self.task, self.source)


@dataclass(frozen=True)
class Entry:
    name: str
    repeats: dict[int | None, list[Member]]  # the folds of each seed; None for a lone model
    is_trained_here: bool = field(default=False, kw_only=True)  # so another seed would differ

    @property
    def members(self) -> list[Member]:
        return [member for folds in self.repeats.values() for member in folds]


def finds_of(task: str) -> str:
    if task not in (tasks := ("beats", "downbeats", "tempo", "onsets")):
        raise OptionError(f"unknown task {task!r}: choose from {', '.join(tasks)}")
    return "onsets" if task == "onsets" else "beats"


def usual_task(models: Iterable[Source]) -> str:
    """Beats, unless one of the models finds only onsets."""

    def finds_beats(model: Source) -> bool:
        if isinstance(model, System):
            return model.config.task == "beats"
        if catalog.is_shipped(name := os.fspath(model)):
            return catalog.own_task(name) == "beats"
        if groups := _groups(path := Path(name)):
            return all(group.task == "beats" for group in groups.values())
        if not _is_model(path) and (runs := _runs_in(path)):
            path = next(iter(runs.values()))
        if not _is_model(path):
            return holds_predictions(path, "beats") or not holds_predictions(path, "onsets")
        return catalog.task_of(catalog.read_config(path)["system"]["heads"]) == "beats"

    return "beats" if all(map(finds_beats, models)) else "onsets"


def find_entries(
    task: str, models: Sequence[Source] | Mapping[str, Source]
) -> tuple[list[Entry], list[str]]:
    """The entries, and a note on each that is not whole. `task` is beats or onsets."""
    given = models.items() if isinstance(models, Mapping) else [("", model) for model in models]
    found: dict[tuple[str, object], Entry] = {}
    notes: list[str] = []
    for number, (name, model) in enumerate(given, 1):
        own = _entries(task, model, number, notes)
        for place, entry in own.items():
            title = f"{name} {entry.name}" if len(own) > 1 else name or entry.name
            found[name, place] = replace(entry, name=title.strip())
    if not found:
        raise JaxbeatError(f"no seed has finished all its runs yet. {' '.join(notes)}")
    uses = Counter(entry.name for entry in found.values())
    entries = [
        entry if uses[entry.name] == 1 else replace(entry, name=str(place))
        for (_, place), entry in found.items()
    ]
    return entries, notes


def only_entry(task: str, model: Source) -> tuple[Entry, list[str]]:
    (entry, *others), notes = find_entries(task, [model])
    if others:
        raise OptionError(f"{model}: holds several variants; use `compare`, or name one's folder")
    return entry, notes


def clips_for(task: str, entries: Sequence[Entry], data: Data, split: str | None) -> list[Clip]:
    """Those with the kind of label that the models find: "onsets", say, or a user's "kick"."""
    firsts = {entry.name: entry.members[0] for entry in entries}
    configs = {name: one.load().config for name, one in firsts.items() if not one.is_predictions}
    kinds = {dataset.label_kind(config.decoded_heads[0]): name for name, config in configs.items()}
    if len(kinds) > 1:
        found = " and ".join(f"{model} finds {kind}" for kind, model in kinds.items())
        raise OptionError(f"{found}, so they cannot be compared")
    arrays = [part.name for config in configs.values() for part in config.features.precomputed]
    return as_clips(data, next(iter(kinds), task), split, arrays, need_audio=bool(configs))


def _entries(task: str, model: Source, number: int, notes: list[str]) -> dict[object, Entry]:
    """By where each comes from, which names those that would share a name."""
    if isinstance(model, System):
        member = Member(task, model, model.seen)
        return {f"{model.name} ({number})": Entry(model.name, {None: [member]})}
    name, path = os.fspath(model), Path(model)
    if name not in catalog.names(task) and not _is_model(path):
        if groups := _groups(path):
            return _variants(task, groups, notes)
        if runs := _runs_in(path):
            return {path: _of_runs(task, name, runs)}
        if not _is_run(path) and holds_predictions(path, task):
            predictions = Member(task, name, Seen(complete=False), is_predictions=True)
            return {path: Entry(name, {None: [predictions]})}
    if (is_run := _is_run(folder := catalog.locate(task, name))) and not is_finished(folder):
        notes.append(f"{name} has not finished training.")
    return {folder: Entry(name, {None: [_member(task, name)]}, is_trained_here=is_run)}


def _variants(
    task: str, groups: dict[Path, description.Group], notes: list[str]
) -> dict[object, Entry]:
    found: dict[object, Entry] = {}
    one_recipe = len({group.recipe_name for group in groups.values()}) == 1
    for folder, group in groups.items():
        words = group.values if one_recipe and group.values else [group.recipe_name, *group.values]
        repeats: dict[int | None, list[Member]] = {
            seed: [
                replace(_member(task, folder / run), tests=frozenset(tests))
                for run, tests in zip(group.runs(seed), group.tests or [[]], strict=True)
            ]
            for seed in group.seeds
            if all(is_finished(folder / run) for run in group.runs(seed))
        }
        name = " ".join(words)
        if lacking := len(group.seeds) - len(repeats):
            notes.append(
                f"{name}: {lacking} of {len(group.seeds)} seeds left out, as not finished."
            )
        if repeats:
            found[folder] = Entry(name, repeats, is_trained_here=True)
    return found


def _of_runs(task: str, name: str, runs: dict[tuple[int | None, int | None], Path]) -> Entry:
    repeats: dict[int | None, list[Member]] = {}
    for (seed, fold), folder in runs.items():
        if _is_run(folder) and not is_finished(folder):
            raise JaxbeatError(f"{folder}: has not finished training")
        repeats.setdefault(seed, []).append(replace(_member(task, folder), fold=fold))
    return Entry(name, repeats, is_trained_here=any(map(_is_run, runs.values())))


def _member(task: str, model: str | Path) -> Member:
    return Member(task, str(model), seen.read(catalog.locate(task, model)))


def _groups(path: Path) -> dict[Path, description.Group]:
    """By folder: all those of a sweep, or the one that `path` names. Otherwise none."""
    if (path / description.FILE).is_file():
        return {path / name: group for name, group in description.read(path).groups.items()}
    if (path.parent / description.FILE).is_file():
        group = description.read(path.parent).groups.get(path.name)
        return {path: group} if group else {}
    return {}


def _runs_in(folder: Path) -> dict[tuple[int | None, int | None], Path]:
    """The models called `fold0`, `seed0` or `seed0-fold0` and so on, by seed and fold."""
    inside = sorted(filter(_is_model, folder.iterdir())) if folder.is_dir() else []
    names = {path: _RUN_NAME.fullmatch(path.name) for path in inside}
    if odd := [path for path, name in names.items() if not name]:
        raise OptionError(
            f"{folder}: holds the model {odd[0].name}. Give each model's own folder; or, to make "
            "them one row, call them fold0, fold1, … or seed0, seed1, …"
        )
    return {(_number(name[1]), _number(name[2])): path for path, name in names.items() if name}


def _number(digits: str | None) -> int | None:
    return None if digits is None else int(digits)


def _is_model(folder: Path) -> bool:
    return (folder / catalog.CONFIG_FILE).is_file()


def _is_run(folder: Path) -> bool:
    return (folder / "recipe.json").exists()

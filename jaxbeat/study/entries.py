"""The rows of a comparison, from models, sweeps and predictions, and who may score which clip."""

import os
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path

from jaxbeat.data import dataset
from jaxbeat.errors import JaxbeatError, OptionError
from jaxbeat.study import description
from jaxbeat.study.data import Clip, Data, as_clips
from jaxbeat.study.description import is_finished
from jaxbeat.study.parallel import in_parallel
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
        if (name := os.fspath(model)) in (*catalog.names("beats"), *catalog.names("onsets")):
            return name in catalog.names("beats")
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
    found: dict[object, Entry] = {}
    notes: list[str] = []
    for name, model in given:
        own = _entries(task, model, notes)
        for place, entry in own.items():
            title = f"{name} {entry.name}" if len(own) > 1 else name or entry.name
            found[name, place] = replace(entry, name=title.strip())
    if not found:
        raise JaxbeatError(f"no seed has finished all its runs yet. {' '.join(notes)}")
    uses = Counter(entry.name for entry in found.values())
    entries = [
        entry if uses[entry.name] == 1 else replace(entry, name=f"{entry.name} ({number})")
        for number, entry in enumerate(found.values(), 1)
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


def assigned(
    entries: Sequence[Entry], clips: Sequence[Clip]
) -> tuple[dict[str, set[Clip]], dict[Member, list[Clip]]]:
    """The one rule for leaving out what was seen in training.

    Returns the clips that each entry has seen, and for each member the clips that it scores. A clip
    that any entry has seen goes to none. Another goes, for each seed, to the fold that tests on it,
    or failing that to every fold that has not seen it.
    """
    members = [member for entry in entries for member in entry.members]
    if by_sound := any(member.seen.has_sounds for member in members):
        list(in_parallel(lambda clip: clip._sound, clips))
    folds_of = _own_folds(clips, {member.fold for member in members if member.fold is not None})

    @cache  # the seeds of a sweep have seen the same clips
    def has_seen(past: Seen, clip: Clip) -> bool:
        return past.holds(clip.name, clip._sound if by_sound else None)

    def scorers(folds: list[Member], clip: Clip) -> list[Member]:
        chosen = [fold for fold in folds if clip.name in fold.tests] or folds
        if folds[0].fold is not None and clip in folds_of:
            chosen = [fold for fold in folds if fold.fold in folds_of[clip]]
        return [fold for fold in chosen if not has_seen(fold.seen, clip)]

    seen_by: dict[str, set[Clip]] = {entry.name: set() for entry in entries}
    wanted: dict[Member, list[Clip]] = {member: [] for member in members}
    for clip in clips:
        chosen = {e.name: [scorers(folds, clip) for folds in e.repeats.values()] for e in entries}
        for name in (who := [name for name, seeds in chosen.items() if not all(seeds)]):
            seen_by[name].add(clip)
        for folds in () if who else (folds for seeds in chosen.values() for folds in seeds):
            for member in folds:
                wanted[member].append(clip)
    return seen_by, {member: own for member, own in wanted.items() if own}


def _own_folds(clips: Sequence[Clip], folds: set[int]) -> dict[Clip, set[int]]:
    """For the clips that the data's fold files name: those of `folds` that test on each."""
    by_file, found = {clip.audio: clip for clip in clips}, dict[Clip, set[int]]()
    for folder, task, arrays in {(clip.folder, clip.task, clip._set.arrays) for clip in clips}:
        for fold in folds:
            split, _ = dataset.find_clips(
                folder, task, fold=fold, held_out=1, prefer_folds=True, arrays=arrays
            )
            for listed in split:
                if listed.folds and listed.role != "unlisted" and listed.audio in by_file:
                    testing = found.setdefault(by_file[listed.audio], set())
                    testing.update([fold] if listed.role == "test" else [])
    return found


def _entries(task: str, model: Source, notes: list[str]) -> dict[object, Entry]:
    """By where each comes from."""
    if isinstance(model, System):
        return {id(model): Entry(model.name, {None: [Member(task, model, model.seen)]})}
    name, path = os.fspath(model), Path(model)
    if name not in catalog.names(task) and not _is_model(path):
        if groups := _groups(path):
            return _variants(task, groups, notes)
        if runs := _runs_in(path):
            return {path: _of_runs(task, name, runs)}
        if holds_predictions(path, task):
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

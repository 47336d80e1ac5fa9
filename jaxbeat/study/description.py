"""`sweep.json`: the runs of a sweep's folder, and what they must have in common."""

import json
from pathlib import Path
from typing import Any

import filelock
import msgspec

from jaxbeat.config import differences
from jaxbeat.errors import JaxbeatError, OptionError
from jaxbeat.io.files import naming, write_bytes
from jaxbeat.study import inventory
from jaxbeat.study.inventory import Inventory
from jaxbeat.study.saved import files_digest
from jaxbeat.systems import catalog, probe

FILE = "sweep.json"
FORMAT = 2  # 1 knew audio by its size, and a user's code by its text
_SCORES_FILE = "scores.json"


class Changed(OptionError):
    """New runs would be unlike the old."""


class Settings(msgspec.Struct, frozen=True, kw_only=True):
    """What all the runs share."""

    changes: dict[str, str]  # of `--set`, by field
    varied: list[str]  # the fields of `--vary`
    cross_validated: bool
    init: str | None  # a digest of the model


class Group(msgspec.Struct, frozen=True, kw_only=True):
    """The runs of one variant: each of its seeds with each of its folds."""

    recipe_name: str
    values: list[str]
    task: str
    recipe: dict[str, Any]  # with the sweep's changes and this variant's values
    seeds: list[int]
    tests: list[list[str]]  # the names of each fold's test clips; empty without folds
    probe: dict[str, Any] = {}  # what the user's own steps compute

    def runs(self, seed: int) -> list[str]:
        """The folders of one seed, by fold."""
        folds = [f"-fold{fold}" for fold in range(len(self.tests))]
        return [f"seed{seed}{fold}" for fold in folds or [""]]


class Description(msgspec.Struct, frozen=True, kw_only=True):
    format: int = FORMAT
    settings: Settings
    data: Inventory
    groups: dict[str, Group]  # by folder

    def runs(self) -> list[Path]:
        return [
            Path(folder, run)
            for folder, group in self.groups.items()
            for seed in group.seeds
            for run in group.runs(seed)
        ]


def is_finished(run: Path) -> bool:
    return (run / _SCORES_FILE).exists()


def validation_scores(run: Path) -> dict[str, float]:
    with naming(run / _SCORES_FILE, ValueError):
        scores = json.loads((run / _SCORES_FILE).read_bytes()) if is_finished(run) else {}
    return {name: value for name, value in scores.items() if name != "format"}


def read(folder: Path) -> Description:
    with naming(folder / FILE, msgspec.MsgspecError):
        plain = msgspec.json.decode((folder / FILE).read_bytes(), type=dict)
        if (version := plain.get("format")) not in (1, FORMAT):
            raise JaxbeatError(
                f"{folder / FILE}: has format {version}, and this jaxbeat reads {FORMAT}: upgrade"
            )
        if version == 1:
            plain |= {"format": FORMAT, "data": {"sized": plain.get("data")}}
        stored = msgspec.convert(plain, Description)
    return _with_todays_init(stored, folder) if version == 1 and stored.settings.init else stored


def model_digest(task: str, model: str) -> str:
    """A release may retune a shipped model's settings, so only its name and weights count."""
    folder = catalog.locate(task, model)
    weights = list(catalog.weights_folder(folder).glob("*.npz"))
    if model in catalog.names(task):
        return f"{model} {files_digest(weights)}"
    return files_digest([folder / catalog.CONFIG_FILE, *weights])


def _with_todays_init(stored: Description, folder: Path) -> Description:
    """Format 1 counted a shipped model's settings too. Its runs say which model that was."""
    task = next(iter(stored.groups.values())).task
    for path in sorted(folder.glob("*/*/run.json"))[:1]:
        with naming(path, ValueError, KeyError):
            name = json.loads(path.read_bytes())["inputs"]["init"]
        if name in catalog.names(task):
            settings = msgspec.structs.replace(stored.settings, init=model_digest(task, name))
            return msgspec.structs.replace(stored, settings=settings)
    return stored


def joined(out: Path, asked: Description) -> Description:
    """What `out` holds once it has the runs of `asked` too. A sweep may grow, but not change."""
    # Looked for first: a shard that starts beside us describes its runs before it makes any.
    begun = {run for run in asked.runs() if (out / run).exists()}
    stored = read(out) if (out / FILE).exists() else None
    if strays := begun - set(stored.runs() if stored else ()):
        raise OptionError(f"{out / min(strays)}: is not a run of this sweep; choose another --out")
    if stored is None:
        return asked
    refuse(out, _changes(stored, asked))
    groups = stored.groups | {
        folder: _both(stored.groups.get(folder, group), group)
        for folder, group in asked.groups.items()
    }
    return Description(
        settings=stored.settings,
        data=stored.data | asked.data,
        groups=groups,
    )


def record(out: Path, asked: Description) -> None:
    joined(out, asked)  # so that a refusal leaves nothing behind
    with naming(out), filelock.FileLock(out / f".{FILE}.lock"):
        description = joined(out, asked)
        if not (out / FILE).exists() or read(out) != description:
            write_bytes(out / FILE, msgspec.json.format(msgspec.json.encode(description)) + b"\n")


def refuse(out: Path, changes: list[str]) -> None:
    if changes:
        raise Changed(
            f"{out}: holds a sweep with other settings ({'; '.join(changes[:4])}). "
            "Restore them to resume, or choose another --out"
        )


def code_changes(old: probe.Probe, new: probe.Probe) -> list[str]:
    return [f"the code of {step} has changed what it computes" for step in probe.changed(old, new)]


def _changes(old: Description, new: Description) -> list[str]:
    was, now = old.settings, new.settings
    changes = [f"--set {line}" for line in differences(was.changes, now.changes)]
    changes += differences(
        *({"--vary": s.varied, "--folds": s.cross_validated} for s in (was, now))
    )
    changes += ["the model of --init differs"] * (was.init != now.init)
    if changes := changes + list(inventory.changes(old.data, new.data)):
        return changes
    for folder in sorted(old.groups.keys() & new.groups.keys()):
        before, after = old.groups[folder], new.groups[folder]
        lines = _recipe_changes(before, after, fine_tunes=bool(now.init))
        lines += code_changes(before.probe, after.probe)
        if any(a != b for a, b in zip(before.tests, after.tests, strict=False)):
            lines.append("the folds differ")
        changes += [f"{folder}: {line}" for line in lines]
    return changes


def _recipe_changes(old: Group, new: Group, *, fine_tunes: bool) -> list[str]:
    from jaxbeat.train import config, recipe_files, released

    if old.recipe == new.recipe or new.recipe_name in recipe_files.shipped():
        return []
    stored = old.recipe
    if "from_init" not in stored:  # format 1 kept the recipe as written, without the model's parts
        stored = released.migrated_recipe(stored)
        stored |= {"system": new.recipe["system"]} if fine_tunes else {}
    # Both are read anew, so that fields added since take their defaults.
    return differences(*(config.settings(config.parse(one, FILE)) for one in (stored, new.recipe)))


def _both(old: Group, new: Group) -> Group:
    seeds, tests = sorted({*old.seeds, *new.seeds}), max(old.tests, new.tests, key=len)
    return msgspec.structs.replace(old, seeds=seeds, tests=tests, probe=new.probe | old.probe)

"""The finished model's folder: its weights, how they were made, and how they score."""

import json
from pathlib import Path
from typing import Any

import msgspec

import jaxbeat
from experiments.files import checksum, copy_model, write_text
from experiments.models.plan import Plain, Plan
from experiments.models.stages import folders, teacher_of
from experiments.models.tuning import Trial, tuned

FORMAT = 1
TRAINING_FILE, SCORES_FILE = "training.json", "scores.json"
_AUDIO = (".flac", ".mp3", ".ogg", ".wav")


def write_model(plan: Plan, data: Path, out: Path) -> None:
    """From the finished stages inside `out`."""
    stages = plan.stages()
    copy_model(out / [*stages][-1], out)
    _change(out, network=plan.network, decoder=plan.decoder)
    jaxbeat.load(plan.task, out)  # which checks those fields
    training: Plain = {
        "weights": checksum(out),
        "plan": msgspec.to_builtins(plan),
        "stages": {n: _account(out / n, folders(stage, data, out)) for n, stage in stages.items()},
    }
    if plan.second and plan.second.teacher:
        training["teacher"] = checksum(teacher_of(plan.second, plan.task, out))
    if plan.tune:
        training["tuning"] = tune_model(plan, data, out)
    write_json(out / TRAINING_FILE, training)


def tune_model(plan: Plan, data: Path, model: Path) -> list[Trial]:
    chosen, trials = tuned(plan.task, model, plan.tune, [data / name for name in plan.tuned_on])
    _change(model, decoder=chosen)
    for field, value in chosen.items():
        print(f"Chosen on {', '.join(plan.tuned_on)}: {field} = {value}")
    return trials


def _change(model: Path, **steps: Plain) -> None:
    config = json.loads((model / "system.json").read_bytes())
    for step, fields in steps.items():
        config["system"][step] |= fields
    write_text(model / "system.json", json.dumps(config, indent=2, ensure_ascii=False) + "\n")


def write_json(path: Path, values: dict[str, Any]) -> None:
    write_text(path, json.dumps({"format": FORMAT, **values}, indent=1) + "\n")


def _account(run: Path, sets: dict[str, Path]) -> dict[str, Any]:
    """What the run recorded, but for the paths of this machine."""
    recorded, recipe, scores = (
        json.loads((run / name).read_bytes()) for name in ("run.json", "recipe.json", SCORES_FILE)
    )
    return {
        "recipe": recipe,
        "files": {
            name: sum(p.suffix in _AUDIO for p in at.rglob("*")) for name, at in sets.items()
        },
        "data": recorded["inputs"]["data"],
        "versions": recorded["versions"],
        "devices": recorded["devices"],
        "validation": {name: value for name, value in scores.items() if name != "format"},
    }

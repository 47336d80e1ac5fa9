"""The finished model's folder: its weights, how they were made, and how they score."""

import hashlib
import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import msgspec

from experiments.models.plan import Plan
from experiments.models.stages import folders
from jaxbeat.config import to_plain
from jaxbeat.decode import Decoder
from jaxbeat.io.audio import find_audio
from jaxbeat.io.files import write_text
from jaxbeat.kinds import from_plain
from jaxbeat.systems import catalog, store
from jaxbeat.train.request import RECIPE_FILE, RUN_FILE
from jaxbeat.train.run_folder import SCORES_FILE, read_scores

FORMAT = 1
TRAINING_FILE = "training.json"
FILES = (catalog.CONFIG_FILE, store.PARAMS_FILE, "seen.txt", TRAINING_FILE, SCORES_FILE)


def write_model(plan: Plan, data: Path, out: Path) -> None:
    """From the finished stages inside `out`."""
    stages = plan.stages()
    last = out / [*stages][-1]
    system = store.as_stored(plan.task, last)
    decoder = from_plain(to_plain(system.config.decoder) | plan.decoder, Decoder, "decoder")
    system = replace(system, config=msgspec.structs.replace(system.config, decoder=decoder))
    store.save(system, out, description=catalog.read_config(last)["description"])
    training = {
        "weights": checksum(out),
        "plan": msgspec.to_builtins(plan),
        "stages": {n: _account(out / n, folders(stage, data, out)) for n, stage in stages.items()},
    }
    write_json(out / TRAINING_FILE, training)


def checksum(folder: Path) -> str:
    return f"sha256:{hashlib.sha256((folder / store.PARAMS_FILE).read_bytes()).hexdigest()}"


def write_json(path: Path, values: dict[str, Any]) -> None:
    write_text(path, json.dumps({"format": FORMAT, **values}, indent=1) + "\n")


def _account(run: Path, sets: dict[str, Path]) -> dict[str, Any]:
    """What the run recorded, but for the paths of this machine."""
    recorded = json.loads((run / RUN_FILE).read_bytes())
    return {
        "recipe": json.loads((run / RECIPE_FILE).read_bytes()),
        "files": {name: len(find_audio(folder)) for name, folder in sets.items()},
        "data": recorded["inputs"]["data"],
        "versions": recorded["versions"],
        "devices": recorded["devices"],
        "validation": read_scores(run / SCORES_FILE),
    }

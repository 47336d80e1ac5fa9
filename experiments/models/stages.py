"""Training a model's stages. Each goes on where it stopped."""

import shutil
from pathlib import Path

from data_prep.model_labels import label_folder
from experiments.files import SHIPPED, checksum, write_text
from experiments.models.plan import Plan, Stage
from jaxbeat import train


def train_stages(plan: Plan, data: Path, out: Path) -> None:
    """Each stage's run goes to `out/STAGE`."""
    first = out / "first"
    for name, stage in plan.stages().items():
        run, sets = out / name, folders(stage, data, out)
        print(run, flush=True)
        for music in stage.model_labelled:
            _label(data / music, sets[music], plan.task, teacher_of(stage, plan.task, out))
        init = None if run == first else first
        train.fit(plan.recipe_of(stage), data=[*sets.values()], out=run, init=init)


def folders(stage: Stage, data: Path, out: Path) -> dict[str, Path]:
    own = {name: out / "model-labelled" / name for name in stage.model_labelled}
    return {name: data / name for name in stage.labelled} | own


def teacher_of(stage: Stage, task: str, out: Path) -> Path:
    return SHIPPED / task / stage.teacher if stage.teacher else out / "first"


def _label(music: Path, out: Path, task: str, teacher: Path) -> None:
    """Unless these very weights have labelled it."""
    if (done := out / ".done").exists() and done.read_text() == checksum(teacher):
        return
    shutil.rmtree(out, ignore_errors=True)
    label_folder(music, out, task=task, model=str(teacher))
    write_text(done, checksum(teacher))

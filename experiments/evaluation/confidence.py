"""`make confidence`: fit a model's chances of being right, on music that it never trained on."""

from pathlib import Path

from experiments.evaluation.sets import held_out_parts
from experiments.script import run_script
from jaxbeat import study


def confidence(*data: Path, model: str = "default") -> None:
    """Fit a beat model's confidence, and write it into the model's system.json.

    Parameters
    ----------
    data
        Data sets, or folders of them. Clips that shaped the model are left out.
    model
        A shipped beat model's name, or a training run's folder.
    """
    clips = [clip for part in held_out_parts(data, "beats").values() for clip in part]
    print(study.fit_confidence(model, data=clips))


if __name__ == "__main__":
    run_script(confidence)

"""What every section works from: the data sets, and models' activations on their clips."""

from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path

from experiments.files import KEPT_WEIGHTS, SHIPPED
from experiments.tables.run import FOLDS
from jaxbeat import study
from jaxbeat.study import Clip, Output


@dataclass(frozen=True)
class Study:
    roots: Sequence[Path]  # data sets, or folders of them
    out: Path

    def clips(self, name: str, task: str, patterns: Sequence[str] = ("*",)) -> list[Clip]:
        """Empty if there is no such set."""
        places = (root if root.resolve().name == name else root / name for root in self.roots)
        found = [clip for place in places if place.is_dir() for clip in study.clips(place, task)]
        heard = (clip for clip in found if clip.audio.suffix != ".npy")
        return [clip for clip in heard if any(fnmatchcase(clip.name, p) for p in patterns)]


def outputs(task: str, model: str | Path, clips: Sequence[Clip]) -> list[Output]:
    """For those of the clips that did not shape the model."""
    return study.outputs(model, data=clips, task=task)


def by_fold(table: str, clips: Sequence[Clip]) -> list[list[Output]]:
    """For each fold's onset model, the clips that it tests on."""
    # A clip of no fold would be scored eight times.
    folds = {path for clip in clips for path in (clip.folder / "splits").glob("*.fold")}
    listed = {name for path in folds for name in path.read_text().split()}
    found = outputs("onsets", KEPT_WEIGHTS / table, [c for c in clips if c.name in listed])
    return [[one for one in found if one.system.name.endswith(f"fold{fold}")] for fold in FOLDS]


def cross_validated(table: str, clips: Sequence[Clip]) -> list[Output]:
    return [output for fold in by_fold(table, clips) for output in fold]


def trainings(model: str, optimiser: str) -> dict[str, Path]:
    """A beat model's two sets of weights, by how they were trained."""
    return {
        optimiser: KEPT_WEIGHTS / "paper-beats" / model,
        "shipped (Muon)": SHIPPED / "beats" / model,
    }

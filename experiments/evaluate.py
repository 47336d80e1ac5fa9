"""`make eval`: score every shipped system on every data set, and write one report."""

from collections.abc import Iterator
from functools import cache
from pathlib import Path

from tqdm import tqdm

from experiments import report
from experiments.charts import Scores
from experiments.scoring import score_clips
from experiments.script import run_script
from experiments.synthetic import write_songs
from jaxbeat.data.dataset import Clip, find_clips
from jaxbeat.errors import JaxbeatError
from jaxbeat.io.audio import AUDIO_EXTENSIONS, read_audio
from jaxbeat.io.files import write_text
from jaxbeat.io.text import read_text
from jaxbeat.systems import catalog, store

_GROUP = 32  # clips that are decoded once for all models, and saved together


def evaluate(*data: Path, out: Path = Path("build/eval")) -> None:
    """Score the shipped systems. An interrupted run goes on where it stopped.

    Parameters
    ----------
    data
        Data sets, or folders of them. Without any, a small synthetic set is generated.
    out
        Where the report and the saved scores go.
    """
    roots = data or (write_songs(out / "synthetic", count=16),)
    results: dict[str, dict[str, Scores]] = {"beats": {}, "onsets": {}}
    classes = {}
    for folder in (found for root in roots for found in data_sets(root)):
        classes[folder.name] = _instrument_classes(folder)
        for task, by_set in results.items():
            for name, clips in _parts(folder, task):
                if scores := _score_models(task, name, clips, out / "scores"):
                    by_set[name] = scores
    if not any(results.values()):
        raise JaxbeatError(f"{', '.join(map(str, roots))}: no labelled audio to score")
    text = report.write_up(results["beats"], results["onsets"], classes, out, synthetic=not data)
    write_text(out / "report.md", text)
    print(f"{text}\nWritten to {out / 'report.md'}")


def data_sets(root: Path) -> list[Path]:
    if not root.is_dir():
        raise JaxbeatError(f"{root}: no such folder")
    inside = sorted(root.iterdir())
    is_a_set = any(p.name == "splits" or p.suffix.lower() in AUDIO_EXTENSIONS for p in inside)
    return [root] if is_a_set else [path for path in inside if path.is_dir()]


def _parts(folder: Path, task: str) -> Iterator[tuple[str, list[Clip]]]:
    """The `val` and `test` parts of a set that names them; else the whole set."""
    clips, problems = find_clips(folder, task)
    if task == "beats":
        with_beats = {clip.audio for clip in clips}
        clips += [clip for clip in find_clips(folder, "tempo")[0] if clip.audio not in with_beats]
    for problem in problems:
        if "labels beside it" not in problem:  # most sets are labelled for one task only
            tqdm.write(f"warning: {problem}")
    named = [role for role in ("val", "test") if (folder / "splits" / f"{role}.txt").exists()]
    for role in named:
        yield f"{folder.name} {role}", [clip for clip in clips if clip.role == role]
    if not named:
        yield folder.name, clips


def _score_models(task: str, name: str, clips: list[Clip], saved: Path) -> Scores:
    seen = {model: store.seen_clips(catalog.locate(task, model)) for model in catalog.names(task)}
    scores: Scores = {model: [] for model in seen}
    for first in tqdm(range(0, len(clips), _GROUP), f"{task}: {name}", leave=False, disable=None):
        read = cache(lambda path, rate: [read_audio(path, rate)])
        for model, rows in scores.items():
            if unseen := [c for c in clips[first : first + _GROUP] if c.name not in seen[model]]:
                rows += score_clips(task, model, unseen, saved, read=read)
    return {model: rows for model, rows in scores.items() if rows}


def _instrument_classes(folder: Path) -> dict[str, str]:
    path = folder / "categories.tsv"
    lines = read_text(path).splitlines() if path.exists() else []
    cells = (line.split("\t") for line in lines)
    return {row[0].strip(): row[1].strip() for row in cells if len(row) > 1}


if __name__ == "__main__":
    run_script(evaluate)

"""`make eval`: score every shipped system on every data set, and write one report."""

import json
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jaxbeat
from experiments import papers
from experiments.evaluation import details, report
from experiments.evaluation.pictures import Scores
from experiments.evaluation.sets import held_out_parts
from experiments.files import shipped_models, write_text
from experiments.papers.study import Study
from experiments.script import run_script
from experiments.synthetic.songs import write_songs
from jaxbeat import JaxbeatError, study

_USUAL_DATA = Path("data")  # where `make data` puts the sets
_NO_DATA = (
    "There is no data, so these scores are on synthetic clips and mean nothing: they only show "
    "that the systems run.\nFor real scores, run `make data` first, or give DATA=folder."
)
_ROWS = {"beats": details.beat_row, "onsets": details.onset_row}


def evaluate(*data: Path, model: Path | None = None, out: Path = Path("build/eval")) -> None:
    """Score the shipped systems. After an interruption, no network runs on a clip again.

    Parameters
    ----------
    data
        Data sets, or folders of them. Default: data; failing that, a small synthetic set.
    model
        A training run's folder, or a shipped name, to score instead of all shipped systems.
    out
        Where the report goes.
    """
    models = {_task_of(model): [str(model)]} if model else {t: shipped_models(t) for t in _ROWS}

    def parts_in(roots: tuple[Path, ...]) -> dict[str, dict[str, list[study.Clip]]]:
        return {task: held_out_parts(roots, task, _test_fold(model)) for task in models}

    roots = data or (_USUAL_DATA,)
    parts = parts_in(roots) if data or _USUAL_DATA.is_dir() else {}
    if synthetic := not data and not any(parts.values()):
        print(_NO_DATA, file=sys.stderr)
        parts = parts_in(roots := (write_songs(out / "synthetic", count=16),))
    results: dict[str, dict[str, Scores]] = {task: {} for task in _ROWS}
    for task, names in models.items():
        for title, clips in parts[task].items():
            if scores := _scores(task, names, clips):
                results[task][title] = scores
    if not any(results.values()):
        raise JaxbeatError(
            f"{', '.join(map(str, roots))}: no labelled audio to score. Stored spectrograms need "
            "a run on their front end: make eval MODEL=folder"
        )
    out.mkdir(parents=True, exist_ok=True)
    text = report.write_up(results["beats"], results["onsets"], out, synthetic=synthetic)
    if not model:
        text += papers.write_up(Study(roots, out))
    write_text(out / "report.md", text)
    print(f"{text}\nWritten to {out / 'report.md'}")
    if synthetic:
        print(_NO_DATA, file=sys.stderr)


def _task_of(model: Path) -> str:
    system = json.loads(path.read_bytes()) if (path := model / "system.json").exists() else None
    is_of_beats = (
        "beat" in system["system"].get("heads", ["beat"])
        if system
        else str(model) in shipped_models("beats")
    )
    task = "beats" if is_of_beats else "onsets"
    if task == "onsets" and "onset" not in (heads := jaxbeat.load(task, str(model)).heads):
        raise JaxbeatError(f"{model}: finds {heads[0]}, which only `jaxbeat compare` scores")
    return task


def _test_fold(run: Path | None) -> int | None:
    """The fold that a run of cross-validation left out."""
    if run is None or not (run / "recipe.json").exists():
        return None
    data = json.loads((run / "recipe.json").read_bytes())["data"]
    return data["fold"] if data.get("prefer_folds") else None


def _scores(task: str, models: list[str], clips: list[study.Clip]) -> Scores:
    """Each model on the clips that it has not seen."""
    with ThreadPoolExecutor(3) as pool:  # a decoder keeps only one core busy
        outputs = ((model, study.outputs(model, data=clips, task=task)) for model in models)
        return {model: list(pool.map(_ROWS[task], found)) for model, found in outputs if found}


if __name__ == "__main__":
    run_script(evaluate)

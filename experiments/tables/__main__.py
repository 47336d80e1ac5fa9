"""`make table`: retrain every row of one table from nothing, and score it."""

from fnmatch import fnmatchcase
from pathlib import Path

from experiments.evaluation.summary import Row, table, with_interval
from experiments.files import (
    KEPT_TABLES,
    KEPT_WEIGHTS,
    SHIPPED,
    copy_model,
    shrink_model,
    write_text,
)
from experiments.script import run_script
from experiments.tables import TABLES, beat_this, table_name
from experiments.tables.papers import PAPERS
from experiments.tables.variants import VARIANTS
from jaxbeat import JaxbeatError, study, train


def retrain(
    name: str,
    *,
    data: Path,
    runs: Path = Path("runs"),
    only: list[str] | None = None,
    steps: int | None = None,
    ship: bool = False,
) -> None:
    """Train and score a table's rows. Finished rows are kept, and others resume.

    Parameters
    ----------
    name
        The table: a name, or a paper's number such as boeck-6.5.
    data
        The folder that holds the data sets: those that the model card names.
    runs
        Where the runs and the table go.
    only
        Just these rows.
    steps
        Another budget for each row.
    ship
        Keep the result in the repository: a shipped model's weights in the package, those of a
        paper's own training in experiments/weights, and a table of variants in docs/tables.
    """
    name = table_name(name)
    if name in beat_this.RECIPES:
        print(beat_this.reproduce(beat_this.RECIPES[name], data, runs / name, steps))
        return
    if unknown := set(only or ()) - set(TABLES[name]):
        raise JaxbeatError(f"no row {min(unknown)!r}: choose from {', '.join(TABLES[name])}")
    wanted = {row: run for row, run in TABLES[name].items() if not only or row in only}
    lines: list[list[object]] = []
    scored: list[Row] = []
    for row, run in wanted.items():
        print(out := runs / name / row, flush=True)
        recipe, folders = run.resolved(steps), [data / name for name in run.folders]
        train.fit(recipe, data=folders, out=out)
        rows = _held_out_scores(recipe, out, study.clips(folders, run.task, fold=recipe.data.fold))
        budget = f"{recipe.steps} x {recipe.batch} of {recipe.data.crop_seconds:g} s"
        lines.append([row, budget, len(rows), with_interval(rows), run.paper])
        scored += rows
        if ship and name == run.task:
            copy_model(out, SHIPPED / name / row)
        if ship and name in PAPERS:
            copy_model(out, KEPT_WEIGHTS / name / row)
            shrink_model(KEPT_WEIGHTS / name / row)
    if name.endswith("-folds"):
        lines.append(["together", "", len(scored), with_interval(scored), ""])
    header = ["Row", "Steps x crops", "Clips", "F (95% interval)", "Paper's F, on its own data"]
    text = table(header, lines)
    write_text(runs / name / "table.md", text)
    if ship and name in VARIANTS and not only:
        write_text(KEPT_TABLES / f"{name}.md", text)
    print(text)


def _held_out_scores(recipe: train.Recipe, run: Path, clips: list[study.Clip]) -> list[Row]:
    """On the test fold where there is one, else on the validation clips."""
    patterns = recipe.data.names or ("*",)
    clips = [clip for clip in clips if any(fnmatchcase(clip.name, p) for p in patterns)]
    split = "test" if any(clip.split == "test" for clip in clips) else "val"
    return list(study.evaluate(run, data=clips, split=split).rows)


if __name__ == "__main__":
    run_script(retrain)

"""`make model`: get a model's data, train its stages, choose its decoder, and score it."""

from pathlib import Path

from data_prep.supply import is_made_here, supply
from experiments import files
from experiments.models import plan, record, scores, stages
from experiments.script import run_script
from jaxbeat import JaxbeatError


def build(
    name: str, *, data: Path = Path("data"), out: Path | None = None, ship: bool = False
) -> None:
    """Make a model. The same command goes on where it stopped.

    Parameters
    ----------
    name
        default, live, open, onsets/default or onsets/live; or a file like theirs.
    data
        The folder of the data sets. What it lacks is downloaded or rendered, if it can be.
    out
        Where the model goes, with its stages' runs inside. Default: runs/TASK/NAME.
    ship
        Copy it into the package, unless its mean F-measure is over .005 below the shipped model's.
    """
    path = plan.locate(name)
    wanted = plan.read(path)
    task, shipped = wanted.task, files.SHIPPED / wanted.task / path.stem
    out = (out or Path("runs", task, path.stem)).absolute()
    *_, last = wanted.stages().values()
    wanted.check_tuning()
    trained_on = [*last.labelled, *last.model_labelled]
    supply(data, dict.fromkeys([*trained_on, *wanted.tuned_on]))
    stages.train_stages(wanted, data, out)
    record.write_model(wanted, data, out)

    sets = [data / name for name in wanted.scored_on if (data / name).is_dir()]
    figures = scores.held_out(task, {"new": out}, sets)
    record.write_json(out / record.SCORES_FILE, {"sets": (own := figures["new"])})
    if shipped.is_dir():
        figures = scores.held_out(task, {"new": out, "shipped": shipped}, sets)
    print(scores.table(task, figures))
    if absent := [name for name in wanted.scored_on if name not in own]:
        print(f"Not scored, for want of unseen clips in {data}: {', '.join(absent)}")
    print(f"Done. Use it with --model {out}")
    if ship:
        if "shipped" in figures and not scores.is_as_good(figures["new"], figures["shipped"]):
            raise JaxbeatError(f"{out}: is not shown to be as good as {shipped}, which stays")
        files.copy_model(out, shipped, record.TRAINING_FILE, record.SCORES_FILE)
        recordings = (data / name for name in trained_on if not is_made_here(name))
        files.share_fingerprints(shipped, {p.stem for at in recordings for p in at.rglob("*")})


if __name__ == "__main__":
    run_script(build)

"""`jaxbeat sweep` and `jaxbeat compare`."""

import tempfile
from pathlib import Path
from typing import Annotated, Literal

from cyclopts import Parameter

from jaxbeat.cli import console, trainers
from jaxbeat.cli.imports import Imports, load
from jaxbeat.cli.inputs import parse_shard
from jaxbeat.errors import OptionError
from jaxbeat.io.export.names import printable


def sweep(
    configs: list[str],
    /,
    *,
    data: list[Path],
    out: Path,
    vary: list[str] | None = None,
    seeds: int = 3,
    folds: int | None = None,
    steps: int | None = None,
    init: str | None = None,
    overrides: Annotated[list[str] | None, Parameter(name="--set")] = None,
    workers: int | None = None,
    shard: str | None = None,
    dry_run: bool = False,
    imports: Imports = None,
) -> int:
    """Train every combination of recipes, values, seeds and folds. The same command resumes.

    Parameters
    ----------
    configs
        Shipped recipes, such as beats/default, or TOML files.
    data
        A folder of audio with labels beside it. Repeat the flag for more folders.
    out
        The sweep's folder. Afterwards, give it to `compare`.
    vary
        A field of the recipe and its values, as in batch=8,16. May be repeated.
    seeds
        How many times each run is repeated, with another seed.
    folds
        Cross-validate over this many folds.
    steps
        The length of each run.
    init
        Fine-tune this model in every run.
    overrides
        Change a field in every run, as in optimizer.learning_rate=0.001. May be repeated.
    workers
        As for `train`.
    shard
        I/N: do only the Ith of N equal parts of the runs.
    dry_run
        Check everything and list the runs, but train nothing.
    """
    part = slice(None) if shard is None else parse_shard(shard)
    if workers is not None and workers < 0:
        raise OptionError(f"--workers {workers}: must be 0 or more")

    import jax

    from jaxbeat.study import description, sweeps
    from jaxbeat.study.variants import parse_axes

    jax.config.update("jax_platforms", "cpu")  # the accelerators are for the runs' processes
    load(imports)
    asked = sweeps.Request(
        configs=[("", config) for config in configs],
        axes=parse_axes(vary or ()),
        changes=[*(overrides or []), *([] if steps is None else [f"steps={steps}"])],
        seeds=seeds,
        folds=folds,
        data=data,
        out=out,
        init=init,
    )
    described, jobs = sweeps.plan(asked)
    jobs = jobs[part]
    if dry_run:
        description.joined(out, described)
        for job in jobs:
            state = "finished" if description.is_finished(job.out) else "to do"
            console.emit(f"{state}\t{printable(str(job.out))}\n".encode())
        return 0

    def fit(job: sweeps.Job) -> None:
        with tempfile.TemporaryDirectory(prefix="jaxbeat-") as scratch:
            recipe = sweeps.write_recipe(job.recipe, Path(scratch, "recipe.json"))
            # Each run imports the user's code anew, and that may have been edited meanwhile.
            if imports and (probe := described.groups[job.out.parent.name].probe):
                now = trainers.probe_afresh(recipe, imports)
                description.refuse(out, description.code_changes(probe, now))
            flags = {"data": data, "init": [init], "import": imports or (), "workers": [workers]}
            trainers.train(recipe, job.out, flags)  # type: ignore[arg-type]

    if failed := sweeps.run(out, described, jobs, fit, console.say):
        console.say(sweeps.failures(failed, jobs))
        return 1
    whose = "the sweep" if shard is None else f"shard {shard}"
    console.say(f"all {len(jobs)} runs of {whose} are finished; `jaxbeat compare` takes {out}")
    return 0


def compare(
    models: list[str],
    /,
    *,
    data: list[Path],
    out: Path | None = None,
    task: Literal["beats", "downbeats", "tempo", "onsets"] | None = None,
    measure: str | None = None,
    baseline: str | None = None,
    split: Literal["val", "test"] | None = None,
    by: Literal["set", "genre"] | None = None,
    skip: float = 5.0,
    imports: Imports = None,
) -> int:
    """Score models on the same unseen clips, and test each against a baseline.

    Parameters
    ----------
    models
        Shipped names, or folders: of a run, a sweep, folds, or another system's predictions.
    data
        A folder of audio with labels beside it. Repeat the flag for more folders.
    out
        A folder for the table as Markdown, CSV and LaTeX, each clip's scores, and a picture.
    task
        Default: beats, or onsets if a model finds only those.
    measure
        The measure that is tested. Default: f_measure, or acc1 for tempo.
    baseline
        The name of the row that the others are tested against. Default: the first.
    split
        Score only the clips on this list under splits/.
    by
        Also give the figures of each data set, or of each genre.
    skip
        Seconds at the start in which no beats are scored.
    """
    from jaxbeat import study
    from jaxbeat.run import compile_cache

    load(imports)
    compile_cache.enable()
    result = study.compare(
        models,
        data=data,
        task=task,
        measure=measure,
        baseline=baseline,
        split=split,
        by=by,
        skip=skip,
    )
    console.emit(str(result).encode())
    if out:
        result.save(out)
    return 1 if result.errors else 0

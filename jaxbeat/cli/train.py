"""`jaxbeat train` and `jaxbeat prepare`."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from jaxbeat.cache import cache_folder
from jaxbeat.cli import imports
from jaxbeat.cli.imports import Imports
from jaxbeat.cores import usable_cores
from jaxbeat.data.workers import keep_to_one_core, pool_context, processes_allowed
from jaxbeat.errors import OptionError
from jaxbeat.train import _check_installation, launch, recipe_files

Folders = Annotated[list[Path], Parameter(negative=())]
Overrides = Annotated[list[str] | None, Parameter(name="--set", negative=())]


def train(
    config: str,
    /,
    *,
    data: Folders,
    out: Path,
    steps: int | None = None,
    init: str | None = None,
    overrides: Overrides = None,
    workers: int | None = None,
    coordinator: str | None = None,
    processes: int | None = None,
    process: int | None = None,
    detect_cluster: bool = False,
    profile: bool = False,
    modules: Imports = None,
) -> None:
    """Train a model on labelled audio. The same command run again resumes.

    Parameters
    ----------
    config
        A shipped recipe, such as beats/default, or a TOML file.
    data
        A folder of audio with labels beside it. Repeat the flag for more folders.
    out
        The run's folder. Afterwards it serves as a --model.
    steps
        The length of the run; the schedule is rescaled to it.
    init
        Fine-tune this model (a name, or a run's folder) instead of starting from nothing.
    overrides
        Change a field of the recipe, as in optimizer.learning_rate=0.001. May be repeated.
    workers
        Threads that read crops, where the corpus streams. Default: one per device.
    coordinator
        HOST:PORT of process 0, to run on several hosts without Slurm or MPI.
    processes
        With --coordinator: how many processes there are.
    process
        With --coordinator: which of them this is, from 0.
    detect_cluster
        Let JAX find the other hosts, as on a Cloud TPU slice. It may ask the cloud's metadata
        server.
    profile
        Save a JAX trace of a few warm steps, under the run's profile/.
    """
    if detect_cluster and (coordinator, processes, process) != (None, None, None):
        raise OptionError("--detect-cluster takes no --coordinator, --processes or --process")
    place = None if detect_cluster else launch.find_place(coordinator, processes, process)
    changes = [*(overrides or []), *([] if steps is None else [f"steps={steps}"])]
    _check_installation()
    recipe_files.layers(config, changes)  # reports a wrong name before JAX is imported
    imports.load(modules)

    from jaxbeat.run import compile_cache
    from jaxbeat.train import distributed, run
    from jaxbeat.train.config import read
    from jaxbeat.train.run_folder import RunFolder

    recipe = read(config, changes, init and RunFolder(out).starting_model(init))
    distributed.join_as_a_command(place, out, detect=detect_cluster)
    compile_cache.enable()
    with processes_allowed():
        run.fit(recipe, data=data, out=out, init=init, workers=workers, profile=profile)


def prepare(
    config: str,
    /,
    *,
    data: Folders,
    init: str | None = None,
    overrides: Overrides = None,
    workers: int | None = None,
    modules: Imports = None,
) -> None:
    """Check the data and cache its features for `train`, on all cores and no accelerator.

    Parameters
    ----------
    config
        The recipe that will be trained: a shipped one, or a TOML file.
    data
        A folder of audio with labels beside it. Repeat the flag for more folders.
    init
        The model that will be fine-tuned, whose features the run takes.
    overrides
        Change a field of the recipe, as in data.fold=3. May be repeated.
    workers
        How many processes work. Default: one per core.
    """
    if workers is not None and workers < 1:
        raise OptionError(f"--workers {workers}: must be 1 or more")
    _check_installation()
    recipe_files.layers(config, overrides or [])

    keep_to_one_core()
    if (workers or len(usable_cores())) > 1:
        pool_context()
    imports.load(modules)

    from jaxbeat.train import corpus
    from jaxbeat.train.config import read
    from jaxbeat.train.log import say

    recipe = read(config, overrides or [], init)
    with processes_allowed():
        found = corpus.prepare(recipe, data, fine_tune=bool(init), workers=workers)
        found.report(most_problems=None)
    say(f"Done. The frames are under {cache_folder()}")

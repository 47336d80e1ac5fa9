"""A whole run: from a recipe and data folders to a folder that serves as a model."""

import os
import warnings
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from functools import partial
from operator import attrgetter
from pathlib import Path

import jax
import msgspec

from jaxbeat.errors import JaxbeatWarning, OptionError
from jaxbeat.models.network import Variables
from jaxbeat.systems.system import System
from jaxbeat.train import distributed, signals
from jaxbeat.train.checkpoints import Checkpoints
from jaxbeat.train.config import Recipe
from jaxbeat.train.fine_tuning import Model
from jaxbeat.train.log import Log, Profiler, format_scores, say
from jaxbeat.train.pieces import Folders, Pieces, as_folders
from jaxbeat.train.run_folder import BEFORE_FILE, SCORES_FILE, RunFolder
from jaxbeat.train.stepper import Stepper, copied

Scores = dict[str, float]


@dataclass(frozen=True, kw_only=True)
class Run:
    """A finished run: its `system`, its validation `scores` and its `folder`.

    For a fine-tune of a whole model, `scores_before` are that model's on the same clips.
    """

    system: System
    scores: Scores
    scores_before: Scores | None
    folder: Path


def fit(
    recipe: Recipe,
    *,
    data: Folders,
    out: str | os.PathLike[str],
    init: Model | None = None,
    on_metrics: Callable[[Scores], object] | None = None,
    workers: int | None = None,
    profile: bool = False,
) -> Run:
    """Train, as `jaxbeat train` does. The same call again resumes, or returns the finished run.

    Args:
        recipe: From `recipe`.
        data: A folder of audio with labels beside it, or several.
        out: The run's folder. Afterwards it serves as a model.
        init: A model to fine-tune: a name, a run's folder, or a `System`.
        on_metrics: Called with each line of `metrics.jsonl`, in the first process of a cluster.
        workers: Threads that read crops, where the corpus streams. Default: one per device.
        profile: Save a JAX trace of a few warm steps, under `out`.
    """
    if workers is not None and workers < 0:
        raise OptionError(f"--workers {workers}: must be 0 or more")
    folder = RunFolder(Path(out))
    with distributed.joined(folder.path), signals.collected() as received:
        recipe, model = folder.settle(recipe, init)
        distributed.check_batch(recipe.batch, recipe.accumulate)
        pieces = Pieces(recipe, data=folder.data(recipe, as_folders(data)), init=model)
        folder.begin(recipe, pieces, init)
        devices = f"{jax.device_count()} ({jax.default_backend()})"
        say(f"Devices: {devices}, processes: {jax.process_count()}")

        before = _scores_before(pieces, folder)
        train = partial(_train, pieces, folder, received, on_metrics, workers, profile)
        system = pieces.ensemble([train(member) for member in range(recipe.members)], str(out))
        system, scores = _with_best_decoder(pieces, system)
        folder.save(system, recipe)
        folder.write_scores(SCORES_FILE, scores)

    if before:
        say(f"Before:     {format_scores(before)}")
    tuned = "".join(f"  {f} = {attrgetter(f)(system.config.decoder)}" for f in recipe.tune)
    say(f"Validation: {format_scores(scores)}{tuned}\nDone. Use it with --model {out}")
    if received:  # too late to stop this run, but the caller may have others
        raise signals.exception_for(received)
    return Run(system=system, scores=scores, scores_before=before, folder=folder.path)


def _train(
    pieces: Pieces,
    folder: RunFolder,
    received: list[int],
    on_metrics: Callable[[Scores], object] | None,
    workers: int | None,
    profile: bool,
    member: int,
) -> Variables:
    """One network, from its last checkpoint to the end. With `patience`, the best that it was."""
    recipe, state = pieces.recipe, pieces.initial_state(member=member)
    if not (recipe.steps and state["variables"]["params"]):
        return jax.device_get(pieces.variables(state))
    home, mesh = folder.of_member(member, recipe), distributed.data_mesh()

    with ExitStack() as stack:
        checkpoints = stack.enter_context(closing(Checkpoints(home)))
        fresh = distributed.replicate({"state": state, "best": state["variables"]}, mesh)
        saved, progress = checkpoints.restore(fresh, recipe.system.network)
        best, first = saved["best"], progress.step
        if first:
            say(f"Resuming from step {first} of {recipe.steps}")
        if progress.is_finished(recipe.steps, recipe.patience):
            return jax.device_get(best)

        steps = Stepper(pieces, copied(saved["state"]), mesh, member, first, workers)
        stack.enter_context(closing(steps))
        log = stack.enter_context(closing(Log(home, first, recipe.steps, recipe.batch, on_metrics)))
        profiler = stack.enter_context(closing(Profiler(home, first, recipe.steps, profile)))
        while not progress.is_finished(recipe.steps, recipe.patience):
            progress = replace(progress, step=(step := progress.step + 1))
            validating = _is_due(step, recipe.steps, recipe.validations)
            saving = validating or step % max(recipe.steps // 10, 1) == 0
            with profiler.step(step, steps.wait):
                steps.start(stop=bool(received or log.fault))
            lines, stopping = steps.results(drain=saving)
            if not (saving or stopping):
                log.add(lines)
                continue

            state, scores = copied(steps.state), {}  # the next step will overwrite its own
            if validating:
                variables = jax.jit(pieces.variables)(state)
                scores = _validate(pieces, folder, variables)
                progress = progress.with_scores(scores, recipe.stop_on)
                best = best if recipe.patience and progress.stale_validations else variables
            log.add(lines, scores)
            log.confirm()
            checkpoints.save({"state": state, "best": best}, progress)
            steps.restart_clock()
            if stopping and not progress.is_finished(recipe.steps, recipe.patience):
                checkpoints.finish()
                say(f"Stopped, and saved at step {step}: the same command resumes")
                raise signals.exception_for(received)
        checkpoints.finish()
    if progress.step < recipe.steps:
        say(f"Stopped early: no gain in {recipe.patience} validations. The best weights are kept")
    return jax.device_get(best)


def _is_due(step: int, steps: int, times: int) -> bool:
    """Whether `step` is one of `times` evenly spread ones, the last of which ends the run."""
    return step * times // steps > (step - 1) * times // steps


def _validate(pieces: Pieces, folder: RunFolder, variables: Variables) -> Scores:
    system = pieces.ensemble([jax.device_get(variables)], str(folder.path))
    folder.save(system, pieces.recipe)  # so that it can be tried before the run ends
    if pieces.recipe.stop_on == "loss":
        return {"loss": pieces.validator.loss(system)}
    return pieces.scores(system)


def _with_best_decoder(pieces: Pieces, system: System) -> tuple[System, Scores]:
    decoders = pieces.recipe.decoders_to_try()
    tried = zip(pieces.validator.scores(system, decoders), decoders, strict=True)
    scores, decoder = max(tried, key=lambda pair: pair[0]["f_measure"])
    return replace(system, config=msgspec.structs.replace(system.config, decoder=decoder)), scores


def _scores_before(pieces: Pieces, folder: RunFolder) -> Scores | None:
    if not (pieces.model and pieces.start):
        return None
    name, val = pieces.model.name, pieces.corpus.val
    if flattered := sum(pieces.model.seen.holds(clip.name, clip.fingerprint) for clip in val):
        message = f"{name} has trained on {flattered} of the {len(val)} validation clips"
        warnings.warn(f"{message}, which flatters the scores", JaxbeatWarning, stacklevel=2)
    if not (scores := folder.read_scores(BEFORE_FILE)) and pieces.start.is_whole:
        scores = pieces.scores(pieces.ensemble(pieces.start.members, name))
        folder.write_scores(BEFORE_FILE, scores)
        say(f"Before fine-tuning: {format_scores(scores)}")
    return scores

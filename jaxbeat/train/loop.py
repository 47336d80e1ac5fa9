"""The training loop for one network: steps, validations, checkpoints and signals."""

import math
import shutil
import signal
import socket
import warnings
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax.sharding import Mesh

from jaxbeat.data.examples import Example, Recording
from jaxbeat.data.loader import Crops, batches, shared_bytes
from jaxbeat.errors import JaxbeatError, JaxbeatWarning
from jaxbeat.models.network import Variables
from jaxbeat.train import cluster, signals
from jaxbeat.train.checkpoints import CHECKPOINTS, Checkpoints, Progress
from jaxbeat.train.mesh import replicate, replicated, shard
from jaxbeat.train.monitor import Monitor, say
from jaxbeat.train.recipe import Recipe
from jaxbeat.train.step import Batch, State, initial_state, make_step

_SHARED_MEMORY = Path("/dev/shm")


def fit(
    recipe: Recipe,
    recordings: list[Recording],
    folder: Path,
    mesh: Mesh,
    *,
    seed: int,
    start: Variables | None,
    fine_tune: bool,
    workers: int,
    validate: Callable[[Variables], dict[str, float]],
) -> Variables:
    """Train from `folder`'s last checkpoint to the end. With `patience`, return the best found."""
    optimizer = recipe.optimizer.build(recipe.steps, fine_tune=fine_tune)
    state = jax.jit(lambda: initial_state(recipe, optimizer, seed, start))()
    if not (recipe.steps and state["variables"]["params"]):
        return state["variables"]

    cluster.exchange("ready for the first collective")
    with closing(Checkpoints(folder / CHECKPOINTS, say)) as checkpoints:
        fresh = replicate({"state": state, "best": state["variables"]}, mesh)
        saved, progress = checkpoints.restore(fresh)
        state, best = saved["state"], saved["best"]
        if progress.step:
            say(f"Resuming from step {progress.step} of {recipe.steps}")
        if _finished(recipe, progress):
            return jax.device_get(best)

        advance = _compile(recipe, optimizer, mesh)
        monitor = Monitor(folder / "tensorboard", first_step=progress.step, steps=recipe.steps)
        stream = _batches(recipe, recordings, seed, progress.loader_position, workers)
        with signals.collected() as received, closing(monitor), closing(stream):
            pending: list[tuple[int, Any]] = []
            while not _finished(recipe, progress):
                step = progress.step + 1
                state, report = advance(
                    state, _on_devices(next(stream), bool(received), recipe, mesh)
                )
                progress = replace(progress, step=step, loader_position=step * recipe.batch)
                pending.append((step, report))

                validating = _due(step, recipe.steps, recipe.validations)
                saving = validating or step % max(recipe.steps // 10, 1) == 0
                # The newest report is left unread, so that devices never wait for the host.
                stopping = _read_reports(pending, monitor, keep=0 if saving else 1)
                if stopping:
                    _read_reports(pending, monitor, keep=0)
                if validating:
                    scores = validate(jax.device_get(state["variables"]))
                    monitor.validation(step, scores)
                    progress = _with_score(progress, scores, recipe.stop_on)
                    if not (recipe.patience and progress.stale_validations):
                        best = state["variables"]
                if saving or stopping:
                    checkpoints.save({"state": state, "best": best}, progress)
                    monitor.flush()
                if stopping and not _finished(recipe, progress):
                    say(f"Stopped, and saved at step {step}: the same command resumes")
                    raise SystemExit(128 + (received or [signal.SIGTERM])[0])
    if progress.step < recipe.steps:
        say(f"Stopped early: no gain in {recipe.patience} validations. The best weights are kept")
    return jax.device_get(best)


def _compile(recipe: Recipe, optimizer: optax.GradientTransformation, mesh: Mesh) -> Callable:
    step = make_step(recipe, optimizer, mesh)

    def step_and_report(state: State, batch: Batch) -> tuple[State, tuple]:
        state, loss = step(state, batch)
        finite = jnp.isfinite(optax.tree.sum(state["variables"]))
        return state, (jnp.where(finite, loss, jnp.nan), batch["stop"].any())

    return jax.jit(step_and_report, out_shardings=replicated(mesh))


def crops_for(recipe: Recipe, recordings: list[Recording]) -> Crops:
    augment, system = recipe.augment, recipe.system
    count, fps = augment.frames_needed(recipe.span), system.features.fps
    return Crops(
        recordings,
        recipe.span,
        count,
        system.heads,
        fps,
        augment.splice_chance,
        augment.skip_chance,
    )


def _batches(
    recipe: Recipe, recordings: list[Recording], seed: int, position: int, workers: int
) -> Generator[Example, None, None]:
    crops = crops_for(recipe, recordings)
    return batches(
        crops,
        seed=seed,
        batch=recipe.batch,
        position=position,
        process=jax.process_index(),
        processes=jax.process_count(),
        workers=workers if _workers_fit(crops, recipe.batch, workers) else 0,
    )


def _workers_fit(crops: Crops, batch: int, workers: int) -> bool:
    """A worker that finds the shared memory full dies of a bus error, without a word."""
    on_this_host = len(cluster.alike(socket.gethostname()))
    needed = on_this_host * shared_bytes(crops, batch // jax.process_count(), workers)
    free = shutil.disk_usage(_SHARED_MEMORY).free if _SHARED_MEMORY.is_dir() else needed
    if needed > free:
        warnings.warn(
            f"{socket.gethostname()}: the loader's workers need {needed / 1e6:.0f} MB of "
            f"{_SHARED_MEMORY}, and {free / 1e6:.0f} MB are free. One thread loads instead, which "
            f"may be slower. Enlarge it (docker run --shm-size={math.ceil(needed / 1e9)}g), "
            "or give fewer --workers",
            JaxbeatWarning,
            stacklevel=2,
        )
    return needed <= free


def _on_devices(share: Example, stop: bool, recipe: Recipe, mesh: Mesh) -> Batch:
    """A signal travels with the batch, so that all processes learn of it at the same step."""
    share = share | {"stop": np.full(len(share["seed"]), stop)}
    parts = {name: v.reshape(recipe.accumulate, -1, *v.shape[1:]) for name, v in share.items()}
    return shard(parts, mesh, axis=1)


def _read_reports(pending: list[tuple[int, Any]], monitor: Monitor, *, keep: int) -> bool:
    """Log all but the last `keep` steps, and say whether any of them was asked to stop."""
    stopping = False
    while len(pending) > keep:
        step, report = pending.pop(0)
        loss, stop = jax.device_get(report)
        if not math.isfinite(loss):
            raise JaxbeatError(
                f"the loss or the weights became NaN at step {step}; earlier checkpoints are "
                "whole. Try a lower optimizer.learning_rate, or a clip_norm, in a new --out"
            )
        monitor.step(step, float(loss))
        stopping |= bool(stop)
    return stopping


def _due(step: int, steps: int, times: int) -> bool:
    """Whether `step` is one of `times` evenly spread ones, the last of which ends the run."""
    return step * times // steps > (step - 1) * times // steps


def _with_score(progress: Progress, scores: dict[str, float], name: str) -> Progress:
    score = math.exp(-scores[name]) if name == "loss" else scores[name]  # from 0 to 1, as F is
    if score > progress.best_score:
        return replace(progress, best_score=score, stale_validations=0)
    return replace(progress, stale_validations=progress.stale_validations + 1)


def _finished(recipe: Recipe, progress: Progress) -> bool:
    out_of_patience = recipe.patience is not None and progress.stale_validations >= recipe.patience
    return progress.step >= recipe.steps or out_of_patience

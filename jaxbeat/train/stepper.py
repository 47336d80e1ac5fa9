"""The compiled step and its feed. The host stays a step ahead, so that the devices never wait."""

import math
import socket
import time
from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jax.sharding import Mesh

from jaxbeat.data import loader
from jaxbeat.data.tape import Tape, load_tape, tape_bytes
from jaxbeat.errors import JaxbeatError
from jaxbeat.train import distributed
from jaxbeat.train.log import Line, say
from jaxbeat.train.pieces import Pieces
from jaxbeat.train.step import Metrics, State

HOST_BYTES = 2_000_000_000  # for the copies of a corpus that all the CPU devices of a host hold
_SHARE_OF_A_DEVICE = 0.25  # of an accelerator's memory, that a corpus may take


class _Started(NamedTuple):
    step: int
    asked: float  # when its batch was asked for
    arrived: float
    report: Future[tuple[Line, float]]  # with the time at which the step ended


class Stepper:
    """It owns `state`, which each step overwrites. `done` steps have been taken already."""

    def __init__(
        self,
        pieces: Pieces,
        state: State,
        mesh: Mesh,
        member: int = 0,
        done: int = 0,
        workers: int | None = None,
    ) -> None:
        crops, rows = pieces.crops, pieces.plans(member)[done:]
        if (resident := pieces.recipe.data.on_devices) is None:
            resident = _fits(tape_bytes(crops), mesh)
        if resident:
            self.tape: Tape | None = load_tape(crops, partial(distributed.replicate, mesh=mesh))
            threads, place = 1, "is kept on the devices"
        else:
            threads = max(len(mesh.local_devices) if workers is None else workers, 1)
            self.tape, place = None, f"streams, with --workers {threads}"
            rows = rows.map(loader.Reader(crops))
        say(f"The corpus ({tape_bytes(crops) / 1e6:,.0f} MB) {place}")
        placed = rows.map(lambda own: jax.block_until_ready(distributed.shard(own, mesh)))
        self.batches = loader.ahead(placed, threads)

        self.state: Any = state
        self.done, self.batch = done, pieces.recipe.batch
        self.advance = jax.jit(
            partial(_advance, pieces, mesh),
            donate_argnums=0,
            out_shardings=distributed.replicated(mesh),
        )
        # A signal travels with the step, so that all processes learn of it at the same one.
        flags = (np.full(len(mesh.local_devices), flag) for flag in (False, True))
        self.flags = [distributed.shard(flag, mesh) for flag in flags]
        self.pending: deque[_Started] = deque()
        self.watcher = ThreadPoolExecutor(1)
        self.clock = time.perf_counter()  # when the last step ended

    def start(self, *, stop: bool = False) -> None:
        """Hand the next step to the devices."""
        asked, batch, arrived = time.perf_counter(), next(self.batches), time.perf_counter()
        self.state, report = self.advance(
            self.state, self.tape, batch, np.int32(self.done), self.flags[stop]
        )
        self.done += 1
        self.pending.append(_Started(self.done, asked, arrived, self.watcher.submit(_read, report)))

    def results(self, *, drain: bool) -> tuple[list[Line], bool]:
        """The lines of the steps but the newest, and whether one of them was asked to stop.

        With `drain`, or after such a request, the newest is waited for too.
        """
        lines, stopping = [], False
        while len(self.pending) > (0 if drain or stopping else 1):
            step, asked, arrived, report = self.pending.popleft()
            idle_since, (line, self.clock) = self.clock, report.result()
            stopping |= bool(line.pop("stop"))
            if not math.isfinite(line["loss"]):
                raise JaxbeatError(
                    f"the loss or the weights became NaN at step {step}; earlier checkpoints are "
                    "whole. Try a lower optimizer.learning_rate, or a clip_norm, in a new --out"
                )
            timing = pace(self.batch, idle_since, asked=asked, arrived=arrived, ended=self.clock)
            lines.append({"step": step, "loss": line["loss"]} | line | timing)
        return lines, stopping

    def wait(self) -> None:
        jax.block_until_ready(self.state)

    def restart_clock(self) -> None:
        """After a pause that is no step's fault."""
        self.clock = time.perf_counter()

    def close(self) -> None:
        self.batches.close()
        self.watcher.shutdown(wait=False, cancel_futures=True)


def pace(crops: int, idle_since: float, *, asked: float, arrived: float, ended: float) -> Line:
    """Of a step that `ended` then. Waiting for its batch counts only while the devices idle."""
    waited = max(arrived - max(asked, idle_since), 0)
    seconds = max(ended - idle_since, waited, 1e-9)
    return {"crops_per_second": crops / seconds, "data_wait": waited / seconds}


@jax.jit
def copied(tree: Any) -> Any:
    return jax.tree.map(jnp.copy, tree)


def _fits(size: int, mesh: Mesh) -> bool:
    """Whether a corpus of `size` bytes can stay on the devices. All processes give one answer."""
    devices = mesh.local_devices
    on_this_host = len(devices) * len(distributed.alike(socket.gethostname()))
    limit = (devices[0].memory_stats() or {}).get("bytes_limit")
    room = _SHARE_OF_A_DEVICE * limit if limit else HOST_BYTES / on_this_host
    return all(distributed.exchange(bool(size <= room)))


def _advance(
    pieces: Pieces, mesh: Mesh, state: State, tape: Tape | None, batch: Any, done: Any, stop: Any
) -> tuple[State, Metrics]:
    if tape:  # then the batch is only its plans
        shape = pieces.recipe.system.features.frame_shape
        batch = tape.cut(batch, count=pieces.crops.count, frame_shape=shape)
    state, metrics = pieces.step(state, batch, mesh=mesh)
    weights, _ = ravel_pytree(state["variables"])  # one kernel, and not one for each layer
    loss = jnp.where(jnp.isfinite(weights).all(), metrics["loss"], jnp.nan)
    return state, metrics | {"loss": loss, "learning_rate": pieces.rate(done), "stop": stop.any()}


def _read(report: Metrics) -> tuple[Line, float]:
    line = {name: float(value) for name, value in jax.device_get(report).items()}
    return line, time.perf_counter()

"""How fast the devices multiply, train and infer."""

import platform
import sys
import time
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import jaxbeat
from experiments.accelerator.processes import Row
from experiments.accelerator.sizes import on_a_cpu, sized, stepper
from experiments.bench.flops import step_flops
from experiments.bench.measure import warm_seconds
from experiments.synthetic import synth
from jaxbeat.cores import usable_cores
from jaxbeat.platforms import host_device
from jaxbeat.run.decoding_device import decoding_seconds
from jaxbeat.train.log import Line
from jaxbeat.train.run_folder import versions

# Crops for each device, and their precision.
_BATCHES = {
    "beats/default": (512, "bfloat16"),
    "beats/xl": (16, "bfloat16"),
    "beats/blstm": (256, "float32"),
    "beats/sdc": (32, "float32"),
    "onsets/cnn": (512, "float32"),
}
_CLIP_SECONDS = 30


def machine(*_: object) -> Row:
    device, size = jax.devices()[0], 1024 if on_a_cpu() else 8192
    row: Row = {
        "platform": device.platform,
        "device": device.device_kind,
        "devices": jax.device_count(),
        "runtime": " ".join(device.client.platform_version.split()),
        "size": "small" if on_a_cpu() else "full",
        "host": f"{platform.platform()}, {len(usable_cores())} cores",
        **versions(),
    }
    for precision in ("float32", "bfloat16"):
        matrix = jax.random.normal(jax.random.key(0), (size, size), precision)
        row[f"{precision} TFLOP/s"] = 2e-12 * size**3 / _seconds(lambda x: x @ x, matrix)
    return row


def training(name: str, scratch: Path) -> Row:
    name, _, streaming = name.partition(" ")
    per_device, precision = _BATCHES[name]
    precision = "float32" if on_a_cpu() else precision
    recipe = sized(name, per_device, precision=precision, data={"on_devices": not streaming})
    with closing(stepper(recipe, scratch)) as steps:

        def timed(seconds: float) -> tuple[float, np.ndarray]:
            """How long that took in the end, and the seconds that each step waited."""
            started, lines = time.perf_counter(), list[Line]()
            while not lines or time.perf_counter() < started + seconds:
                steps.start()
                lines += steps.results(drain=not seconds)[0]
            lines += steps.results(drain=True)[0]
            waits = [recipe.batch / line["crops_per_second"] * line["data_wait"] for line in lines]
            return time.perf_counter() - started, np.array(waits)

        compiling, _ = timed(0)
        timed(0.5)  # uses up the batches that were made meanwhile
        seconds, waits = timed(1 if on_a_cpu() else 3)
    return {
        "precision": precision,
        "batch": recipe.batch,
        "compile, s": compiling,
        "crops/s": recipe.batch * len(waits) / seconds,
        "data wait": float(waits.sum() / seconds),
        "peak MB": _peak_bytes() / 1e6,
        "TFLOP/s": 1e-12 * step_flops(recipe) * len(waits) / seconds,
    }


def inference(name: str, _: Path) -> Row:
    if name == "one song":
        places = {"device": jax.local_devices()[0], "host": host_device()}
        times = {f"on the {n}, ms": 1000 * decoding_seconds(p) for n, p in places.items() if p}
        return {"work": "the DBN on 11 minutes, which settles where commands decode"} | times
    system, clips = jaxbeat.load("beats"), 4 if on_a_cpu() else 256
    song = synth.song(seconds=_CLIP_SECONDS, sample_rate=system.sample_rate).samples
    if name == "dbn":
        work: Any = partial(jaxbeat.decode.dbn_beats, fps=100)
        song = np.where(np.arange(100 * _CLIP_SECONDS) % 50, 0.1, 0.9).astype(np.float32)
    else:
        work = getattr(system, name)
    seconds = _seconds(jax.vmap(work), jnp.tile(song, (clips, 1)))
    speed = clips * _CLIP_SECONDS / seconds
    return {"work": f"{clips} clips of {_CLIP_SECONDS} s", "times real time": speed}


def _seconds(function: Any, inputs: jax.Array) -> float:
    jitted = jax.jit(function)
    return warm_seconds(lambda: jax.block_until_ready(jitted(inputs)))


def _peak_bytes() -> float:
    """On a CPU, that of the whole process."""
    if statistics := jax.local_devices()[0].memory_stats():
        return float(statistics["peak_bytes_in_use"])
    if sys.platform == "win32":
        return float("nan")
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (sys.platform == "darwin" or 1024.0)

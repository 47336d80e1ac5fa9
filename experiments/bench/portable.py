"""How fast the ONNX files are, beside the JAX programs that they were made from."""

from collections.abc import Callable, Iterator
from functools import partial

import jax
import numpy as np
import onnxruntime

import jaxbeat
from experiments.bench.measure import Line, Setup, warm_seconds
from jaxbeat.io.audio import read_audio
from jaxbeat.onnx.checked import onnx_bytes


def onnx_file(setup: Setup) -> Iterator[Line]:
    """JAX is timed both ways: the one-call function, and one program for that very length."""
    for track, system in (
        (jaxbeat.track_beats, jaxbeat.load("beats", grid="flexible")),
        (jaxbeat.detect_onsets, jaxbeat.load("onsets")),
    ):
        session = onnxruntime.InferenceSession(content := onnx_bytes(system))
        rate, infer = system.sample_rate, jax.jit(system.infer)
        for seconds, runs in ((30, 40), (600, 5)):
            samples = read_audio(setup.song(seconds, ".flac"), rate)
            ours = warm_seconds(partial(session.run, None, {"samples": samples}), runs)
            call = warm_seconds(partial(track, samples, sample_rate=rate, model=system), runs)
            whole = warm_seconds(partial(_finished, infer, samples), runs)
            yield (
                f"ONNX, {system.config.task} ({len(content) / 1e6:.1f} MB), {seconds} s of audio",
                f"{ours:.3f} s: {ours / call:.2f} times `{track.__name__}` (at most 2), "
                f"and {ours / whole:.2f} times `jit(infer)`",
            )


def _finished(program: Callable, samples: np.ndarray) -> None:
    jax.block_until_ready(program(samples))

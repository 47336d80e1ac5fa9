"""A system's ONNX file, once it has been seen to compute what JAX does."""

import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import onnxruntime
from jax import Array
from jaxtyping import Float

from jaxbeat.errors import JaxbeatError
from jaxbeat.features.promises import probe_sound
from jaxbeat.kinds import tag_of
from jaxbeat.metrics import onset_scores
from jaxbeat.onnx.model import INPUT, events_of, model_of, model_of_system
from jaxbeat.platforms import full_precision
from jaxbeat.systems.system import System

Outputs = dict[str, np.ndarray]
Sound = Float[np.ndarray, " samples"]

_SECONDS = 45.31  # more than one chunk of a network, and no whole number of frames
_TOLERANCE = 2e-3  # of the largest value
_WINDOW, _LEAST_F = 0.002, 0.95  # a peak that only just counts may fall either way
_STEPS = {"features": "front end", "network": "network", "decoder": "decoder"}


def onnx_bytes(system: System) -> bytes:
    """The file's content. A `JaxbeatError` names the step that cannot be exported."""
    sound = probe_sound(round(_SECONDS * system.sample_rate), system.sample_rate)
    try:
        with _blaming(system, "decoder"):
            content = model_of_system(system).SerializeToString()
            found = run(content, sound)
            _check_close(found["activations"], jax.jit(System.activations)(system, sound))
            _check_events(system, found, len(sound))
    except JaxbeatError:  # a step before the decoder may be the cause
        _check_earlier_steps(system, sound)
        raise
    return content


def run(content: bytes, samples: Sound) -> Outputs:
    options = onnxruntime.SessionOptions()
    options.log_severity_level = 4  # it raises its errors too
    session = onnxruntime.InferenceSession(content, options, ["CPUExecutionProvider"])
    names = [output.name for output in session.get_outputs()]
    return dict(zip(names, session.run(names, {INPUT: samples}), strict=True))


def _check_earlier_steps(system: System, sound: Sound) -> None:
    def inputs(samples: Array, length: Array) -> Array:
        features = system.config.features
        if features.precomputed:
            raise NotImplementedError("it needs precomputed arrays, and ONNX gets only samples")
        with full_precision():
            frames = features.frames_of(samples, {}, length)
            return features.finish(frames, jnp.arange(frames.shape[0]) < features.count(length))

    for step, function in (("features", inputs), ("network", system.activations)):
        with _blaming(system, step):
            model = model_of(lambda *given, function=function: {"values": function(*given)})
            expected = jax.jit(function)(np.append(sound, np.float32(0)), len(sound))
            _check_close(run(model.SerializeToString(), sound)["values"], expected)


def _check_close(found: np.ndarray, expected: Array) -> None:
    error, largest = np.abs(found - np.asarray(expected)).max(), np.abs(expected).max()
    if not error <= _TOLERANCE * largest:
        raise ValueError(f"values of up to {largest:.3g} come out {error:.3g} away from JAX's")


def _check_events(system: System, found: Outputs, length: int) -> None:
    """JAX decodes the file's own activations, so that their rounding is not the cause."""
    events = jax.jit(partial(events_of, system))(found["activations"], length)
    times, expected = found[system.config.task], events.seconds()
    firsts = np.asarray(events.position[: len(expected)]) == 1
    pairs = [(times, expected)]
    if "positions" in found:
        pairs += [(times[found["positions"] == 1], expected[firsts])]
        _check_close(found["bpm"], events.bpm)
    for ours, jaxs in pairs:
        score = onset_scores(jaxs, ours, window=_WINDOW, merge=0)["f_measure"]
        if (len(ours) or len(jaxs)) and score < _LEAST_F:
            raise ValueError(f"its events agree with JAX's at an F-measure of only {score:.2f}")


@contextmanager
def _blaming(system: System, step: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # JAX, ONNX Runtime and users' code each raise their own kinds
        kind = tag_of(type(getattr(system.config, step)))
        raise JaxbeatError(
            f"{system.name}: its {_STEPS[step]} ({kind}) cannot be exported: {_cause(error)}"
        ) from error


def _cause(error: Exception) -> str:
    """With the line of a user's code that raised it, if there is one."""
    known = (
        Path(jax.__file__).parents[1],
        Path(__file__).parents[1],
        Path(traceback.__file__).parent,
    )
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if not any(map(Path(frame.filename).is_relative_to, known))]
    message = str(error).strip().partition("\n")[0]
    if "_DimExpr" in message or isinstance(error, jax.core.InconclusiveDimensionOperation):
        message = "it needs the clip's length as a plain number, as `len` does; use `shape[0]`"
    return message + (f" ({own[-1].filename}, line {own[-1].lineno})" if own else "")

"""A system as an ONNX model, from samples of any length to its events."""

from collections import OrderedDict
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import onnx
from jax import Array
from jaxtyping import Float, Int
from onnx import helper

from jaxbeat import __version__
from jaxbeat.decode import Events
from jaxbeat.onnx import translate
from jaxbeat.onnx.graph import Graph, Value, described
from jaxbeat.platforms import tracing_for_onnx
from jaxbeat.systems.system import Activations, System, decoded

Samples = Float[Array, " samples"]
Length = Int[Array, ""]

FORMAT = 1  # of the input, the outputs and the metadata
INPUT = "samples"
_OPSET, _IR_VERSION = 18, 8  # those of ONNX 1.13, so that older runtimes can read the file
_ROWS = {"activations": "frames", "positions": "beats"}  # what an output has a row for


class Rows(NamedTuple):
    """An output of which only the first `count` rows are real."""

    values: Any
    count: Any


def outputs_of(system: System, samples: Samples, length: Length) -> dict[str, Any]:
    """What `System.infer` finds, with the activations that it found it in."""
    config, activations = system.config, system.activations(samples, length)
    events, frames = events_of(system, activations, length), config.features.count(length)
    seconds = (events.frame + events.fraction) / system.fps
    found: dict[str, Any] = {config.task: Rows(seconds, events.count)}
    if config.task == "beats":
        found |= {"positions": Rows(events.position, events.count), "bpm": events.bpm}
    # ONNX Runtime Web cannot read the metadata.
    rate = np.int32(system.sample_rate)
    return found | {"activations": Rows(activations, frames), "sample_rate": rate}


def events_of(system: System, activations: Activations, length: Length) -> Events:
    config, features = system.config, system.config.features
    columns, frames = activations[:, config.decoded_columns], features.count(length)
    options: Any = {"fps": system.fps, "duration": length / features.hop}
    return decoded(config.decoder, system.calibration, columns, frames, **options)


def model_of_system(system: System) -> onnx.ModelProto:
    model = model_of(partial(outputs_of, system))
    metadata = {
        "format": FORMAT,
        "model": Path(system.name).name,
        "sample_rate": system.sample_rate,
        "fps": system.fps,
        "heads": ",".join(system.heads),
    }
    helper.set_model_props(model, {name: str(value) for name, value in metadata.items()})
    return model


def model_of(function: Callable[[Samples, Length], dict[str, Any]]) -> onnx.ModelProto:
    """`function` gets the samples with a zero after them, as a symbolic size is at least 1."""
    graph, shape = Graph(), tuple(jax.export.symbolic_shape("n"))
    padded = Value(graph.node("Pad", INPUT, [0, 1]), np.dtype(np.float32), shape, shape)
    graph.symbols["n"] = graph.node("Shape", padded)

    def in_order(samples: Samples) -> dict[str, Any]:
        return OrderedDict(function(samples, jnp.int32(samples.size - 1)))  # JAX sorts a `dict`

    with jax.enable_x64(False), tracing_for_onnx():
        found = translate.call(graph, in_order, padded)
    outputs = [_output(graph, name, value) for name, value in found.items()]
    return helper.make_model(
        graph.finished([described(INPUT, padded, [INPUT])], outputs),
        opset_imports=[helper.make_opsetid("", _OPSET)],
        ir_version=_IR_VERSION,
        producer_name="jaxbeat",
        producer_version=__version__,
    )


def _output(graph: Graph, name: str, found: Value | Rows) -> tuple[Any, onnx.ValueInfoProto]:
    if isinstance(found, Value):
        return found, described(name, found)
    end = graph.node("Unsqueeze", graph.cast(found.count, np.int64), [0])
    shape = [_ROWS.get(name, name), *found.values.shape[1:]]
    return graph.node("Slice", found.values, [0], end), described(name, found.values, shape)

"""A user's code is known by what it computes on small fixed inputs.

A probe is plain JSON data: for each step, under a name such as "the network", a few numbers from
each array that the step gave. Stored probes are compared with new ones, so the inputs never change.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxbeat.decode import Decoder
from jaxbeat.features import Frontend
from jaxbeat.features.promises import probe_sound
from jaxbeat.kinds import is_ours, steps_in
from jaxbeat.models import ClipHead
from jaxbeat.models.network import BATCH_AXIS, LOSSES, Variables
from jaxbeat.platforms import full_precision
from jaxbeat.systems.config import SystemConfig

Outputs = dict[str, Any]  # of one step
Probe = dict[str, Outputs]

_FRAMES, _DECODED_FRAMES = 64, 400
_PROJECTIONS = 8
# Of an array's spread. Devices differ by about 1e-6 in float32, and by 1e-2 in 16 bits.
_TOLERANCE, _HALF_TOLERANCE = 1e-3, 5e-2
_ROUNDING = 1e-2  # an array's mean counts as spread with this weight


def is_users(step: Any) -> bool:
    """Whether any part of a config runs code from outside jaxbeat."""
    return not all(is_ours(type(part)) for part in steps_in(step))


def noise(*shape: int, seed: int = 0) -> Float[np.ndarray, " *shape"]:
    """Normal values that are the same on every machine, and with every release of NumPy."""
    return np.random.RandomState(seed).standard_normal(shape).astype(np.float32)


def key() -> Array:
    return jax.random.key(0, impl="threefry2x32")


def outputs(function: Callable[..., Any], *arguments: Any) -> Outputs:
    """What is kept of `function(*arguments)`, which runs under `jit` and gives any pytree."""
    with full_precision(), jax.threefry_partitionable(True), jax.enable_x64(False):
        # A new function, since `jit` would remember the code that an old one called.
        traced = jax.jit(lambda *given: function(*given)).trace(*arguments)
        found = traced.lower().compile()(*arguments)
    tolerance = _HALF_TOLERANCE if "f16[" in str(traced.jaxpr) else _TOLERANCE
    return {"tolerance": tolerance, "arrays": [_sketch(leaf) for leaf in jax.tree.leaves(found)]}


def agree(old: Outputs, new: Outputs) -> bool:
    if len(old["arrays"]) != len(new["arrays"]):
        return False
    return all(
        (a["shape"], a["finite"]) == (b["shape"], b["finite"])
        and np.abs(np.subtract(a["values"], b["values"])).max() <= old["tolerance"] * a["scale"]
        for a, b in zip(old["arrays"], new["arrays"], strict=True)
    )


def changed(old: Probe, new: Probe) -> list[str]:
    """The names of the steps that both probes hold, and that compute something else now."""
    return [name for name in old if name in new and not agree(old[name], new[name])]


def of_system(config: SystemConfig, variables: Variables | None = None) -> Probe:
    """The user's steps in `config`; empty, and at no cost, if there is none.

    With a model's `variables`, only inference counts. Without, so does how the network starts and
    what it does in training.
    """
    probe = {}
    if is_users(config.features):
        probe["the front end"] = outputs(lambda: _front_end(config.features))
    if is_users(config.network):
        probe["the network"] = outputs(lambda given: _network(config, given), variables)
    for head in filter(is_users, config.clip_heads):
        probe[f"the clip head {head.name}"] = outputs(lambda head=head: _pooled(head))
    if is_users(config.decoder):
        probe["the decoder"] = outputs(lambda: _decoded(config.decoder, config))
    return probe


def of_analysis(features: Frontend) -> Outputs:
    """The half of a front end whose frames training caches."""
    return outputs(lambda: _frames(features))


def _frames(features: Frontend) -> Array:
    seconds = _FRAMES / features.fps
    arrays = {
        part.name: noise(max(round(seconds * part.fps), 1), part.width)
        for part in features.precomputed
    }
    samples = jnp.asarray(probe_sound(_FRAMES * features.hop, features.sample_rate))
    return features.frames_of(samples, arrays)


def _front_end(features: Frontend) -> Array:
    frames = _frames(features)
    return features.finish(frames, jnp.ones(len(frames), bool))


def _network(config: SystemConfig, variables: Variables | None) -> Any:
    module, network = config.module(), config.network
    frames = 2 * min(network.context, 512) + _FRAMES
    inputs, mask = jnp.asarray(noise(frames, *config.input_shape)), jnp.ones(frames, bool)
    if variables is not None:
        logits = module.apply(variables, inputs, mask)
        return logits, network.activate(logits)

    variables = config.initial_variables(key())
    # Layers that start at zero would hide the code before them.
    params = jax.tree.map(lambda x: x + 0.05 * noise(*x.shape), variables["params"])
    variables |= {"params": params}

    def trained(inputs: Array) -> Any:
        rngs, mutable = {"dropout": key(), "params": key()}, [*variables, LOSSES]
        logits, new = module.apply(variables, inputs, mask, train=True, rngs=rngs, mutable=mutable)
        return logits, new.get(LOSSES)

    return _network(config, variables), jax.vmap(trained, axis_name=BATCH_AXIS)(inputs[None])


def _pooled(head: ClipHead) -> Array:
    return head.pool(jnp.asarray(noise(_FRAMES, head.size)), jnp.arange(_FRAMES) < _FRAMES - 8)


def _decoded(decoder: Decoder, config: SystemConfig) -> Any:
    """Bars of four at 120 BPM, with peaks of all heights on the beats and low ones between."""
    fps, frame = config.features.fps, np.arange(_DECODED_FRAMES)
    period = 2 * max(round(fps / 4), 2)
    beat, heights = (frame + period // 4) // period, np.random.RandomState(0).rand(_DECODED_FRAMES)

    def peaks(offset: int) -> np.ndarray:
        return np.exp(-0.5 * ((frame - offset + period // 2) % period - period // 2) ** 2)

    beats = (0.3 + 0.7 * heights[beat]) * peaks(0) + 0.3 * heights[-beat] * peaks(period // 2)
    columns = np.stack([beats, 0.9 * peaks(0) * (beat % 4 == 1)], axis=1)
    activations = jnp.asarray(np.clip(columns, 0.01, 0.99)[:, : len(config.decoded_heads)])
    length = jnp.asarray(_DECODED_FRAMES)
    events = decoder(activations, length, fps=fps, duration=length.astype(jnp.float32))
    # Only what a result shows, and not how many events the arrays have room for.
    shown = jnp.stack([events.frame + events.fraction, events.position])
    shown = jnp.where(jnp.arange(shown.shape[1]) < events.count, shown, 0)
    return events.count, *jnp.pad(shown, ((0, 0), (0, _FRAMES)))[:, :_FRAMES]


def _sketch(array: Array) -> dict[str, Any]:
    """Random projections: a change of any value moves them, by about the changes' mean size."""
    values = np.asarray(array).astype(np.float64).ravel()
    finite = np.isfinite(values)
    values = values[finite] if finite.any() else np.zeros(1)
    centred = values - values.mean()
    projections = noise(_PROJECTIONS, len(values), seed=1) @ centred / np.sqrt(len(values))
    return {
        "shape": list(array.shape),
        "finite": int(finite.sum()),
        "scale": float(values.std() + _ROUNDING * abs(values.mean()) + 1e-6),
        "values": [float(value) for value in (values.mean(), *projections)],
    }

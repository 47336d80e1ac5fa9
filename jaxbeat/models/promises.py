"""Whether a network keeps the promises that padding, chunks and streams rely on."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from jaxbeat.errors import JaxbeatError
from jaxbeat.models.network import Network
from jaxbeat.platforms import full_precision

_SPARE = 64  # frames beyond the context, on each side
_TOLERANCE = 1e-3  # of the outputs' spread
_FAINTEST = 1e-6  # of the strongest influence on an output
Run = Callable[[np.ndarray, np.ndarray], Any]  # from inputs and a mask to outputs


def check_network(network: Network, *, bands: int = 96, channels: int = 2, heads: int = 2) -> None:
    """Raise a `JaxbeatError` that names each promise which `network` breaks.

    It is run with random parameters, on random inputs of (frames, `bands`, `channels`).
    """
    rng, frames = np.random.default_rng(0), 2 * (network.context + _SPARE)
    inputs, other = rng.standard_normal((2, frames, bands, channels), np.float32)
    module, everywhere = network.module(heads), np.ones(frames, bool)
    variables = jax.jit(module.init)(jax.random.key(0), inputs, everywhere)
    # Layers that start at zero would hide their faults.
    params = jax.tree.map(
        lambda leaf: np.asarray(leaf) + rng.normal(0, 0.02, leaf.shape).astype(leaf.dtype),
        variables.get("params", {}),
    )
    apply = jax.jit(module.apply)

    def run(inputs: np.ndarray, mask: np.ndarray) -> Any:
        with full_precision():
            return apply({**variables, "params": params}, inputs, mask)

    if (shape := run(inputs, everywhere).shape) != (frames, heads):
        faults = [f"shape: {frames} frames and {heads} heads gave outputs of {shape}"]
    else:
        faults = _padding_faults(run, inputs, other)
        faults += [] if network.chunks else _context_faults(run, inputs, network)
    if faults:
        raise JaxbeatError(f"{type(network).__name__} breaks its promise on {'; on '.join(faults)}")


def _padding_faults(run: Run, inputs: np.ndarray, other: np.ndarray) -> list[str]:
    length = len(inputs) - _SPARE
    mask = np.arange(len(inputs)) < length
    padded = run(np.where(mask[:, None, None], inputs, other), mask)
    if _agree(padded[:length], run(inputs[:length], mask[:length])):
        return []
    return [
        "padding: frames outside `mask` change the outputs inside it. Apply `masked` before "
        "each layer that looks at other frames, and give attention the mask"
    ]


def _context_faults(run: Run, inputs: np.ndarray, network: Network) -> list[str]:
    middle, everywhere = len(inputs) // 2, np.ones(len(inputs), bool)
    gradient = jax.jit(jax.grad(lambda x: run(x, everywhere)[middle].sum()))(inputs)
    influence = np.abs(gradient).max(axis=(1, 2))
    offsets = np.flatnonzero(influence > _FAINTEST * influence.max()) - middle
    reach, ahead = np.abs(offsets).max(initial=0), offsets.max(initial=0)
    if reach > network.context:
        at_least = "at least " * int(reach >= middle - 1)
        return [
            f"context: it is {network.context}, but an output depends on frames {at_least}{reach} "
            "away. Long files are run in chunks that overlap by `context`; if it has no limit, "
            "declare `chunks`"
        ]
    if network.causal and ahead:
        return [f"causal: an output depends on the frame {ahead} after it"]
    later = run(np.roll(inputs, network.stride, axis=0), everywhere)
    around = slice(middle - _SPARE // 2, middle + _SPARE // 2)
    if not _agree(later[network.stride :][around], run(inputs, everywhere)[around]):
        return [
            "context: an output depends on where its frame lies in the clip, as with absolute "
            "positions or a stride. The chunks of a long file start at any multiple of `stride`"
        ]
    return []


def _agree(first: Float[np.ndarray, "frames heads"], second: np.ndarray) -> bool:
    first, second = np.asarray(first), np.asarray(second)
    return bool(np.abs(first - second).max() <= _TOLERANCE * second.std(axis=0).max() + 1e-6)

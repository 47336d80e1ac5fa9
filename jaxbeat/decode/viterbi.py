"""Exact Viterbi decoding of the bar-pointer model."""

from collections.abc import Callable
from functools import reduce

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxbeat.decode.events import rows, scan_first
from jaxbeat.decode.trellis import Model, Scores, Transitions, forward
from jaxbeat.platforms import is_for_onnx

_UNROLL = 14


def best_path(
    model: Model, evidence: Float[Array, " frames"], length: Int[Array, ""]
) -> tuple[Int[Array, " beats"], Int[Array, " beats"], Int[Array, ""]]:
    """The first frame and tempo index of each beat, and the number of beats.

    The first beat may begin before frame 0.
    """
    block, arriving = int(model.intervals[0]), jnp.asarray(model.log_transitions.T, jnp.float32)
    trellis = forward(model, evidence, length, merge=_max_plus(arriving.T), differentiable=False)
    starts, scores = trellis.last_beats(length, model.intervals)
    last = scores.argmax()

    def step_back(beat: tuple[Array, Array], _: Array) -> tuple[tuple, tuple]:
        start, tempo = beat
        earlier = (trellis.ending_before(jnp.maximum(start, 0)) + rows(arriving, tempo)).argmax()
        return (start - block - earlier, earlier), beat

    most = evidence.shape[0] // block + 2
    last_beat = (starts.ravel()[last], last % len(model.intervals))
    index, steps = jnp.arange(most), jnp.where(length > 0, length // block + 2, 0)
    _, (start, tempo) = scan_first(steps, step_back, last_beat, index)
    count = ((index < steps) & (start + jnp.asarray(model.widths)[tempo] > 0)).sum()
    order = jnp.maximum(count - 1 - index, 0)
    return start[order], tempo[order], count


def _max_plus(transitions: Transitions) -> Callable[[Scores], Scores]:
    """For each new tempo, the maximum over the old ones of score + transition.

    Most of the DBN's time is spent here, so frames lie along the vector lanes, and each pass over
    memory takes the maximum of several old tempi.
    """
    if is_for_onnx():  # which would make a pass of each sum and each comparison
        return lambda scores: (scores[:, :, None] + transitions[:, None, :]).max(axis=0).T
    spare = ((0, -len(transitions) % _UNROLL), (0, 0))
    moves = jnp.split(jnp.pad(transitions, spare, constant_values=-jnp.inf), _UNROLL)

    def merge(scores: Scores) -> Scores:
        parts = zip(jnp.split(jnp.pad(scores, spare), _UNROLL), moves, strict=True)
        sums = (part[:, None, :] + move[:, :, None] for part, move in parts)
        # Not `maximum`, which spends as long again on looking for NaN.
        return reduce(lambda a, b: jnp.where(a > b, a, b), sums).max(axis=0)

    return merge

"""Exact Viterbi decoding of the bar-pointer model (Krebs, Böck and Widmer 2015).

The model has a state for each frame of each beat interval, but inside a beat it only counts
up. So a score for each (first frame of a beat, interval) is enough. No beat is shorter than
the shortest interval, so that many frames depend only on earlier ones and take one step.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int


def best_path(
    evidence: Float[Array, " frames"],
    length: Int[Array, ""],
    *,
    intervals: Int[np.ndarray, " tempi"],
    widths: Int[np.ndarray, " tempi"],
    log_transitions: Float[np.ndarray, "tempi tempi"],
) -> tuple[Int[Array, " beats"], Int[Array, " beats"], Int[Array, ""]]:
    """The first frame and tempo index of each beat, and the number of beats.

    A beat of tempo k lasts `intervals[k]` frames, and scores the `evidence` of the first
    `widths[k]`. The path may start in any state, so the first beat may begin before frame 0.
    """
    block, longest, widest = int(intervals.min()), int(intervals.max()), int(widths.max())
    blocks, memory = -(-len(evidence) // block), longest + block
    tempi = np.arange(len(intervals))
    transitions = jnp.asarray(log_transitions, jnp.float32)

    evidence = jnp.where(jnp.arange(len(evidence)) < length, evidence, 0)
    evidence = jnp.pad(evidence, (memory, block + widest))

    def emissions(first_frame: Array | int, frames: int) -> Float[Array, "_ tempi"]:
        window = jax.lax.dynamic_slice(evidence, (first_frame + memory,), (frames + widest,))
        terms = [
            jnp.where((j < widths)[None], window[j : j + frames, None], 0) for j in range(widest)
        ]
        return jnp.asarray(sum(terms))

    def advance(scores: Array, first_frame: Array) -> tuple[Array, Array]:
        """`scores` covers the `memory` frames before `first_frame`."""
        ending = scores[memory + np.arange(block)[:, None] - intervals, tempi]
        new = _max_plus(ending, transitions) + emissions(first_frame, block)
        # Scores are kept near zero, where float32 is precise however long the clip.
        advanced = jnp.concatenate([scores[block:], new]) - ending.max()
        return jnp.where(first_frame < length, advanced, scores), ending

    scores, ending = jax.lax.scan(advance, emissions(-memory, memory), block * jnp.arange(blocks))
    ending = ending.reshape(-1, len(tempi))

    starts = (-(-length // block) * block - memory + jnp.arange(memory))[:, None]
    covers_the_end = (starts < length) & (starts + intervals[None] >= length)
    row, tempo = jnp.divmod(jnp.where(covers_the_end, scores, -jnp.inf).argmax(), len(tempi))

    def step_back(beat: tuple[Array, Array], _: None) -> tuple[tuple, tuple]:
        start, tempo = beat
        earlier = (ending[jnp.maximum(start, 0)] + transitions[:, tempo]).argmax()
        return (start - jnp.asarray(intervals)[earlier], earlier), beat

    _, (start, tempo) = jax.lax.scan(step_back, (starts[row, 0], tempo), length=blocks + 1)
    count = jnp.where(length > 0, (start + jnp.asarray(widths)[tempo] > 0).sum(), 0)
    order = jnp.maximum(count - 1 - jnp.arange(blocks + 1), 0)
    return start[order], tempo[order], count


def _max_plus(
    scores: Float[Array, "frames tempi"], transitions: Float[Array, "tempi tempi"]
) -> Float[Array, "frames tempi"]:
    return (scores.T[:, :, None] + transitions[:, None, :]).max(axis=0)

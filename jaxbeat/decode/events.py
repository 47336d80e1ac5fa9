"""Events in arrays of fixed size, so that they can leave a `jit` or a `vmap`."""

import json
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.export import register_pytree_node_serialization
from jaxtyping import Array, Bool, Float, Int

from jaxbeat.platforms import is_for_onnx

CLIP_FRAMES, SONG_FRAMES = 4096, 32_768  # at 50 frames a second, 82 seconds and 11 minutes
FAINT = 0.1  # an activation that says nothing about where a beat lies


@jax.tree_util.register_dataclass
@dataclass(frozen=True, kw_only=True, eq=False)
class Events:
    """Beats or onsets: the first `count` entries of each array, with zeros after them.

    Event i lies at `(frame[i] + fraction[i]) / fps` seconds. `position` counts from 1 in a bar
    of `meter` beats. `strength`, from 0 to 1, is how clearly a beat was heard. Beats that share
    a `line` number lie at one exact tempo; line 0 follows the players. Whatever is unknown or
    not estimated is 0.
    """

    frame: Array
    fraction: Array
    count: Array
    position: Array
    meter: Array
    bpm: Array
    other_bpm: Array
    beat_confidence: Array
    tempo_confidence: Array
    strength: Array = field(default_factory=lambda: jnp.zeros((), jnp.float32))
    line: Array = field(default_factory=lambda: jnp.zeros((), jnp.int32))
    bar_confidence: Array = field(default_factory=lambda: jnp.zeros((), jnp.float32))
    fps: float = field(metadata={"static": True})

    def seconds(self) -> Any:
        """The `count` times as a float64 NumPy array; for a batch, a list with one per clip."""
        return host_seconds(self.frame, self.fraction, self.count, self.fps)


# So that a program from `jax.export` can be stored. The name must change if the fields do.
register_pytree_node_serialization(
    Events,
    serialized_name="jaxbeat.Events.1",
    serialize_auxdata=lambda static: json.dumps(static).encode(),
    deserialize_auxdata=lambda content: tuple(json.loads(content)),
)


def host_seconds(frame: Array, fraction: Array, count: Array, fps: float) -> Any:
    frames = np.asarray(frame, np.float64) + np.asarray(fraction, np.float64)
    return _cut(frames / fps, np.asarray(count))


def _cut(times: np.ndarray, count: np.ndarray) -> Any:
    if count.ndim == 0:
        return times[:count]
    return [_cut(*clip) for clip in zip(times, count, strict=True)]


def events_at(frame: Int[Array, " events"], count: Int[Array, ""] | int, *, fps: float) -> Events:
    """Events on the first `count` of these frames, with nothing else known about them.

    >>> events_at(jnp.array([10, 35, 0]), 2, fps=50).seconds().tolist()
    [0.2, 0.7]
    """
    frame = jnp.where(jnp.arange(frame.shape[0]) < count, frame, 0).astype(jnp.int32)
    unknown = jnp.zeros((), jnp.float32)
    return Events(
        frame=frame,
        fraction=jnp.zeros(frame.shape, jnp.float32),
        count=jnp.minimum(count, frame.shape[0]).astype(jnp.int32),
        position=jnp.zeros_like(frame),
        meter=jnp.zeros_like(frame),
        bpm=unknown,
        other_bpm=unknown,
        beat_confidence=unknown,
        tempo_confidence=unknown,
        strength=jnp.zeros(frame.shape, jnp.float32),
        line=jnp.zeros_like(frame),
        fps=fps,
    )


def valid(events: Events) -> Bool[Array, " events"]:
    return jnp.arange(events.frame.shape[0]) < events.count


def either(condition: Array, chosen: Any, otherwise: Any) -> Any:
    """`jnp.where`, for two pytrees."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, otherwise)


def rows(table: Any, index: Array | int) -> Any:
    """One row of each array. It is quicker than indexing, which allows negative numbers."""
    pick = partial(lax.dynamic_index_in_dim, keepdims=False, allow_negative_indices=False)
    return jax.tree.map(lambda column: pick(column, index), table)


def with_rows(table: Any, index: Array, new: Any) -> Any:
    put = partial(lax.dynamic_update_index_in_dim, axis=0, allow_negative_indices=False)
    return jax.tree.map(lambda column, row: put(column, row, index), table, new)


def scan_first(count: Array, step: Callable, carry: Any, inputs: Any) -> tuple[Any, Any]:
    """`lax.scan` that spends no time on padding: outputs from `count` on are zeros."""
    length = jax.tree.leaves(inputs)[0].shape[0]
    if is_for_onnx():  # which would copy all the outputs to write each row

        def guarded(carry: Any, row: tuple[Array, Any]) -> tuple[Any, Any]:
            new = step(carry, row[1])
            return either(row[0] < count, new, (carry, jax.tree.map(jnp.zeros_like, new[1])))

        return lax.scan(guarded, carry, (jnp.arange(length), inputs))
    _, one = jax.eval_shape(lambda: step(carry, rows(inputs, 0)))

    def advance(index: Array, state: tuple[Any, Any]) -> tuple[Any, Any]:
        carry, output = step(state[0], rows(inputs, index))
        return carry, with_rows(state[1], index, output)

    outputs = jax.tree.map(lambda leaf: jnp.zeros((length, *leaf.shape), leaf.dtype), one)
    return lax.fori_loop(0, jnp.minimum(count, length), advance, (carry, outputs))


def select(events: Events, keep: Bool[Array, " events"]) -> Events:
    """Move the kept events to the front."""
    keep = keep & valid(events)
    place = jnp.where(keep, jnp.cumsum(keep) - 1, keep.shape[0])

    def moved(values: Array) -> Array:
        return jnp.zeros_like(values).at[place].set(values, mode="drop") if values.ndim else values

    return replace(jax.tree.map(moved, events), count=keep.sum(dtype=jnp.int32))


def neighbours(marked: Bool[Array, " events"]) -> tuple[Int[Array, " events"], ...]:
    """The index of the nearest marked event at or before each one (or -1), and at or after it
    (or the number of events)."""
    index = jnp.arange(marked.shape[0])
    before = lax.cummax(jnp.where(marked, index, -1))
    return before, lax.cummin(jnp.where(marked, index, index.shape[0]), reverse=True)


def nearest(events: Events, others: Events, *, frames: int) -> Int[Array, " others"]:
    """For each of the `others`, the index of the nearest event, to half a frame; of two, the
    earlier. All lie within `frames`."""
    ahead = jnp.floor(2 * events.fraction + intervals(events))  # half frames to the midpoint
    handover = jnp.where(jnp.isnan(ahead), 2 * frames, 2 * events.frame + jnp.int32(ahead) + 1)
    passed = jnp.zeros(2 * frames, jnp.int32).at[handover].add(1, mode="drop").cumsum()
    return passed[jnp.maximum(2 * others.frame + jnp.int32(jnp.round(2 * others.fraction)), 0)]


def evenly_between(events: Events, fixed: Bool[Array, " events"]) -> Events:
    """Space the other events evenly between the fixed ones on either side."""
    index = jnp.arange(fixed.shape[0])
    first, last = neighbours(fixed & valid(events))
    enclosed = (first >= 0) & (last < index.shape[0])
    first, last = jnp.where(enclosed, first, index), jnp.where(enclosed, last, index)
    frame, fraction = events.frame[first], events.fraction[first]
    span = (events.frame[last] - frame) + (events.fraction[last] - fraction)
    offset = fraction + span * (index - first) / jnp.maximum(last - first, 1)
    whole = jnp.round(offset)
    return replace(events, frame=frame + whole.astype(jnp.int32), fraction=offset - whole)


def climb(events: Events, activation: Float[Array, " frames"]) -> Events:
    """Move each event to a neighbouring frame, if that is higher."""
    options = jnp.clip(events.frame[:, None] + jnp.array([[0, -1, 1]]), 0, activation.shape[0] - 1)
    frame = jnp.take_along_axis(options, activation[options].argmax(axis=1)[:, None], axis=1)[:, 0]
    return replace(events, frame=(frame * valid(events)).astype(jnp.int32))


def nearby_peaks(events: Events, activation: Float[Array, " frames"]) -> Int[Array, " events"]:
    """The highest frame within two of each event."""
    options = jnp.clip(
        events.frame[:, None] + jnp.array([[0, -1, 1, -2, 2]]), 0, activation.shape[0] - 1
    )
    return jnp.take_along_axis(options, activation[options].argmax(axis=1)[:, None], axis=1)[:, 0]


def between_frames(events: Events, activation: Float[Array, " frames"], length: Array) -> Events:
    """Move each event to the top of the Gaussian through its frame and the two beside it."""
    before, here, after = (
        jnp.log(jnp.maximum(activation[jnp.clip(events.frame + step, 0, length - 1)], 1e-6))
        for step in (-1, 0, 1)
    )
    offset = (after - before) / (2 * jnp.maximum(2 * here - before - after, 1e-3))
    offset = jnp.clip(offset, -jnp.minimum(events.frame, 0.5), 0.5)
    offset = jnp.minimum(offset, length - 1 - events.frame)
    return replace(events, fraction=jnp.where(valid(events), offset, 0).astype(jnp.float32))


def intervals(events: Events) -> Float[Array, " events"]:
    """Frames from each event to the next; NaN from the last one on."""
    gaps = jnp.diff(events.frame, append=0) + jnp.diff(events.fraction, append=0)
    return jnp.where(jnp.arange(gaps.shape[0]) < events.count - 1, gaps, jnp.nan)


def padded_length(frames: int) -> int:
    """One of a few sizes, so that clips of all lengths share a few compiled programs."""
    if frames > 2**19:  # hours of audio, where doubling would waste too much memory
        return frames + -frames % 2**19
    if frames <= CLIP_FRAMES:
        return CLIP_FRAMES
    return max(SONG_FRAMES, 1 << (frames - 1).bit_length())

"""The Grain pipeline: which crop comes next, and reading it from the cache.

A batch depends only on the seed and its step, not on how many processes or threads read it.
"""

import math
import weakref
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import grain
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int
from numpy.typing import NDArray

from jaxbeat.data.crop import FAR, Batch
from jaxbeat.data.recordings import Distances, Recording

Rows = Int[np.ndarray, " crops"]
Draws = Float[np.ndarray, " crops"]  # even, from 0 to 1

_BEFORE_BEAT = 2  # frames: a cut here leaves the beat's attack whole
_DRAWS = 10  # random numbers for one crop
_ALIGNMENT = 64  # bytes: a CPU device takes such an array without copying it


class Plans(NamedTuple):
    """A crop is up to three pieces: a clip, the same clip after a short bar, and another clip."""

    recordings: Int[np.ndarray, "crops 3"]
    starts: Int[np.ndarray, "crops 3"]  # each recording's frame that lines up with the crop's first
    cuts: Int[np.ndarray, "crops 2"]  # the crop's frames at which the later pieces begin
    length: Rows
    seed: Rows
    clip_targets: dict[str, Any]

    def batch(self, frames: Any, distance: Any) -> Batch:
        return Batch(
            frames=frames,
            distance=distance,
            seed=self.seed,
            length=self.length,
            start=self.starts[:, 0],
            cuts=self.cuts,
            clip_targets=self.clip_targets,
        )


@dataclass(frozen=True)
class Crops:
    """The source of the pipeline: a slot for each `span` frames of each recording."""

    recordings: Sequence[Recording]  # one that is listed twice has twice the slots
    span: int  # frames that the network sees
    count: int  # frames that are read, with room to stretch
    heads: tuple[str, ...]
    fps: float
    splice_chance: float = 0.0
    skip_chance: float = 0.0
    clip_targets: dict[str, Any] = field(default_factory=dict)  # with a row for each recording

    @cached_property
    def slots(self) -> Int[np.ndarray, "slots 2"]:
        """A recording, and which of its slots."""
        return np.array([(i, slot) for i, n in enumerate(self._slot_counts) for slot in range(n)])

    def plans(self, slots: Int[np.ndarray, "crops 2"], draws: Sequence[Draws]) -> Plans:
        place, seed, skips, skipped, bar, splices, splice, other, other_slot, other_place = draws
        recording = slots[:, 0]
        start = self._start(recording, slots[:, 1], place)

        later, skip = start.copy(), np.full(len(slots), self.count)
        for row in np.flatnonzero(skips < self.skip_chance):
            beats = 1 + int(2 * skipped[row])
            if short_bar := self._short_bar(recording[row], start[row], beats, bar[row]):
                later[row], skip[row] = short_bar
        length = self._length(recording, later)
        length = np.where(skip < self.count, np.maximum(length, skip), length)

        other = _below(len(self.recordings), other)
        other_start = self._start(other, _below(self._slot_counts[other], other_slot), other_place)
        is_spliced = splices < self.splice_chance
        splice = np.where(is_spliced, _below(np.minimum(self.span, length), splice), self.count)
        length = np.where(is_spliced, np.maximum(self._length(other, other_start), splice), length)
        return Plans(
            np.stack([recording, recording, other], axis=1, dtype=np.int32),
            np.stack([start, later, other_start], axis=1, dtype=np.int32),
            np.stack([np.minimum(skip, splice), splice], axis=1, dtype=np.int32),
            length.astype(np.int32),
            _below(2**32, seed).astype(np.uint32),
            jax.tree.map(lambda table: table[recording], self.clip_targets),
        )

    @cached_property
    def frame_counts(self) -> Int[np.ndarray, " recordings"]:
        return np.array([recording.frames.count for recording in self.recordings])

    @cached_property
    def _slot_counts(self) -> Int[np.ndarray, " recordings"]:
        return np.maximum(np.round(self.frame_counts / self.span), 1).astype(int)

    def _start(self, recording: Rows, slot: Rows, place: Draws) -> Rows:
        # Starts overhang both ends, so that first and last frames are trained on as often as any.
        frames, share = self.frame_counts[recording], (slot + place) / self._slot_counts[recording]
        start = share * (frames - self.span / 2) - self.span / 4
        return np.maximum(np.minimum(start, frames - self.span), 0).astype(int)

    def _length(self, recording: Rows, start: Rows) -> Rows:
        return np.minimum(self.count, self.frame_counts[recording] - start)

    def _short_bar(
        self, recording: Any, start: Any, beats: int, draw: float
    ) -> tuple[int, int] | None:
        """Leave out `beats` before a downbeat: the start of what follows, and from which frame."""
        labels = self.recordings[recording].labels
        if labels.positions is None:
            return None
        frames = np.round(labels.times * self.fps).astype(int) - start
        firsts, downbeats = frames[:-beats], frames[beats:]
        fits = (firsts > _BEFORE_BEAT) & (downbeats < self._length(recording, start))
        if not (options := np.flatnonzero(fits & (labels.positions[beats:] == 1))).size:
            return None
        bar = options[int(draw * len(options))]
        return start + downbeats[bar] - firsts[bar], firsts[bar] - _BEFORE_BEAT


def planned(
    crops: Crops, *, seed: int, batch: int, steps: int, process: int = 0, processes: int = 1
) -> grain.MapDataset:
    """This process's share of the `Plans` for each step. To resume, slice it."""

    def plans(step: int, slots: NDArray) -> Plans:
        draws = np.random.default_rng([seed, step]).random((_DRAWS, batch))
        return crops.plans(slots, list(draws[:, process::processes]))

    # A whole epoch at once: on a small corpus, Grain's `shuffle` takes 80 microseconds for a slot.
    epochs = grain.MapDataset.source([crops.slots]).repeat()
    shuffled = epochs.random_map(lambda slots, rng: rng.permutation(slots), seed=seed % 2**32)
    epoch, size = lru_cache(4)(shuffled.__getitem__), len(crops.slots)
    dealt = grain.MapDataset.range(steps * batch).map(lambda n: epoch(n // size)[n % size])
    share = dealt[process::processes]
    return share.batch(batch // processes, batch_fn=np.array).map_with_index(plans)


def ahead(dataset: grain.MapDataset, threads: int) -> grain.DatasetIterator:
    """An iterator whose `threads` make the next elements. Close it."""
    options = grain.ReadOptions(num_threads=threads, prefetch_buffer_size=threads + 1)
    return iter(dataset.to_iter_dataset(options))


class Reader:
    """From plans to a batch, out of the files of the cache."""

    def __init__(self, crops: Crops) -> None:
        self.crops, self.frame_shape = crops, crops.recordings[0].frames.frame_shape
        self.distances = [Distances.of(r, crops.heads, crops.fps) for r in crops.recordings]
        self.new_frames, self.new_distance = _Recycler(), _Recycler()

    def __call__(self, plans: Plans) -> Batch:
        size, count = len(plans.seed), self.crops.count
        frames = self.new_frames((size, count, *self.frame_shape), np.uint16)
        distance = self.new_distance((size, count, len(self.crops.heads)), np.float32)
        pieces = list(self._pieces(plans))
        # Two loops, because reading frames empties the processor's caches.
        for row, recording, start, first, real, end in pieces:
            if real > first:
                distance[row, first:real] = self.distances[recording](start + first, real - first)
            if end > real:
                frames[row, real:end], distance[row, real:end] = 0, FAR
        for row, recording, start, first, real, _ in pieces:
            stored = self.crops.recordings[recording].frames
            stored.read_into(frames[row, first:real], start + first)
        return plans.batch(frames.view(jnp.bfloat16), distance)

    def _pieces(self, plans: Plans) -> Iterator[tuple[int, ...]]:
        """Each fills a row's frames from `first` to `end`; its recording lasts until `real`."""
        columns = plans.recordings.tolist(), plans.starts.tolist(), plans.cuts.tolist()
        for row, (recordings, starts, cuts) in enumerate(zip(*columns, strict=True)):
            edges = pairwise([0, *cuts, self.crops.count])
            for recording, start, (first, end) in zip(recordings, starts, edges, strict=True):
                if end > first:
                    left = self.crops.recordings[recording].frames.count - start
                    yield row, recording, start, first, max(min(end, left), first), end


def _below(end: Rows | int, draws: Draws) -> Rows:
    return (draws * end).astype(np.int64)


class _Recycler:
    """Arrays of one size. Fresh memory costs as much as reading the frames, so it is used again
    once nothing refers to it."""

    def __init__(self) -> None:
        self.unused: list[NDArray[np.uint8]] = []

    def __call__(self, shape: tuple[int, ...], dtype: type) -> NDArray:
        size = math.prod(shape) * np.dtype(dtype).itemsize
        try:
            memory = self.unused.pop()
        except IndexError:
            memory = np.empty(size + _ALIGNMENT, np.uint8)
        first = -memory.ctypes.data % _ALIGNMENT
        # Every view of this array has it as its base.
        owner: NDArray = np.frombuffer(memory.data[first : first + size], dtype)
        weakref.finalize(owner, self.unused.append, memory)
        return owner.reshape(shape)

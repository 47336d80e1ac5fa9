"""The Grain pipeline. A batch depends on the seed and its step, not on how many read it."""

from collections.abc import Sequence
from dataclasses import dataclass

import grain
import numpy as np

from jaxbeat.data.examples import Example, Recording, crop, spliced

_BEFORE_BEAT = 2  # frames: a cut here leaves the beat's attack whole


@dataclass(frozen=True)
class Crops:
    """An epoch has one slot for each `span` frames of each recording."""

    recordings: Sequence[Recording]
    span: int  # frames that the network sees
    count: int  # frames that are read, with room to stretch
    heads: tuple[str, ...]
    fps: float
    splice_chance: float = 0.0
    skip_chance: float = 0.0

    def slots(self) -> grain.MapDataset:
        pairs = [
            (index, slot)
            for index, recording in enumerate(self.recordings)
            for slot in range(self._slot_count(recording))
        ]
        return grain.MapDataset.source(pairs)

    def __call__(self, pair: tuple[int, int], rng: np.random.Generator) -> Example:
        recording = self.recordings[pair[0]]
        start = self._start(recording, pair[1], rng)
        example = self._crop(recording, start)
        seed = np.asarray(rng.integers(2**32, dtype=np.uint32))
        if rng.random() < self.skip_chance:
            example = self._with_short_bar(example, recording, start, rng)
        if rng.random() < self.splice_chance:
            at = int(rng.integers(min(self.span, int(example["length"]))))
            example = spliced(example, self._any_crop(rng), at)
        return example | {"seed": seed, "slot": np.array(pair, np.int32)}

    def _any_crop(self, rng: np.random.Generator) -> Example:
        recording = self.recordings[int(rng.integers(len(self.recordings)))]
        slot = int(rng.integers(self._slot_count(recording)))
        return self._crop(recording, self._start(recording, slot, rng))

    def _with_short_bar(
        self, example: Example, recording: Recording, start: int, rng: np.random.Generator
    ) -> Example:
        """Leave out the one or two beats before a downbeat."""
        frames = np.round(recording.labels.times * self.fps).astype(int) - start
        positions, skipped = recording.labels.positions, int(rng.integers(1, 3))
        if positions is None:
            return example
        (downbeats,) = np.nonzero((positions == 1) & (frames < example["length"]))
        options = [i for i in downbeats if i >= skipped and frames[i - skipped] > _BEFORE_BEAT]
        if not options:
            return example
        downbeat = rng.choice(options)
        at = frames[downbeat - skipped]
        later = self._crop(recording, start + frames[downbeat] - at)
        return spliced(example, later, at - _BEFORE_BEAT)

    def _start(self, recording: Recording, slot: int, rng: np.random.Generator) -> int:
        # Starts overhang both ends, so that first and last frames are trained on as often as any.
        place = (slot + rng.random()) / self._slot_count(recording)
        start = place * (recording.frames.count - self.span / 2) - self.span / 4
        return int(np.clip(start, 0, max(recording.frames.count - self.span, 0)))

    def _crop(self, recording: Recording, start: int) -> Example:
        return crop(recording, start, self.count, heads=self.heads, fps=self.fps)

    def _slot_count(self, recording: Recording) -> int:
        return max(round(recording.frames.count / self.span), 1)


def batches(
    crops: Crops,
    *,
    seed: int,
    batch: int,
    position: int = 0,
    process: int = 0,
    processes: int = 1,
    workers: int = 0,
) -> grain.IterDataset:
    """This process's share of each global `batch`, endlessly, from example `position` on."""
    examples = crops.slots().seed(seed).shuffle().repeat().random_map(crops)
    shares = examples[position + process :: processes].batch(batch // processes, batch_fn=_stack)
    stream = shares.to_iter_dataset(grain.ReadOptions(num_threads=1, prefetch_buffer_size=2))
    if workers:
        options = grain.MultiprocessingOptions(num_workers=workers, per_worker_buffer_size=2)
        return stream.mp_prefetch(options)
    return stream


def _stack(examples: Sequence[Example]) -> Example:
    return {name: np.stack([example[name] for example in examples]) for name in examples[0]}

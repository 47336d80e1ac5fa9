"""The Grain pipeline. A batch depends on the seed and its step, not on how many read it."""

from collections.abc import Sequence
from dataclasses import dataclass

import grain
import numpy as np

from jaxbeat.data.examples import Example, Recording, crop


@dataclass(frozen=True)
class Crops:
    """An epoch has one slot for each `span` frames of each recording."""

    recordings: Sequence[Recording]
    span: int  # frames that the network sees
    count: int  # frames that are read, with room to stretch
    heads: tuple[str, ...]
    fps: float

    def slots(self) -> grain.MapDataset:
        pairs = [
            (index, slot)
            for index, recording in enumerate(self.recordings)
            for slot in range(self._slot_count(recording))
        ]
        return grain.MapDataset.source(pairs)

    def __call__(self, pair: tuple[int, int], rng: np.random.Generator) -> Example:
        recording, slot = self.recordings[pair[0]], pair[1]
        # Starts overhang both ends, so that first and last frames are trained on as often as any.
        place = (slot + rng.random()) / self._slot_count(recording)
        start = place * (recording.frames.count - self.span / 2) - self.span / 4
        start = int(np.clip(start, 0, max(recording.frames.count - self.span, 0)))
        example = crop(recording, start, self.count, heads=self.heads, fps=self.fps)
        seed = np.asarray(rng.integers(2**32, dtype=np.uint32))
        return example | {"seed": seed, "slot": np.array(pair, np.int32)}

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

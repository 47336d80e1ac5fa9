"""Cached clips, and their labels frame by frame, as NumPy arrays."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from jaxbeat.data.crop import FAR
from jaxbeat.io.labels import Labels

_HALVES = np.array([-0.5, 0.5])


@dataclass(frozen=True)
class StoredFrames:
    path: Path
    count: int
    frame_shape: tuple[int, ...]
    rounded: Path | None = None  # the same frames in bfloat16

    @property
    def frame_bytes(self) -> int:
        return 4 * math.prod(self.frame_shape)

    def read(self, start: int, count: int) -> NDArray[np.float32]:
        """`count` frames from `start`, with zeros past the end."""
        frames = np.zeros((count, *self.frame_shape), np.float32)
        self.read_into(frames[: max(self.count - start, 0)], start)
        return frames

    def read_into(self, frames: NDArray, start: int) -> None:
        """`frames` holds float32, or as uint16 the bits of bfloat16."""
        if not frames.size:
            return
        if (path := self.path if frames.itemsize == 4 else self.rounded) is None:
            frames[:] = bfloat16_bits(self.read(start, len(frames))).reshape(frames.shape)
            return
        with path.open("rb", buffering=0) as file:
            file.seek(start * frames.strides[0])
            if file.readinto(frames.data) != frames.nbytes:
                raise OSError(f"{path} has been cut short")


def bfloat16_bits(values: NDArray[np.float32]) -> NDArray[np.uint16]:
    """The upper half of each number's bits, rounded."""
    return ((values.view(np.uint32) + 0x8000) >> 16).astype(np.uint16)


@dataclass(frozen=True)
class Recording:
    """A clip that is ready to be cropped."""

    name: str
    frames: StoredFrames
    labels: Labels  # those of the first head
    others: Mapping[str, Labels] = field(default_factory=dict)  # by head, from files of their own
    clip_targets: Mapping[str, NDArray] = field(default_factory=dict)  # by head, where known

    def labels_of(self, head: str) -> Labels:
        return self.others.get(head, self.labels)

    def teaches(self, head: str) -> bool:
        """Whether the labels of an event head say anything."""
        labels = self.labels_of(head)
        covers_nothing = labels.covered is not None and not len(labels.covered)
        return head_times(labels, head) is not None and not covers_nothing


def head_times(labels: Labels, head: str) -> NDArray[np.float64] | None:
    """What a head should find; None if the labels do not say."""
    if head != "downbeat":
        return labels.times
    return None if labels.positions is None else labels.times[labels.positions == 1]


class Distances:
    """For each frame and head, the frames since the nearest event; NaN where that is unknown.

    Distances survive a stretch exactly, which frame-wise targets would not.
    """

    def __init__(self, recording: Recording, heads: tuple[str, ...], fps: float) -> None:
        self.columns = [_column(recording.labels_of(head), head, fps) for head in heads]

    def __call__(self, start: int, count: int) -> NDArray[np.float32]:
        frames = np.arange(start, start + count, dtype=np.float64)
        distances = np.empty((count, len(self.columns)), np.float32)
        for column, (events, firsts, edges) in enumerate(self.columns):
            first, end = firsts.searchsorted((start + 1, start + count))
            bounds = firsts[first - 1 : end + 1].copy()
            bounds[0], bounds[-1] = start, start + count
            distances[:, column] = frames - events[first - 1 : end].repeat(bounds[1:] - bounds[:-1])
            if edges is not None:
                distances[edges.searchsorted(frames, "right") % 2 == 0, column] = np.nan
        return distances


def _column(labels: Labels, head: str, fps: float) -> tuple[NDArray, NDArray, NDArray | None]:
    """In frames: the events, the first that is nearest to each, and the edges of what is known."""
    times = head_times(labels, head)
    covered = np.zeros(0) if times is None else labels.covered
    events = times * fps if times is not None and len(times) else np.array([-FAR])
    # A frame is known if any part of it is, so that a label on the very edge counts.
    edges = None if covered is None else np.sort((covered.reshape(-1, 2) * fps + _HALVES).ravel())
    firsts = np.r_[-1, np.floor((events[:-1] + events[1:]) / 2) + 1, 2**62].astype(np.int64)
    return events, firsts, edges

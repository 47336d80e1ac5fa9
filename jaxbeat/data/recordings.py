"""Clips that are ready to be cropped: their cached frames, and their labels frame by frame."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike, NDArray

from jaxbeat.data.crop import FAR
from jaxbeat.data.dataset import head_times
from jaxbeat.errors import JaxbeatError
from jaxbeat.fingerprint import Fingerprint
from jaxbeat.io.labels import Labels

_HALVES = np.array([-0.5, 0.5])


@dataclass(frozen=True)
class StoredFrames:
    """A file of raw frames in bfloat16."""

    path: Path
    count: int
    frame_shape: tuple[int, ...]

    def read(self, start: int, count: int) -> NDArray[np.float32]:
        """`count` frames from `start`, with zeros past the end."""
        bits = np.zeros((count, *self.frame_shape), np.uint16)
        self.read_into(bits[: max(self.count - start, 0)], start)
        return bits.view(jnp.bfloat16).astype(np.float32)

    def read_into(self, bits: NDArray[np.uint16], start: int) -> None:
        if not bits.size:
            return
        try:
            with self.path.open("rb", buffering=0) as file:
                file.seek(2 * start * math.prod(self.frame_shape))
                if file.readinto(bits.data) != bits.nbytes:
                    raise OSError(f"{self.path} has been cut short")
        except OSError as error:
            raise JaxbeatError(
                f"the frame cache cannot be read ({error}). The same command mends it, and resumes"
            ) from error


@dataclass(frozen=True, eq=False)
class Recording:
    name: str
    frames: StoredFrames
    labels: Labels  # those of the first head
    others: Mapping[str, Labels] = field(default_factory=dict)  # by head, from files of their own
    clip_targets: Mapping[str, NDArray] = field(default_factory=dict)  # by head, where known
    fingerprint: Fingerprint | None = None

    def labels_of(self, head: str) -> Labels:
        return self.others.get(head, self.labels)

    def teaches(self, head: str) -> bool:
        """Whether the labels of an event head say anything."""
        labels = self.labels_of(head)
        covers_nothing = labels.covered is not None and not len(labels.covered)
        return head_times(labels, head) is not None and not covers_nothing


class Distances:
    """For each frame and head, the frames since the nearest event; NaN where that is unknown.

    Distances survive a stretch exactly, which frame-wise targets would not.
    """

    def __init__(self, labels: Mapping[str, Labels], fps: float) -> None:
        self.columns = [_column(own, head, fps) for head, own in labels.items()]

    @classmethod
    def of(cls, recording: Recording, heads: tuple[str, ...], fps: float) -> "Distances":
        return cls({head: recording.labels_of(head) for head in heads}, fps)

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


def distance_to(times: ArrayLike, *, frames: int, fps: float) -> NDArray[np.float32]:
    """One head's column of `Batch.distance`, from its events in seconds since the crop's start.

    >>> distance_to([0.1, 0.4], frames=6, fps=10).tolist()
    [-1.0, 0.0, 1.0, -1.0, 0.0, 1.0]
    """
    labels = Labels(np.sort(np.asarray(times, np.float64)), None)
    return Distances({"events": labels}, fps)(0, frames)[:, 0]


def _column(labels: Labels, head: str, fps: float) -> tuple[NDArray, NDArray, NDArray | None]:
    """In frames: the events, the first that is nearest to each, and the edges of what is known."""
    times = head_times(labels, head)
    covered = np.zeros(0) if times is None else labels.covered
    events = times * fps if times is not None and len(times) else np.array([-FAR])
    # A frame is known if any part of it is, so that a label on the very edge counts.
    edges = None if covered is None else np.sort((covered.reshape(-1, 2) * fps + _HALVES).ravel())
    firsts = np.r_[-1, np.floor((events[:-1] + events[1:]) / 2) + 1, 2**62].astype(np.int64)
    return events, firsts, edges

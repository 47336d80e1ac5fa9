"""Crops of cached clips, as NumPy arrays. Loader processes import this, so it needs no JAX."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from jaxbeat.io.labels import Labels

FAR = 1e6  # frames: where the nearest event lies if there is none
Example = dict[str, NDArray]


@dataclass(frozen=True)
class StoredFrames:
    path: Path
    count: int
    frame_shape: tuple[int, ...]

    @property
    def frame_bytes(self) -> int:
        return 4 * math.prod(self.frame_shape)

    def read(self, start: int, count: int) -> NDArray[np.float32]:
        """`count` frames from `start`, with zeros past the end."""
        frames = np.zeros((count, *self.frame_shape), np.float32)
        with self.path.open("rb") as file:
            file.seek(start * self.frame_bytes)
            file.readinto(frames.data)
        return frames


@dataclass(frozen=True)
class Recording:
    """A clip that is ready to be cropped."""

    name: str
    frames: StoredFrames
    labels: Labels


def head_times(labels: Labels, head: str) -> NDArray[np.float64] | None:
    """What a head should find; None if the labels do not say."""
    if head != "downbeat":
        return labels.times
    return None if labels.positions is None else labels.times[labels.positions == 1]


def crop(
    recording: Recording, start: int, count: int, *, heads: tuple[str, ...], fps: float
) -> Example:
    """Frames, and for each frame and head the place of the nearest event, in frames of the crop.

    Places survive a stretch exactly, which frame-wise targets would not.
    """
    times = [head_times(recording.labels, head) for head in heads]
    nearest = [_nearest(np.array([]) if t is None else t * fps - start, count) for t in times]
    return {
        "frames": recording.frames.read(start, count),
        "length": np.array(min(count, recording.frames.count - start), np.int32),
        "nearest": np.stack(nearest, axis=1).astype(np.float32),
        "labelled": np.array([t is not None for t in times]),
        "is_cut": np.array(start > 0),
    }


def spliced(first: Example, second: Example, at: int) -> Example:
    """`first` up to frame `at`, and `second` from there on: a cut from one song to another."""
    count = len(first["frames"])
    pairs = zip(first["nearest"].T, second["nearest"].T, strict=True)
    events = [np.union1d(a[a < at - 0.5], b[b >= at - 0.5]) for a, b in pairs]
    return {
        "frames": np.concatenate([first["frames"][:at], second["frames"][at:]]),
        "length": np.maximum(second["length"], at, dtype=np.int32),
        "nearest": np.stack([_nearest(e, count) for e in events], axis=1).astype(np.float32),
        "labelled": first["labelled"] & second["labelled"],
        "is_cut": first["is_cut"],
    }


def _nearest(events: NDArray[np.float64], count: int) -> NDArray[np.float64]:
    events = np.append(events, FAR)
    return events[np.searchsorted((events[:-1] + events[1:]) / 2, np.arange(count))]

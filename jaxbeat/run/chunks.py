"""Audio of any length as overlapping chunks of one size, so that one program serves every file."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from jaxbeat.features.frontends import Frontend
from jaxbeat.features.spectral import frame_count

_SHORTEST_SECONDS = 18  # shorter chunks waste more on overlap, and longer ones take more memory


@dataclass(frozen=True)
class Chunk:
    samples: NDArray[np.float32]  # padded to the full size
    length: int
    keep: slice  # the frames that have all their context, and that no other chunk keeps
    end: int  # samples of the whole signal up to the last kept frame
    last: bool = False


def chunk_frames(features: Frontend, context: int, stride: int = 1) -> int:
    """So many that each chunk starts at a multiple of `stride`."""
    frames = max(round(_SHORTEST_SECONDS * features.fps), 6 * context)
    return frames + (2 * context - frames) % stride


def split(
    blocks: Iterable[NDArray[np.float32]], features: Frontend, context: int, stride: int = 1
) -> Iterator[Chunk]:
    """At least one chunk. Their kept frames, joined, are the frames of the whole signal."""
    hop, frames = features.hop, chunk_frames(features, context, stride)
    size, advance = frames * hop, (frames - 2 * context) * hop
    pending, held, offset = [np.zeros(0, np.float32)], 0, 0
    for block in blocks:
        pending.append(block)
        held += len(block)
        if held <= size:
            continue
        samples = np.concatenate(pending)
        while len(samples) > size:
            keep = slice(context if offset else 0, frames - context)
            yield Chunk(samples[:size], size, keep, offset + keep.stop * hop)
            samples, offset = samples[advance:], offset + advance
        pending, held = [samples], len(samples)
    padded = np.concatenate([*pending, np.zeros(size - held, np.float32)])
    keep = slice(context if offset else 0, frame_count(held, hop))
    yield Chunk(padded, held, keep, offset + held, last=True)

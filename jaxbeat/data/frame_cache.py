"""Analysed frames on disk, found by their files' content and by what the front end computes.

An entry is raw frames in bfloat16, with a checksum beside it. It appears by a rename and never
changes, so runs can share it.
"""

import hashlib
import json
import math
import os
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from jaxbeat.cache import cache_folder
from jaxbeat.data import spectrograms
from jaxbeat.data.contents import stamp
from jaxbeat.data.dataset import NO_AUDIO
from jaxbeat.data.recordings import StoredFrames
from jaxbeat.errors import JaxbeatError
from jaxbeat.features.frontends import Frontend
from jaxbeat.features.precomputed import Beside
from jaxbeat.io.audio import stream_audio
from jaxbeat.io.files import replacing, write_text
from jaxbeat.platforms import full_precision, host_device
from jaxbeat.run.arrays import arrays_for, check_lengths
from jaxbeat.run.chunks import split
from jaxbeat.systems import probe

VERSION = 2  # raise it when decoding changes its results
_PROBE_FILE = "probe.json"


class FrameCache:
    def __init__(self, features: Frontend) -> None:
        self.features, self.frame_shape = features, features.frame_shape
        self.folder = _folder_for(features)

    def known(self, digest: str) -> StoredFrames | None:
        """An entry that is cut, changed or missing is not known, and so is made again."""
        path = self.folder / f"{digest}.bf16"
        return self._stored(path) if _is_intact(path) else None

    def frames_of(self, audio: Path, digest: str) -> StoredFrames:
        """Decode and analyse `audio`, whose files have `digest`, unless that has been done."""
        if not _is_intact(path := self.folder / f"{digest}.bf16"):
            # An accelerator rounds in its own way, and an entry should not depend on who made it.
            with jax.default_device(host_device()), full_precision():
                _write(path, self._frames(audio))
        return self._stored(path)

    def _stored(self, path: Path) -> StoredFrames:
        count = path.stat().st_size // (2 * math.prod(self.frame_shape))
        return StoredFrames(path, count, self.frame_shape)

    def _frames(self, audio: Path) -> Iterable[NDArray[np.float32]]:
        features = self.features
        arrays = arrays_for(audio.with_suffix(NO_AUDIO), features)
        if features.of_audio is None:
            return [np.asarray(features.frames_of(None, arrays))]
        blocks = self._analysed(audio, features.of_audio)
        if isinstance(features, Beside):
            frames = np.concatenate(list(blocks))
            check_lengths(features, arrays, len(frames) / features.fps, audio)
            return [np.asarray(features.joined(jnp.asarray(frames), arrays))]
        return blocks

    def _analysed(self, audio: Path, features: Frontend) -> Iterator[NDArray[np.float32]]:
        if audio.suffix == spectrograms.SUFFIX:
            yield spectrograms.read_frames(audio)
            return
        for chunk in split(stream_audio(audio, features.sample_rate), features, features.context):
            yield np.asarray(_compiled(self.folder, features)(chunk.samples))[chunk.keep]


@lru_cache(8)
def _compiled(folder: Path, features: Frontend) -> Callable:
    """One for each folder, since a front end that calls edited code is still equal to itself."""
    return jax.jit(lambda samples: features.analyse(samples))


def _folder_for(features: Frontend) -> Path:
    """That of the frames which were made with these settings, by code that computed the same."""
    root, settings = cache_folder() / f"frames-v{VERSION}", _name(features.analysis_settings())
    with jax.default_device(host_device()):
        computed = probe.of_analysis(features)
    for path in sorted(root.glob(f"{settings}-*/{_PROBE_FILE}")):
        with suppress(OSError, ValueError, KeyError, TypeError):
            if probe.agree(json.loads(path.read_bytes()), computed):
                return path.parent
    folder = root / f"{settings}-{_name(computed)}"
    write_text(folder / _PROBE_FILE, json.dumps(computed))
    return folder


def _name(plain: object) -> str:
    return hashlib.sha256(json.dumps(plain, sort_keys=True).encode()).hexdigest()[:16]


def _write(path: Path, blocks: Iterable[NDArray[np.float32]]) -> None:
    checksum = 0
    with replacing(path) as temporary, temporary.open("wb") as file:
        for block in blocks:
            file.write(rounded := block.astype(jnp.bfloat16).tobytes())
            checksum = zlib.crc32(rounded, checksum)
        file.flush()
        os.fsync(file.fileno())  # or a power cut could leave zeros behind a valid stamp
    write_text(path.with_suffix(".check"), f"{checksum} {stamp(path)}")


def _is_intact(path: Path) -> bool:
    """The file is read only if it has been touched since its checksum was last confirmed."""
    with suppress(OSError, ValueError):
        now, record = stamp(path), path.with_suffix(".check")
        expected, confirmed = record.read_text().split(" ", 1)
        if confirmed == now:
            return True
        checksum = 0
        with path.open("rb") as file:
            while block := file.read(2**22):
                checksum = zlib.crc32(block, checksum)
        if checksum == int(expected):
            with suppress(JaxbeatError):  # a folder that is only readable still serves
                write_text(record, f"{checksum} {now}")
            return True
    return False

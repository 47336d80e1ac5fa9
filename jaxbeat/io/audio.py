"""Audio files and arrays as mono float32 at a chosen sample rate."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxbeat.errors import JaxbeatError

AUDIO_EXTENSIONS = frozenset(
    ".wav .flac .aif .aiff .au .ogg .oga .opus .mp3 .aac .m4a .wma .webm .mp4 .mkv .mov".split()
)


def find_audio(folder: Path) -> list[Path]:
    return sorted(
        path
        for path in folder.rglob("*")
        if path.suffix.lower() in AUDIO_EXTENSIONS
        and not any(part.startswith(".") for part in path.relative_to(folder).parts)
    )


def stream_audio(path: Path, sample_rate: int) -> Iterator[NDArray[np.float32]]:
    import soundfile

    try:
        samples, rate = soundfile.read(path, dtype="float32", always_2d=True)
    except soundfile.SoundFileError as error:
        raise JaxbeatError(f"{path}: cannot be decoded") from error
    yield from_array(samples, rate, sample_rate)


def read_audio(path: Path, sample_rate: int) -> NDArray[np.float32]:
    return np.concatenate(list(stream_audio(path, sample_rate)))


def from_array(samples: Any, sample_rate: int, target_rate: int) -> NDArray[np.float32]:
    import soxr

    mono = np.asarray(samples, np.float32)
    if mono.ndim == 2:
        mono = mono.mean(axis=int(np.argmin(mono.shape)))
    return mono if sample_rate == target_rate else soxr.resample(mono, sample_rate, target_rate)

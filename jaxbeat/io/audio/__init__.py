"""Audio files and arrays as mono float32 at a chosen sample rate."""

import os
import stat
import warnings
from collections.abc import Callable, Generator, Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from jaxbeat.errors import JaxbeatWarning
from jaxbeat.io.audio import headers
from jaxbeat.io.audio.arrays import checked_rate, from_array, mono_block
from jaxbeat.io.audio.blocks import BadAudio, Block, TooLong, block_frames, joined, to_mono
from jaxbeat.io.audio.file_objects import Source, stored
from jaxbeat.io.files import find_files, naming
from jaxbeat.io.limits import MAX_SECONDS

__all__ = [
    "AUDIO_EXTENSIONS",
    "checked_rate",
    "find_audio",
    "from_array",
    "is_audio",
    "mono_block",
    "native_rate",
    "read_audio",
    "stream_audio",
]

_SOUND = (
    ".aac .ac3 .aif .aifc .aiff .amr .ape .au .caf .dsf .flac .m4a .m4b .mka .mp2 .mp3 .mpc .oga "
    ".ogg .opus .rf64 .snd .tta .w64 .wav .wave .weba .wma .wv"
)
_VIDEO = ".3gp .asf .avi .flv .m2ts .m4v .mkv .mov .mp4 .mpeg .mpg .mts .ogv .webm .wmv"
AUDIO_EXTENSIONS = frozenset(_SOUND.split() + _VIDEO.split())


def find_audio(folder: Path) -> list[Path]:
    """The audio and video files at any depth below `folder`, sorted, without hidden ones."""
    return list(filter(is_audio, find_files(folder)))


def is_audio(path: Path) -> bool:
    """By its name alone."""
    return path.suffix.lower() in AUDIO_EXTENSIONS


def stream_audio(
    source: Source, sample_rate: int, *, quiet: bool = False
) -> Iterator[NDArray[np.float32]]:
    """The sound of a path or an open binary file, in blocks of up to ten seconds.

    The format is told by content. A damaged or truncated file gives what can be read, and one
    `JaxbeatWarning` at its end, unless `quiet`.
    """
    problems: list[str] = []
    with stored(source) as (path, name), naming(name, BadAudio):
        is_empty = True
        for samples in to_mono(_decode(path, problems.append), sample_rate):
            is_empty = False
            yield samples
        if is_empty:
            raise BadAudio("has no audio samples that can be read")
    if problems and not quiet:
        warnings.warn(f"{name}: {problems[-1]}", JaxbeatWarning, stacklevel=2)


def read_audio(source: Source, sample_rate: int) -> NDArray[np.float32]:
    return joined(stream_audio(source, sample_rate))


def native_rate(path: Path) -> int:
    """The sample rate at which the file starts."""
    with naming(path, BadAudio):
        for block in _decode(path, lambda _: None):
            return int(block.rate)
        raise BadAudio("has no audio samples that can be read")


def _decode(path: Path, warn: Callable[[str], None]) -> Iterator[Block]:
    status = path.stat()
    if not stat.S_ISREG(status.st_mode):  # opening a pipe could wait for ever
        raise BadAudio("is a folder, not a file" if path.is_dir() else "is not a regular file")
    if status.st_size == 0:
        raise BadAudio("is empty")
    with path.open("rb", buffering=0) as file:
        if headers.is_playlist(file):
            raise BadAudio("is a playlist, not audio; name the audio files themselves")
        if headers.is_cut_short(file):
            warn("is cut short: only the part that is there was read")
        if headers.suits_libsndfile(file) and (yield from _libsndfile_blocks(file, warn)):
            return
    from jaxbeat.io.audio import ffmpeg

    yield from ffmpeg.decode(path, warn)


def _libsndfile_blocks(file: BinaryIO, warn: Callable[[str], None]) -> Generator[Block, None, bool]:
    """Yield the file's blocks, and return whether there were any."""
    import soundfile

    class Sequential(soundfile.SoundFile):
        def seekable(self) -> bool:
            return False  # or soundfile seeks after each read, which costs time

    file.seek(0)
    done = 0
    try:
        # libsndfile closes the descriptor it is given when it fails, whatever it is told.
        with Sequential(os.dup(file.fileno())) as sound:
            rate = sound.samplerate
            size = block_frames(rate, sound.channels)
            too_long = sound.frames > MAX_SECONDS * rate
            if sound.subtype.startswith("MPEG") or (too_long and sound.format == "OGG"):
                return False
            if too_long:  # of uncompressed audio, libsndfile counts what is really there
                raise TooLong
            while len(samples := sound.read(size, dtype="float32", always_2d=True)):
                done += len(samples)
                yield Block(samples.T, rate)
            if 0 < done < sound.frames - rate // 20:
                warn(f"is damaged: only {done / rate:.1f} of {sound.frames / rate:.1f} s was read")
    except soundfile.SoundFileError:
        if done:
            warn(f"is damaged: only the first {done / rate:.1f} s was read")
    return done > 0

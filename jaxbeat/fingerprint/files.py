"""The fingerprints of files, kept in the cache folder until a file is touched."""

import hashlib
import os
from contextlib import suppress
from pathlib import Path

import numpy as np

from jaxbeat.cache import cache_folder
from jaxbeat.errors import JaxbeatError
from jaxbeat.fingerprint.marks import Fingerprint
from jaxbeat.fingerprint.spectrum import RATE, Listener, of_beat_this
from jaxbeat.io.audio import stream_audio
from jaxbeat.io.files import naming, write_text


def of_file(path: str | os.PathLike[str]) -> Fingerprint:
    """Of an audio or video file, or of a spectrogram of Beat This! in a `.npy` file."""
    path = Path(path)
    with naming(path):
        status = path.stat()
    # Tools can set the time of modification back, but not that of the last change.
    stamp = f"{status.st_ino} {status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"
    name = hashlib.sha256(os.fsencode(path.resolve())).hexdigest()[:32]
    entry = cache_folder() / "fingerprints" / name[:2] / name[2:]
    with suppress(OSError, ValueError, JaxbeatError):
        text, kept_stamp = entry.read_text().split(" ", 1)
        if kept_stamp == stamp:
            return Fingerprint.parse(text)
    fingerprint = _of_spectrogram(path) if path.suffix == ".npy" else _of_audio(path)
    with suppress(JaxbeatError):  # a cache that cannot be written costs only time
        write_text(entry, f"{fingerprint} {stamp}")
    return fingerprint


def _of_audio(path: Path) -> Fingerprint:
    listener = Listener(RATE)
    for block in stream_audio(path, RATE, quiet=True):
        listener.hear(block)
    return listener.fingerprint()


def _of_spectrogram(path: Path) -> Fingerprint:
    with naming(path, ValueError, EOFError), path.open("rb") as file:
        values = np.lib.format.read_array(file, allow_pickle=False)
        is_frames = values.shape[1:] == (128,) and values.dtype.kind == "f" and len(values)
        if not (is_frames and 0 <= values.min() <= values.max() < 20):
            raise ValueError("holds no spectrogram of Beat This!")
    return of_beat_this(values)

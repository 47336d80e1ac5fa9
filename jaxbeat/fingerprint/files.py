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
from jaxbeat.io.files import naming


def of_file(path: str | os.PathLike[str]) -> Fingerprint:
    """Of an audio or video file, or of a spectrogram of Beat This! in a `.npy` file."""
    path = Path(path)
    before = stamp(path)
    if not (fingerprint := recalled(path)):
        fingerprint = _of_spectrogram(path) if path.suffix == ".npy" else _of_audio(path)
        remember(path, before, fingerprint)
    return fingerprint


def stamp(path: Path) -> str | None:
    """Changes when the file does. Tools can set the time of modification back, but not ctime."""
    with suppress(OSError):
        status = path.stat()
        return f"{status.st_ino} {status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"
    return None


def remember(path: Path, stamp: str | None, fingerprint: Fingerprint | str) -> None:
    """Note the sound that a file holds, or was made from, for as long as it has this stamp."""
    entry = _entry(path)
    with suppress(OSError):  # a cache that cannot be written costs only time
        if not entry.parent.exists():
            entry.parent.mkdir(parents=True, exist_ok=True)
        entry.write_bytes(f"{fingerprint}\n{stamp or ''}".encode())  # a part has no valid stamp


def recalled(path: Path, mark: str = "") -> Fingerprint | None:
    """`mark` is what was appended to the stamp when it was remembered."""
    with suppress(OSError, ValueError, JaxbeatError):
        text, kept_stamp = _entry(path).read_text().split("\n")
        return Fingerprint.parse(text) if kept_stamp == f"{stamp(path)}{mark}" else None
    return None


def _entry(path: Path) -> Path:
    name = hashlib.sha256(os.fsencode(os.path.abspath(path))).hexdigest()[:32]  # noqa: PTH100
    return cache_folder() / "fingerprints" / name[:1] / name[1:]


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

"""Data sets that hold the spectrograms of Beat This! where others hold audio.

A clip is `NAME.npy`, of shape (frames, 128), in a folder that `spectrograms.json` marks.
"""

import json
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from jaxbeat.errors import JaxbeatError, OptionError
from jaxbeat.features.frontends import BeatThisSpectrogram, Frontend
from jaxbeat.io.files import naming
from jaxbeat.kinds import is_ours
from jaxbeat.systems import probe

SUFFIX = ".npy"
MARK_FILE = "spectrograms.json"
MARK = {"format": 1, "features": "beat-this"}
FEATURES = BeatThisSpectrogram()
_LOUDEST = 20.0  # full-scale sound stays under 11


def is_spectrogram(path: Path) -> bool:
    return path.suffix == SUFFIX and path.with_name(MARK_FILE).is_file()


def fit(features: Frontend) -> bool:
    """Whether `features` would have analysed the audio as the stored spectrograms did."""
    if features.analysis_settings() != FEATURES.analysis_settings():
        return False
    return is_ours(type(features)) or probe.agree(*map(probe.of_analysis, (FEATURES, features)))


def check_folder(folder: Path, features: Frontend) -> None:
    with naming(folder / MARK_FILE, ValueError):
        if (mark := json.loads((folder / MARK_FILE).read_bytes())) != MARK:
            raise ValueError(f"says {mark}, and this jaxbeat reads {MARK}")
    if not fit(features):
        raise OptionError(
            f"{folder}: holds spectrograms and no audio, so it needs their front end, unchanged: "
            "use beats/xl, or --set system.features.kind=beat-this"
        )


def check_values(values: np.ndarray, source: object) -> None:
    if values.shape[1:] != (FEATURES.bands,) or values.dtype.kind != "f" or not len(values):
        raise JaxbeatError(
            f"{source}: holds {values.dtype} of shape {values.shape}, "
            f"not frames of {FEATURES.bands} floats"
        )
    if not 0 <= values.min() <= values.max() < _LOUDEST:
        raise JaxbeatError(f"{source}: holds values that no such spectrogram can have")


def read_frames(path: Path) -> NDArray[np.float32]:
    """What `analyse` gives for the clip's audio. The stored compression is undone."""
    with naming(path, ValueError, EOFError), path.open("rb") as file:
        values = np.lib.format.read_array(file, allow_pickle=False)
    check_values(values, path)
    return (np.expm1(values, dtype=np.float32) / FEATURES.gain)[..., None]

"""The recipes and the music of the checks. On a CPU both are small."""

import os
from pathlib import Path
from typing import Any

import jax

from experiments.synthetic.songs import write_songs
from jaxbeat import train
from jaxbeat.train.distributed import data_mesh, replicate
from jaxbeat.train.stepper import Stepper

_SMALL_NETWORKS = {
    "beats/default": {"channels": 16, "dilations": [1, 4], "slow_dilations": [1]},
    "beats/xl": {"stem_channels": [8, 8], "width": 32, "depth": 1, "reach": 50},
    "beats/blstm": {"sizes": [25]},
    "beats/sdc": {"dilations": [1, 4]},
    "onsets/cnn": {"dense": 32},
}


def on_a_cpu() -> bool:
    return jax.default_backend() == "cpu"


def songs(scratch: Path) -> Path:
    """Each process makes its own; their frames are shared through the cache."""
    count, seconds = (2, 10) if on_a_cpu() else (4, 40)
    folder = scratch / f"songs-{os.getpid()}"
    # WAV, since FLAC would need PyAV.
    return write_songs(folder, count=count, seconds=seconds, sample_rate=22_050, suffix=".wav")


def sized(name: str, per_device: int, **fields: Any) -> train.Recipe:
    if on_a_cpu():
        fields["data"] = fields.get("data", {}) | {"crop_seconds": 2}
        fields["network"], per_device = _SMALL_NETWORKS[name], 4
    return train.recipe(name, batch=per_device * jax.device_count(), **fields)


def stepper(recipe: train.Recipe, scratch: Path) -> Stepper:
    """The step and the feed of a real run."""
    pieces, mesh = train.Pieces(recipe, data=songs(scratch)), data_mesh()
    return Stepper(pieces, replicate(pieces.initial_state(), mesh), mesh)

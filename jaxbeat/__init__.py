"""Onsets, beats, downbeats and tempo from music audio, in JAX."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from jaxbeat.errors import JaxbeatError, JaxbeatWarning

if TYPE_CHECKING:
    from jaxbeat import decode, features, live, metrics, models, study, train
    from jaxbeat.api import analyze, detect_onsets, estimate_tempo, track_beats
    from jaxbeat.collection.saved import read
    from jaxbeat.decode import Events
    from jaxbeat.results import Analysis, Beats, LiveBeat, LiveOnset, Onsets, Stretch, Tempo
    from jaxbeat.stream import Stream
    from jaxbeat.systems.store import load
    from jaxbeat.systems.system import System

__version__ = "0.2.0"
__all__ = [
    "Analysis",
    "Beats",
    "Events",
    "JaxbeatError",
    "JaxbeatWarning",
    "LiveBeat",
    "LiveOnset",
    "Onsets",
    "Stream",
    "Stretch",
    "System",
    "Tempo",
    "analyze",
    "decode",
    "detect_onsets",
    "estimate_tempo",
    "features",
    "live",
    "load",
    "metrics",
    "models",
    "read",
    "study",
    "track_beats",
    "train",
]

# Names are imported on first use, so that `jaxbeat --help` does not wait for JAX.
_HOMES = {
    "api": ("analyze", "detect_onsets", "estimate_tempo", "track_beats"),
    "collection.saved": ("read",),
    "decode": ("Events",),
    "results": ("Analysis", "Beats", "LiveBeat", "LiveOnset", "Onsets", "Stretch", "Tempo"),
    "stream": ("Stream",),
    "systems.store": ("load",),
    "systems.system": ("System",),
}


def __getattr__(name: str) -> Any:
    if name in ("decode", "features", "live", "metrics", "models", "study", "train"):
        return import_module(f"jaxbeat.{name}")
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"jaxbeat.{module}"), name)
    raise AttributeError(f"module 'jaxbeat' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__

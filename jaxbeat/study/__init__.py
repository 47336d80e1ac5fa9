"""Studies: `evaluate` a model, `compare` several, and `sweep` the variants of a recipe."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from jaxbeat.study.comparison import Comparison, compare
    from jaxbeat.study.confidence import fit_confidence
    from jaxbeat.study.data import Clip, clips
    from jaxbeat.study.evaluation import evaluate
    from jaxbeat.study.running import Output, outputs
    from jaxbeat.study.scores import Scores
    from jaxbeat.study.sweeps import Sweep, sweep

__all__ = [
    "Clip",
    "Comparison",
    "Output",
    "Scores",
    "Sweep",
    "clips",
    "compare",
    "evaluate",
    "fit_confidence",
    "outputs",
    "sweep",
]

# Names are imported on first use, so that scoring needs no training library.
_HOMES = {
    "comparison": ("Comparison", "compare"),
    "confidence": ("fit_confidence",),
    "data": ("Clip", "clips"),
    "evaluation": ("evaluate",),
    "running": ("Output", "outputs"),
    "scores": ("Scores",),
    "sweeps": ("Sweep", "sweep"),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"jaxbeat.study.{module}"), name)
    raise AttributeError(f"module 'jaxbeat.study' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__

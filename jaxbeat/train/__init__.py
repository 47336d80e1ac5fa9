"""Training: `recipe` says what to do, and `fit` does it. `Pieces` serves a loop of your own.

To read the code, start at `run.py`.
"""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from jaxbeat.errors import JaxbeatError

if TYPE_CHECKING:
    from jaxbeat.data.augment import Augment
    from jaxbeat.data.crop import Batch, Crop
    from jaxbeat.data.recordings import distance_to
    from jaxbeat.train.config import Recipe, recipe
    from jaxbeat.train.losses import Loss
    from jaxbeat.train.objective import Example, Objective
    from jaxbeat.train.optimizer import Optimizer
    from jaxbeat.train.pieces import Pieces
    from jaxbeat.train.run import Run, fit

__all__ = ["Augment", "Batch", "Crop", "Example", "Loss", "Objective", "Optimizer", "Pieces"]
__all__ += ["Recipe", "Run", "distance_to", "fit", "recipe"]

# Names are imported on first use, so that a command's usage errors do not wait for JAX.
_HOMES = {
    "Augment": "data.augment",
    "Batch": "data.crop",
    "Crop": "data.crop",
    "Example": "train.objective",
    "Loss": "train.losses",
    "Objective": "train.objective",
    "Optimizer": "train.optimizer",
    "Pieces": "train.pieces",
    "Recipe": "train.config",
    "Run": "train.run",
    "distance_to": "data.recordings",
    "fit": "train.run",
    "recipe": "train.config",
}


def _check_installation() -> None:
    if find_spec("grain") is None:
        raise JaxbeatError(
            "training needs Grain, which is missing. It has no build for Python 3.15 or for Intel "
            "Macs: train with Python 3.11 to 3.14"
        )


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'jaxbeat.train' has no attribute {name!r}")
    if name in ("Pieces", "Run", "fit"):
        _check_installation()
    return getattr(import_module(f"jaxbeat.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__

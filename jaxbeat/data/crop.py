"""What augmentation changes, and what a loss is given."""

from dataclasses import dataclass, field

import jax
from jaxtyping import Array, Bool, Float

from jaxbeat.data.targets import Grid, Targets

FAR = 1e6  # frames: how far the nearest event lies if there is none
_STATIC = {"static": True}


@jax.tree_util.register_dataclass
@dataclass(frozen=True, kw_only=True, eq=False)
class Crop:
    """A few seconds of one clip, with its labels. Change one with `dataclasses.replace`."""

    frames: Float[Array, "frames bands windows"]  # from the front end's `analyse`
    mask: Bool[Array, " frames"]  # False in padding
    distance: Grid  # frames since each head's nearest event: negative before it, huge without any
    counted: Bool[Array, "frames heads"]  # False in padding, and where the labels say nothing
    speed: Float[Array, ""]  # how many times as fast as the clip it plays
    heads: tuple[str, ...] = field(metadata=_STATIC)
    fps: float = field(metadata=_STATIC)
    _targets: Targets = field(metadata=_STATIC)
    _linear: bool = field(metadata=_STATIC)  # whether the network's outputs pass no sigmoid

    def targets(self, shift: Array | float = 0.0) -> tuple[Grid, Grid]:
        """The recipe's target and weight for each frame, with the labels `shift` frames later.

        The weight is 0 in frames that are not `counted`.
        """
        target, weight = self._targets(self.distance - shift, self.heads)
        return target, weight * self.counted

"""What a step learns from: a batch of crops, and one crop as augmentation and losses get it."""

from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxbeat.data.targets import Grid, Targets

FAR = 1e6  # frames: how far the nearest event lies if there is none
_STATIC = {"static": True}


@jax.tree_util.register_dataclass
@dataclass(frozen=True, kw_only=True, eq=False)
class Batch:
    """Crops before augmentation, with a row for each. A loader of your own needs three fields."""

    frames: Float[ArrayLike, "crops frames bands windows"]  # from the front end's `analyse`
    # Frames since each head's nearest event, as `distance_to` gives them; NaN where it is unknown.
    distance: Float[ArrayLike, "crops frames heads"]
    seed: Int[ArrayLike, " crops"]  # for augmentation and dropout: give each crop a new one
    length: Int[ArrayLike, " crops"] | None = None  # real frames, before the padding
    start: Int[ArrayLike, " crops"] | None = None  # the frame of its clip at which a crop begins
    # The frames at which the sound jumps. From the last on, it is that of another clip.
    cuts: Int[ArrayLike, "crops cuts"] | None = None
    # For each clip head by name: the crops' targets, and whether each is known.
    clip_targets: dict[str, Any] = field(default_factory=dict)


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


def across_cuts(distance: Grid, cuts: Int[Array, " cuts"]) -> Grid:
    """Distances to the events that a crop still has: a cut removes some, and brings others near."""
    count, frame = len(distance), jnp.arange(len(distance))[:, None]
    event, piece = frame - distance, piece_of_each_frame(cuts, count)
    kept = piece[jnp.clip(jnp.floor(event + 0.5), 0, count - 1).astype(int)] == piece[:, None]
    since = frame - jax.lax.cummax(jnp.where(kept & (distance >= -0.5), event, -FAR))
    until = frame - jax.lax.cummin(jnp.where(kept & (distance <= 0.5), event, FAR), reverse=True)
    return jnp.where(jnp.abs(since) <= jnp.abs(until), since, until)


def piece_of_each_frame(cuts: Int[Array, " cuts"], count: int) -> Int[Array, " frames"]:
    return (jnp.arange(count)[:, None] >= cuts[None]).sum(axis=1)

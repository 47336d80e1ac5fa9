"""From each frame's distance to its nearest event, to a target and a weight in the loss."""

from typing import Literal

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxbeat.config import Config, Natural, NonNegative, Positive

Grid = Float[Array, "frames heads"]


class Targets(Config, frozen=True, kw_only=True):
    """Ones on an event's frame and its neighbours, or a bell of `sigma` frames around it."""

    shape: Literal["frames", "gaussian"] = "frames"  # ones, or a bell
    sigma: Positive = 1.0  # frames: the standard deviation of the bell
    neighbour_weights: tuple[NonNegative, ...] = ()  # at one frame from the event, two, ...
    negative_weight: Positive = 1.0  # stands for sampling only this share of the other frames
    # Frames that a downbeat's target stays up, so that a causal network can first hear the beat.
    downbeat_hold: NonNegative = 0.0
    jitter: NonNegative = 0.0  # frames: the standard deviation of the labels' errors in time
    # Frames that do not count where a crop cuts into a clip. Such a cut looks like a sound on a
    # file's first sample, and would teach that this is no event.
    ignored_start: Natural = 0

    def __call__(self, distance: Grid, heads: tuple[str, ...]) -> tuple[Grid, Grid]:
        is_downbeat = jnp.array([[head == "downbeat" for head in heads]])
        distance = distance - is_downbeat * jnp.clip(distance, 0, self.downbeat_hold)
        if self.shape == "gaussian":
            target = jnp.exp(-0.5 * (distance / self.sigma) ** 2)
            return target, target + (1 - target) * self.negative_weight
        weights = jnp.array([1.0, *self.neighbour_weights, self.negative_weight])
        steps = jnp.minimum(jnp.abs(jnp.floor(distance + 0.5)), len(weights) - 1).astype(int)
        return (steps < len(weights) - 1).astype(distance.dtype), weights[steps]

"""The loss of one crop."""

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Float

from jaxbeat.config import NonNegative, Positive
from jaxbeat.data.crop import Crop
from jaxbeat.data.targets import Grid
from jaxbeat.decode.sequence_loss import sequence_loss
from jaxbeat.errors import OptionError
from jaxbeat.kinds import STANDARD, Kind

Losses = Float[Array, " heads"]


class Loss(Kind, frozen=True, kw_only=True, tag=STANDARD):
    """Cross-entropy with the recipe's `targets`, or squared error for a network without a sigmoid.

    For another loss, subclass it with a tag and write `__call__`.
    """

    def __call__(self, logits: Grid, crop: Crop) -> Losses:
        """Each head's loss, summed over the frames that are `counted`."""
        error = optax.squared_error if crop._linear else optax.sigmoid_binary_cross_entropy

        def frame_losses(shift: Array | float) -> Grid:
            target, weight = crop.targets(shift)
            return weight * error(logits, target)

        if not (jitter := crop._targets.jitter):
            return frame_losses(0.0).sum(axis=0)
        # An event's true time is unknown. Its likelihood is the mean over the shifts of its label,
        # so a sharp peak beside the label costs less than a smear that covers it.
        deviations = jnp.linspace(-2, 2, 9)
        losses = jax.vmap(frame_losses, out_axes=-1)(jitter * deviations)
        log_prior = jax.nn.log_softmax(-0.5 * deviations**2)
        return -jax.nn.logsumexp(log_prior - _by_event(losses, crop.distance), axis=-1).sum(axis=0)


class ThroughDbn(Loss, frozen=True, kw_only=True, tag="dbn"):
    """The standard loss and, for the beat, how unlikely the DBN finds the labelled sequence."""

    weight: NonNegative = 1.0  # of the sequence, beside the standard loss
    min_bpm: Positive = 55.0  # the slowest tempo that the DBN allows
    max_bpm: Positive = 215.0  # the fastest
    transition_lambda: NonNegative = 45.0  # the larger, the steadier the tempo must be

    def __call__(self, logits: Grid, crop: Crop) -> Losses:
        if crop.heads[0] != "beat":
            raise OptionError("the dbn loss needs a beat head")
        sequence = sequence_loss(
            logits[:, 0],
            crop.distance[:, 0],
            crop.counted[:, 0],
            fps=crop.fps,
            min_bpm=self.min_bpm,
            max_bpm=self.max_bpm,
            transition_lambda=self.transition_lambda,
        )
        return super().__call__(logits, crop).at[0].add(self.weight * sequence)


def _by_event(
    losses: Float[Array, "frames heads shifts"], distance: Grid
) -> Float[Array, "frames heads shifts"]:
    """Each frame's loss is moved to the frame of its nearest event."""
    frames, heads = jnp.indices(distance.shape)
    events = jnp.clip(jnp.round(frames - distance), 0, len(distance) - 1).astype(int)
    return jnp.zeros_like(losses).at[events, heads].add(losses)

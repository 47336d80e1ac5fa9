"""The loss of one crop, which can allow for labels that are a little early or late."""

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Bool, Float

from jaxbeat.data.targets import Grid, Targets


def summed_loss(
    outputs: Grid,
    distance: Grid,
    counted: Bool[Array, "frames heads"],
    *,
    targets: Targets,
    output: str,
) -> Float[Array, ""]:
    """`outputs` are those before the sigmoid, if the network's `output` is one.

    With `jitter`, an event's true time is unknown. Its likelihood is the mean over the shifts of
    its label, so a sharp peak beside the label costs less than a smear that covers it.
    """
    error = optax.squared_error if output == "linear" else optax.sigmoid_binary_cross_entropy

    def frame_losses(shift: Array | float) -> Grid:
        target, weight = targets(distance - shift)
        return weight * counted * error(outputs, target)

    if not targets.jitter:
        return frame_losses(0.0).sum()
    deviations = jnp.linspace(-2, 2, 9)
    losses = jax.vmap(frame_losses, out_axes=-1)(targets.jitter * deviations)
    log_prior = jax.nn.log_softmax(-0.5 * deviations**2)
    return -jax.nn.logsumexp(log_prior - _by_event(losses, distance), axis=-1).sum()


def _by_event(
    losses: Float[Array, "frames heads shifts"], distance: Grid
) -> Float[Array, "frames heads shifts"]:
    """Each frame's loss is moved to the frame of its nearest event."""
    frames, heads = jnp.indices(distance.shape)
    events = jnp.clip(jnp.round(frames - distance), 0, len(distance) - 1).astype(int)
    return jnp.zeros_like(losses).at[events, heads].add(losses)

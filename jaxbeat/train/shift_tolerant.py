"""The loss of Beat This! (Foscarin, Schlüter and Widmer 2024)."""

import jax
import jax.numpy as jnp
import optax

from jaxbeat.config import Natural, Positive
from jaxbeat.data.crop import Crop
from jaxbeat.data.targets import Grid
from jaxbeat.errors import OptionError
from jaxbeat.train.losses import Loss, Losses


class ShiftTolerant(Loss, frozen=True, kw_only=True, tag="shift-tolerant"):
    """Only the highest output near each frame counts, and the frames around an event do not."""

    tolerance: Natural | tuple[Natural, ...] = 3  # frames: for all heads, or for each in turn
    # An event's weight, likewise. None balances events and other frames in each crop.
    positive_weight: Positive | tuple[Positive, ...] | None = None
    border: Natural = 0  # frames at each end of a crop that do not count; the rest weigh more

    def __call__(self, logits: Grid, crop: Crop) -> Losses:
        frames, heads = logits.shape
        tolerances = _for_each(self.tolerance, "tolerance", crop.heads)
        weights = _for_each(self.positive_weight, "positive_weight", crop.heads)
        inside = jnp.pad(jnp.ones(max(frames - 2 * self.border, 0), bool), self.border)[:frames]

        def loss(head: int) -> jax.Array:
            counted, reach = crop.counted[:, head], tolerances[head]
            offset = jnp.floor(crop.distance[:, head] + 0.5)
            is_event = inside & counted & (offset == 0)
            is_clear = inside & counted & (jnp.abs(offset) > 2 * reach)
            candidates = jnp.where(counted, logits[:, head], -jnp.inf)
            highest = jax.lax.reduce_window(
                candidates, -jnp.inf, jax.lax.max, (2 * reach + 1,), (1,), "SAME"
            )
            errors = optax.sigmoid_binary_cross_entropy(jnp.where(counted, highest, 0), is_event)
            balance = jnp.maximum(is_clear.sum() / jnp.maximum(is_event.sum(), 1), 1)
            missed, false = errors.sum(where=is_event), errors.sum(where=is_clear)
            return (weights[head] or balance) * missed + false

        return jnp.stack([loss(h) for h in range(heads)]) * frames / jnp.maximum(inside.sum(), 1)


def _for_each(setting: object, name: str, heads: tuple[str, ...]) -> tuple:
    """Values beyond the last head are left over, as when the data has no downbeats."""
    values = setting if isinstance(setting, tuple) else (setting,) * len(heads)
    if len(values) < len(heads):
        raise OptionError(f"loss.{name} needs one number, or one for each of {', '.join(heads)}")
    return values

"""What every network shares. A network is a config whose `layers` creates Flax layers inline."""

from typing import Any, Literal

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxbeat.config import Config

Inputs = Float[Array, "frames bands channels"]
Mask = Bool[Array, " frames"]
Outputs = Float[Array, "frames heads"]
Variables = dict[str, Any]

BATCH_AXIS = "batch"  # the name of the `vmap` over which batch normalisation averages
PAST = "past"  # the Flax collection in which a causal network keeps what a stream has heard
EVENT_PRIOR = nn.initializers.constant(-3.0)  # events are rare, so outputs start low


class Network(Config, frozen=True, kw_only=True, tag_field="kind"):
    output: Literal["sigmoid", "linear"] = "sigmoid"

    @property
    def context(self) -> int:
        """How many frames on each side an output needs."""
        return 0

    def layers(self, inputs: Inputs, mask: Mask, *, heads: int, train: bool) -> Outputs:
        """Outputs before the sigmoid. Those inside `mask` must not depend on what lies outside."""
        raise NotImplementedError

    def module(self, heads: int) -> Any:
        """The Flax module, for `init` and `apply`."""
        return _Module(self, heads)

    def activate(self, outputs: Outputs) -> Outputs:
        return jax.nn.sigmoid(outputs) if self.output == "sigmoid" else outputs


class Identity(Network, frozen=True, kw_only=True, tag="identity"):
    """No network: the feature is the activation."""

    output: Literal["sigmoid", "linear"] = "linear"

    def layers(self, inputs: Inputs, mask: Mask, *, heads: int, train: bool) -> Outputs:
        return inputs[:, 0, :heads]


class _Module(nn.Module):
    network: Network
    heads: int

    @nn.compact
    def __call__(self, inputs: Inputs, mask: Mask, *, train: bool = False) -> Outputs:
        return self.network.layers(inputs, mask, heads=self.heads, train=train)


def batch_norm(values: Array, *, train: bool, learned: bool = True) -> Array:
    """Standardise the last axis: by the batch in training, and by running statistics after."""
    layer = nn.BatchNorm(
        not train, momentum=0.95, use_bias=learned, use_scale=learned, axis_name=BATCH_AXIS
    )
    return layer(values).astype(values.dtype)


def masked(values: Array, mask: Mask) -> Array:
    """Zero the padding, so that a padded clip looks the same as a clip that ends."""
    return jnp.where(jnp.expand_dims(mask, range(1, values.ndim)), values, 0)

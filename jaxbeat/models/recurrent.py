"""Stacks of plain or LSTM cells, in one direction or both (Böck's thesis; Eyben et al.)."""

from collections.abc import Callable
from typing import Any, Literal

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxbeat.config import Count, Positive
from jaxbeat.models.network import Inputs, Mask, Network, Outputs, batch_norm, embedding
from jaxbeat.platforms import Form, in_best_form

Cell = Literal["rnn", "lstm"]


class Recurrent(Network, frozen=True, kw_only=True, tag="recurrent"):
    """Layers of recurrent cells, which read all of a frame's values."""

    sizes: tuple[Count, ...]  # cells in each layer, per direction
    cell: Cell = "lstm"  # plain cells, or LSTMs
    bidirectional: bool = True  # each layer also reads backwards
    init_std: Positive = 0.1  # the standard deviation of the first weights
    # Bring each input to zero mean and unit variance. The first layer learns that only slowly.
    standardise: bool = False

    @property
    def context(self) -> int:
        return 1000  # memory has no hard limit, but little of it outlasts this

    def layers(self, inputs: Inputs, mask: Mask, *, heads: int, train: bool) -> Outputs:
        x = inputs.reshape(len(inputs), -1)
        if self.standardise:
            x = batch_norm(x, train=train, learned=False, name="standardise")
        for i, size in enumerate(self.sizes):
            settings = size, self.cell, self.bidirectional, self.init_std
            x = RecurrentLayer(*settings, name=f"recurrent{i}")(x, mask)
        normal = nn.initializers.normal(self.init_std)
        return nn.Dense(heads, kernel_init=normal, name="output")(embedding(x))


class RecurrentLayer(nn.Module):
    """One layer. All inputs are projected at once, and one scan runs both directions."""

    size: int
    cell: Cell
    bidirectional: bool
    init_std: float
    peepholes: bool = True  # whether an LSTM's gates also see its cell state

    @nn.compact
    def __call__(
        self, x: Float[Array, "steps inputs"], mask: Bool[Array, " steps"]
    ) -> Float[Array, "steps outputs"]:
        directions = 1 + self.bidirectional
        width = self.size * (4 if self.cell == "lstm" else 1)
        normal = nn.initializers.normal(self.init_std)
        drive = nn.Dense(directions * width, kernel_init=normal, name="input")(x)
        drive = _flip_second(drive.reshape(len(x), directions, width))
        live = _flip_second(jnp.stack([mask] * directions, axis=1))
        kernel = self.param("kernel", normal, (directions, self.size, width))
        if self.cell == "lstm":
            shape = (directions, 3, self.size)
            peepholes = self.param("peepholes", normal, shape) if self.peepholes else None
            hidden = jax.vmap(lstm, (1, 1, 0, 0), 1)(drive, live, kernel, peepholes)
        else:
            hidden = jax.vmap(rnn, (1, 1, 0), 1)(drive, live, kernel)
        return _flip_second(hidden).reshape(len(x), -1)


def rnn(
    drive: Float[Array, "steps size"],
    live: Bool[Array, " steps"],
    kernel: Float[Array, "size size"],
) -> Float[Array, "steps size"]:
    """Plain tanh cells. The state is zero wherever `live` is false."""

    def step(hidden: Array, now: tuple[Array, Array]) -> tuple[Array, Array]:
        inputs, is_live = now
        hidden = jnp.where(is_live, jnp.tanh(inputs + hidden @ kernel), 0)
        return hidden, hidden

    return _scan(step, jnp.zeros_like(drive[0]), (drive, live))


def lstm(
    drive: Float[Array, "steps 4*size"],
    live: Bool[Array, " steps"],
    kernel: Float[Array, "size 4*size"],
    peepholes: Float[Array, "3 size"] | None,
) -> Float[Array, "steps size"]:
    """LSTM cells, with Graves's peepholes if given. The state is zero wherever `live` is false.

    `drive` is the projected input of the input gate, forget gate, candidate and output gate.
    """

    def gate(index: int, value: Array, cell: Array) -> Array:
        return _logistic(value if peepholes is None else value + peepholes[index] * cell)

    def step(state: tuple[Array, Array], now: tuple[Array, Array]) -> tuple[tuple, Array]:
        (hidden, cell), (inputs, is_live) = state, now
        admit, keep, candidate, emit = jnp.split(inputs + hidden @ kernel, 4)
        admit, keep = gate(0, admit, cell), gate(1, keep, cell)
        cell = jnp.where(is_live, keep * cell + admit * jnp.tanh(candidate), 0)
        hidden = gate(2, emit, cell) * jnp.tanh(cell)
        return (hidden, cell), hidden

    zeros = jnp.zeros(len(kernel), drive.dtype)
    # Recomputing a step's gates for the gradient is cheaper than storing them.
    return _scan(jax.checkpoint(step, prevent_cse=False), (zeros, zeros), (drive, live))


def _scan(step: Callable, state: Any, inputs: Any) -> Array:
    def outputs(form: Form, state: Any, inputs: Any) -> Array:
        return jax.lax.scan(step, state, inputs, unroll=form.unroll)[1]

    return in_best_form(outputs, state, inputs)


def _logistic(x: Array) -> Array:
    """The sigmoid, written without a division."""
    return 0.5 + 0.5 * jnp.tanh(0.5 * x)


def _flip_second(values: Array) -> Array:
    """Reverse time (axis 0) for the second direction (axis 1), if there is one."""
    return jnp.concatenate([values[:, :1], values[::-1, 1:]], axis=1)

"""Optimisers and schedules. Times are fractions of the run, so `--steps` rescales them."""

from functools import partial
from typing import Any, Literal

import jax
import jax.numpy as jnp
import optax
from jax.flatten_util import ravel_pytree

from jaxbeat.config import Fraction, NonNegative, Positive
from jaxbeat.kinds import STANDARD, Kind
from jaxbeat.train.muon import muon


class Optimizer(Kind, frozen=True, kw_only=True, tag=STANDARD):
    """A schedule, clipping and an update rule. For another rule, subclass it with a tag and write
    `transformation`."""

    method: Literal["sgd", "adam", "muon"] = "adam"  # the update rule
    learning_rate: Positive = 1e-3  # the first rate after the warm-up
    # How the rate falls.
    schedule: Literal["constant", "step", "exponential", "cosine", "linear"] = "constant"
    final_factor: Fraction = 0.0  # the last rate over the first
    step_at: Fraction = 0.5  # when the `step` schedule drops to its last rate
    warmup: Fraction = 0.0  # the share of the run in which the rate rises to its first
    momentum: Fraction = 0.9  # of SGD and Muon, and Adam's first beta
    initial_momentum: Fraction | None = None  # SGD's, before it rises over `momentum_ramp`
    momentum_ramp: tuple[Fraction, Fraction] = (0.1, 0.2)  # its start and end, as shares of the run
    weight_decay: NonNegative = 0.0  # of the kernels; biases and scales have none
    clip_norm: Positive | None = None  # the largest norm of a whole gradient
    fine_tune_factor: Positive = 0.1  # scales the rate when starting from a trained model

    def __post_init__(self) -> None:
        if self.schedule in ("step", "exponential") and not self.final_factor:
            raise ValueError(f"the {self.schedule} schedule needs a final_factor above 0")

    def rate(self, steps: int, *, fine_tune: bool = False) -> optax.Schedule:
        first = self.learning_rate * (self.fine_tune_factor if fine_tune else 1)
        warmup, factor = int(self.warmup * steps), self.final_factor
        rest = max(steps - warmup, 1)
        main = {
            "constant": optax.constant_schedule(first),
            "step": optax.piecewise_constant_schedule(first, {int(self.step_at * rest): factor}),
            "exponential": optax.exponential_decay(first, rest, factor),
            "cosine": optax.cosine_decay_schedule(first, rest, factor),
            "linear": optax.linear_schedule(first, first * factor, rest),
        }[self.schedule]
        rise = optax.linear_schedule(first / (warmup + 1), first, max(warmup, 1))
        return optax.join_schedules([rise, main], [warmup])

    def transformation(self, rate: optax.Schedule, steps: int) -> optax.GradientTransformation:
        """The update rule for a run of `steps`. It is given gradients that are already clipped."""
        if self.method == "adam":
            return optax.adamw(rate, self.momentum, weight_decay=self.weight_decay, mask=_kernels)
        if self.method == "muon":
            return muon(rate, momentum=self.momentum, decay=self.weight_decay)
        start, end = (int(fraction * steps) for fraction in self.momentum_ramp)
        first = self.momentum if self.initial_momentum is None else self.initial_momentum
        momentum = optax.linear_schedule(first, self.momentum, max(end - start, 1), start)
        return optax.chain(
            optax.add_decayed_weights(self.weight_decay, _kernels),
            optax.inject_hyperparams(optax.sgd)(rate, momentum),
        )

    def build(self, steps: int, *, fine_tune: bool = False) -> optax.GradientTransformation:
        update = self.transformation(self.rate(steps, fine_tune=fine_tune), steps)
        if self.clip_norm is None:
            return update
        return optax.chain(optax.stateless(partial(_clipped, self.clip_norm)), update)


def global_norm(tree: Any) -> jax.Array:
    """Of one long array, which takes one kernel, and not one for each layer."""
    values, _ = ravel_pytree(tree)
    # Squares that overflow would clip the gradient to zero, and the run would never move.
    unit = jnp.maximum(jnp.abs(values).max(), 1)
    return unit * jnp.linalg.norm(values / unit)


def _clipped(most: float, gradient: Any, params: Any) -> Any:
    return optax.tree.scale(most / jnp.maximum(global_norm(gradient), most), gradient)


def _kernels(params: Any) -> Any:
    return jax.tree.map_with_path(lambda path, _: path[-1].key == "kernel", params)

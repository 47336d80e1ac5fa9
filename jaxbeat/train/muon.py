"""Muon (Jordan et al. 2024), on matrices stacked by shape: an accelerator then needs few kernels.

Its updates and its state are those of `optax.contrib.muon`, which takes one matrix at a time.
"""

from typing import Any

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Float

from jaxbeat.platforms import Form, in_best_form

_COEFFICIENTS = (3.4445, -4.7750, 2.0315)  # of a quintic that takes singular values to about 1
_ITERATIONS = 5
_SIZE = 0.2  # the root mean square of an update, which makes the rate mean what it does for Adam


def muon(rate: optax.Schedule, *, momentum: float, decay: float) -> optax.GradientTransformation:
    """Muon takes the hidden kernels as matrices; Adam takes the output layer and the rest."""

    def label(path: Any, value: Array) -> str:
        return "muon" if path[-1].key == "kernel" and value.shape[-1] > 2 else "adam"

    matrices = optax.chain(
        _orthogonal_momentum(momentum),
        optax.scale(_SIZE),
        optax.add_decayed_weights(decay),
        optax.scale_by_learning_rate(rate),
    )
    rules = {"muon": matrices, "adam": optax.adamw(rate, weight_decay=0.0, nesterov=True)}
    return optax.partition(rules, lambda params: jax.tree.map_with_path(label, params))


def _orthogonal_momentum(beta: float) -> optax.GradientTransformation:
    def update(gradient: Any, state: Any, params: Any = None) -> tuple[Any, Any]:
        mean, count = optax.tree.update_moment(gradient, state.mu, beta, 1), state.count + 1
        # Nesterov's step, with both terms corrected for the mean's start at zero.
        old, new = beta / (1 - beta ** (count + 1)), (1 - beta) / (1 - beta**count)
        kernels, tree = jax.tree.flatten(
            jax.tree.map(lambda m, g: old * m + new * g, mean, gradient)
        )
        updates = jax.tree.unflatten(tree, in_best_form(orthogonalised, kernels))
        return updates, state._replace(mu=mean, count=count)

    return optax.GradientTransformation(optax.contrib.scale_by_muon().init, update)


def orthogonalised(form: Form, kernels: list[Array]) -> list[Array]:
    """Each as a matrix from its inputs to its last axis, with values of about unit size."""
    matrices = [kernel.reshape(-1, kernel.shape[-1]) for kernel in kernels]
    is_tall = [len(matrix) > len(matrix.T) for matrix in matrices]
    wide = [matrix.T if tall else matrix for matrix, tall in zip(matrices, is_tall, strict=True)]
    stacks: dict[tuple[int, ...], list[int]] = {}
    for index, matrix in enumerate(wide):
        stacks.setdefault(tuple(map(max, matrix.shape, form.least_matrix)), []).append(index)

    is_exact = jax.config.values["jax_default_matmul_precision"] == "highest"
    results, dtype = list(kernels), "float32" if is_exact else form.rough
    for (rows, columns), indices in stacks.items():
        # Rows and columns of zeros stay zeros, and change nothing else.
        padded = [
            jnp.pad(wide[i], ((0, rows - len(wide[i])), (0, columns - len(wide[i].T))))
            for i in indices
        ]
        for i, found in zip(indices, _newton_schulz(jnp.stack(padded), dtype), strict=True):
            short, long = wide[i].shape
            found = found[:short, :long].astype(kernels[i].dtype) * long**0.5
            results[i] = (found.T if is_tall[i] else found).reshape(kernels[i].shape)
    return results


def _newton_schulz(x: Float[Array, "stack rows columns"], dtype: str) -> Array:
    first, third, fifth = _COEFFICIENTS
    x = (x / (jnp.linalg.norm(x, axis=(1, 2), keepdims=True) + 1e-8)).astype(dtype)
    for _ in range(_ITERATIONS):
        square = x @ x.mT
        x = first * x + (third * square + fifth * (square @ square)) @ x
    return x

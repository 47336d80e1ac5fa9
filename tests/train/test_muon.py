import jax
import numpy as np
import optax
import pytest

from jaxbeat.platforms import ACCELERATOR, CPU
from jaxbeat.train.muon import muon, orthogonalised

pytestmark = pytest.mark.usefixtures("quick_compiles")

SHAPES = {"a": (8, 5), "b": (5, 8), "conv": (3, 4, 6), "output": (6, 2)}


def layers(seed):
    normal = np.random.default_rng(seed).standard_normal
    return {n: {"kernel": normal(s, "f"), "bias": normal(s[-1], "f")} for n, s in SHAPES.items()}


def test_updates_and_state_are_those_of_optax():
    axes = {name: {"kernel": None, "bias": None} for name in SHAPES}
    for name in ("a", "b", "conv"):
        *inputs, output = range(len(SHAPES[name]))
        axes[name]["kernel"] = optax.contrib.MuonDimensionNumbers(tuple(inputs), output)
    rate, params = optax.linear_schedule(0.1, 0.01, 5), layers(0)
    theirs = optax.contrib.muon(
        rate, beta=0.9, weight_decay=0.1, muon_weight_dimension_numbers=axes, consistent_rms=0.2
    )
    results = []
    for rule in (muon(rate, momentum=0.9, decay=0.1), theirs):
        state, update = rule.init(params), jax.jit(rule.update)
        for step in (1, 2, 3):
            updates, state = update(layers(step), state, params)
        results.append((updates, state))
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, atol=1e-5), *results)


def test_an_accelerators_form_agrees_to_the_rounding_of_bfloat16():
    kernels = [layer["kernel"] for layer in layers(0).values()]
    run = jax.jit(orthogonalised, static_argnums=0)
    for rough, exact in zip(run(ACCELERATOR, kernels), run(CPU, kernels), strict=True):
        assert np.linalg.norm(rough - exact) < 0.1 * np.linalg.norm(exact)

import jax
import numpy as np
import pytest

from jaxbeat.models.transformer import Transformer

pytestmark = pytest.mark.usefixtures("quick_compiles")


def test_an_output_depends_on_its_context_and_on_no_padding():
    network = Transformer(stem_channels=(3,), width=8, depth=2, attention_heads=2, reach=4)
    module, mask = network.module(1), np.arange(60) < 45
    inputs = np.random.default_rng(0).standard_normal((60, 8, 1), "f")

    @jax.jit
    def influences(inputs):
        variables = module.init(jax.random.key(0), inputs, mask)
        return jax.jacrev(lambda x: module.apply(variables, x, mask)[20:45:24, 0])(inputs)

    middle, last = (np.flatnonzero(row.any(axis=(1, 2))) for row in np.array(influences(inputs)))
    assert (middle[0], middle[-1]) == (20 - network.context, 20 + network.context)
    assert last[-1] == 44

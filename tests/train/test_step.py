from dataclasses import replace

import jax
import numpy as np
import optax
import pytest

from jaxbeat import train
from jaxbeat.data.crop import FAR
from jaxbeat.systems.system import leaves_by_name
from jaxbeat.train.distributed import data_mesh
from jaxbeat.train.objective import crop_losses
from jaxbeat.train.step import abstract_batch, initial_state, make_step

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("quick_compiles")]
SMALL = {"channels": 8, "dilations": [1], "slow_dilations": []}


def small(name="beats/default", network=SMALL, **fields):
    return train.recipe(name, network=network, data={"crop_seconds": 1}, **{"batch": 4} | fields)


def inputs(recipe, optimizer):
    state, rng = (
        jax.jit(lambda: initial_state(recipe, optimizer, 0, None))(),
        np.random.default_rng(0),
    )
    batch = jax.tree.map(
        lambda v: rng.uniform(1, 50, v.shape).astype(v.dtype), abstract_batch(recipe)
    )
    return state, replace(batch, cuts=np.sort(batch.cuts))


def assert_close(first, second):
    """A fixed 1e-4 would be 13 steps of float32 at a gradient of 90: less than a sum of thousands
    of terms moves when XLA adds them in another order. So above 10 the bound grows with it."""

    def compare(a, b):
        np.testing.assert_allclose(a, b, atol=1e-5 * max(10, np.abs(b).max()))

    jax.tree.map(compare, first, second)


def test_a_cpus_step_gives_the_gradient_of_any_other_device():
    recipe, optimizer = small(accumulate=2), optax.sgd(1)
    state, batch = inputs(recipe, optimizer)
    steps = [jax.jit(make_step(recipe, optimizer, mesh)) for mesh in (data_mesh(), None)]
    assert len({step.lower(state, batch).as_text() for step in steps}) == 2
    assert_close(*(step(state, batch) for step in steps))


def test_the_program_does_not_grow_with_the_parts():
    def size(parts):
        recipe, optimizer = small(batch=16, accumulate=parts), optax.sgd(1)
        state = jax.eval_shape(lambda: initial_state(recipe, optimizer, 0, None))
        lowered = jax.jit(make_step(recipe, optimizer)).lower(state, abstract_batch(recipe))
        return len(lowered.as_text().splitlines())

    assert size(8) < 1.1 * size(1)


def test_rematerialising_changes_the_program_and_not_its_result():
    sizes = {"width": 32, "depth": 2, "attention_heads": 2, "reach": 25, "stem_channels": [4, 4]}
    results, barriers, optimizer = [], [], optax.sgd(1)
    for again in (False, True):
        recipe = small("beats/xl", sizes | {"rematerialise": again}, precision="float32")
        state, batch = inputs(recipe, optimizer)
        step = jax.jit(make_step(recipe, optimizer)).lower(state, batch)
        barriers.append(step.as_text().count("optimization_barrier"))
        results.append(step.compile()(state, batch))
    assert barriers[1] - barriers[0] == 2
    assert_close(*results)


def test_frozen_layers_stay_although_weights_decay():
    recipe = small(freeze=["*", "!front1", "!block0_conv/bias"], optimizer={"method": "adam"})
    optimizer = recipe.optimizer.build(10)
    state, batch = inputs(recipe, optimizer)
    after, _ = jax.jit(make_step(recipe, optimizer))(state, batch)
    old, new = (leaves_by_name(s["variables"]["params"]) for s in (state, after))
    moved = {name for name in old if not np.array_equal(old[name], new[name])}
    assert moved == {"front1/kernel", "front1/bias", "block0_conv/bias"}


def test_a_label_at_the_start_counts_only_where_the_clip_starts_too():
    changes = {"targets": {"shape": "frames", "ignored_start": 4}, "augment": {"stretch": 0}}
    recipe = train.recipe("onsets/default", network={"dilations": [1]}, **changes)
    variables = jax.jit(lambda: initial_state(recipe, optax.sgd(1), 0, None))()["variables"]
    frames = np.ones(abstract_batch(recipe).frames.shape[1:], "f")

    @jax.jit
    def loss(event, is_cut):
        distance = np.arange(len(frames))[:, None] - event
        row = train.Batch(frames=frames, distance=distance, seed=1, start=1 * is_cut)
        return crop_losses(recipe, variables, jax.random.key(0), row)[0]["loss"]

    assert loss(3.0, True) == loss(FAR, True)
    assert loss(4.0, True) > loss(FAR, True)
    assert loss(0.0, False) > loss(FAR, False)


@pytest.mark.parametrize(
    ("name", "network"),
    [
        ("beats/default", {"channels": 8, "slow_channels": 8, "dilations": [1] * 6}),
        ("beats/xl", {"width": 32, "depth": 4, "attention_heads": 2, "stem_channels": [4, 4]}),
    ],
)
def test_silence_gives_a_new_network_an_ordinary_gradient(name, network):
    recipe, optimizer = small(name, network, precision="float32"), optax.sgd(1)
    state, batch = inputs(recipe, optimizer)
    _, metrics = jax.jit(make_step(recipe, optimizer))(
        state, replace(batch, frames=0 * batch.frames)
    )
    assert metrics["gradient_norm"] < 1e4


def test_a_gradient_whose_square_overflows_is_clipped_and_not_lost():
    optimizer = train.Optimizer(method="sgd", learning_rate=1, momentum=0, clip_norm=5).build(10)
    gradient = {"bias": np.float32([3e25, 4e25])}
    update, _ = optimizer.update(gradient, optimizer.init(gradient), gradient)
    np.testing.assert_allclose(update["bias"], [-3, -4], rtol=1e-5)

import jax
import numpy as np
import optax
import pytest

from jaxbeat.data.examples import FAR
from jaxbeat.train import recipe_files
from jaxbeat.train.mesh import data_mesh
from jaxbeat.train.recipe import parse
from jaxbeat.train.step import abstract_batch, example_loss, initial_state, make_step

pytestmark = pytest.mark.usefixtures("quick_compiles")


def test_a_cpus_step_gives_the_gradient_of_any_other_device():
    network = ["channels=8", "dilations=[1]", "slow_dilations=[]"]
    changes = ["batch=4", "data.crop_seconds=1", *(f"system.network.{n}" for n in network)]
    recipe, optimizer = parse(recipe_files.read("beats/default", changes), "tiny"), optax.sgd(1)
    state, rng = (
        jax.jit(lambda: initial_state(recipe, optimizer, 0, None))(),
        np.random.default_rng(0),
    )
    batch = {
        k: rng.uniform(1, 50, v.shape).astype(v.dtype) for k, v in abstract_batch(recipe).items()
    }
    steps = [jax.jit(make_step(recipe, optimizer, mesh)) for mesh in (data_mesh(), None)]
    assert len({step.lower(state, batch).as_text() for step in steps}) == 2
    on_cpu, anywhere = (step(state, batch) for step in steps)
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, atol=1e-4), on_cpu, anywhere)


def test_a_label_at_the_start_counts_only_where_the_clip_starts_too():
    changes = ["targets.shape=frames", "augment.stretch=0", "system.network.dilations=[1]"]
    recipe = parse(recipe_files.read("onsets/broaden", changes), "tiny")
    variables = jax.jit(lambda: initial_state(recipe, optax.sgd(1), 0, None))()["variables"]
    example = {k: np.ones(v.shape[2:], v.dtype) for k, v in abstract_batch(recipe).items()}

    @jax.jit
    def loss(event, is_cut):
        crop = {"nearest": event * example["nearest"], "is_cut": is_cut, "length": recipe.span}
        return example_loss(recipe, variables, jax.random.key(0), example | crop)[0]

    assert loss(3.0, True) == loss(FAR, True)
    assert loss(4.0, True) > loss(FAR, True)
    assert loss(0.0, False) > loss(FAR, False)

import re

import jax
import numpy as np
import pytest
from jax.sharding import AbstractMesh, NamedSharding, PartitionSpec

from experiments.tables import TABLES
from jaxbeat.train import recipe_files
from jaxbeat.train.config import read as recipe_for
from jaxbeat.train.optimizer import Optimizer
from jaxbeat.train.step import abstract_batch, initial_state, make_step

# Rows that differ in their numbers alone take the same paths through the code.
VARIANTS = {
    re.sub(r"[\d, .]", "", repr(recipe := run.resolved())): (f"{table}: {row}", recipe)
    for table, rows in TABLES.items()
    for row, run in rows.items()
}
RECIPES = dict(VARIANTS.values()) | {name: recipe_for(name) for name in recipe_files.shipped()}


def step_and_inputs(recipe):
    optimizer = recipe.optimizer.build(recipe.steps)
    state = jax.eval_shape(lambda: initial_state(recipe, optimizer, 0, None))
    return make_step(recipe, optimizer), state, abstract_batch(recipe)


@pytest.mark.parametrize("name", {repr(recipe): name for name, recipe in RECIPES.items()}.values())
@pytest.mark.slow
def test_every_recipe_and_variant_has_a_training_step(name):
    recipe = RECIPES[name]
    step, state, batch = step_and_inputs(recipe)
    assert bool(state["variables"]["params"]) == (recipe.steps > 0)
    if recipe.steps:
        after, metrics = jax.eval_shape(step, state, batch)
        assert metrics["loss"].shape == ()
        assert after["variables"] == state["variables"]


@pytest.mark.parametrize(
    ("name", "width"),
    [("onsets/blstm", 160), ("beats/blstm", 120), ("beats/lstm-comb", 52), ("onsets/cnn", 240)],
)
def test_input_widths_are_the_papers(name, width):
    features = recipe_for(name).system.features
    inputs = jax.eval_shape(
        lambda second: features.finish(features.analyse(second), np.ones(100, bool)),
        np.zeros(features.sample_rate, "f"),
    )
    assert (inputs.shape[0], inputs.shape[1] * inputs.shape[2]) == (100, width)


@pytest.mark.parametrize(
    "name", ["beats/default", "beats/xl", "beats/sdc", "onsets/blstm", "onsets/cnn"]
)
@pytest.mark.slow
def test_the_step_lowers_for_eight_gpus_or_tpus_in_bfloat16(name):
    step, state, batch = step_and_inputs(recipe_for(name, ["precision=bfloat16"]))
    mesh = AbstractMesh((8,), ("data",))

    def placed(tree, *axes):
        sharding = NamedSharding(mesh, PartitionSpec(*axes))
        return jax.tree.map(
            lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=sharding), tree
        )

    export = jax.export.export(jax.jit(step), platforms=["cuda", "tpu"])
    exported = export(placed(state), placed(batch, "data"))
    assert (exported.platforms, exported.nr_devices) == (("cuda", "tpu"), 8)
    assert "bf16" in exported.mlir_module()


def test_xl_is_large():
    _, state, _ = step_and_inputs(recipe_for("beats/xl"))
    assert sum(leaf.size for leaf in jax.tree.leaves(state["variables"])) > 10_000_000


@pytest.mark.parametrize("steps", [100, 1000])
def test_schedules_scale_with_the_run(steps):
    def rates(optimizer, *fractions):
        return [float(optimizer.rate(steps)(round(f * steps))) for f in fractions]

    assert rates(recipe_for("beats/sdc").optimizer, 0, 0.49, 0.51) == pytest.approx(
        [2e-3, 2e-3, 4e-4]
    )
    decay = Optimizer(
        method="sgd", learning_rate=1.0, schedule="exponential", final_factor=0.995**300
    )
    assert rates(decay, 0, 0.1, 1) == pytest.approx([1, 0.995**30, 0.995**300], rel=1e-5)


def test_sgd_follows_ramoss_rising_momentum():
    optimizer = recipe_for("onsets/cnn").optimizer.build(100)
    gradient, velocity = {"kernel": np.ones((), "f")}, 0.0
    state, update = optimizer.init(gradient), jax.jit(optimizer.update)
    for step in range(30):
        velocity = np.interp(step, [5, 10], [0.45, 0.9]) * velocity + 1
        change, state = update(gradient, state, gradient)
        assert float(change["kernel"]) == pytest.approx(-0.05 * velocity, rel=1e-5)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_recipe_saved_on_windows_reads(tmp_path, encoding):
    path = tmp_path / "mine.toml"
    path.write_text('extends = "beats/default"\r\nsteps = 7\r\n', encoding)
    assert recipe_for(str(path)) == recipe_for("beats/default", ["steps=7"])

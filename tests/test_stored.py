"""What a release stored must open in every later one. Never regenerate `stored/`: add to it."""

import shutil
from contextlib import closing
from pathlib import Path

import jax
import numpy as np

import jaxbeat
from jaxbeat.train import recipe_files
from jaxbeat.train.checkpoints import Checkpoints
from jaxbeat.train.recipe import parse
from jaxbeat.train.step import initial_state

RUN = Path(__file__).parent / "stored/run-v1"


def test_a_version_1_model_gives_the_activations_that_it_gave():
    time = np.arange(22_050) / 22_050
    samples = (np.sin(2000 * time + 9000 * time**2) * (time % 0.4) + time % 0.01).astype("f")
    activations = jax.jit(jaxbeat.load("beats", RUN).activations)(samples)
    np.testing.assert_allclose(
        activations, np.loadtxt(RUN.with_name("activations-v1.txt")), atol=1e-3
    )


def test_a_version_1_recipe_and_checkpoint_open(tmp_path):
    recipe = parse(recipe_files.read(str(RUN / "recipe.json")), "recipe.json")
    optimizer = recipe.optimizer.build(recipe.steps)
    state = jax.jit(lambda: initial_state(recipe, optimizer, 0, None))()
    folder = shutil.copytree(RUN / "checkpoints", tmp_path / "checkpoints")
    with closing(Checkpoints(folder, print)) as checkpoints:
        saved, progress = checkpoints.restore({"state": state, "best": state["variables"]})
    assert (progress.step, progress.loader_position) == (20, 160)
    (member,) = jaxbeat.load("beats", RUN).members
    jax.tree.map(np.testing.assert_array_equal, saved["state"]["variables"], member)

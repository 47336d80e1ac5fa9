"""The scripts under examples/ run, and leave a model."""

import ast
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import jaxbeat
from experiments.synthetic.songs import write_songs

EXAMPLES = Path(__file__).parent.parent / "examples"


@pytest.fixture(scope="module")
def songs(tmp_path_factory):
    folder = write_songs(tmp_path_factory.mktemp("songs"), count=3, seconds=10, sample_rate=22_050)
    for song in folder.glob("*.flac"):
        np.save(song.with_suffix(".mert.npy"), np.random.default_rng(0).normal(size=(750, 16)))
    (folder / "synthetic-002.beats").unlink()
    return folder


@pytest.mark.parametrize(
    "name", ["conformer", "tempo_head", "pcen", "own_loop", "mean_teacher", "feature_probe"]
)
@pytest.mark.slow
def test_an_example_trains_a_model(name, songs, tmp_path, quick_compiles):
    devices = {"JAX_NUM_CPU_DEVICES": "2" if name in ("own_loop", "mean_teacher") else "1"}
    command = [sys.executable, EXAMPLES / f"{name}.py", songs, tmp_path, "1"]
    done = subprocess.run(command, env=os.environ | devices, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "JaxbeatWarning" not in done.stderr
    assert "'f_measure': " in done.stdout
    assert (tmp_path / "params.npz").exists()


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.py")), ids=lambda path: path.name)
def test_an_example_uses_only_public_names(path):
    public = {
        name: getattr(jaxbeat, name) for name in ("decode", "features", "models", "study", "train")
    }
    public["jaxbeat"] = jaxbeat
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("jaxbeat"):
            assert {alias.name for alias in node.names} <= set(public[node.module].__all__)
        if isinstance(node, ast.Import):
            assert not any(alias.name.startswith("jaxbeat.") for alias in node.names)
        if isinstance(node, ast.Attribute):
            module = public.get(getattr(node.value, "id", None))
            assert node.attr in module.__all__ if module else not node.attr.startswith("_")

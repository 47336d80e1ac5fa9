"""What a release stored must open in every later one. Never regenerate `stored/`: add to it."""

import json
import re
import shutil
import wave
from contextlib import closing
from pathlib import Path

import jax
import msgspec
import numpy as np
import pytest
from flax.traverse_util import unflatten_dict

import jaxbeat
from jaxbeat import train
from jaxbeat.cli.main import main
from jaxbeat.errors import JaxbeatWarning, OptionError
from jaxbeat.kinds import from_plain
from jaxbeat.models.network import Network
from jaxbeat.models.numbered import named
from jaxbeat.train import recipe_files
from jaxbeat.train.checkpoints import Checkpoints
from jaxbeat.train.config import read
from jaxbeat.train.run_folder import RunFolder
from jaxbeat.train.step import initial_state

RUN = Path(__file__).parent / "stored/run-v1"
STOPPED = RUN.with_name("stopped-v1")  # a run that SIGTERM ended
NUMBERED = json.loads(RUN.with_name("numbered-layers-v1.json").read_text())
STOPPED_WITH = [
    "steps=40",
    "validations=1",
    "data.crop_seconds=2.0",
    "optimizer.method=adam",
    "system.features.bands=24",
    "system.network.channels=4",
    "system.network.group_channels=[2, 2]",
    "system.network.dilations=[1]",
    "system.network.slow_dilations=[]",
]


def test_a_version_1_model_gives_the_activations_that_it_gave():
    time = np.arange(22_050) / 22_050
    samples = (np.sin(2000 * time + 9000 * time**2) * (time % 0.4) + time % 0.01).astype("f")
    activations = jax.jit(jaxbeat.load("beats", RUN).activations)(samples)
    np.testing.assert_allclose(
        activations, np.loadtxt(RUN.with_name("activations-v1.txt")), atol=1e-3
    )


@pytest.mark.parametrize("stored", NUMBERED, ids=lambda stored: stored["network"]["kind"])
def test_numbered_layers_get_their_names(stored, quick_compiles):
    """Layers of one shape could swap unnoticed, but for the outputs that version 1 gave."""
    network, rng = from_plain(stored["network"], Network), np.random.default_rng(0)
    arrays = {name: rng.uniform(-0.6, 0.6, s).astype("f") for name, s in stored["shapes"].items()}
    arrays |= {name: 1 + values for name, values in arrays.items() if name.endswith("/var")}
    inputs = rng.standard_normal(stored["inputs"]).astype("f")
    variables = named(unflatten_dict(arrays, sep="/"), network)
    outputs = jax.jit(network.module(1).apply)(variables, inputs, np.ones(len(inputs), bool))
    np.testing.assert_allclose(outputs[:, 0], stored["outputs"], atol=1e-4)
    assert not [layer for layer in variables["params"] if layer[0].isupper()]


def test_a_version_1_recipe_and_checkpoint_open(tmp_path):
    recipe = train.recipe(RUN / "recipe.json")
    optimizer = recipe.optimizer.build(recipe.steps)
    state = jax.jit(lambda: initial_state(recipe, optimizer, 0, None))()
    shutil.copytree(RUN / "checkpoints", tmp_path / "checkpoints")
    with closing(Checkpoints(tmp_path)) as checkpoints:
        like = {"state": state, "best": state["variables"]}
        saved, progress = checkpoints.restore(like, recipe.system.network)
    assert progress.step == 20
    (member,) = jaxbeat.load("beats", RUN).members
    jax.tree.map(np.testing.assert_array_equal, saved["state"]["variables"], member)


def write_clicks(folder, periods=(9000, 11_025)):
    """The data of a stopped run. Whole numbers alone make it, so its bytes never vary."""
    folder.mkdir()
    time = np.arange(3 * 22_050)
    for period in periods:
        with wave.open(str(folder / f"{period}.wav"), "wb") as file:
            file.setparams((1, 2, 22_050, 0, "NONE", ""))
            file.writeframes(((time % period < 300) * (time % 20 - 10) * 2000).astype("<i2"))
        beats = enumerate(time[::period] / 22_050)
        (folder / f"{period}.beats").write_text("".join(f"{t:.3f} {i % 4 + 1}\n" for i, t in beats))
    return folder


def stopped_command(folder, *more):
    sets = [word for change in (*STOPPED_WITH, *more) for word in ("--set", change)]
    return ["train", "beats/default", f"--data={folder}/clicks", f"--out={folder}/run", *sets]


@pytest.fixture
def upgrade(monkeypatch, tmp_path_factory):
    """To a release in which the defaults have other networks, features and training."""

    def install():
        folder = shutil.copytree(recipe_files.SHIPPED, tmp_path_factory.mktemp("new") / "recipes")
        for path in folder.glob("*/default.toml"):
            text = re.sub(r"fmin = .*", "fmin = 41.0", path.read_text())
            text = text.replace("batch = 8", "batch = 3").replace('"tcn"', '"tcn"\nchannels = 5')
            path.write_text(text)
        monkeypatch.setattr(recipe_files, "SHIPPED", folder)

    return install


@pytest.mark.slow
def test_a_version_1_run_resumes_on_its_own_recipe(upgrade, quick_compiles, tmp_path, capsys):
    shutil.copytree(STOPPED, tmp_path, dirs_exist_ok=True)
    write_clicks(tmp_path / "clicks")
    upgrade()
    assert main(stopped_command(tmp_path, "batch=4")) == 2
    assert "other settings (batch: 8 -> 4)." in capsys.readouterr().err
    assert main(stopped_command(tmp_path)) == 0
    messages = capsys.readouterr().err
    assert "beats/default has changed since this run began" in messages
    assert "Resuming from step 6 " in messages
    assert jaxbeat.load("beats", tmp_path / "run").config.features.fmin == 30


def test_a_version_1_run_whose_split_cannot_be_confirmed_trains_only_on_what_it_has_seen(
    quick_compiles, tmp_path
):
    def corpus():
        return RunFolder(run).data(train.recipe(run / "recipe.json"), [tmp_path / "clicks"])

    run = shutil.copytree(STOPPED / "run", tmp_path / "run")
    write_clicks(tmp_path / "clicks", (9000, 11_025, 8000))
    with pytest.raises(OptionError, match="on other clips, labels or splits"):
        corpus()
    (run / "seen.txt").write_text("9000\n11025\n")
    with pytest.warns(JaxbeatWarning, match=r"only the clips in seen\.txt train"):
        assert {recording.name for recording in corpus().train} == {"9000", "11025"}


@pytest.mark.slow
def test_a_version_2_run_resumes_on_its_split_with_its_weights_and_frozen_layers(
    quick_compiles, tmp_path
):
    """It began with `repeats=[2, 1]`, `freeze=["Dense_0"]` and three dealt folds."""
    out = shutil.copytree(RUN.with_name("stopped-v2") / "run", tmp_path / "run")
    periods = {"a": (9000, 11_025, 8000), "b": (7000, 12_000, 13_000)}
    data = [write_clicks(tmp_path / name, own) for name, own in periods.items()]
    recipe, lines = train.recipe(out / "recipe.json"), []
    assert recipe.freeze == ("front0",)
    names = [recording.name for recording in RunFolder(out).data(recipe, data).train]
    assert names == ["9000", "9000", "7000"]  # as that release listed them

    run = train.fit(recipe, data=data, out=out, on_metrics=lines.append)
    assert (lines[0]["step"], run.system.seen.names) == (5, ["7000", "9000"])
    (data[1] / "7000.beats").write_text("1\n2\n")
    with pytest.raises(OptionError, match="on other clips, labels or splits"):
        train.fit(recipe, data=data, out=out)


@pytest.mark.parametrize("version", [2, 3])
def test_after_an_upgrade_only_the_users_own_settings_must_agree(tmp_path, upgrade, version):
    def settled(name, *changes):
        return RunFolder(tmp_path).settle(read(name, changes), None)[0]

    begun = read("beats/default", ["steps=7"])
    (tmp_path / "recipe.json").write_bytes(msgspec.json.encode(begun))
    asked = {"request": {"extends": "beats/default", "changes": [{"steps": 7}]}}
    kept = asked if version == 2 else {"based_on": "beats/default", "chosen": ["steps"]}
    record = {"format": version, "inputs": {"init": None}} | kept
    (tmp_path / "run.json").write_text(json.dumps(record))
    upgrade()
    assert settled("beats/default", "steps=7") == begun
    for other in (
        ("beats/default", "steps=7", "batch=4"),
        ("beats/default",),
        ("beats/live", "steps=7"),
    ):
        with pytest.raises(OptionError, match="other settings"):
            settled(*other)


@pytest.mark.parametrize(
    ("name", "model"),
    [("beats/default", str(RUN)), ("beats/live", "live"), ("onsets/default", "default")],
)
def test_a_default_recipe_takes_the_network_of_an_earlier_model(upgrade, name, model):
    upgrade()
    recipe, theirs = read(name, [], model), jaxbeat.load(name.split("/")[0], model).config
    assert recipe.system.features == theirs.features
    assert recipe.system.network.channels == theirs.network.channels != 5
    assert recipe.batch == 3
    assert read(name, ["system.network.channels=5"], model).system.network.channels == 5


def test_a_papers_recipe_keeps_its_own_network():
    with pytest.raises(OptionError, match=r"has none of this recipe's layers: network\.kind"):
        train.Pieces(train.recipe("beats/blstm"), init=RUN)

"""Training from Python, with steps of a user's own."""

import json
import pickle
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import flax.linen as nn
import jax
import jax.numpy as jnp
import msgspec
import numpy as np
import optax
import pytest
import soundfile

import jaxbeat
from jaxbeat import JaxbeatError, decode, models, train
from jaxbeat.cli.main import main
from jaxbeat.systems.system import leaves_by_name
from jaxbeat.train.config import read, settled

pytestmark = pytest.mark.usefixtures("quick_compiles")


class Smoother(models.Network, frozen=True, kw_only=True, tag="smoother"):
    width: int = 8

    @property
    def context(self):
        return 2

    def layers(self, inputs, mask, *, heads, train):
        x = nn.BatchNorm(not train, axis_name="batch")(inputs.reshape(len(inputs), -1))
        x = nn.tanh(nn.Conv(self.width, (5,))(models.masked(x, mask)))
        return nn.Dense(heads)(models.embedding(x))


class Squares(train.Loss, frozen=True, kw_only=True, tag="squares"):
    def __call__(self, logits, crop):
        target, weight = crop.targets()
        return (weight * (jax.nn.sigmoid(logits) - target) ** 2).sum(axis=0)


class Signs(train.Optimizer, frozen=True, kw_only=True, tag="signs"):
    def transformation(self, rate, steps):
        return optax.sign_sgd(rate)


class Quieter(train.Augment, frozen=True, kw_only=True, tag="quieter"):
    factor: float = 0.5

    def __call__(self, key, crop):
        return replace(crop, frames=crop.frames * self.factor)


class Length(models.ClipHead, frozen=True, kw_only=True, tag="count"):
    def target(self, times, audio):
        return None if audio.stem.endswith("0") else len(times) / 10

    def loss(self, outputs, target, *, speed):
        return (outputs[0] - target) ** 2


class Metronome(decode.Decoder, frozen=True, kw_only=True, tag="metronome"):
    finds = "beats"

    def __call__(self, activations, length, *, fps, duration=None):
        return decode.events_at(jnp.arange(0, len(activations), 25), length // 25, fps=fps)


def mine(**fields):
    steps = {"network": Smoother(), "loss": Squares(), "optimizer": Signs, "augment": Quieter}
    heads = {"heads": ["beat", "downbeat", "onset", "kick"], "clip_heads": [Length()]}
    small = {"steps": 10, "batch": 4, "validations": 1, "data": {"crop_seconds": 2}}
    return train.recipe("beats/default", decoder=Metronome(), **steps | heads | small | fields)


@pytest.fixture(scope="module")
def folders(songs, tmp_path_factory):
    """One with beats and kicks, and one with onsets alone."""
    first, second = tmp_path_factory.mktemp("first"), tmp_path_factory.mktemp("second")
    for index, song in enumerate(sorted(songs.glob("*.flac"))):
        folder, suffix = (first, ".beats") if index < 3 else (second, ".onsets")
        shutil.copy(song, folder)
        shutil.copy(song.with_suffix(suffix), folder)
    np.savetxt(first / "synthetic-001.kick", np.loadtxt(songs / "synthetic-001.beats")[::2, 0])
    return [first, second]


@pytest.fixture(scope="module")
def trained(folders, tmp_path_factory):
    """A run on a thread, and the metrics that it reported."""
    out, lines = tmp_path_factory.mktemp("run"), []
    with ThreadPoolExecutor(1) as thread:
        job = thread.submit(train.fit, mine(), data=folders, out=out, on_metrics=lines.append)
    return job.result(), lines


@pytest.fixture(scope="module")
def samples(songs):
    return soundfile.read(songs / "synthetic-000.flac", dtype="float32")[0][22_050 : 3 * 22_050]


def test_every_step_of_a_run_can_be_the_users(trained):
    run, lines = trained
    stored = (run.folder / "metrics.jsonl").read_text().splitlines()
    assert lines == list(map(json.loads, stored)) and len(lines) == 10
    for head in ("beat", "downbeat", "onset", "kick", "count"):
        assert any(line[f"{head}_loss"] > 0 for line in lines)
    assert {"f_measure", "onset_f_measure", "kick_f_measure", "count_loss"} <= set(run.scores)

    recipe = json.loads((run.folder / "recipe.json").read_text())
    kinds = [recipe[step]["kind"] for step in ("loss", "optimizer", "augment")]
    assert kinds == ["squares", "signs", "quieter"]
    assert (recipe["augment"]["stretch"], recipe["optimizer"]["clip_norm"]) == (0.25, 1)
    record = json.loads((run.folder / "run.json").read_text())
    assert __file__ in [code["file"] for code in record["code"]]
    (copy,) = (run.folder / "code").rglob("test_own_steps.py")
    assert copy.read_bytes() == Path(__file__).read_bytes()


def test_the_same_call_returns_the_run_and_another_is_refused(trained, folders):
    run, _ = trained
    again = train.fit(mine(), data=folders, out=run.folder, on_metrics=pytest.fail)
    assert again.scores == run.scores
    jax.tree.map(np.testing.assert_array_equal, again.system.params, run.system.params)
    with pytest.raises(JaxbeatError, match=r"network\.width: 8 -> 9"):
        train.fit(mine(network=Smoother(width=9)), data=folders, out=run.folder)
    with pytest.raises(JaxbeatError, match=r"batch: 4 -> 2"):
        train.fit(msgspec.structs.replace(mine(), batch=2), data=folders, out=run.folder)


def test_a_system_serves_as_a_model_and_can_be_saved(trained, samples, tmp_path):
    system = trained[0].system
    system.save(tmp_path)
    for model in (system, tmp_path):
        beats = jaxbeat.track_beats(samples, sample_rate=22_050, model=model).beats
        assert beats.tolist() == [0, 0.5, 1, 1.5]
    assert jaxbeat.load("onsets", system).config.decoded_heads == ("onset",)
    assert len((tmp_path / "seen.txt").read_text().split()) == 4
    with pytest.raises(JaxbeatError, match="already holds a model"):
        system.save(tmp_path)


def test_embeddings_logits_and_activations_follow_from_each_other(trained, samples):
    system = trained[0].system
    last = system.params["Dense_0"]
    outputs = system.embeddings(samples) @ last["kernel"] + last["bias"]
    np.testing.assert_allclose(system.logits(samples), outputs[:, :4], atol=1e-5)
    np.testing.assert_allclose(system.activations(samples), nn.sigmoid(outputs[:, :4]), atol=1e-5)
    np.testing.assert_allclose(system.clip_outputs(samples)["count"], outputs[:, 4].mean(), 1e-4)

    blank = system.with_params(jax.tree.map(np.zeros_like, system.params))
    assert not blank.logits(samples).any()
    with pytest.raises(JaxbeatError, match="Dense_0/bias: '5' -> '4'"):
        system.with_params(system.params | {"Dense_0": last | {"bias": np.zeros(4)}})


@pytest.mark.slow
def test_a_loop_of_ones_own_takes_the_steps_of_a_run(folders, tmp_path):
    recipe, lines = mine(steps=3), []
    run = train.fit(recipe, data=folders, out=tmp_path, on_metrics=lines.append)
    pieces = train.Pieces(recipe, data=folders)
    states, step = [pieces.initial_state()], jax.jit(pieces.step)
    for batch, line in zip(pieces.batches(), lines, strict=True):
        state, metrics = step(states[-1], batch)
        assert metrics["loss"] == pytest.approx(line["loss"], rel=1e-5)
        states.append(state)
    assert pieces.scores(pieces.system(state)) == pytest.approx(run.scores, rel=1e-4)
    assert next(pieces.batches(start=2)).seed.tolist() == batch.seed.tolist()
    first, second = (state["variables"]["params"]["Dense_0"]["kernel"] for state in states[:2])
    assert np.abs(second - first).max() == pytest.approx(
        0.004, rel=1e-4
    )  # the sign, times the rate


def test_a_fine_tune_keeps_the_heads_that_it_has_and_scores_unseen_clips(
    trained, folders, samples, tmp_path, capsys
):
    start = replace(trained[0].system, calibration=jaxbeat.load("beats").calibration)
    changes = {"freeze": ["*", "!Dense_0/bias"], "steps": 1}
    recipe = mine(heads=["beat", "downbeat", "kick"], clip_heads=[], **changes)
    with pytest.warns(jaxbeat.JaxbeatWarning, match="has trained on 1 of the 1 validation"):
        run = train.fit(recipe, data=folders[0], out=tmp_path, init=start)
    messages = capsys.readouterr().err
    assert "2 clips (0.3 min) to train on, 1 clips" in messages
    assert f"Before:     f_measure {run.scores_before['f_measure']:.3f}" in messages
    change = run.system.logits(samples) - start.logits(samples)[:, np.array([0, 1, 3])]
    assert np.abs(change).max() == pytest.approx(0.0004, rel=0.01)  # one step of the biases
    assert leaves_by_name(run.system.params).keys() == leaves_by_name(start.params).keys()
    assert run.system.calibration is jaxbeat.load("beats", tmp_path).calibration is None


@pytest.mark.parametrize(("task", "name"), [("beats", "default"), ("onsets", "default")])
def test_a_fine_tune_keeps_the_models_decoder_unless_told_otherwise(task, name):
    def decoder(**fields):
        return settled(train.recipe(f"{task}/default", **fields), model).system.decoder

    model, usual = jaxbeat.load(task, name), train.recipe(f"{task}/default").system.decoder
    assert decoder() == model.config.decoder != usual
    assert decoder(decoder={"threshold": 0.7}) == msgspec.structs.replace(
        model.config.decoder, threshold=0.7
    )
    assert decoder(from_init=[]) == usual
    command = read(f"{task}/default", [f"system.decoder.threshold={usual.threshold}"], name)
    assert settled(command, model).system.decoder.threshold == usual.threshold


def test_equal_recipes_fine_tune_alike():
    recipe, model = train.recipe("beats/default", steps=5), jaxbeat.load("beats", "open")
    spelt_out = train.recipe("beats/default", steps=5, decoder=recipe.system.decoder)
    others = [msgspec.structs.replace(recipe), pickle.loads(pickle.dumps(recipe)), spelt_out]
    assert others == [recipe] * 3 and not hasattr(recipe, "__dict__")
    assert [settled(other, model).system for other in (recipe, *others)] == [model.config] * 4


class Untagged(Smoother, frozen=True, kw_only=True):
    pass


class Listed(models.Network, frozen=True, kw_only=True, tag="listed"):
    sizes: list[int]


class Nested(models.Network, frozen=True, kw_only=True, tag="nested"):
    inner: models.Network


class Impostor(models.Network, frozen=True, kw_only=True, tag="tcn"):
    pass


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"network": Untagged()}, "Untagged needs a tag of its own"),
        ({"network": Nested(inner=Untagged())}, "Untagged needs a tag of its own"),
        ({"network": Impostor}, "Impostor needs a tag of its own"),
        ({"network": Listed(sizes=[1])}, "cannot be stored"),
        ({"network": {"kind": "absent"}}, "Unknown kind 'absent' - at `system.network`.*--import"),
        ({"network": {"chanels": 3}}, "unknown field `chanels` - at `system.network`"),
        ({"network": {"dilations": [1, 0]}}, r">= 1 - at `system.network.dilations\[1\]`"),
        ({"optimizer": optax.adam(1e-3)}, "optimizer: a recipe cannot store"),
        ({"loss": Smoother()}, "Unknown kind 'smoother' - at `loss`"),
        ({"heads": ["downbeat", "beat"]}, '"beat" must be the first'),
        ({"heads": ["beat", "../kick"]}, "must be one word"),
        ({"heads": ["kick"]}, "finds beats, and no head does"),
        ({"head_weights": {"snare": 2}}, "'snare', which is no head"),
    ],
)
def test_a_recipe_that_would_not_mean_what_it_says_is_refused(fields, cause):
    with pytest.raises(JaxbeatError, match=cause):
        train.recipe("beats/default", **fields)


def test_a_step_may_hold_another():
    network = Nested(inner=Smoother(width=3))
    assert train.recipe("beats/default", network=network).system.network == network


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"freeze": ["Dense_9"]}, "matches none of the layers BatchNorm_0, Conv_0, Dense_0"),
        ({"freeze": ["*"]}, "every layer is frozen"),
        ({"heads": ["beat", "snare"]}, "no training clip has labels for the head 'snare'"),
    ],
)
def test_a_run_that_would_teach_nothing_is_refused(folders, fields, cause):
    with pytest.raises(JaxbeatError, match=cause):
        train.Pieces(mine(**fields), data=folders)


@pytest.mark.parametrize("form", ["toml", "inline", "json", "set"])
def test_a_recipe_nested_too_deep_is_refused(form, tmp_path, capsys):
    path, deep = tmp_path / f"deep.{'json' if form == 'json' else 'toml'}", ".".join("a" * 5000)
    texts = {"inline": "a = " + "[" * 5000 + "]" * 5000, "json": '{"a":' * 5000 + "1" + "}" * 5000}
    path.write_text(texts.get(form, f"{deep} = 1"))
    config = ["beats/default", f"--set={deep}=1"] if form == "set" else [str(path)]
    assert main(["train", *config, "--data", "none", "--out", str(tmp_path / "run")]) == 2
    assert "levels deep" in capsys.readouterr().err


MAIN = "import sys; from jaxbeat.cli.main import main; sys.exit(main())"
OWN_FILE = """
import flax.linen as nn
from jaxbeat import features, models

class Plain(models.Network, frozen=True, kw_only=True, tag="plain"):
    def layers(self, inputs, mask, *, heads, train):
        return nn.Dense(heads)(inputs.reshape(len(inputs), -1)) + OFFSET

class Louder(features.Spectrogram, frozen=True, kw_only=True, tag="louder"):
    def analyse(self, samples):
        return 2 * super().analyse(samples)

OFFSET = 0
"""


@pytest.mark.slow
def test_commands_use_a_file_only_when_told_to_import_it(songs, tmp_path):
    def run(*command, status=0):
        program = [sys.executable, "-B", "-c", MAIN] if command[0] != "git" else []
        done = subprocess.run([*program, *command], cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == status, done.stderr
        return done.stdout + done.stderr

    (tmp_path / "own.py").write_text(OWN_FILE)
    run("git", "init", "-q")
    run("git", "add", "own.py")
    run("git", "-c", "user.name=a", "-c", "user.email=a@example.org", "commit", "-qm", "Start")
    recipe = ["onsets/default", f"--data={songs}", "--import=own.py"]
    recipe += ["--set=system.network.kind=plain", "--set=system.features.kind=louder"]
    assert "Preparing 4 clips, 2 at a time" in run("prepare", *recipe, "--workers=2")
    assert "Preparing" not in run("train", *recipe, "--out=run", "--steps=1")
    (code,) = json.loads((tmp_path / "run/run.json").read_text())["code"]
    assert (code["commit"], code["modified"]) == (run("git", "rev-parse", "HEAD").strip(), False)

    onsets = ["onsets", str(songs / "synthetic-000.flac"), "--model=run"]
    assert "give --import" in run(*onsets, status=1)
    assert "nothing found" not in run(*onsets, "--import=own")
    (tmp_path / "own.py").write_text(OWN_FILE.replace("OFFSET = 0", "OFFSET = -1000"))
    assert "the code of the network computes" in run(*onsets, "--import=own.py", status=1)
    assert (tmp_path / "run/code/own.py").read_text() == OWN_FILE

"""Beat This! beside its authors' package, with random weights."""

import os
import sys
from functools import partial
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxbeat
from jaxbeat.cli.main import main
from jaxbeat.convert import from_checkpoint, variables_of
from jaxbeat.data.crop import FAR, Crop
from jaxbeat.data.targets import Targets
from jaxbeat.decode.foreign import DEFAULT_DECODER
from jaxbeat.features.promises import probe_sound
from jaxbeat.models.network import BATCH_AXIS
from jaxbeat.systems.system import leaves_by_name

WHY = "needs PyTorch and the beat-this package: see docs/beat-this.md"
torch = pytest.importorskip("torch", reason=WHY)
pytest.importorskip("beat_this.model.beat_tracker", reason=WHY)

from beat_this.model.loss import ShiftTolerantBCELoss  # noqa: E402
from beat_this.model.postprocessor import Postprocessor  # noqa: E402

from experiments.bench.beat_this import RATE, random_checkpoint, their_inference  # noqa: E402

pytestmark = pytest.mark.usefixtures("quick_compiles")

TINY = {"transformer_dim": 16, "n_layers": 1, "stem_dim": 4, "head_dim": 16, "ff_mult": 2}
TINY |= {"partial_transformers": False, "sum_head": False}


def saved(checkpoint, folder):
    torch.save(checkpoint, folder / "theirs.ckpt")
    return folder / "theirs.ckpt"


def distances(events, frames):
    gaps = np.arange(frames)[:, None] - np.array([*events, FAR])
    return np.take_along_axis(gaps, np.abs(gaps).argmin(axis=1, keepdims=True), axis=1)[:, 0]


@pytest.mark.parametrize(
    ("name", "width", "count"),
    [
        ("beat-this-small", 128, 2.10),
        pytest.param("beat-this", 512, 20.25, marks=pytest.mark.slow),
    ],
)
def test_logits_loss_and_gradients_of_a_batch_equal_theirs(name, width, count, tmp_path):
    recipe = jaxbeat.train.recipe(f"beats/{name}", network={"dropout": 0, "front_dropout": 0})
    checkpoint = random_checkpoint(transformer_dim=width, dropout={"frontend": 0, "transformer": 0})
    system = from_checkpoint(path := saved(checkpoint, tmp_path))
    assert system.config == recipe.system
    assert round(sum(leaf.size for leaf in jax.tree.leaves(system.params)) / 1e6, 2) == count

    # The second clip has no downbeats. Some events lie in the borders.
    spectra = np.random.default_rng(0).uniform(0, 8, (2, 48, 128)).astype(np.float32)
    events = [[(3, 20, 37), (20,)], [(10, 44), ()]]
    distance = np.array([[distances(e, 48) for e in clip] for clip in events]).swapaxes(1, 2)
    counted = np.broadcast_to(np.array([[[1, 1]], [[1, 0]]], bool), distance.shape)

    model = their_inference().load_model(path).train()
    logits = torch.stack(list(model(torch.tensor(spectra)).values()), dim=-1)
    truth, weights = torch.tensor(distance == 0).float(), torch.tensor(counted).float()
    loss = sum(
        ShiftTolerantBCELoss(weight)(logits[..., head], truth[..., head], weights[..., head])
        for head, weight in enumerate((19, 87))
    )
    loss.backward()
    gradients = {n: p.grad for n, p in model.named_parameters() if p.grad is not None}
    tensors = {n: values.numpy() for n, values in (model.state_dict() | gradients).items()}
    expected = variables_of(tensors, system.config.network)

    def of_crop(params, spectrum, distance, counted):
        mask, variables = np.ones(48, bool), system.members[0] | {"params": params}
        logits, state = system.config.module().apply(
            variables, spectrum[..., None], mask, train=True, mutable=["batch_stats"]
        )
        labels = {"distance": distance, "counted": counted, "heads": system.heads, "fps": 50}
        crop = Crop(frames=None, mask=mask, speed=1, _targets=Targets(), _linear=False, **labels)
        return recipe.loss(logits, crop).sum() / 48, (logits, state)

    def of_batch(params):
        each = jax.vmap(partial(of_crop, params), axis_name=BATCH_AXIS)
        losses, rest = each(spectra, distance, counted)
        return losses.mean(), rest

    run = jax.jit(jax.value_and_grad(of_batch, has_aux=True))
    (found_loss, (found_logits, state)), found = run(system.params)
    np.testing.assert_allclose(found_logits, logits.detach(), atol=1e-4)
    assert found_loss == pytest.approx(loss.item(), rel=1e-5)
    for leaf, gradient in leaves_by_name(expected["params"]).items():
        error = np.abs(leaves_by_name(found)[leaf] - gradient).max()
        assert error < 1e-3 * np.abs(gradient).max(), leaf
    for layer, statistics in expected["batch_stats"].items():
        np.testing.assert_allclose(
            state["batch_stats"][layer]["mean"][0], statistics["mean"], atol=1e-5
        )


@pytest.fixture(scope="module")
def tiny(tmp_path_factory):
    """A checkpoint as their training leaves it, with compiled parts; and the converted model."""
    folder, checkpoint = tmp_path_factory.mktemp("tiny"), random_checkpoint(**TINY)
    theirs = their_inference().Audio2Frames(saved(checkpoint, folder))
    checkpoint["state_dict"] = {
        name.replace("frontend.", "frontend._orig_mod."): values
        for name, values in checkpoint["state_dict"].items()
    }
    checkpoint["datamodule_hyper_parameters"] = {"data_dir": Path("data")}
    checkpoint["lr_schedulers"] = [{"_last_lr": [np.float64(1e-4)]}]
    assert main(["convert", str(saved(checkpoint, folder)), "-o", str(folder / "model")]) == 0
    return theirs, folder / "model"


def test_clips_of_any_length_give_their_logits_whatever_the_padding(tiny):
    theirs, system = tiny[0], jaxbeat.load("beats", tiny[1])
    assert not system.seen.complete
    sound, logits = probe_sound(62 * RATE, RATE), jax.jit(system.logits)
    for length in (RATE + 7, 1487 * 441, 1488 * 441, 30 * RATE, 62 * RATE - 100):
        expected = np.stack(theirs(sound[:length], RATE), axis=1)
        found = logits(sound, length)
        np.testing.assert_allclose(found[: len(expected)], expected, atol=1e-4)
        assert not found[len(expected) :].any()


def test_a_converted_model_gives_their_beats_without_pytorch(tiny, monkeypatch):
    sound = probe_sound(9 * RATE, RATE)
    expected, _ = Postprocessor()(*tiny[0](sound, RATE))
    monkeypatch.setitem(sys.modules, "torch", None)
    found = jaxbeat.track_beats(sound, sample_rate=RATE, model=tiny[1], max_bpm=300)
    assert len(expected) > 5
    np.testing.assert_allclose(found.beats, expected, atol=1e-3)


def test_the_dbn_is_one_option_away(tiny, tmp_path):
    assert main(["convert", str(tiny[1].parent / "theirs.ckpt"), "-o", str(tmp_path), "--dbn"]) == 0
    assert jaxbeat.load("beats", tmp_path).config.decoder == DEFAULT_DECODER


def test_peak_picking_equals_theirs():
    decoder = jax.jit(partial(jaxbeat.train.recipe("beats/beat-this").system.decoder, fps=50))
    for seed in range(30):
        rng = np.random.default_rng(seed)
        logits = rng.normal(-4, 1.5, (1000, 2)).astype(np.float32)
        beats = np.arange(0, 995, rng.uniform(11, 80)).astype(int)
        beats += rng.integers(0, 2, len(beats))
        logits[beats, 0] = rng.normal(3, 2, len(beats))
        logits[beats[::5] + 1, 0] = logits[beats[::5], 0]  # flat tops
        # Midway between two beats, a downbeat goes where their rounding takes it.
        downbeats = beats[(rng.random(len(beats)) < 0.3) & (logits[beats, 0] > 0)]
        logits[:, 1] = logits[:, 1].clip(max=-0.1)
        logits[downbeats + rng.integers(0, 4, len(downbeats)), 1] = 2
        expected = Postprocessor()(*torch.tensor(logits.T))
        events = decoder(jax.nn.sigmoid(logits), 1000)
        times = events.seconds()
        np.testing.assert_allclose(times, expected[0], atol=1e-6)
        np.testing.assert_allclose(
            times[events.position[: len(times)] == 1], expected[1], atol=1e-6
        )


class MakesFolder:
    def __reduce__(self):
        return os.mkdir, ("made",)


def with_tensor(name, values):
    return lambda good: good | {"state_dict": good["state_dict"] | {name: values}}


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda good: good | {"more": MakesFolder()}, "could run code"),
        (lambda good: good["state_dict"], "it needs hyper_parameters and state_dict"),
        (lambda good: good | {"state_dict": {}}, "it lacks frontend.stem"),
        (lambda good: good | {"hyper_parameters": TINY | {"ff_mult": 3}}, "do not fit"),
        (lambda good: good | {"hyper_parameters": TINY | {"n_layers": "1"}}, "Expected `int`"),
        (lambda good: good | {"hyper_parameters": TINY | {"fps": 100}}, "its fps is 100"),
        (with_tensor("model.tempo_head.weight", torch.ones(3)), "no such tempo_head"),
        (with_tensor("model.frontend.linear.bias", torch.ones(16) / 0), "not finite"),
    ],
)
def test_another_checkpoint_is_refused(spoil, cause, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    path = saved(spoil(random_checkpoint(**TINY)), tmp_path)
    assert main(["convert", str(path), "-o", "model"]) == 1
    assert cause in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == [path]


def test_a_file_that_is_no_checkpoint_is_refused(tiny, tmp_path):
    whole = (tiny[1].parent / "theirs.ckpt").read_bytes()
    for content in (b"", b"<html>", whole[:-100], (tiny[1] / "params.npz").read_bytes()):
        (tmp_path / "file").write_bytes(content)
        with pytest.raises(jaxbeat.JaxbeatError, match=r"file: is no .*PyTorch checkpoint"):
            from_checkpoint(tmp_path / "file")

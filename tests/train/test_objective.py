"""Ideas that reach past one network and one loss: added losses, teachers, and others' batches."""

import signal
from dataclasses import replace

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jaxbeat
from jaxbeat import JaxbeatError, features, models, train
from jaxbeat.systems.system import leaves_by_name

pytestmark = pytest.mark.usefixtures("quick_compiles")
CODE = {"activation": nn.gelu, "decay": 0.5, "scale": 1.0}  # stands for a file that a user edits


class Sparse(models.Network, frozen=True, kw_only=True, tag="sparse"):
    width: int = 6

    def layers(self, inputs, mask, *, heads, train):
        hidden = CODE["activation"](nn.Dense(5, name="first")(inputs.reshape(len(inputs), -1)))
        hidden = Telling(name="second", width=self.width)(hidden)
        models.add_loss("sparse", 0.01 * abs(models.masked(hidden, mask)).mean())
        return nn.Dense(heads, name="last")(models.embedding(hidden))


class Telling(nn.Module):
    width: int

    @nn.compact
    def __call__(self, x):
        self.sow("intermediates", "x", x)
        self.sow("losses", "x", x.mean())
        return nn.Dense(self.width)(x)


class Teacher(train.Objective, frozen=True, kw_only=True, tag="teacher"):
    def initial_state(self, params):
        return params

    def __call__(self, example, state):
        crop = example.crop()
        logits, taught = example.outputs(crop), example.outputs(crop, params=state, train=False)
        apart = CODE["scale"] * ((logits - taught) ** 2).mean()
        return example.losses(logits, crop) | {"apart": apart, "unlabelled": ~crop.counted.any()}

    def next_state(self, state, params):
        return optax.incremental_update(params, state, 1 - CODE["decay"])

    def result(self, state, params):
        return state


def small(**fields):
    steps = {
        "features": features.Precomputed(name="mert", fps=25, width=3),
        "network": Sparse(),
        "decoder": {"kind": "beat-peaks"},
        "augment": train.Augment(),
        "optimizer": {"method": "adam", "learning_rate": 0.05},
    }
    sizes = {"heads": ["beat"], "steps": 30, "batch": 4, "validations": 1}
    data = {"crop_seconds": 2} | fields.pop("data", {})
    return train.recipe("beats/default", data=data, **steps | sizes | fields)


def pulses(seed, frames=100):
    """Features whose first column marks the beats, and those beats' times."""
    rng = np.random.default_rng(seed)
    rows, beats = rng.normal(0, 0.1, (frames, 3)).astype("f"), np.arange(3, frames, 10 + seed)
    rows[beats, 0] += 3
    return rows, beats / 25


@pytest.fixture(scope="module")
def arrays(tmp_path_factory):
    """Two clips with labels and two without, and no audio."""
    folder = tmp_path_factory.mktemp("arrays")
    for seed in range(4):
        rows, times = pulses(seed)
        np.save(folder / f"{seed}.mert.npy", rows)
        if seed < 2:
            np.savetxt(folder / f"{seed}.beats", times)
    return folder


def own_batch(seeds=(0, 1, 2, 3), frames=40):
    rows, times = zip(*(pulses(seed, frames) for seed in seeds), strict=True)
    distance = [train.distance_to(own, frames=frames, fps=25)[:, None] for own in times]
    return train.Batch(
        frames=np.stack(rows)[:, :, None], distance=np.stack(distance), seed=np.array(seeds)
    )


def test_a_step_takes_a_loaders_own_batch_and_adds_the_networks_losses():
    pieces = train.Pieces(small())
    state, batch = pieces.initial_state(), own_batch()
    _, metrics = jax.jit(pieces.step)(state, batch)
    assert set(state["variables"]) == {"params"}

    params = jax.device_get(state["variables"]["params"])
    first, second, last = params["first"], params["second"]["Dense_0"], params["last"]
    hidden = nn.gelu(batch.frames[:, :39, 0] @ first["kernel"] + first["bias"])
    hidden = hidden @ second["kernel"] + second["bias"]
    target = np.exp(-0.5 * (batch.distance[:, :39] / 1.2) ** 2)
    beat = optax.sigmoid_binary_cross_entropy(hidden @ last["kernel"] + last["bias"], target).mean()
    expected = {"beat_loss": beat, "sparse_loss": 0.01 * abs(hidden).mean()}
    expected["loss"] = sum(expected.values())
    assert [float(metrics[name]) for name in expected] == pytest.approx(
        list(map(float, expected.values())), rel=1e-4
    )
    assert not pieces.system(state).seen.complete


def test_a_batch_that_does_not_fit_the_recipe_is_refused():
    pieces, batch = train.Pieces(small()), own_batch()
    state = jax.eval_shape(pieces.initial_state)
    for wrong in (replace(batch, frames=batch.frames[:, :, 0]), vars(batch)):
        with pytest.raises(JaxbeatError, match=r"recipe needs \(40, 1, 3\)|takes a train\.Batch"):
            jax.eval_shape(pieces.step, state, wrong)


def test_an_objectives_state_follows_each_step_and_becomes_the_model():
    pieces = train.Pieces(small(objective=Teacher(), accumulate=2))
    state, step = pieces.initial_state(), jax.jit(pieces.step)
    teacher, apart = state["variables"]["params"], []
    for _ in range(3):
        state, metrics = step(state, own_batch())
        teacher = jax.tree.map(lambda a, b: (a + b) / 2, teacher, state["variables"]["params"])
        apart.append(float(metrics["apart_loss"]))
    assert apart[0] == 0 < apart[1]
    jax.tree.map(
        lambda a, b: np.testing.assert_allclose(a, b, atol=1e-6),
        pieces.system(state).params,
        teacher,
    )


def test_a_crop_without_its_colours_keeps_its_timing():
    class Noisy(train.Augment, frozen=True, kw_only=True, tag="noisy"):
        noise: float = 0.1

        def __call__(self, key, crop):
            return replace(crop, frames=crop.frames + self.noise * jax.random.uniform(key))

    class Views(train.Objective, frozen=True, kw_only=True, tag="views"):
        def __call__(self, example, state):
            usual, plain, other = (
                example.crop(),
                example.crop(noise=0),
                example.crop(example.key),
            )
            pairs = {
                "moved": (usual.distance, plain.distance),
                "noise": (usual.frames, plain.frames),
            }
            pairs |= {"other": (usual.distance, other.distance)}
            found = {name: abs(a - b).mean() for name, (a, b) in pairs.items()}
            return found | {"width": jnp.float32(example.embeddings(usual).shape[1])}

    recipe = small(objective=Views(), augment=Noisy(stretch=0.2))
    pieces = train.Pieces(recipe)
    _, metrics = jax.jit(pieces.step)(pieces.initial_state(), own_batch())
    assert metrics["moved_loss"] == 0 < min(metrics["noise_loss"], metrics["other_loss"])
    assert metrics["width_loss"] == 6


@pytest.fixture(scope="module")
def taught(arrays, tmp_path_factory):
    recipe, lines = small(objective=Teacher(), data={"unlabelled": True}), []
    out = tmp_path_factory.mktemp("taught")
    return recipe, train.fit(recipe, data=arrays, out=out, on_metrics=lines.append), lines


def test_a_teacher_learns_from_precomputed_features_and_unlabelled_clips(taught):
    _, run, lines = taught
    assert np.mean([line["unlabelled_loss"] for line in lines]) == pytest.approx(0.5, abs=0.02)
    assert run.system.seen.names == ["0", "1", "2", "3"]
    rows, times = pulses(5)
    found = jaxbeat.track_beats(arrays={"mert": rows}, model=run.folder).beats
    np.testing.assert_allclose(found, times, atol=0.02)


@pytest.mark.slow
def test_its_run_resumes_exactly_unless_the_code_computes_something_else(
    taught, arrays, tmp_path, monkeypatch
):
    def stop(line):
        if line["step"] == 4:
            signal.raise_signal(signal.SIGINT)

    recipe, whole, _ = taught
    with pytest.raises(KeyboardInterrupt):
        train.fit(recipe, data=arrays, out=tmp_path, on_metrics=stop)
    for name, value, step in (("activation", nn.tanh, "network"), ("decay", 0.6, "objective")):
        with (
            monkeypatch.context() as patch,
            pytest.raises(JaxbeatError, match=f"code of the {step}"),
        ):
            patch.setitem(CODE, name, value)
            train.fit(recipe, data=arrays, out=tmp_path)
    resumed = train.fit(recipe, data=arrays, out=tmp_path)
    jax.tree.map(np.testing.assert_array_equal, resumed.system.params, whole.system.params)


def test_a_model_of_another_shape_gives_the_layers_that_match(taught, capsys):
    model = taught[1].system
    pieces = train.Pieces(small(network=Sparse(width=7)), init=model)
    old, new = (
        leaves_by_name(p) for p in (model.params, pieces.initial_state()["variables"]["params"])
    )
    assert {name for name in old if np.array_equal(old[name], new[name])} == {
        "first/kernel",
        "first/bias",
    }
    assert "These layers start anew: last, second/Dense_0" in capsys.readouterr().err


def test_an_error_in_on_metrics_stops_the_run(arrays, tmp_path):
    with pytest.raises(ZeroDivisionError):
        train.fit(
            small(), data=arrays, out=tmp_path, on_metrics=lambda line: 1 / (int(line["step"]) - 5)
        )
    assert sorted(path.name for path in (tmp_path / "checkpoints").iterdir()) == ["3"]

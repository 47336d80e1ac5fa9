"""A user's code is known by what it computes."""

import json

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxbeat
from jaxbeat import JaxbeatError, System, decode, features, models
from jaxbeat.decode.peaks import Peaks
from jaxbeat.models.network import LOSSES, rematerialised
from jaxbeat.systems import probe
from jaxbeat.systems.config import SystemConfig

pytestmark = pytest.mark.usefixtures("quick_compiles")

# What the steps below call. To change an entry is to edit a function in the user's file.
CODE = {"compress": jnp.sqrt, "bend": nn.gelu, "pool": jnp.mean, "least": 0.5, "penalty": jnp.abs}


class Hops(features.Frontend, frozen=True, kw_only=True, tag="probed-hops"):
    def analyse(self, samples):
        return jnp.abs(features.frame(samples, size=4, hop=self.hop))[..., None]

    def finish(self, frames, mask):
        return CODE["compress"](frames)


class Sowing(nn.Module):
    @nn.compact
    def __call__(self, x):
        self.sow("losses", "size", x.sum())
        self.sow("notes", "size", x.sum(), reduce_fn=jnp.add, init_fn=lambda: 0.0)
        return x * self.variable("constants", "gain", jnp.ones, ()).value


class Small(models.Network, frozen=True, kw_only=True, tag="probed-small"):
    def layers(self, inputs, mask, *, heads, train):
        def block(x):
            models.add_loss("sparse", CODE["penalty"](x).mean())
            return x

        x = Sowing()(CODE["bend"](nn.Dense(4)(inputs[..., 0])))
        return nn.Dense(heads, bias_init=nn.initializers.constant(-3))(
            rematerialised(block, block(x))
        )


class Level(models.ClipHead, frozen=True, kw_only=True, tag="probed-level"):
    def pool(self, outputs, mask):
        return CODE["pool"](outputs, axis=0)


class Above(decode.Decoder, frozen=True, kw_only=True, tag="probed-above"):
    def __call__(self, activations, length, *, fps, duration=None):
        high = activations[:, 0] > CODE["least"]
        return decode.events_at(jnp.flatnonzero(high, size=len(high)), high.sum(), fps=fps)


CONFIG = SystemConfig(
    heads=("onset",),
    clip_heads=(Level(),),
    features=Hops(sample_rate=1000, hop=20),
    network=Small(),
    decoder=Above(),
)


@pytest.fixture(scope="module")
def variables():
    return jax.jit(CONFIG.initial_variables)(jax.random.key(0))


@pytest.fixture(scope="module")
def model(tmp_path_factory, variables):
    folder = tmp_path_factory.mktemp("model")
    System(members=(variables,), config=CONFIG, name="mine").save(folder)
    return folder


@pytest.mark.parametrize(
    ("edit", "step"),
    [
        ({"compress": jnp.log1p}, "the front end"),
        ({"bend": jnp.tanh}, "the network"),
        ({"pool": jnp.max}, "the clip head probed-level"),
        ({"least": 0.6}, "the decoder"),
    ],
)
def test_a_model_whose_code_changed_is_refused(model, monkeypatch, edit, step):
    monkeypatch.setitem(CODE, *edit.popitem())
    with pytest.raises(JaxbeatError, match=f"the code of {step} computes something else"):
        jaxbeat.load("onsets", model)


def test_other_code_with_the_same_results_passes_also_under_jit(model, monkeypatch):
    monkeypatch.setitem(CODE, "bend", lambda x: nn.gelu(3 * x / 3) * (1 + 1e-5))
    monkeypatch.setitem(CODE, "penalty", jnp.square)  # only training would see this
    logits = jax.jit(lambda x: jaxbeat.load("onsets", model).logits(x))(np.ones(100, np.float32))
    assert logits.shape == (5, 1)


def test_a_model_without_a_probe_opens(model, tmp_path):
    stored = json.loads((model / "system.json").read_text())
    del stored["probe"]
    (tmp_path / "system.json").write_text(json.dumps(stored))
    (tmp_path / "params.npz").symlink_to(model / "params.npz")
    assert jaxbeat.load("onsets", tmp_path).config == CONFIG


def test_a_run_knows_what_only_training_computes(monkeypatch):
    config = SystemConfig(
        heads=("onset",),
        features=features.Precomputed(name="x", width=1),
        network=Small(),
        decoder=Peaks(threshold=0.5),
    )
    before = json.loads(json.dumps(probe.of_system(config)))
    assert list(before) == ["the network"]
    monkeypatch.setitem(CODE, "penalty", jnp.square)
    assert probe.changed(before, probe.of_system(config)) == ["the network"]


def test_one_changed_value_is_noticed_and_the_rounding_of_16_bits_is_not():
    values = probe.noise(100, 10)
    before = probe.outputs(lambda x: x, values)
    assert not probe.agree(before, probe.outputs(lambda x: x.at[57, 3].add(0.5), values))
    assert not probe.agree(before, probe.outputs(lambda x: x.at[57, 3].set(jnp.nan), values))
    assert probe.agree(probe.outputs(lambda x: x.astype(jnp.bfloat16), values), before)


def test_added_losses_add_up_and_nothing_sown_is_kept(variables):
    assert set(variables) == {"params", "constants"}
    inputs, mask = probe.noise(5, 4, 1), np.ones(5, bool)
    _, found = CONFIG.module().apply(variables, inputs, mask, mutable=[LOSSES])
    hidden = nn.gelu(inputs[..., 0] @ variables["params"]["Dense_0"]["kernel"])
    assert found == {LOSSES: {"sparse": pytest.approx(2 * np.abs(hidden).mean())}}

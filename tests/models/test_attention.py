from functools import partial
from unittest.mock import Mock

import jax
import numpy as np
import pytest
from scipy.special import softmax

from jaxbeat import models
from jaxbeat.models.beat_this import BeatThis
from jaxbeat.models.dot_product import fused_error, rotated

pytestmark = pytest.mark.usefixtures("quick_compiles")


@pytest.mark.parametrize(
    ("places", "length", "reach"),
    [(5, None, None), (256, 200, None), (23, 20, 5), (9, None, 0), (310, 100, 150)],
)
def test_attention_matches_its_formula(places, length, reach):
    query, key, value = np.random.default_rng(0).standard_normal((3, 2, places, 3, 4), "f")
    found = jax.jit(partial(models.attention, reach=reach))(query, key, value, length=length)
    query, key, value = (x[:, :length] for x in (query, key, value))
    scores = np.einsum("gqhs,gkhs->hgqk", query, key) / 2
    apart = np.abs(np.subtract(*np.indices(scores.shape[2:])))
    weights = softmax(np.where(apart <= (places if reach is None else reach), scores, -np.inf), -1)
    expected = np.einsum("hgqk,gkhs->gqhs", weights, value)
    np.testing.assert_allclose(found[:, :length], expected, atol=1e-5)
    assert not found[:, length or places :].any()


@pytest.mark.parametrize(("length", "reach"), [(200, None), (200, 40), (None, 40)])
def test_the_fused_form_has_the_plain_ones_values_and_gradients(length, reach):
    """JAX's own stand-in takes the arguments that cuDNN would."""
    assert fused_error(np.float32, 8, length, reach, by="xla") < 1e-5


@pytest.mark.parametrize(("capability", "size", "warns"), [("7.0", 8, False), ("9.0", 16, True)])
def test_a_gpu_without_a_working_fused_kernel_gets_the_plain_form(
    capability, size, warns, monkeypatch, recwarn
):
    ones = np.ones((64, 1, size), jax.numpy.bfloat16)
    with monkeypatch.context() as patch:
        patch.setattr(jax, "default_backend", lambda: "gpu")
        patch.setattr(jax, "local_devices", lambda: [Mock(compute_capability=capability)])
        traced = jax.jit(models.attention).trace(ones, ones, ones)
    assert (traced.lower().compile()(ones, ones, ones) == 1).all()
    assert ["fused attention fails" in str(w.message) for w in recwarn] == [True] * warns


def test_rotary_positions_are_complex_rotations():
    x = np.random.default_rng(0).standard_normal((7, 2, 6), "f")
    turns = np.exp(1j * np.outer(np.arange(7), np.geomspace(1, 1e-3, 3)))[:, None]
    expected = (x[..., :3] + 1j * x[..., 3:]) * turns
    found = rotated(x, slowest=1e-3)
    np.testing.assert_allclose(found[..., :3] + 1j * found[..., 3:], expected, atol=1e-5)


def test_dropout_hides_single_weights_and_keeps_their_mean():
    even, value = np.zeros((1, 64, 2, 64), "f"), np.eye(64, dtype="f")[None, :, None].repeat(2, 2)
    weights = 64 * models.attention(even, even, value, dropout=0.2, random_key=jax.random.key(0))
    assert np.unique(weights.round(3)).tolist() == [0, 1.25]
    assert weights.mean() == pytest.approx(1, abs=0.02)
    assert (weights[0, :, 0] != weights[0, :, 1]).any()


def test_a_network_that_declares_chunks_may_see_the_whole_clip():
    network = BeatThis(stem_channels=2, width=4, depth=1, head_size=2, partial_transformers=False)
    assert models.check_network(network, bands=8) is None


@pytest.mark.parametrize(
    ("length", "sums"),
    [(3, [6] * 3), (4, [10] * 4), (5, [15] * 4 + [15]), (10, [15] * 4 + [39] * 4 + [40] * 2)],
)
def test_each_frame_comes_from_the_first_chunk_that_has_it_inside_its_borders(length, sums):
    def total_and_self(inputs, mask):
        return inputs[:, 0] * np.array([0, 1]) + inputs.sum() * np.array([1, 0])

    inputs = np.arange(1.0, 14).reshape(13, 1, 1)
    found = models.Chunks(frames=6, border=1).map(total_and_self, inputs, np.arange(13) < length)
    assert found[:length].T.tolist() == [sums, list(range(1, length + 1))]

import jax
import numpy as np
import pytest
from scipy.special import softmax

from jaxbeat import models
from jaxbeat.models.attention import attention
from jaxbeat.models.beat_this import BeatThis

pytestmark = pytest.mark.usefixtures("quick_compiles")


@pytest.mark.parametrize("places", [5, 256], ids=["all heads at once", "one at a time"])
def test_attention_matches_its_formula(places):
    query, key, value = np.random.default_rng(0).standard_normal((3, 2, places, 3, 4), "f")
    allowed = np.arange(places) < np.array([places, 3])[:, None, None]
    scores = np.einsum("gqhs,gkhs->hgqk", query, key) / 2
    weights = softmax(np.where(allowed, scores, -np.inf), axis=-1)
    expected = np.einsum("hgqk,gkhs->gqhs", weights, value)
    np.testing.assert_allclose(jax.jit(attention)(query, key, value, allowed), expected, atol=1e-5)


def test_dropout_hides_single_weights_and_keeps_their_mean():
    even, value = np.zeros((1, 64, 2, 64), "f"), np.eye(64, dtype="f")[None, :, None].repeat(2, 2)
    weights = 64 * attention(even, even, value, dropout=0.2, random_key=jax.random.key(0))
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

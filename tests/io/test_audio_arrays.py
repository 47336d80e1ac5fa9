import numpy as np
import pytest

from jaxbeat.errors import JaxbeatError, OptionError
from jaxbeat.io.audio import from_array
from tests.io.signals import RATE, sweep

pytestmark = pytest.mark.filterwarnings("error")


def test_polarity_may_change_without_a_click():
    tone = np.cos(2 * np.pi * 20 * np.arange(30_000) / 1000)
    right = np.concatenate([tone[:11_000], -tone[11_000:]])
    mono = from_array([tone, right], 1000, 1000)
    np.testing.assert_allclose(mono[11_000:], tone[11_000:], atol=1e-6)
    assert np.abs(np.diff(mono[9000:11_000])).max() < 0.15


@pytest.mark.parametrize(
    "convert",
    [
        lambda x: x,
        lambda x: np.stack([x, x]),
        lambda x: np.stack([x, x], axis=1).astype(np.float16),
        lambda x: x[:, None],
        lambda x: (x * 2**15).astype(np.int16),
        lambda x: (x * 2**15).astype(int).tolist(),
        lambda x: (x * 2**31).astype(np.int32),
        lambda x: (x * 128 + 128.5).astype(np.uint8),
    ],
)
def test_arrays_of_any_type_and_shape(convert):
    samples = from_array(convert(sweep(48_000)), 48_000, RATE)
    assert samples.dtype == np.float32
    np.testing.assert_allclose(samples, sweep(RATE), atol=0.01)


def test_jax_arrays():
    import jax.numpy as jnp

    samples = from_array(jnp.asarray(sweep(RATE), jnp.bfloat16), RATE, RATE)
    np.testing.assert_allclose(samples, sweep(RATE), atol=0.01)


@pytest.mark.parametrize(
    ("samples", "rate", "error", "cause"),
    [
        (np.zeros(9), None, OptionError, "sample_rate"),
        (np.zeros(9), -1, OptionError, "positive"),
        (np.zeros(9), "44100", OptionError, "number"),
        (np.zeros(9), 44.1, JaxbeatError, "44.1 Hz"),
        (np.zeros((2, 2, 9)), RATE, JaxbeatError, "shape"),
        (np.zeros(9, complex), RATE, JaxbeatError, "complex"),
        (np.full((2, 9), np.inf), RATE, JaxbeatError, "infinite"),
    ],
)
def test_bad_arrays(samples, rate, error, cause):
    with pytest.raises(error, match=cause):
        from_array(samples, rate, RATE)

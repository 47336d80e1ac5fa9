import flax.linen as nn
import jax
import msgspec
import numpy as np
import pytest
from scipy.signal import correlate
from scipy.special import expit

from jaxbeat.models import check_network
from jaxbeat.models.cnn import Cnn, PooledConv
from jaxbeat.models.recurrent import Recurrent, RecurrentLayer
from jaxbeat.models.sdc import Sdc, average_pool, convolve
from jaxbeat.models.tcn import Conv, Tcn

KEY = jax.random.key(0)
TWO_RATES = Tcn(
    group_margin=1,
    group_dilations=(2,),
    dilations=(1, 4),
    slow_dilations=(2,),
    gated=True,
    norm=True,
)

pytestmark = pytest.mark.usefixtures("quick_compiles")


def noise(*shape):
    return np.random.default_rng(0).standard_normal(shape).astype(np.float32)


def random_variables(module, *inputs):
    """Drawn by NumPy, since compiling the initialisers is the slow part of these tests."""
    rng = np.random.default_rng(1)

    def draw(path, leaf):
        values = rng.normal(0, 0.2, leaf.shape).astype(np.float32)
        return 1 + values**2 if path[-1].key in ("var", "length") else values

    return jax.tree.map_with_path(draw, jax.eval_shape(module.init, KEY, *inputs))


def plain_lstm(drive, kernel, peepholes):
    hidden = cell = np.zeros(len(kernel))
    for row in drive:
        i, f, g, o = np.split(row + hidden @ kernel, 4)
        cell = expit(f + peepholes[1] * cell) * cell + expit(i + peepholes[0] * cell) * np.tanh(g)
        hidden = expit(o + peepholes[2] * cell) * np.tanh(cell)
        yield hidden


@pytest.mark.parametrize("has_peepholes", [True, False])
def test_the_lstm_layer_matches_a_plain_loop_in_both_directions(has_peepholes):
    layer = RecurrentLayer(5, "lstm", True, 0.1, has_peepholes)
    x, mask = noise(20, 3), np.ones(20, bool)
    params = random_variables(layer, x, mask)["params"]
    assert ("peepholes" in params) == has_peepholes
    peepholes = params.get("peepholes", np.zeros((2, 3, 5)))
    forward, backward = np.split(x @ params["input"]["kernel"] + params["input"]["bias"], 2, axis=1)
    ahead = list(plain_lstm(forward, params["kernel"][0], peepholes[0]))
    behind = list(plain_lstm(backward[::-1], params["kernel"][1], peepholes[1]))[::-1]
    found = layer.apply({"params": params}, x, mask)
    np.testing.assert_allclose(found, np.hstack([ahead, behind]), atol=1e-5)


def test_sdc_has_the_published_size_and_receptive_field():
    module, x, mask = Sdc().module(1), noise(1101, 192, 1) / 10, np.ones(1101, bool)
    variables = random_variables(module, x, mask)
    assert sum(leaf.size for leaf in jax.tree.leaves(variables)) == 22_978
    gradient = jax.jit(jax.grad(lambda x: module.apply(variables, x, mask)[550, 0]))(x)
    first, *_, last = np.flatnonzero(gradient)
    assert last - first + 1 == Sdc().receptive_field == 196_385
    assert (first + last) / 2 == 550.5 * 192  # the middle of row 550


@pytest.mark.parametrize(("kernel", "stride"), [(33, 8), (17, 6), (9, 4)])
def test_folded_strides_match_plain_ones(kernel, stride):
    x, filters = noise(101, 3), noise(kernel, 3, 2)
    windows = np.stack([x[i : i + kernel] for i in range(0, 101 - kernel + 1, stride)])
    expected = np.einsum("tki,kio->to", windows, filters)
    np.testing.assert_allclose(convolve(x, filters, stride=stride, dilation=1), expected, atol=1e-4)
    np.testing.assert_allclose(average_pool(x, kernel, stride), windows.mean(axis=1), atol=1e-6)


@pytest.mark.parametrize(("taps", "dilation", "stride"), [(3, 1, 1), (3, 5, 1), (4, 1, 4)])
def test_the_tcns_convolution_is_flaxs(taps, dilation, stride):
    theirs, x = nn.Conv(4, (taps,), stride, "VALID", kernel_dilation=dilation), noise(2, 31, 3)
    variables = random_variables(theirs, x)
    ours = Conv(4, taps, dilation, stride).apply(variables, x)
    np.testing.assert_allclose(ours, theirs.apply(variables, x), atol=1e-5)


def test_the_pooled_convolution_matches_a_convolution_then_a_pool():
    layer, x = PooledConv(4, 7), noise(15, 80, 3)
    params = random_variables(layer, x)["params"]
    maps = np.dstack([correlate(x, params["kernel"][..., m], "valid") for m in range(4)])
    expected = (maps + params["bias"]).reshape(9, 26, 3, 4).max(axis=2)
    np.testing.assert_allclose(layer.apply({"params": params}, x), expected, atol=1e-4)


@pytest.mark.parametrize(
    "network", [Cnn(), Cnn(batch_norm=True, lstm=(8, 4), bidirectional=True, peepholes=False)]
)
def test_the_cnn_on_a_clip_equals_the_cnn_on_a_window_of_15_frames(network):
    module, x = network.module(1), noise(40, 80, 3)
    variables = random_variables(module, x, np.ones(40, bool))
    apply = jax.jit(lambda x: module.apply(variables, x, np.ones(len(x), bool)))
    np.testing.assert_allclose(apply(x)[20], apply(x[13:28])[7], rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize(
    ("network", "shape"),
    [
        (Tcn(dilations=(1, 4)), (24, 2)),
        (TWO_RATES, (24, 2)),
        (Recurrent(sizes=(4, 4)), (5, 2)),
        (Recurrent(sizes=(4,), cell="rnn"), (5, 2)),
        (Cnn(batch_norm=True), (40, 1)),
        (Sdc(dilations=(1, 2)), (192, 1)),
    ],
)
def test_padding_changes_no_output(network, shape):
    module, x = network.module(2), noise(30, *shape)
    variables = random_variables(module, x, np.ones(30, bool))
    alone = jax.jit(module.apply)(variables, x[:20], np.ones(20, bool))
    padded = jax.jit(module.apply)(variables, x, np.arange(30) < 20)
    np.testing.assert_allclose(padded[:20], alone, rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("causal", [False, True])
def test_a_tcn_sees_no_further_than_it_states_and_follows_a_shift(causal):
    network = msgspec.structs.replace(TWO_RATES, causal=causal)
    module, x, mask = network.module(1), noise(120, 24, 2), np.ones(120, bool)
    variables = random_variables(module, x, mask)
    output = jax.jit(lambda x, frame: module.apply(variables, x, mask)[frame, 0])
    first, *_, last = np.flatnonzero(jax.grad(output)(x, 60).any(axis=(1, 2))) - 60
    assert -network.context <= first < -network.context / 2
    assert last == 0 if causal else 0 < last <= network.context
    assert output(np.roll(x, 1, axis=0), 61) == pytest.approx(float(output(x, 60)), abs=1e-4)


def test_a_coarser_slow_path_takes_every_other_window_and_keeps_its_promises():
    def slow_part(step, x):
        network = msgspec.structs.replace(TWO_RATES, slow_step=step)
        _, found = network.module(1).apply(variables, x, mask, capture_intermediates=True)
        return found["intermediates"]["slow_out"]["__call__"][0]

    x, mask = noise(120, 24, 2), np.ones(120, bool)
    variables = random_variables(TWO_RATES.module(1), x, mask)
    every = jax.jit(slow_part, static_argnums=0)(1, x)
    np.testing.assert_allclose(jax.jit(slow_part, static_argnums=0)(2, x), every[::2], atol=1e-4)
    check_network(msgspec.structs.replace(TWO_RATES, slow_step=2), bands=24)

"""Each kind of primitive gives in ONNX Runtime what it gives in JAX, at any length."""

from functools import partial

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import onnx
import pytest
from jax import lax

from jaxbeat.onnx.checked import run
from jaxbeat.onnx.model import model_of

NOISE = np.random.default_rng(0).normal(size=4000).astype(np.float32)
ODD = np.float32([np.nan, np.inf, -np.inf, 0, 0.5, -0.5, 1.5, 2.5, 3e9, -3e9, 1, -1])


def noise(*shape):
    return jnp.asarray(NOISE[: np.prod(shape)].reshape(shape))


def whole(x, scale=9):
    """Negative ones too, and many beyond the end of a short array."""
    return jnp.int32(x * scale)


def table(x):
    return x[:, None, None] * noise(3, 4) + noise(4)


def applied(module, x):
    shapes = jax.eval_shape(lambda: module.init(jax.random.key(0), jnp.zeros((9, 3, 4))))
    return module.apply(jax.tree.map(lambda leaf: noise(*leaf.shape), shapes), x)


def with_nan(x):
    return jnp.where(x > 1, jnp.nan, x)


def scanned(x, **options):
    def step(total, row):
        return total / 2 + row.sum() * x[0], (total, row.max(axis=0))

    return lax.scan(step, 0.0, table(x), **options)


def nested_loops(x):
    def outer(i, values):
        return lax.fori_loop(0, i % 3, lambda j, v: v / 2 + x[j] * i, values)

    return lax.fori_loop(0, (x > 0).sum(), outer, x)


def windows(x, size):
    padded = jnp.pad(x, (0, size))
    return jax.vmap(lambda at: lax.dynamic_slice(padded, [at], [size]))(whole(x))


def spectrum(x, size):
    found = jnp.fft.rfft(windows(x, size))[:, 1:]
    return found.real, found.imag, jnp.abs(found)


CASES = {
    "sizes": lambda x: [jnp.arange(n) for n in (-(-x.size // 4), -x.size % 4, x.size**2 % 7)],
    "least and most": lambda x: (x[:5], x[-3:], x[::2], x[1::2], x[::-1]),
    "pad": lambda x: (jnp.pad(x, (2, -x.size % 4), constant_values=7), jnp.pad(x > 0, 1)),
    "pad between": lambda x: lax.pad(table(x), x[0], [(1, 2, 1), (0, -1, 0), (-1, 0, 2)]),
    "layout": lambda x: (
        table(x).transpose(2, 0, 1).reshape(4, -1),
        jnp.split(table(x), [1, 3], axis=2),
        jnp.unstack(table(x), axis=1),
        jnp.stack([x, -x], axis=1),
        jnp.tile(x, 2),
        jnp.roll(x, whole(x[0])),
        jnp.broadcast_to(x[:, None], (2, x.size, 3)),
    ),
    "whole numbers": lambda x: [f(whole(x), whole(x[::-1], 2)) for f in (jnp.mod, jnp.bitwise_and)],
    "rounded down": lambda x: (whole(x) // 4, whole(x) // -3, x % 0.3, whole(x) ** 3),
    "logic": lambda x: (
        jnp.where(x > 0, x < 1, x < -1),
        (x > 0) ^ (x > 1) | ~(x > -1),
        jnp.maximum(x > 1, x < 0) * (x != x[0]),
        lax.select_n(jnp.abs(whole(x)) % 3, x, -x, 2 * x),
        lax.clamp(-0.5, x, 0.5),
    ),
    "activations": lambda x: [
        f(x) for f in (nn.elu, nn.gelu, nn.silu, nn.softplus, nn.softmax, nn.relu, nn.log_sigmoid)
    ],
    "functions": lambda x: [
        *(f(x) for f in (jnp.sin, jnp.cos, jnp.exp2, jnp.sinh, jnp.arcsinh, lax.erf, lax.erfc)),
        *(f(x**2 + 0.1) for f in (jnp.log2, jnp.log1p, lax.rsqrt, lambda y: y**0.33)),
        jnp.arctan2(whole(x, 1) * 1.0, whole(x[::-1], 1) * 1.0),
    ],
    "reading": lambda x: (
        x[whole(x)],
        x.at[whole(x)].get(mode="fill", fill_value=-7),
        table(x)[whole(x), :, whole(x, 2)],
        table(x)[:, whole(x, 1)],
        table(x)[whole(x)[:, None], jnp.arange(2), 1:3],
        jnp.take_along_axis(table(x), whole(table(x), 1), axis=2, mode="clip"),
        jax.vmap(lambda row, i: row[i])(table(x), whole(x, 2)),
        lax.dynamic_slice(table(x), [whole(x[0]), 5, whole(x[-1])], [1, 2, 3]),
        windows(x, 3),
    ),
    "writing": lambda x: (
        x.at[2 * jnp.arange(x.size) + whole(x[0], 2)].set(-x, mode="drop"),
        x.at[whole(x)].add(x),
        x.at[whole(x)].add(x, mode="clip"),
        whole(x).at[whole(x, 3)].min(whole(-x)),
        (x > 9).at[whole(x)].max(x > 0),
        table(x).at[whole(x), 1].max(1.0),
        table(x).at[:, 1:, 2].set(5.0),
        lax.dynamic_update_slice(table(x), noise(1, 2, 2), [whole(x[0]), 2, whole(x[-1])]),
    ),
    "reductions": lambda x: (
        [f(table(x), axis=(0, 2)) for f in (jnp.sum, jnp.max, jnp.min, jnp.var)],
        [f(table(x) > 1, axis=1) for f in (jnp.any, jnp.all, jnp.argmax, jnp.argmin)],
        table(x).prod(axis=1),
        [f(with_nan(x)) for f in (jnp.max, jnp.min, jnp.argmax, jnp.argmin, jnp.nanmax)],
    ),
    "orders": lambda x: (
        jnp.sort(with_nan(x)),
        jnp.argsort(whole(table(x), 1), axis=0),
        jnp.nanmedian(with_nan(x)),
        jnp.nonzero(x > 0, size=x.size // 2 + 1),
    ),
    "running": lambda x: [
        f(jnp.tanh(table(x)), axis=axis, reverse=reverse)
        for f in (lax.cumsum, lax.cummax, lax.cummin, lax.cumprod)
        for axis, reverse in ((0, False), (0, True), (2, True))
    ],
    "pools": lambda x: (
        [f(table(x), (3, 2), (1, 2), "SAME") for f in (nn.max_pool, nn.avg_pool)],
        lax.reduce_window(x, jnp.inf, lax.min, (3,), (2,), [(4, 2)], (1,), (2,)),
        lax.reduce_window(whole(x), 0, lax.add, (5,), (1,), "SAME"),
    ),
    "products": lambda x: (
        x @ x,
        table(x) @ noise(4, 5),
        jnp.einsum("tab,tac->cbt", table(x), table(-x)),
        jnp.einsum("tab,ba->t", table(x), noise(4, 3)),
    ),
    "convolutions": lambda x: (
        applied(nn.Conv(5, (3, 2), strides=(1, 2), kernel_dilation=(2, 1)), table(x)),
        applied(nn.Conv(4, (2,), feature_group_count=2, padding="CAUSAL"), table(x)),
    ),
    "spectra": lambda x: [spectrum(x, size) for size in (64, 128, 45, 17)],
    "scans": lambda x: (scanned(x), scanned(x, reverse=True)),
    "loops": nested_loops,
    "branches": lambda x: lax.switch(whole(x[0], 3), [jnp.sin, jnp.cos, jnp.negative], x),
    "platforms": lambda x: lax.platform_dependent(x, cuda=jnp.sin, default=jnp.cos),
}


# A network is given a plain number of frames.
LAYERS = {
    "gru": nn.Bidirectional(nn.RNN(nn.GRUCell(3)), nn.RNN(nn.GRUCell(3))),
    "lstm": nn.RNN(nn.OptimizedLSTMCell(3)),
    "transposed": nn.ConvTranspose(2, (4,), strides=(2,)),
    "attention": nn.MultiHeadAttention(2),
    "norm": nn.GroupNorm(2),
}
OF_FRAMES = {
    "resize": lambda x: (jax.image.resize(x, (2, 13, 4), "linear"), jnp.repeat(x, 2, axis=1)),
    "state space": lambda x: lax.associative_scan(lambda a, b: a + b, x, axis=1),
    "window": lambda x: jax.nn.dot_product_attention(*[x[:, :, None]] * 3, local_window_size=2),
    **{name: partial(applied, layer) for name, layer in LAYERS.items()},
}


def of_frames(function, x):
    return function(jnp.pad(x, (0, 48))[:48].reshape(2, 6, 4))


CASES |= {name: partial(of_frames, function) for name, function in OF_FRAMES.items()}


def translated(function):
    def outputs(samples, length):
        return {f"out{i}": leaf for i, leaf in enumerate(jax.tree.leaves(function(samples)))}

    onnx.checker.check_model(model := model_of(outputs), full_check=True)
    return model.SerializeToString()


def assert_agrees(content, jitted, samples):
    expected = jax.tree.leaves(jitted(np.append(samples, np.float32(0))))
    for i, (ours, jaxs) in enumerate(zip(run(content, samples).values(), expected, strict=True)):
        assert (ours.shape, ours.dtype) == (jaxs.shape, jaxs.dtype), i
        np.testing.assert_allclose(ours, jaxs, rtol=1e-4, atol=2e-5, err_msg=f"result {i}")


@pytest.mark.parametrize("name", CASES)
def test_a_translation_agrees_with_jax(name, quick_jit):
    content, jitted = translated(CASES[name]), quick_jit(CASES[name])
    for samples in (NOISE[:0], *NOISE[:66].reshape(3, 22)):
        assert_agrees(content, jitted, samples)


def test_odd_numbers_are_treated_as_jax_treats_them(quick_jit):
    def function(x):
        rounded = jnp.clip(jnp.int32(x), -(2**30), 2**30)
        return rounded, jnp.round(x), jnp.isfinite(x), jnp.maximum(x, 0), jnp.fmin(x, 1), x != x

    assert_agrees(translated(function), quick_jit(function), ODD)


def test_a_division_by_zero_stops_nothing():
    content = translated(lambda x: (7 // whole(x), lax.rem(7, whole(x))))
    assert [values[0] for values in run(content, np.float32([0.25, 0])).values()] == [3, 1]


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda x: jnp.linalg.cholesky(x[0] * jnp.eye(2)), "JAX's `cholesky`"),
        (lambda x: x.astype(jnp.bfloat16), "gives bfloat16"),
        (lambda x: jnp.fft.rfft(windows(x, 8)).conj().real, "`conj` on complex numbers"),
        (lambda x: lax.round(x), "only to the even number"),
        (lambda x: lax.sort([x, x], num_keys=2), "one key only"),
        (lambda x: x.at[0].apply(jnp.sin), "apply a function"),
    ],
)
def test_what_has_no_counterpart_is_refused(function, cause):
    with pytest.raises(NotImplementedError, match=cause):
        translated(function)

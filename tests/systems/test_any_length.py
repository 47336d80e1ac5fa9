"""`jax.export` with a symbolic length: one stored program for every clip."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxbeat
from experiments.synthetic import synth
from jaxbeat import decode, train
from jaxbeat.models.chunks import Chunks, map_overlapping

(N,) = jax.export.symbolic_shape("n")
ANY_CLIP = jax.ShapeDtypeStruct((N,), np.float32)


def assert_same_events(found, expected):
    assert expected.count > 10
    np.testing.assert_allclose(found.seconds(), expected.seconds(), atol=1e-3)
    np.testing.assert_array_equal(found.position, expected.position)
    np.testing.assert_allclose(found.bpm, expected.bpm, atol=1e-2)


@pytest.mark.parametrize(("task", "seconds"), [("beats", 40.3), ("onsets", 19.1)])
@pytest.mark.slow
def test_a_stored_program_gives_what_the_system_gives(task, seconds, quick_compiles):
    system = jaxbeat.load(task)
    infer = jax.jit(lambda samples: (system.infer(samples), system.activations(samples)))
    stored = jax.export.deserialize(jax.export.export(infer)(ANY_CLIP).serialize())
    samples = synth.song(seconds=seconds, sample_rate=system.sample_rate).samples.astype("f")
    (events, activations), (expected, whole) = stored.call(samples), infer(samples)
    np.testing.assert_allclose(activations, whole, atol=1e-4)
    assert_same_events(events, expected)


@pytest.mark.parametrize(
    "model", ["beats/default", "beats/live", "beats/blstm", "beats/sdc", "onsets/cnn", "onsets/cd"]
)
@pytest.mark.slow
def test_each_kind_of_step_lowers_for_every_platform(model):
    system, platforms = jaxbeat.load(*model.split("/")), ("cpu", "cuda", "tpu")
    export = jax.export.export(jax.jit(system.infer), platforms=platforms)
    assert export(ANY_CLIP).in_avals[0].shape == (N,)


@pytest.mark.parametrize("recipe", ["beats/xl", "beats/beat-this-small"])
@pytest.mark.slow
def test_the_large_recipes_lower_too(recipe):
    config = train.recipe(recipe).system
    members = (jax.eval_shape(config.initial_variables, jax.random.key(0)),)
    system = jaxbeat.System(members=members, config=config, name=recipe)
    exported = jax.export.export(jax.jit(jaxbeat.System.infer))(system, ANY_CLIP)
    assert exported.in_avals[-1].shape == (N,)


@pytest.mark.slow
def test_the_decoder_takes_any_length_and_hints(quick_compiles):
    bars = jax.jit(lambda values, bpm: decode.dbn_bars(values, fps=50, bpm=bpm))
    exported = jax.export.export(bars)(jax.ShapeDtypeStruct((N, 2), np.float32), 60.0)
    pulses = jnp.zeros((903, 2)).at[10::25, 0].set(1.0).at[10::100, 1].set(1.0)
    assert_same_events(found := exported.call(pulses, 60.0), bars(pulses, 60.0))
    assert found.bpm == pytest.approx(60)


@pytest.mark.parametrize(("frames", "length"), [(1, 1), (1800, 1800), (1801, 1799), (5500, 5500)])
def test_overlapping_chunks_give_what_one_pass_gives(frames, length, quick_jit):
    def network(inputs, mask):
        heard = jnp.pad(inputs[:, 0] * mask[:, None], ((7, 7), (0, 0)))
        return heard[:-14] - 2 * heard[14:] + (jnp.arange(len(inputs)) % 3)[:, None]

    inputs = np.random.default_rng(0).normal(size=(frames, 1, 2)).astype("f")
    mask = np.arange(frames) < length
    found = quick_jit(lambda *given: map_overlapping(network, *given, context=7, stride=3))
    np.testing.assert_allclose(found(inputs, mask), network(inputs, mask), atol=1e-6)


@pytest.mark.parametrize("frames", [3, 16, 41])
def test_declared_chunks_do_not_depend_on_whether_the_length_is_symbolic(frames):
    def network(inputs, mask):
        return inputs[:, 0] - inputs[:, 0].mean(axis=0, where=mask[:, None])

    chunked = jax.jit(lambda x: Chunks(frames=20, border=2).map(network, x, x[:, 0, 0] < 9))
    exported = jax.export.export(chunked)(jax.ShapeDtypeStruct((N, 1, 2), np.float32))
    inputs = np.random.default_rng(0).normal(size=(frames, 1, 2)).astype("f")
    np.testing.assert_allclose(exported.call(inputs), chunked(inputs), atol=1e-6)

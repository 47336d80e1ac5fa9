import gc
import weakref

import jax
import numpy as np
import pytest

import jaxbeat
from experiments.synthetic import synth
from jaxbeat.run import compile_cache, runner


@pytest.fixture
def quick_decoders():
    """Here decoders are compiled as they are for users."""


@pytest.fixture
def double(tmp_path, monkeypatch):
    """Call a cached function as a new process would. Gives its result, and if it was traced."""
    monkeypatch.setattr(compile_cache, "folder", lambda: tmp_path / "traced")
    traces = []

    @compile_cache.jit
    def scaled(factor, values):
        traces.append(factor)
        return factor * values

    def call(factor=2):
        compile_cache._program.cache_clear()
        traces.clear()
        return scaled(factor, np.ones(2, "f")).tolist(), bool(traces)

    return call


def test_a_later_run_does_not_trace_again(double):
    assert double() == ([2, 2], True)
    assert double() == ([2, 2], False)
    assert double(3) == ([3, 3], True)


def test_damaged_or_swapped_entries_are_made_again(double, tmp_path):
    double(2), double(3)
    first, second = (tmp_path / "traced").iterdir()
    second.write_bytes(first.read_bytes())
    first.write_bytes(first.read_bytes()[:-9])
    assert [double(2), double(3), double(2)] == [([2, 2], True), ([3, 3], True), ([2, 2], False)]


def test_a_cache_that_cannot_be_written_only_costs_time(double, tmp_path):
    (tmp_path / "traced").write_text("a file is in the way")
    assert [double(), double()] == [([2, 2], True)] * 2


def test_only_the_latest_programs_are_kept():
    @compile_cache.jit
    def shifted(shift, values):
        return values + shift

    first = weakref.ref(compile_cache._jitted(shifted.__wrapped__, 0, (np.ones(1),)))
    for shift in range(1, compile_cache.MOST_PROGRAMS + 1):
        assert first() is not None
        compile_cache._jitted(shifted.__wrapped__, shift, (np.ones(1),))
    gc.collect()
    assert first() is None


@pytest.mark.slow
def test_clips_of_different_lengths_and_all_hints_share_their_programs():
    system, samples = jaxbeat.load("beats"), synth.song(seconds=80).samples
    compiled = []

    def listen(event, *_, **__):
        compiled.extend([event] * ("backend_compile" in event))

    jax.clear_caches()
    runner._compile_decoder.cache_clear()
    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        list(runner.track(system, [[samples[: 22_050 * n]] for n in range(1, 80, 7)]))
        for hints in ({"bpm": 61}, {"min_bpm": 30}, {"max_bpm": 99.5}, {"downbeat": 1.2}):
            jaxbeat.track_beats(samples[:200_000], sample_rate=22_050, **hints)
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
    assert len(compiled) == 2

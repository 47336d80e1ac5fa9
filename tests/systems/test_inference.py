"""The shipped systems, on synthesised music whose labels are exact."""

import io
import json
import os
import shutil
import subprocess
import sys

import jax
import numpy as np
import pytest
import soundfile

import jaxbeat
from experiments.synthetic import synth
from jaxbeat import metrics
from jaxbeat.run import runner
from jaxbeat.systems import catalog

pytestmark = pytest.mark.slow

SHIPPED = [(task, name) for task in ("beats", "onsets") for name in catalog.names(task)]
ONE_OF_EACH_KIND = [
    (task, name)
    for task, name in SHIPPED
    if (name != "open" if task == "beats" else name in ("default", "cnn", "sf"))
]
SONG = synth.song(bpm=124, seconds=20, sample_rate=44_100)


def f_measure(truth, found):
    return metrics.beat_f_measure(truth, found, skip=0)


@pytest.mark.parametrize(("task", "name"), ONE_OF_EACH_KIND)
def test_a_clip_gives_the_same_events_alone_as_in_a_padded_batch(task, name, quick_jit):
    system = jaxbeat.load(task, name)
    clip = synth.song(seconds=7.3, sample_rate=system.sample_rate).samples
    batch = np.random.default_rng(0).uniform(-1, 1, (3, 10 * system.sample_rate)).astype("f")
    batch[0, : len(clip)], batch[2] = clip, 0
    alone = quick_jit(system.infer)(clip)
    together = quick_jit(jax.vmap(system.infer))(batch, np.array([len(clip), 0, batch.shape[1]]))

    assert alone.count >= 6
    assert together.count.tolist() == [alone.count, 0, 0]
    assert together.frame.dtype == np.int32
    np.testing.assert_array_equal(together.frame[0, : alone.count], alone.frame[: alone.count])
    np.testing.assert_array_equal(
        together.position[0, : alone.count], alone.position[: alone.count]
    )
    np.testing.assert_allclose(together.seconds()[0], alone.seconds(), atol=1e-4)
    np.testing.assert_allclose(together.bpm, [alone.bpm, 0, 0], atol=1e-2)


@pytest.mark.parametrize(("task", "name"), ONE_OF_EACH_KIND)
def test_infer_lowers_for_gpus_and_tpus(task, name):
    export = jax.export.export(jax.jit(jaxbeat.load(task, name).infer), platforms=["cuda", "tpu"])
    assert export(np.zeros(50_000, "f")).platforms == ("cuda", "tpu")


@pytest.mark.parametrize(
    ("task", "name", "tolerance"),
    [
        ("beats", "default", 1e-4),
        ("beats", "sdc", 1e-4),
        ("beats", "live", 1e-4),
        ("onsets", "default", 1e-4),
        ("onsets", "cnn", 1e-4),
        ("beats", "blstm", 0.05),
    ],
)
def test_chunks_give_the_same_activations_as_one_pass(task, name, tolerance):
    system = jaxbeat.load(task, name)
    samples = synth.song(seconds=70, sample_rate=system.sample_rate, drift=0.01).samples
    samples[24 * system.sample_rate : 31 * system.sample_rate] = 0  # across a chunk's edge
    (tracked,) = runner.track(system, [np.array_split(samples, 13)])
    whole = jax.jit(jaxbeat.System.activations)(system, samples)
    assert tracked.duration == 70
    np.testing.assert_allclose(tracked.activations, whole, atol=tolerance)


def test_pmap_and_batches_use_several_devices_and_change_no_setting():
    program = """
import sys, jax, numpy as np
settings = dict(jax.config.values)
import jaxbeat
from experiments.synthetic import synth
from jaxbeat.run import runner
system = jaxbeat.load("beats")
clips = np.stack([synth.song(bpm=bpm, seconds=8).samples for bpm in (100, 130)])
print(*jax.pmap(system.infer)(clips).bpm)
print(*(tracked.events.bpm for tracked in runner.track(system, clips[[0, 1, 0], None])))
assert dict(jax.config.values) == settings
assert not {"grain", "optax", "orbax", "matplotlib"} & set(sys.modules)
"""
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "2", "JAX_PLATFORMS": "cpu"}
    environment["JAX_DISABLE_MOST_OPTIMIZATIONS"] = "1"
    printed = subprocess.check_output([sys.executable, "-c", program], env=environment, text=True)
    np.testing.assert_allclose(
        np.array(printed.split(), float), [100, 130, 100, 130, 100], atol=0.2
    )


@pytest.mark.parametrize(("bpm", "meter"), [(124, 4), (100, 3)])
def test_analyze_finds_what_was_played(bpm, meter):
    song = synth.song(bpm=bpm, meter=meter, seconds=30, sample_rate=48_000)
    result = jaxbeat.analyze(song.samples, sample_rate=48_000)
    assert f_measure(song.beats, result.beats) > 0.98
    assert f_measure(song.beats[song.positions == 1], result.downbeats) > 0.95
    assert metrics.onset_scores(song.onsets, result.onsets)["f_measure"] > 0.98
    assert result.bpm == pytest.approx(bpm, abs=0.05)
    assert result.other_bpm in (pytest.approx(bpm / 2, abs=0.1), pytest.approx(bpm * 2, abs=0.1))
    assert [(s.meter, round(s.bpm)) for s in result.grid] == [(meter, bpm)]
    assert list(json.loads(json.dumps(result.to_dict()))) == [
        *("format", "file", "duration", "beat_model", "beats", "positions", "downbeats", "meter"),
        *("beat_confidence", "grid", "strengths", "bar_confidence", "bpm", "corrected", "checked"),
        *("tempo_model", "tempo_confidence", "other_bpm"),
        *("onset_model", "onsets", "fingerprint"),
    ]


@pytest.mark.parametrize("model", catalog.names("beats"))
@pytest.mark.parametrize(
    "samples", [np.zeros(200_000), SONG.samples[:20_000], SONG.samples[:1]], ids=len
)
def test_silence_and_short_clips_have_no_pulse(model, samples):
    beats = jaxbeat.track_beats(samples, sample_rate=44_100, model=model).to_dict()
    assert (beats["beats"], beats["grid"], beats["beat_confidence"]) == ([], [], None)
    assert ("positions" in beats) == (model in ("default", "live", "open"))
    assert jaxbeat.estimate_tempo(samples, sample_rate=44_100, model=model).bpm is None


@pytest.mark.parametrize(
    ("arguments", "options", "allowed"),
    [
        (("chords",), {}, "beats, tempo, onsets"),
        (("beats", "best"), {}, "choose from default, blstm"),
        (("beats",), {"min_bpm": 150, "max_bpm": 100}, "from 30 to 300"),
        (("beats",), {"max_bpm": float("nan")}, "from 30 to 300"),
        (("beats",), {"meter": (4, 9)}, "2 to 7"),
        (("beats", "sdc"), {"meter": 3}, "finds no bars"),
        (("onsets",), {"min_bpm": 60}, "not to onsets"),
        (("beats",), {"grid": "steady"}, "choose from auto, constant, flexible"),
        (("onsets",), {"grid": "auto"}, "not to onsets"),
        (("tempo",), {"bpm": 12}, "from 30 to 300"),
        (("tempo",), {"bpm": "fast"}, "from 30 to 300"),
        (("tempo",), {"bpm": 170, "max_bpm": 140}, "from 30 to 140"),
        (("beats",), {"downbeat": -1}, "in seconds, from 0"),
        (("beats",), {"downbeat": float("inf")}, "in seconds, from 0"),
        (("beats", "sdc"), {"downbeat": 1}, "finds no bars"),
        (("onsets",), {"sensitivity": 2}, "from 0 .* to 1"),
        (("beats",), {"sensitivity": 0.5}, "applies to onsets"),
    ],
)
def test_a_wrong_option_says_what_is_allowed(arguments, options, allowed):
    with pytest.raises(jaxbeat.JaxbeatError, match=allowed):
        jaxbeat.load(*arguments, **options)


@pytest.mark.parametrize(
    ("file", "content", "cause"),
    [
        ("params.npz", b"PK\x03\x04 cut short", "params.npz: the parameters cannot be read"),
        ("system.json", b"{", "system.json: not a readable"),
        ("system.json", b'{"format": 3}', "has format 3"),
    ],
)
def test_a_damaged_or_newer_model_names_its_file(tmp_path, file, content, cause):
    folder = shutil.copytree(catalog.locate("beats", "default"), tmp_path / "model")
    (folder / file).write_bytes(content)
    with pytest.raises(jaxbeat.JaxbeatError, match=cause):
        jaxbeat.load("beats", folder)


def test_an_open_file_is_read_like_a_path_even_if_it_cannot_seek(tmp_path):
    class Pipe(io.BytesIO):
        def seekable(self):
            return False

    soundfile.write(path := tmp_path / "song.flac", SONG.samples, 44_100)
    expected = jaxbeat.analyze(path).to_dict()
    with path.open("rb") as file:
        assert jaxbeat.analyze(file).to_dict() == expected
    assert jaxbeat.analyze(Pipe(path.read_bytes())).to_dict() == expected | {"file": None}
    with pytest.raises(jaxbeat.JaxbeatError, match="its own sample rate"):
        jaxbeat.analyze(io.BytesIO(), sample_rate=44_100)


def test_blstm_dbn_has_the_weights_of_blstm_and_knows_what_they_saw():
    ours, base = (jaxbeat.load("beats", name) for name in ("blstm-dbn", "blstm"))
    jax.tree.map(np.testing.assert_array_equal, ours.members, base.members)
    assert type(ours.config.decoder) is not type(base.config.decoder)
    assert ours.seen == base.seen
    assert ours.seen.names

"""`jaxbeat convert MODEL -o model.onnx`."""

import subprocess
import sys
from pathlib import Path

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import onnx
import onnxruntime
import pytest

import jaxbeat
from experiments.synthetic import synth
from jaxbeat import decode, features, metrics, models, study, train
from jaxbeat.cli.main import main
from jaxbeat.decode.beat_peaks import BeatPeaks
from jaxbeat.io.audio import read_audio
from jaxbeat.onnx import elementwise
from jaxbeat.onnx.checked import onnx_bytes, run
from jaxbeat.systems import catalog

ONSETS = ("default", "--task", "onsets")
EXAMPLES = Path(__file__).parents[2] / "examples"
# Another program, which has ONNX Runtime and nothing of ours.
ELSEWHERE = """
import sys
sys.modules.update(jax=None, jaxbeat=None, onnx=None)
import numpy as np, onnxruntime
session = onnxruntime.InferenceSession(sys.argv[1])
rate = int(session.get_modelmeta().custom_metadata_map["sample_rate"])
samples = np.zeros(10 * rate, np.float32)
samples[rate // 4 :: rate // 2] = 1
print(*session.run(["beats"], {"samples": samples})[0])
"""


def agreement(expected, found):
    if not (len(expected) or len(found)):
        return 1.0
    return metrics.onset_scores(expected, found, window=0.002, merge=0)["f_measure"]


def untrained(recipe="beats/default", **steps):
    config = train.recipe(recipe, **steps).system
    members = (jax.jit(config.initial_variables)(jax.random.key(0)),)
    return jaxbeat.System(members=members, config=config, name="mine")


def test_the_file_finds_a_songs_beats_bars_and_tempo(exported):
    song = synth.song(bpm=132, meter=3, seconds=50, drift=0.003)
    found = run(exported("default").read_bytes(), song.samples.astype(np.float32))
    assert metrics.beat_scores(song.beats, found["beats"])["f_measure"] > 0.98
    own = jaxbeat.track_beats(song.samples, sample_rate=song.sample_rate, grid="flexible")
    np.testing.assert_allclose(found["beats"], own.beats, atol=2e-4)
    assert found["positions"].tolist() == own.positions.tolist()
    assert found["bpm"] == pytest.approx(own.bpm, abs=0.006)
    assert found["activations"].shape == (2500, 2)


def test_the_file_finds_a_songs_onsets(exported):
    song = synth.song(seconds=20, sample_rate=32_000)
    found = run(exported(*ONSETS).read_bytes(), song.samples.astype(np.float32))
    assert list(found) == ["onsets", "activations", "sample_rate"]
    own = jaxbeat.detect_onsets(song.samples, sample_rate=32_000)
    assert len(own.onsets) > 40
    np.testing.assert_allclose(found["onsets"], own.onsets, atol=2e-4)


def test_the_file_is_standard_and_says_what_it_takes(exported):
    onnx.checker.check_model(model := onnx.load(exported("default")), full_check=True)
    assert [(opset.domain, opset.version) for opset in model.opset_import] == [("", 18)]
    assert {entry.key: entry.value for entry in model.metadata_props} == {
        "format": "1",
        "model": "default",
        "sample_rate": "22050",
        "fps": "50.0",
        "heads": "beat,downbeat",
    }
    command = [sys.executable, "-c", ELSEWHERE, exported("default")]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert done.stderr == ""
    beats = np.array(done.stdout.split(), float)
    np.testing.assert_allclose(beats, 0.25 + np.arange(20) / 2, atol=0.02)


@pytest.mark.parametrize("arguments", [("default",), ONSETS], ids=["beats", "onsets"])
def test_silence_and_the_shortest_clips_have_no_events(exported, arguments):
    session = onnxruntime.InferenceSession(exported(*arguments))
    hop = 320 if arguments == ONSETS else 441
    for length in (0, 1, hop - 1, hop, hop + 1, 1800 * hop, 1800 * hop + 1):
        events, *rest, activations, _ = session.run(None, {"samples": np.zeros(length, "f")})
        assert (events.shape, len(activations)) == ((0,), -(-length // hop))
        assert not any(values.any() for values in (*rest, activations))
    for broken in (np.nan, np.inf, 1e30):  # whatever comes of these, the caller's program lives
        assert session.run(None, {"samples": np.full(9 * hop, broken, "f")})[0].size < 9


@pytest.mark.slow
def test_a_song_of_ten_minutes(exported):
    song = synth.song(bpm=96, seconds=60)
    whole = np.tile(song.samples, 10).astype(np.float32)
    found = run(exported("default").read_bytes(), whole)
    own = jaxbeat.track_beats(whole, sample_rate=song.sample_rate, grid="flexible")
    assert len(own.beats) > 940
    assert agreement(own.beats, found["beats"]) > 0.99


@pytest.mark.parametrize(
    ("task", "model", "name"),
    [("beats", "default", "gtzan"), ("beats", "open", "boeck"), ("onsets", "default", "enst")],
)
def test_real_music_gives_what_jax_gives(real_music, exported, task, model, name):
    session = onnxruntime.InferenceSession(exported(model, *ONSETS[1:] * (task == "onsets")))
    system = jaxbeat.load(task, model, **({"grid": "flexible"} if task == "beats" else {}))
    track = jaxbeat.track_beats if task == "beats" else jaxbeat.detect_onsets
    clips, scores = study.clips(real_music / name, task), []
    for clip in clips[:: len(clips) // 12]:
        samples = read_audio(clip.audio, system.sample_rate)
        own = track(samples, sample_rate=system.sample_rate, model=system)
        scores.append(agreement(getattr(own, task), *session.run([task], {"samples": samples})))
    assert np.mean(scores) >= 0.98


@pytest.mark.parametrize("name", ["beats/live", "beats/lstm-comb", "onsets/cnn", "onsets/cd"])
@pytest.mark.slow
def test_other_kinds_of_step_pass_the_check(exported, name, quick_compiles):
    task, model = name.split("/")
    assert onnx.load(exported(model, "--task", task)).graph.output[0].name == task


@pytest.mark.slow
def test_options_are_kept_in_the_file(exported, quick_compiles):
    path = exported("default", "--min-bpm", "55", "--max-bpm", "90", "--meter", "2")
    found = run(path.read_bytes(), synth.song(bpm=140).samples.astype(np.float32))
    assert (round(float(found["bpm"])), set(found["positions"])) == (70, {1, 2})


@pytest.mark.slow
def test_a_users_own_network_and_front_end_are_exported(tmp_path, monkeypatch, quick_compiles):
    monkeypatch.syspath_prepend(EXAMPLES)
    from conformer import Conformer
    from pcen import Pcen

    system = untrained(network=Conformer(width=16, depth=1), features=Pcen)
    system.save(tmp_path / "run")
    imports = [f"--import={EXAMPLES / name}.py" for name in ("conformer", "pcen")]
    assert main(["convert", str(tmp_path / "run"), "-o", str(tmp_path / "m.onnx"), *imports]) == 0
    samples = synth.song(seconds=5).samples.astype(np.float32)
    content = (tmp_path / "m.onnx").read_bytes()
    expected = jax.jit(system.activations)(samples)
    np.testing.assert_allclose(run(content, samples)["activations"], expected, atol=1e-4)
    assert str(tmp_path).encode() not in content


class Small(models.Network, frozen=True, kw_only=True, tag="onnx-small"):
    fault: str = ""

    def layers(self, inputs, mask, *, heads, train):
        x = models.masked(jnp.tanh(nn.Dense(heads)(inputs.reshape(len(inputs), -1))), mask)
        if self.fault == "solves":
            return x @ jnp.linalg.cholesky(x.T @ x + jnp.eye(heads))
        return x.cumsum(axis=0) / 500 if self.fault == "remembers" else x


class Counting(features.Spectrogram, frozen=True, kw_only=True, tag="onnx-counting"):
    def finish(self, frames, mask):
        return frames.reshape(len(frames), -1, 1)


class Calling(decode.BeatDecoder, frozen=True, kw_only=True, tag="onnx-calling"):
    def follow(self, activations, length, *, fps):
        frames = jax.pure_callback(lambda: np.arange(9, dtype="i4"), jnp.zeros(9, "i4"))
        return decode.events_at(25 * frames, 9, fps=fps)


@pytest.mark.parametrize(
    ("steps", "cause"),
    [
        ({"network": Small(fault="solves")}, r"network \(onnx-small\) .*JAX's `cholesky`"),
        ({"network": Small(fault="remembers")}, r"network \(onnx-small\) .* away from JAX's"),
        ({"features": Counting}, r"front end \(onnx-counting\) .*shape\[0\].*test_onnx.py, line"),
        ({"decoder": Calling()}, r"decoder \(onnx-calling\) .*JAX's `pure_callback`"),
        (
            {"features": features.Precomputed(name="mert", width=4, sample_rate=50, hop=1)},
            r"front end \(precomputed\) .*gets only samples",
        ),
    ],
    ids=["operation", "context", "len", "callback", "arrays"],
)
def test_a_refusal_names_the_step(steps, cause, quick_compiles):
    with pytest.raises(jaxbeat.JaxbeatError, match=f"^mine: its {cause}"):
        onnx_bytes(untrained(**{"network": Small(), "decoder": BeatPeaks()} | steps))


def test_a_file_that_decodes_wrongly_is_not_kept(tmp_path, monkeypatch, capsys, quick_compiles):
    """In this model, only the decoder compares with `>=`."""
    (out := tmp_path / "model.onnx").write_text("the earlier file")
    monkeypatch.setitem(elementwise.RULES, "ge", elementwise.RULES["lt"])
    assert main(["convert", "sf", "-o", str(out)]) == 1
    assert "its decoder (moving-mean) cannot be exported" in capsys.readouterr().err
    assert (list(tmp_path.iterdir()), out.read_text()) == ([out], "the earlier file")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("missing -o m.onnx", "unknown beats model 'missing'"),
        ("sdc --task onsets -o m.onnx", "unknown onsets model 'sdc'"),
        ("default -o m", "a name that ends in .onnx"),
        ("default --sensitivity 1 -o m.onnx", "applies to onsets"),
        ("cnn --max-bpm 99 -o m.onnx", "applies to beats"),
        ("theirs.ckpt -o m.onnx", "into a model first"),
        ("default --dbn -o m.onnx", "--dbn applies only to a checkpoint"),
        ("theirs.ckpt --min-bpm 70 -o m", "--min-bpm applies only to an ONNX file"),
    ],
)
def test_wrong_usage_is_explained(arguments, cause, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (checkpoint := tmp_path / "theirs.ckpt").touch()
    assert main(["convert", *arguments.split()]) == 2
    assert cause in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == [checkpoint]


def test_the_extra_is_named_if_it_is_missing(tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "onnxruntime", None)
    assert main(["convert", "default", "-o", str(tmp_path / "m.onnx")]) == 2
    assert "install jaxbeat's onnx extra" in capsys.readouterr().err


def test_a_model_that_finds_only_onsets_needs_no_task():
    folder = str(catalog.SHIPPED / "onsets/live")
    tasks = [catalog.own_task(model) for model in ("live", "cnn", folder)]
    assert tasks == ["beats", "onsets", "onsets"]

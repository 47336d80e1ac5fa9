"""Features from another program, alone and beside audio, from arrays and from files."""

import json
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import soundfile

import jaxbeat
from jaxbeat import JaxbeatError, System, features, models
from jaxbeat.cli.main import main
from jaxbeat.decode.peaks import Peaks
from jaxbeat.models.tcn import Tcn
from jaxbeat.systems.config import SystemConfig

pytestmark = pytest.mark.usefixtures("quick_compiles")

MERT = features.Precomputed(name="mert", fps=75, width=3)
BANDS = features.Spectrogram(
    sample_rate=8000, hop=160, sizes=(256,), bands=4, fmin=50, fmax=3000, difference="signed"
)
BOTH = features.Beside(main=BANDS, arrays=(MERT,))
TIMES = [0.4, 1.2, 2.0]
ROWS = np.zeros((225, 3), np.float32)
ROWS[[30, 90, 150], 0] = 1
SOUND = np.random.default_rng(0).normal(0, 0.1, 24_000).astype(np.float32)


def first_value(front_end):
    network, decoder = models.network.Identity(), Peaks(threshold=0.5)
    config = SystemConfig(heads=("onset",), features=front_end, network=network, decoder=decoder)
    return System(members=({"params": {}},), config=config, name="first")


def test_beside_audio_an_array_is_interpolated_and_the_audio_is_left_as_it_is():
    seconds = np.arange(225)[:, None] / 75 * [1, 2, 3]
    mask = np.ones(150, bool)
    inputs = BOTH.finish(frames := BOTH.frames_of(SOUND, {"mert": seconds}), mask)
    assert frames.shape[1:] == BOTH.frame_shape
    expected = np.arange(150)[:, None] / 50 * [1, 2, 3, 0]
    np.testing.assert_allclose(inputs[:, :2].reshape(150, 4), expected, atol=1e-5)
    np.testing.assert_array_equal(inputs[:, 2:], BANDS.finish(BANDS.analyse(SOUND), mask))


def test_rows_from_length_on_are_padding():
    infer = jax.jit(jax.vmap(lambda x, n: first_value(MERT).infer(arrays={"mert": x}, length=n)))
    whole, cut = infer(np.stack([ROWS, ROWS]), np.array([225, 120])).seconds()
    assert (whole, cut) == (pytest.approx(TIMES), pytest.approx(TIMES[:2]))


@pytest.mark.parametrize("front_end", [MERT, BOTH], ids=["alone", "beside"])
def test_an_array_is_given_or_read_beside_the_song(front_end, tmp_path, capsys):
    first_value(front_end).save(model := tmp_path / "model")
    song, array = tmp_path / "a.b.wav", tmp_path / "a.b.mert.npy"
    soundfile.write(song, SOUND, 8000)
    np.save(array, ROWS.astype(np.float16))
    audio = {"audio": SOUND, "sample_rate": 8000} if front_end.of_audio else {}
    given = jaxbeat.detect_onsets(**audio, arrays={"mert": ROWS}, model=model)
    assert (given.onsets, given.duration) == (pytest.approx(TIMES), 3)
    assert jaxbeat.detect_onsets(song, model=model).onsets == pytest.approx(TIMES)
    named = song if front_end.of_audio else array
    assert main(["onsets", str(named), "--model", str(model), "--format", "json"]) == 0
    assert json.loads(capsys.readouterr().out)["onsets"] == pytest.approx(TIMES)


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        (None, "song.mert.npy: cannot be read"),
        (ROWS.T, r"song.mert.npy: holds float32 of shape \(3, 225\), not rows of 3"),
        (ROWS[:75], "song.wav: lasts 3.0 s, but the 75 rows of its array 'mert' last 1.0 s"),
        (ROWS + np.nan, "not finite"),
        (np.array([{}]), "song.mert.npy: Object arrays"),
    ],
)
def test_an_array_that_does_not_fit_is_refused(rows, cause, tmp_path):
    soundfile.write(tmp_path / "song.wav", SOUND, 8000)
    if rows is not None:
        np.save(tmp_path / "song.mert.npy", rows)
    with pytest.raises(JaxbeatError, match=cause):
        jaxbeat.detect_onsets(tmp_path / "song.wav", model=first_value(BOTH))


@pytest.mark.parametrize("front_end", [MERT, BOTH], ids=["alone", "beside"])
def test_the_default_network_reads_every_value(front_end):
    network = Tcn(group_sizes=(3, 1), group_margin=1, dilations=(1,))
    module, mask = network.module(1), np.ones(150, bool)

    def inputs(rows):
        return front_end.finish(front_end.frames_of(SOUND, {"mert": rows})[:150], mask)

    def total(rows):
        return module.init_with_output(jax.random.key(0), inputs(rows), mask)[0].sum()

    assert jnp.abs(jax.jit(jax.grad(total))(ROWS + 1)).sum(axis=0).all()


class Faulty(features.Spectrogram, frozen=True, kw_only=True, tag="faulty-bands"):
    fault: str

    def finish(self, frames, mask):
        frames = super().finish(frames, mask)
        if self.fault == "delay":
            return frames - features.differences.delay(frames, 10)
        where = mask[:, None, None] | (self.fault == "unmasked")
        return frames - frames.mean(axis=0, where=where) if self.fault else frames


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("", None),
        ("delay", "on context: it is 3, but a frame depends on sound 1[12] frames away"),
        ("mean", "promise on context: .* at least"),
        ("unmasked", "promise on padding"),
    ],
)
def test_a_front_ends_broken_promise_is_named(fault, cause):
    front_end = Faulty(fault=fault, **BANDS.analysis_settings())
    faults = first_value(features.Beside(main=front_end, arrays=(MERT,))).config.broken_promises()
    assert [bool(re.search(cause, text)) for text in faults] == [True] * bool(cause)

import json

import numpy as np
import pytest
import soundfile

import jaxbeat
from experiments.synthetic import synth

SONG = synth.song(bpm=126, meter=5, seconds=12, sample_rate=22_050)


@pytest.fixture
def song(cli):
    soundfile.write("song.wav", SONG.samples, 22_050)
    return "song.wav"


@pytest.mark.slow
def test_times_and_a_label_file_give_a_known_bar(cli, song, tmp_path):
    bar = [(f"{SONG.beats[n] + 0.015:.3f}", SONG.positions[n]) for n in range(5, 11)]
    (tmp_path / "bar.beats").write_text("".join(f"{time}\t{place}\n" for time, place in bar))
    for known in ("bar.beats", ", ".join(f"{time}={place}" for time, place in bar)):
        result = json.loads(cli("beats", song, "--known", known, "--format", "json").out)
        np.testing.assert_allclose(result["beats"][:24], SONG.beats[:24], atol=0.01)
        assert (result["meter"], result["positions"][:24]) == (5, SONG.positions[:24].tolist())
    run = cli("beats", song, "--known", "1,1.5,60")
    assert run.status == 1
    assert "song.wav: the known beat at 60 s is outside the audio" in run.errors[0]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--known", "1,nan"], "give a label file, or seconds"),
        (["--known", "1:02"], "give a label file, or seconds"),
        (["--known", "1,1.01"], "only 10 ms apart"),
        (["--known", "1=9"], "its place in the bar is 9"),
        (["song.wav", "--known", "1,2", "-o", "out"], "one song"),
    ],
)
def test_impossible_ones_are_refused(cli, song, arguments, cause):
    run = cli("beats", song, *arguments)
    assert run.status == 2
    assert cause in run.errors[0]


@pytest.mark.parametrize("model", ["live", "blstm"])
def test_the_default_dbn_stands_in_for_a_decoder_that_takes_none(model):
    decoder = jaxbeat.load("beats", model, known=[1, 1.5]).config.decoder
    assert type(decoder) is type(jaxbeat.load("beats").config.decoder)
    assert (decoder.grid, [beat[0] for beat in decoder.known]) == ("flexible", [1, 1.5])

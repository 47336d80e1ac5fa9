import csv
import io
import json
import os
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile
import soxr

from experiments.synthetic import synth
from jaxbeat.metrics import beat_f_measure


@pytest.fixture(scope="module")
def song():
    return synth.song(bpm=120.0, seconds=12.0)


@pytest.fixture(autouse=True)
def music(cli, song, monkeypatch):
    monkeypatch.setattr("jaxbeat.run.compile_cache.enable", lambda: None)
    soundfile.write("song.wav", song.samples, song.sample_rate)
    Path("music/a").mkdir(parents=True)
    for name in ("a/one.wav", "two.wav", "two.flac"):
        shutil.copy("song.wav", f"music/{name}")


def written(folder="out"):
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    return sorted(path.relative_to(folder).as_posix() for path in files)


def test_one_file_prints_beats_and_positions(cli, song):
    run = cli("beats", "song.wav")
    times, positions = np.loadtxt(io.StringIO(run.out), delimiter="\t").T
    assert (run.status, run.errors) == (0, [])
    assert beat_f_measure(song.beats, times, skip=0) > 0.9
    assert set(positions) == {1, 2, 3, 4}
    assert float(cli("tempo", "song.wav").out) == pytest.approx(120, rel=0.01)


def test_the_same_song_gives_the_same_beats_however_it_was_saved(cli, song):
    samples, rate = song.samples / np.abs(song.samples).max() * 0.9, song.sample_rate
    Path("saved").mkdir()
    soundfile.write("saved/cancelling.wav", np.outer(samples, [1, -1]), rate)
    soundfile.write("saved/centre.flac", np.outer(samples, [0, 0, 1, 0, 0, 0]), rate)
    soundfile.write("saved/quiet.wav", samples * 1e-4, rate, "FLOAT")
    soundfile.write("saved/eight bits.WAV", samples, rate, "PCM_U8")
    soundfile.write("saved/fast.aiff", soxr.resample(samples, rate, 96_000), 96_000)
    soundfile.write("saved/[曲].mp3", samples, rate)
    lines = cli("beats", "song.wav", "saved", "--format", "json").out.splitlines()
    plain, *others = map(json.loads, lines)
    assert len(others) == 6
    for other in others:
        np.testing.assert_allclose(
            other["beats"], plain["beats"], atol=0.015, err_msg=other["file"]
        )
        assert other["positions"] == plain["positions"]


def test_bad_files_get_a_line_each_and_the_rest_is_done(cli):
    Path("music/empty.mp3").touch()
    Path("music/words\n.ogg").write_text("words")
    run = cli("beats", "[missing].wav", "music", "-o", "out")
    assert (run.status, run.out, len(run.errors)) == (1, "", 3)
    assert "[missing].wav" in run.errors[0] and "empty.mp3: is empty" in run.errors[1]
    assert written() == ["a/one.beats", "two.flac.beats", "two.wav.beats"]


def test_a_truncated_file_warns_once(cli):
    os.truncate("song.wav", 400_000)
    run = cli("analyze", "song.wav", "--click", "click.flac")
    assert (run.status, len(run.errors)) == (0, 1)
    assert run.errors[0].startswith("jaxbeat: warning: song.wav: is cut short")
    assert "BPM" in run.out and soundfile.info("click.flac").duration > 9


def test_silence_is_not_an_error(cli):
    soundfile.write("silence.wav", np.zeros(100_000), 22_050)
    assert cli("beats", "silence.wav")[:2] == cli("tempo", "silence.wav")[:2] == (0, "")
    result = json.loads(cli("analyze", "silence.wav", "--format", "json").out)
    assert (result["beats"], result["onsets"], result["bpm"]) == ([], [], None)


def test_standard_input(cli, monkeypatch):
    def piped(content):
        monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(content)))
        return cli("analyze", "-", "--format", "json")

    from_file = json.loads(cli("analyze", "song.wav", "--format", "json").out)
    assert json.loads(piped(Path("song.wav").read_bytes()).out) == from_file | {"file": "-"}
    assert piped(b"") == (1, "", ["jaxbeat: -: is empty"])


def test_existing_files_are_replaced_only_by_force(cli):
    labels = Path("out/a/one.beats")
    labels.parent.mkdir(parents=True)
    labels.write_text("mine")
    run = cli("beats", "music", "-o", "out")
    assert (run.status, len(run.errors), len(written())) == (1, 1, 3)
    assert cli("beats", "song.wav", "-o", labels).status == 1
    assert cli("beats", "music", "-o", "out", "--skip-existing") == (0, "", [])
    assert labels.read_text() == "mine"
    assert cli("beats", "music", "-o", "out", "--force").status == 0
    assert labels.read_text() == cli("beats", "song.wav").out


def test_shards_name_their_results_as_the_whole_batch_would(cli):
    cli("tempo", "music", "-o", "out", "--shard", "2/2")
    assert written() == ["two.flac.bpm"]
    cli("tempo", "music", "-o", "out", "--shard", "1/2")
    assert written() == ["a/one.bpm", "two.flac.bpm", "two.wav.bpm"]


def test_a_collection_in_one_file(cli):
    assert cli("tempo", "music", "-o", "out/tempi.CSV").status == 0
    rows = list(csv.DictReader(Path("out/tempi.CSV").read_text().splitlines()))
    assert [row["file"] for row in rows] == ["music/a/one.wav", "music/two.flac", "music/two.wav"]
    assert cli("beats", "music", "-o", "out", "--format", "rekordbox").status == 0
    assert Path("out/rekordbox.xml").read_text().count("Location=") == 3
    assert cli("tempo", "missing.wav", "lost.wav", "-o", "out/none.csv").status == 1
    assert written() == ["rekordbox.xml", "tempi.CSV"]


def test_an_unusable_output_fails_before_the_work(cli, monkeypatch):
    monkeypatch.setattr("jaxbeat.run.batch.run", None)
    run = cli("tempo", "music", "-o", "song.wav/tempi.csv")
    assert (run.status, len(run.errors)) == (1, 1)


def test_ctrl_c_leaves_only_whole_results(cli, monkeypatch):
    rename = Path.replace

    def interrupt_the_second(temporary, path):
        if path.suffix == ".beats" and path.name != "one.beats":
            raise KeyboardInterrupt
        return rename(temporary, path)

    monkeypatch.setattr(Path, "replace", interrupt_the_second)
    assert cli("beats", "music", "-o", "out") == (130, "", ["jaxbeat: interrupted"])
    assert written() == ["a/one.beats"]


def test_a_closed_pipe_ends_quietly(cli, monkeypatch):
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "w") as pipe, monkeypatch.context() as patch:
        patch.setattr("sys.stdout", pipe)
        assert cli("beats", "music", "--format", "json") == (141, "", [])


def test_long_work_shows_progress_on_a_terminal_only(cli, monkeypatch):
    monkeypatch.setattr("jaxbeat.cli.console.PROGRESS_AFTER_SECONDS", 0)
    assert cli("tempo", "music").errors == []
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    run = cli("tempo", "music")
    assert len(run.out.splitlines()) == 3
    assert any("/3 files" in line for line in run.errors)

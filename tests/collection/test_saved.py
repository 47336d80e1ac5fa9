import json
import shutil
from pathlib import Path, PureWindowsPath

import pytest

import jaxbeat
from jaxbeat.collection.songs import below_common_folder
from jaxbeat.io.labels import read_events, read_tempo
from tests.collection.made import keep, result, write_song

STORED = Path(__file__).parent.parent / "stored/results-v1"
KINDS = {"analyze": "Analysis", "beats": "Beats", "tempo": "Tempo", "onsets": "Onsets"}


@pytest.fixture(autouse=True)
def in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("release", ["9e1823a", "415ef1c"])
def test_results_of_earlier_releases_open_whole(release):
    path = STORED / f"{release}.jsonl"
    stored, opened = list(map(json.loads, path.read_text().splitlines())), jaxbeat.read(path)
    assert {type(each).__name__ for each in opened} == set(KINDS.values())
    for old, new in zip(stored, opened, strict=True):
        assert old.items() <= new.to_dict().items() and new.fingerprint is None
    analysis, beats = opened[:2]
    assert beats.bpm == analysis.bpm  # which `beats` did not store


def test_a_result_finds_its_song_from_elsewhere_and_after_a_move(tmp_path, monkeypatch):
    write_song("old/music/a.wav", 0.1)
    keep(result(), "old/results/deep/a.json", "old/music/a.wav")
    assert jaxbeat.read("old/results")[0].file == "old/music/a.wav"
    shutil.copytree("old", "copy")
    shutil.copytree("old/results", "far/away/alone")
    monkeypatch.chdir("far")
    assert Path(jaxbeat.read("../copy")[0].file).samefile("../copy/music/a.wav")
    assert Path(jaxbeat.read("away")[0].file).samefile("../old/music/a.wav")


def test_an_old_result_finds_its_song_from_the_folders_above_it():
    write_song("moved/song.wav", jaxbeat.read(STORED)[0].duration)
    shutil.copytree(STORED, "moved/results")
    assert {Path(each.file) for each in jaxbeat.read("moved")} == {Path.cwd() / "moved/song.wav"}


def test_a_checked_result_serves_as_labels():
    write_song("a.wav", 0.1)
    path = keep(result(corrected=True, checked=((1.0, 2.0),)), "a.json", "a.wav")
    assert read_events(path, "beats").times.tolist() == result().beats.tolist()
    assert read_tempo(path) == 120


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_result_that_an_editor_saved_again_is_the_same(encoding):
    values = result(file="é.wav").to_dict()
    text = json.dumps(values, indent=2, ensure_ascii=False)
    Path("a.json").write_text(text, encoding, newline="\r\n")
    assert jaxbeat.read("a.json")[0].to_dict() == values


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"format": 99}, "format 99"),
        ({"beats": [2, 1]}, "not in order"),
        ({"beats": [1, 2]}, "2 beats, but 20 positions"),
        ({"bpm": "fast"}, "wrong 'bpm'"),
        ({"duration": float("nan")}, "wrong 'duration'"),
        ({"checked": [[3, 2]]}, "'checked' passages"),
        ({"fingerprint": "1:1000:abc"}, "wrong 'fingerprint'"),
        ({"location": 3}, "wrong 'location'"),
    ],
)
def test_a_wrong_result_is_refused_with_the_cause(change, cause):
    Path("a.json").write_text(json.dumps(result().to_dict() | change))
    with pytest.raises(jaxbeat.JaxbeatError, match=f"^a.json: .*{cause}"):
        jaxbeat.read("a.json")


def test_songs_of_one_name_on_two_drives_are_told_apart():
    paths = map(PureWindowsPath, [r"C:\m\a.mp3", r"D:\m\a.mp3", r"\\nas\share\m\a.mp3"])
    names = [name.as_posix() for name in below_common_folder(list(paths))]
    assert names == ["C/m/a.mp3", "D/m/a.mp3", "nas-share/m/a.mp3"]

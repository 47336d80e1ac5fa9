"""Results follow their sound, and not its name."""

import json
import shutil
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import soundfile

import jaxbeat
from experiments.synthetic import synth
from jaxbeat.collection.refiling import refile
from jaxbeat.collection.saved import follow, read_file
from jaxbeat.fingerprint import of_file
from jaxbeat.io.audio.ffmpeg import read_tags
from tests.collection.made import keep, result, write_song

RESUME = ("beats", "music", "-o", "results", "--format", "json", "--skip-existing")
CHECKED = {"corrected": True, "checked": ((0.0, 4.0),)}


@pytest.fixture(autouse=True)
def collection(cli, monkeypatch):
    monkeypatch.setattr("jaxbeat.run.compile_cache.enable", lambda: None)
    for name, bpm, marks in (("a", 120, CHECKED), ("b", 90, {})):
        write_song(f"music/{name}.flac", 4.0)
        keep(result(bpm, seconds=4.0, **marks), f"results/{name}.json", f"music/{name}.flac")


def move(old, new):
    Path(new).parent.mkdir(parents=True, exist_ok=True)
    Path(old).rename(new)


def swap():
    for old, new in ("ac", "ba", "cb"):
        move(f"music/{old}.flac", f"music/{new}.flac")


def trim(path, seconds):
    samples, rate = soundfile.read(path)
    soundfile.write(path, samples[round(seconds * rate) :], rate)


def as_released(path):
    values = json.loads(Path(path).read_text()) | {"format": 2}
    del values["fingerprint"]
    Path(path).write_text(json.dumps(values))


def tempi(folder="results"):
    return {each.file and Path(each.file).name: each.bpm for each in jaxbeat.read(folder)}


def read_bpm(path):
    return read_tags(path).get("bpm")


def names(folder):
    return sorted(path.relative_to(folder).as_posix() for path in Path(folder).rglob("*.*"))


def test_swapped_songs_keep_their_own_tags_grids_and_labels(cli):
    swap()
    assert tempi() == {"b.flac": 120, "a.flac": 90}
    assert cli("tag", "results").status == 0
    assert [read_bpm(Path(f"music/{name}.flac")) for name in "ab"] == ["90", "120"]
    assert cli("export", "results", "--task", "tempo", "-o", "labels") == (0, "", [])
    assert [Path(f"labels/{name}.bpm").read_text() for name in "ab"] == ["90.00\n", "120.00\n"]
    cli("export", "results", "-o", "all.xml")
    tracks = ElementTree.parse("all.xml").findall("COLLECTION/TRACK")
    found = {track.get("Location")[-6:]: track.get("AverageBpm") for track in tracks}
    assert found == {"a.flac": "90.00", "b.flac": "120.00"}
    cli("export", "results", "--format", "dataset", "-o", "data")
    assert Path("data/b.flac").read_bytes() == Path("music/b.flac").read_bytes()


@pytest.mark.parametrize(
    ("new", "export"),
    [("music/c.flac", "c"), ("music/best/a.flac", "best/a"), ("old/songs/c.flac", "c")],
)
def test_a_moved_song_is_found_and_names_its_export(cli, new, export):
    move("music/a.flac", new)
    assert Path(jaxbeat.read("results/a.json")[0].file).samefile(new)
    assert cli("export", "results", "-o", "out") == (0, "", [])
    assert names("out") == sorted([f"{export}.txt", "b.txt"])


def test_songs_that_moved_far_are_found_in_the_folder_given(cli, tmp_path_factory):
    far = shutil.move("music", tmp_path_factory.mktemp("far"))
    assert "was not found" in cli("tag", "results").errors[0]
    run = cli("export", "results", "--task", "tempo", "--audio", far)
    assert run == (0, f"120.00\t{far}/a.flac\n90.00\t{far}/b.flac\n", [])
    run = cli("export", "results/a.json", "--audio", f"{far}/b.flac")
    assert run.status == 1 and "is not the sound" in run.errors[0]


def test_a_result_is_not_given_to_a_song_that_changed(cli):
    shutil.copytree("music", "backup")
    trim("music/a.flac", 0.03)
    for command in (("tag", "results"), ("export", "results", "-o", "out")):
        run = cli(*command)
        assert run.status == 1 and "has changed since it was corrected" in run.errors[0]
    assert read_bpm(Path("music/a.flac")) is None and names("out") == ["b.txt"]
    with pytest.warns(jaxbeat.JaxbeatWarning, match="has changed"):
        assert tempi() == {None: 120, "b.flac": 90}


def test_resuming_refiles_results_without_analysing_again(cli, monkeypatch):
    monkeypatch.setattr("jaxbeat.run.batch.run", None)
    cli("tag", "results")
    swap()
    assert cli(*RESUME) == (0, "", [])
    move("music/b.flac", "music/best/c.flac")
    assert cli(*RESUME) == (0, "", [])
    assert names("results") == ["a.json", "best/c.json"]
    (saved,) = read_file(Path("results/best/c.json"))
    assert saved.result.corrected and saved.song.samefile("music/best/c.flac")
    shutil.copytree("music", "copy")
    assert cli("beats", "copy", *RESUME[2:]) == (0, "", [])
    assert names("results") == ["a.json", "best/c.json"]


def test_resuming_analyses_changed_songs_and_keeps_a_correction_for_its_sound(cli):
    original, correction = Path("music/a.flac").read_bytes(), Path("results/a.json").read_bytes()
    trim("music/a.flac", 0.5)
    write_song("x.flac", 4.0)
    move("x.flac", "music/b.flac")
    run = cli(*RESUME)
    assert run.status == 0 and "a.kept-1.json: its song" in run.errors[0]
    assert names("results") == ["a.json", "a.kept-1.json", "b.json"]
    assert Path("results/a.kept-1.json").read_bytes() == correction
    for name in "ab":
        (new,) = jaxbeat.read(f"results/{name}.json")
        assert new.fingerprint == str(of_file(f"music/{name}.flac")) and not new.corrected
    run = cli("export", "results", "-o", "out")
    assert (run.status, len(run.errors), names("out")) == (0, 1, ["a.beats", "b.beats"])
    Path("music/a.flac").write_bytes(original)
    assert cli(*RESUME) == (0, "", [])
    assert names("results") == ["a.json", "b.json"] and jaxbeat.read("results")[0].corrected


def test_resuming_replaces_outdated_text_unless_it_is_a_persons_work(cli):
    def written():
        return [Path(f"out/{name}.beats").read_text().strip() for name in "ab"]

    export = ("export", "results", "--task", "beats", "-o", "out", "--skip-existing")
    cli(*export)
    checked, plain = written()
    swap()
    run = cli("beats", "music", "-o", "out", "--skip-existing")
    assert run.status == 0 and "a.beats: is of another sound" in run.errors[0]
    assert written()[0] == checked and written()[1] != plain
    Path("out/b.beats").write_text("1.5")
    assert cli(*export) == (0, "", [])
    assert written() == [plain, "1.5"]


def test_a_result_that_was_saved_again_meanwhile_is_not_refiled():
    move("music/a.flac", "music/c.flac")
    results = follow(read_file(Path("results/a.json")))
    keep(result(60, corrected=True), "results/a.json", "music/c.flac")
    with pytest.raises(jaxbeat.JaxbeatError, match="changed by another program"):
        refile(results, {Path("music/c.flac"): Path("results/c.json")})
    assert tempi()["c.flac"] == 60


def test_a_released_result_is_checked_by_its_duration(cli):
    as_released("results/a.json")
    assert tempi()["a.flac"] == 120
    move("music/a.flac", "music/best/a.flac")
    assert Path(jaxbeat.read("results")[0].file).samefile("music/best/a.flac")
    move("music/best/a.flac", "music/a.flac")
    trim("music/a.flac", 0.1)
    assert "has changed" in cli("tag", "results").errors[0]
    assert read_bpm(Path("music/a.flac")) is None


@pytest.mark.parametrize(("late", "is_found"), [(0, True), (0.1, False)])
def test_a_released_result_takes_a_new_name_only_if_its_beats_are_heard_there(late, is_found):
    song = synth.song(bpm=100.0, seconds=20.0)
    soundfile.write("music/new.wav", song.samples, song.sample_rate)
    beats = np.asarray(song.beats) + late
    as_released(keep(result(seconds=20.0, times=beats), "results/old.json", "music/new.wav"))
    move("music/new.wav", "music/newer.wav")
    assert ("newer.wav" in tempi()) == is_found

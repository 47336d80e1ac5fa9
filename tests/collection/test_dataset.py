"""Exporting a data set again, after the songs, the results or the data set have changed."""

from pathlib import Path

import numpy as np
import pytest
import soundfile

from jaxbeat.cli.main import main
from jaxbeat.io.labels import read_events
from tests.collection.made import keep, result, write_song

WHOLE = ((0.0, 10.0),)


@pytest.fixture(autouse=True)
def exported(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, bpm in (("one", 120), ("two", 90)):
        write_song(f"music/{name}.flac")
        save(name, bpm, checked=WHOLE)
    assert export() == 0


def save(name, bpm, **fields):
    keep(result(bpm, **fields), f"results/{name}.json", f"music/{name}.flac")


def export(*options, results="results"):
    return main(["export", results, "--format", "dataset", "-o", "data", *options])


def files():
    return {path.name: path.read_bytes() for path in Path("data").iterdir() if path.is_file()}


def bpm(name):
    return round(60 / np.diff(read_events(Path(f"data/{name}.beats"), "beats").times).mean())


def test_songs_that_were_tagged_and_swapped_keep_their_clips():
    before = files()
    assert main(["tag", "results"]) == 0
    assert Path("music/one.flac").read_bytes() != before["one.flac"]
    for old, new in (("one", "spare"), ("two", "one"), ("spare", "two")):
        Path(f"music/{old}.flac").rename(f"music/{new}.flac")
    assert export() == 0
    assert files() == before


def test_labels_are_kept_fresh_unless_they_were_edited_in_the_data_set(capsys):
    save("one", 60, checked=((0.0, 5.0),))
    save("two", 180, checked=WHOLE)
    edited = Path("data/two.beats").read_bytes() + b"9.999\t1\n"
    Path("data/two.beats").write_bytes(edited)
    assert export() == 1
    assert "two.beats: holds other labels" in capsys.readouterr().err
    assert (bpm("one"), files()["two.beats"]) == (60, edited)
    assert export("--force") == 0
    assert (bpm("two"), Path("data/.withdrawn/1/two.beats").read_bytes()) == (180, edited)


def test_a_refused_export_leaves_no_song_beside_anothers_labels():
    write_song("more/one.wav")  # the same stem, but a name that is free
    keep(result(70, checked=WHOLE), "more/one.json", "more/one.wav")
    before = files()
    assert export(results="more") == 1
    assert files() == before
    assert export("--force", results="more") == 0
    assert (sorted(files()), bpm("one")) == (["one.beats", "one.wav", "two.beats", "two.flac"], 70)


def test_a_new_analysis_withdraws_nothing_by_itself():
    save("one", 100)
    assert (export(), bpm("one")) == (1, 120)
    assert export("--force") == 0
    assert sorted(files()) == ["two.beats", "two.flac"]


def test_a_song_that_is_its_own_clip_is_never_moved():
    beside = ["export", "results", "--format", "dataset", "-o", "music"]
    assert main(beside) == 0
    save("one", 120, corrected=True)
    assert main(beside) == 0
    assert [path.name for path in Path("music").glob("*.beats")] == ["two.beats"]
    assert soundfile.info("music/one.flac").duration == 10


def test_the_labels_of_an_earlier_release_are_known_again():
    path = Path("data/one.beats")
    path.write_bytes(released := path.read_bytes().partition(b"\n")[2])
    assert released.startswith(b"# covers 0.0000 end\n0.250\t1\n")
    assert (export(), path.read_bytes()) == (0, released)

"""The importers on small trees laid out as each set's owners publish it."""

import json
import os
import shutil
import tarfile
import zipfile
from pathlib import Path

import numpy as np
import pytest
import soundfile

import jaxbeat
from data_prep.command import run
from data_prep.importers.__main__ import app
from data_prep.importers.downloads import unpack
from data_prep.importers.folder import import_set
from jaxbeat.errors import JaxbeatError


def tree(root, files):
    """Text is written as it is; a number becomes that many seconds of audio."""
    for name, content in files.items():
        path = root / name
        path.parent.mkdir(parents=True, exist_ok=True)
        if isinstance(content, str):
            path.write_text(content)
        else:
            soundfile.write(path, np.sin(np.arange(content * 8000)), 8000)
    return root


def rows(path):
    return np.loadtxt(path, ndmin=2).tolist()


def listing(folder):
    return sorted(p.relative_to(folder).as_posix() for p in folder.rglob("*") if p.is_file())


def command(monkeypatch, *words):
    monkeypatch.setattr("sys.argv", ["importers", *map(str, words)])
    with pytest.raises(SystemExit) as stop:
        run(app)
    return stop.value.code


def test_ballroom_from_its_three_archives(tmp_path):
    raw = tree(
        tmp_path / "raw",
        {
            "BallroomData/Waltz/Media-1.wav": 1,
            "BallroomData/Waltz/._Media-1.wav": "resource fork",
            "BallroomData/Jive/Albums-Fire-2.wav": 2,
            "BallroomAnnotations/ballroomGroundTruth/Media-1.bpm": "84\n",
        },
    )
    source, out = tmp_path / "downloads", tmp_path / "out"
    source.mkdir()
    for archive, folder in (("data1", "BallroomData"), ("data2", "BallroomAnnotations")):
        with tarfile.open(source / f"{archive}.tar.gz", "w:gz") as tarred:
            tarred.add(raw / folder, folder)
    with zipfile.ZipFile(source / "master.zip", "w") as zipped:
        zipped.writestr("BallroomAnnotations-master/Media-1.beats", "0.2500 3\n0.7500 1\n")
        zipped.writestr("BallroomAnnotations-master/Albums-Fire-2.beats", "0.5\t9.4\n1.5\t10.1\n")

    import_set("ballroom", source, out)
    assert listing(out) == [
        *("Albums-Fire-2.beats", "Albums-Fire-2.wav"),
        *("Media-1.beats", "Media-1.bpm", "Media-1.wav"),
    ]
    assert rows(out / "Media-1.beats") == [[0.25, 3], [0.75, 1]]
    assert rows(out / "Albums-Fire-2.beats") == [[0.5, 4], [1.5, 1]]
    assert rows(out / "Media-1.bpm") == [[84]]
    assert soundfile.info(out / "Albums-Fire-2.wav").duration == 2


def test_beatles_matches_titles_and_fills_unset_positions(tmp_path):
    album = "beat/The Beatles/10CD1_-_The_Beatles"
    source = tree(
        tmp_path / "in",
        {
            f"{album}/CD1_-_01_-_Back_in_the_U.S.S.R..txt": "0.1  4\n0.5\tNew Point\n0.9  2\n",
            f"{album}/CD1_-_02_-_Dear_Prudence.txt": "0.1 1\n0.5 New Point\n0.9 New Point\n",
            f"{album}/CD1_-_03_-_Glass_Onion.txt": "0.1 1\n0.5 2\n",
            "chordlab/The Beatles/10CD1_-_The_Beatles/CD1_-_02_-_Dear_Prudence.txt": "0 1 D\n",
            "rips/1-01 Back In The USSR.flac": 1,
            "rips/02 - Dear Prudence.wav": 1,
        },
    )
    report = import_set("beatles", source, tmp_path / "out")
    first, second = (rows(tmp_path / "out" / f"{name}.beats") for name in report.imported)
    assert first == [[0.1, 4], [0.5, 1], [0.9, 2]]
    assert second == [[0.1], [0.5], [0.9]]
    assert report.without_audio == ["beatles_10_CD1_The_Beatles_03_Glass_Onion"]


def test_beatles_have_the_names_that_the_default_model_has_seen(tmp_path):
    songs = [
        "08_-_Sgt._Pepper's_Lonely_Hearts_Club_Band/09_-_When_I'm_Sixty-Four",
        "06_-_Rubber_Soul/02_-_Norwegian_Wood_(This_Bird_Has_Flown)",
        "10CD1_-_The_Beatles/CD1_-_04_-_Ob-La-Di,_Ob-La-Da",
    ]
    files = {f"beat/The Beatles/{song}.txt": "0.1 1\n0.5 2\n" for song in songs}
    source = tree(tmp_path / "in", files | {f"{song}.wav": 1 for song in songs})
    former = songs[0].replace("/", "__")  # as the last release imported it
    out = tree(tmp_path / "out", {f"{former}.beats": "0.1000\t1\n0.5000\t2\n", f"{former}.wav": 1})
    names = import_set("beatles", source, out).imported
    assert len(names) == 3 and len(listing(out)) == 6
    seen = (Path(jaxbeat.__file__).parent / "weights/beats/default/seen.txt").read_text("utf-8")
    assert set(names) <= set(seen.splitlines())


def test_tapcorrect_takes_the_final_taps_and_refuses_another_upload(tmp_path):
    files = {"audio/A song [_ab-cdEFG12].wav": 2, "audio/zzzzzzzzzzz.wav": 4}
    for item in ("001_youtube__ab-cdEFG12", "002_youtube_zzzzzzzzzzz"):
        files[f"dataset/csv/{item}/00-meta.csv"] = "song_title,  One, two\ntrack_duration, 2.02"
        files[f"dataset/csv/{item}/01-original_taps.csv"] = '0.4,"4"\n1.1,"1"\n'
        files[f"dataset/csv/{item}/03-fully_corrected_taps.csv"] = '0.5,"4"\n1.0,"1"\n'
    report = import_set("tapcorrect", tree(tmp_path / "in", files), tmp_path / "out")
    assert rows(tmp_path / "out/001_youtube__ab-cdEFG12.beats") == [[0.5, 4], [1.0, 1]]
    assert len(listing(tmp_path / "out")) == 2
    assert "zzzzzzzzzzz.wav: lasts 4.0 s, the labelled audio 2.0 s" in report.failures[0]


def jams(**kinds):
    beats = [
        {"namespace": "beat", "sandbox": {"annotation_type": k}, "data": [{"time": t} for t in ts]}
        for k, ts in kinds.items()
    ]
    return json.dumps({"annotations": [{"namespace": "tag_open", "data": []}, *beats]})


def test_gtzan_from_either_edition_with_its_partition(tmp_path):
    source = tree(
        tmp_path / "in",
        {
            **{f"genres/blues/blues.0000{i}.au": 1 for i in range(3)},
            "jams/blues.00000.wav.jams": jams(downbeat=[2.001, 5], beat=[1, 2, 3, 4, 5, 6]),
            "jams/blues.00001.wav.jams": jams(beat=[1, 2], downbeat=[]),
            "gtzan_tempo_beat-main/beats/gtzan_blues_00002.beats": "0.5\t2\n1.0\t3\n",
            "gtzan_tempo_beat-main/tempo/gtzan_blues_00002.bpm": "1.205e+02\n",
            "valid_filtered.txt": "blues/blues.00001.wav\nblues/blues.00002.wav\n",
        },
    )
    out = tmp_path / "out"
    import_set("gtzan", source, out)
    assert rows(out / "blues.00000.beats") == [[1, 3], [2, 1], [3, 2], [4, 3], [5, 1], [6, 2]]
    assert rows(out / "blues.00001.beats") == [[1], [2]]
    assert rows(out / "blues.00002.beats") == [[0.5, 2], [1, 3]]
    assert rows(out / "blues.00002.bpm") == [[120.5]]
    assert (out / "splits/val.txt").read_text() == "blues.00001\nblues.00002\n"


BOECK = {
    "audio/al_Media(1.8-11.8).flac": 1,
    "annotations/onsets/al_Media(1.8-11.8).onsets": "0.30\n0.10\n",
    "splits/8-fold_cv_random_0.fold": "al_Media(1.8-11.8)\n",
}


def test_boeck_keeps_dotted_names_and_folds(tmp_path):
    import_set("boeck", tree(tmp_path / "in", BOECK), tmp_path / "out")
    assert rows(tmp_path / "out/al_Media(1.8-11.8).onsets") == [[0.1], [0.3]]
    assert (tmp_path / "out/splits/8-fold_cv_random_0.fold").read_text() == "al_Media(1.8-11.8)\n"


def test_edited_labels_are_replaced_only_by_force(tmp_path):
    source, out = tree(tmp_path / "in", BOECK), tmp_path / "out"
    import_set("boeck", source, out)
    assert not import_set("boeck", source, out).failures
    labels = out / "al_Media(1.8-11.8).onsets"
    labels.write_text("0.2\n")
    assert "--force" in import_set("boeck", source, out).failures[0]
    assert rows(labels) == [[0.2]]
    import_set("boeck", source, out, force=True)
    assert rows(labels) == [[0.1], [0.3]]


@pytest.mark.parametrize("text", ["", "soon\n", "-1\n", "nan\n"])
def test_a_bad_label_file_is_named_and_the_rest_is_done(tmp_path, monkeypatch, capsys, text):
    source = tree(tmp_path / "in", BOECK | {"a.wav": 1, "a.onsets": text})
    assert command(monkeypatch, "boeck", source, tmp_path / "out") == 1
    error, summary = capsys.readouterr().err.splitlines()
    assert "a.onsets: not in the published format" in error
    assert summary.endswith("1 tracks imported")
    assert not list((tmp_path / "out").glob("a.*"))


def test_wrong_sources_and_usage(tmp_path, monkeypatch, capsys):
    source, out = tree(tmp_path / "in", BOECK), tmp_path / "out"
    assert command(monkeypatch, "beatles", source, out) == 1
    assert "has no labels of beatles" in capsys.readouterr().err
    assert command(monkeypatch, "boeck", source / "annotations", out) == 1
    assert "none of its audio" in capsys.readouterr().err
    assert command(monkeypatch, "boeck", source, source / "out") == 2
    assert command(monkeypatch, "smc", source, out) == 2
    assert command(monkeypatch, "boeck", source, out) == 0


def test_archives_that_are_damaged_or_reach_outside_are_refused(tmp_path):
    archive = tmp_path / "set.tar.gz"
    with tarfile.open(archive, "w:gz") as tarred:
        tarred.addfile(tarfile.TarInfo("../../../escaped.onsets"))
    with pytest.raises(JaxbeatError, match=r"set\.tar\.gz: unsafe"):
        import_set("boeck", archive, tmp_path / "out")
    assert listing(tmp_path) == ["set.tar.gz"]
    archive.write_bytes(archive.read_bytes()[:30])
    with pytest.raises(JaxbeatError, match=r"set\.tar\.gz: damaged"):
        import_set("boeck", archive, tmp_path / "out")


def test_tar_is_unpacked_without_its_filter_and_without_links(tmp_path, monkeypatch):
    """Python 3.11.2, which Debian 12 has, knows no `filter`."""
    for method in ("extract", "extractall"):
        monkeypatch.delattr(tarfile.TarFile, method)
    raw = tree(tmp_path / "raw", {"set/a.txt": "a"})
    (raw / "set/twin.txt").hardlink_to(raw / "set/a.txt")
    (raw / "set/out").symlink_to(tmp_path)
    with tarfile.open(tmp_path / "set.tar.gz", "w:gz") as tarred:
        tarred.add(raw, ".")
    unpack(tmp_path / "set.tar.gz", tmp_path / "out")
    assert sorted(path.name for path in (tmp_path / "out/set").iterdir()) == ["a.txt", "twin.txt"]
    assert (tmp_path / "out/set/twin.txt").read_text() == "a"


def test_real_gtzan_labels_pass_through_unchanged(tmp_path):
    real = sorted(Path(os.environ.get("DATA", tmp_path), "gtzan").glob("*.beats"))[::8]
    if not real:
        pytest.skip("DATA does not name a folder with gtzan")
    source = tree(tmp_path / "in", {f"{path.stem}.wav": 1 for path in real})
    for path in real:
        shutil.copyfile(path, source / f"gtzan_{path.stem.replace('.', '_')}.beats")
    assert not import_set("gtzan", source, tmp_path / "out").failures
    for path in real:
        np.testing.assert_allclose(rows(tmp_path / "out" / path.name), rows(path), atol=1e-4)

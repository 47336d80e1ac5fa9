"""Lists as people write them: a clip that is meant to be held out never trains in silence."""

from collections import Counter

import pytest

from jaxbeat.data.dataset import deal, find_clips
from jaxbeat.errors import OptionError


def data_set(folder, clips, lists):
    files = {f"{clip}{suffix}": "1" for clip in clips for suffix in (".wav", ".beats")} | lists
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return folder


def found(folder, folds=0, **options):
    """The clips that do not train, and the problems."""
    options = {"fold": 0, "held_out": 2, "prefer_folds": False} | options
    clips, problems = find_clips(folder, "beats", **options)
    clips, doubts = deal(clips, [folder], lambda clips: range(len(clips)), folds=folds, **options)
    problems = doubts + problems
    names = [clip.audio.relative_to(folder).with_suffix("").as_posix() for clip in clips]
    roles = {name: clip.role for name, clip in zip(names, clips, strict=True)}
    return {name: role for name, role in roles.items() if role != "train"}, problems


FORMS = [
    *("./{}.wav", "/music/data/{}.wav", "data/{}.WAV", "C:\\music\\{}.mp3", "//nas/music/{}.wav"),
    *('"{}"', "'{}.wav',", "“{}”", "{}.beats", "{}.wav.beats.txt", "labels/{}.jams"),
    *("{},rock", "rock;{}.wav;120,5", '7,"{}","rock, hard"', "{}\t0.5\t", "| {} | rock |"),
    *("{}  # too quiet", "{} rock", "{}.wav, rock", "- {}", "1. {}", "{}.lyrics", "file:///{}.wav"),
]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", ["clip_02", "My Song v1.2"])
def test_a_name_holds_its_clip_out_in_any_form(tmp_path, form, name):
    lists = {"splits/test.txt": form.format(name)}
    data_set(tmp_path, [name, "clip_0", "clip_021", "My Song"], lists)
    assert found(tmp_path) == ({name: "test"}, [])


@pytest.mark.parametrize("file", ["test.txt", "cv_0.fold"])
def test_a_spreadsheet_with_a_header_comments_and_another_case(tmp_path, file):
    text = "sep=;\r\n# by ear\r\nFile name;Genre\r\nCLIP_A;rock\r\n;\r\n7;pop\r\n#b\r\n#1 hit\r\n"
    lists = {f"splits/{file}": text.encode("utf-16")}
    if file.endswith("fold"):
        lists |= {"splits/cv_1.fold": "", "splits/cv_2.fold": "./B.wav", "splits/._cv_0.fold": "\0"}
    data_set(tmp_path, ["clip_a", "007", "b", "#1 hit"], lists)
    assert found(tmp_path) == (dict.fromkeys(["clip_a", "007", "#1 hit"], "test"), [])


def test_the_closest_name_wins(tmp_path):
    clips = ["rock/01", "jazz/01", "jazz/02", "Song", "song", "Hello", "Hello, Goodbye"]
    lists = {"splits/test.txt": "/set/JAZZ/01.wav\nsong\nHello, Goodbye\nrock/02"}
    held_out, (problem,) = found(data_set(tmp_path, clips, lists))
    assert held_out == dict.fromkeys(["jazz/01", "song", "Hello, Goodbye"], "test")
    assert "1 of 4 names match no clip, such as 'rock/02' on line 4" in problem


def test_an_absent_clip_does_not_take_the_place_of_a_listed_one(tmp_path):
    lists = {"splits/test.txt": "test/01\nSong Remix\nSong, live", "splits/train.txt": "a/01\nSong"}
    held_out, (problem,) = found(data_set(tmp_path, ["a/01", "Song"], lists))
    assert not held_out and "3 of 3 names match no clip" in problem


@pytest.mark.parametrize(
    ("lists", "held_out", "problem"),
    [
        ({"test": "\n".join(f"x{n}" for n in range(290))}, [], "290 of 290 names match no clip"),
        ({"test": "01"}, ["a/01", "b/01"], "1 of 1 names match several clips"),
        ({"test": "c, d"}, ["c", "d"], "1 of 1 names match several clips"),
        ({"test": "c\nd remix"}, ["c", "d"], "1 of 2 names match a clip only in part"),
        ({"test": "./C.wav", "val": "c"}, ["c"], "val.txt: 1 of 1 names are held out by another"),
    ],
)
def test_a_doubtful_list_gets_one_line(tmp_path, lists, held_out, problem):
    lists = {f"splits/{role}.txt": text for role, text in lists.items()}
    roles, (reported,) = found(data_set(tmp_path, ["a/01", "b/01", "c", "d"], lists))
    assert roles == dict.fromkeys(held_out, "test") and problem in reported


@pytest.mark.parametrize(
    ("file", "role"),
    [("valid.txt", "val"), ("dev.lst", "val"), ("Test.TXT", "test"), ("test.csv", "test")],
)
def test_a_list_counts_under_its_other_usual_names(tmp_path, file, role):
    lists = {f"splits/{file}": "a", "splits/README.md": "Split by artist."}
    assert found(data_set(tmp_path, "ab", lists)) == ({"a": role}, [])


@pytest.mark.parametrize(
    "file",
    ["splits/test.xlsx", "splits/fold0.txt", "splits/val.csv", "split/held.txt", "test.txt"],
)
def test_a_list_that_is_not_read_is_reported(tmp_path, file):
    held_out, (problem,) = found(data_set(tmp_path, "abc", {file: "a", "splits/val.txt": "b"}))
    assert held_out == {"b": "val"} and f"no clip is held out by {file};" in problem


def test_lists_above_the_data_folder_count_if_they_name_its_clips(tmp_path, monkeypatch):
    clips = ["set/rock/01", "set/rock/02", "set/jazz/01", "set/other/x"]
    data_set(tmp_path, clips, {"set/splits/test.txt": "jazz/01\nrock/02"})
    (tmp_path / "link").symlink_to(tmp_path / "set/rock")
    monkeypatch.chdir(tmp_path / "set/rock")
    for folder in (tmp_path / "set/rock", tmp_path / "link", tmp_path.relative_to(tmp_path)):
        held_out, (problem,) = found(folder)
        assert held_out == {"02": "test"} and "its lists count" in problem
    clips, problems = find_clips(tmp_path / "set/other", "beats")
    assert not clips[0].listed and not problems


def test_an_outer_list_that_a_nearer_one_overrules_is_reported(tmp_path):
    lists = {"splits/test.txt": "set/a\nc", "set/splits/val.txt": "b"}
    held_out, (problem,) = found(data_set(tmp_path, ["set/a", "set/b", "c"], lists))
    assert held_out == {"set/b": "val", "c": "test"} and "holds out set/a, but" in problem


def test_folds_over_lists_are_real_or_refused(tmp_path):
    lists = {"splits/train.txt": "a\nb\nc\nd", "splits/val.txt": "e\nf", "splits/test.txt": "g"}
    data_set(tmp_path, "abcdefgh", lists)
    for options in ({"folds": 3}, {"folds": 3, "fold": 1}, {"fold": 1}):
        with pytest.raises(OptionError, match="prefer_folds=true"):
            found(tmp_path, **options)
    runs = [found(tmp_path, fold=fold, folds=3, prefer_folds=True)[0] for fold in range(3)]
    tested = Counter(name for run in runs for name, role in run.items() if role == "test")
    assert tested == Counter("abcdefggg")


def test_a_fold_needs_folds(tmp_path):
    with pytest.raises(OptionError, match="no folds to choose from"):
        found(data_set(tmp_path, "abc", {}), fold=1)


def test_a_folder_that_keeps_its_own_split_among_folds_is_reported(tmp_path):
    folds = {f"folded/splits/{at}.fold": name for at, name in enumerate("abc")}
    clips = ["folded/a", "folded/b", "folded/c", "listed/d"]
    data_set(tmp_path, clips, folds | {"listed/splits/val.txt": "d"})
    held_out = {"folded/b": "test", "folded/c": "val", "listed/d": "val"}
    assert found(tmp_path, fold=1) == (held_out, [])
    roles, (listed, folded) = found(tmp_path, fold=1, folds=5)
    assert roles == held_out and "its lists in every fold" in listed and "its 3 folds" in folded

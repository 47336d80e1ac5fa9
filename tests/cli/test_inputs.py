from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxbeat.cli.inputs import find_songs, parse_shard


def names(*inputs):
    return [song.name.as_posix() for song in find_songs(list(map(Path, inputs)), pytest.fail)]


@pytest.mark.parametrize(
    ("inputs", "expected"),
    [
        (["a/blues.01.mp3", "-"], ["blues.01", "stdin"]),
        (["a.mp3", "x/../a.mp3"], ["a"]),
        (["a.mp3", "A.wav", "b.wav"], ["a.mp3", "A.wav", "b"]),
        (["a.mp3", "a.wav", "a.mp3.flac"], ["a.mp3", "a.wav", "a.mp3.flac"]),
        (["m/x/a.mp3", "m/y/a.mp3", "m/y/b.mp3"], ["x/a", "y/a", "b"]),
    ],
)
def test_result_names(inputs, expected):
    assert names(*inputs) == expected


@settings(derandomize=True, deadline=None, database=None)
@given(st.sets(st.from_regex(r"([xy]/){0,2}a(\.mp3|\.wav){0,2}", fullmatch=True), max_size=6))
def test_no_two_songs_share_a_result(inputs):
    assert len(set(names(*sorted(inputs)))) == len(inputs)


def test_two_folders_with_the_same_layout_stay_apart(tmp_path):
    for name in ("x/cd/1.mp3", "x/2.mp3", "y/cd/1.mp3"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    assert names(tmp_path / "x", tmp_path / "y") == ["2", "x/cd/1", "y/cd/1"]


@pytest.mark.parametrize("first", [0, 1])
def test_shards_cover_each_input_once(first):
    parts = [range(10)[parse_shard(f"{index}/3")] for index in range(first, first + 3)]
    assert sorted(item for part in parts for item in part) == list(range(10))

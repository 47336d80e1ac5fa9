import json
import shutil

import pytest
import soundfile

import jaxbeat
from experiments.files import copy_model
from jaxbeat import fingerprint, study
from jaxbeat.systems import catalog, seen
from jaxbeat.systems.seen import Seen


@pytest.fixture
def sounds(songs):
    return [fingerprint.of_file(path) for path in sorted(songs.glob("*.flac"))[:3]]


def test_sound_decides_and_a_name_only_where_a_sound_is_missing(sounds):
    one, two, three = sounds
    past = Seen.of([("a", one), ("b", None)]) | Seen.of([("a", two)])
    assert past.holds("renamed", one) and past.holds("renamed", two)
    assert not past.holds("a", three) and not past.holds("new", None)
    assert past.holds("a", None) and past.holds("b", three)


def test_it_is_stored_whole_and_stays_unknown_through_a_fine_tune(sounds, tmp_path):
    past = Seen(complete=False) | Seen.of([("a\nb", sounds[0]), ("é", None), ("é", sounds[1])])
    seen.write(past, tmp_path)
    stored = seen.read(tmp_path)
    assert not stored.complete and stored == past | stored
    assert stored.holds("x", sounds[0]) and stored.holds("é", sounds[2])
    (tmp_path / "seen.json").write_text(json.dumps({"format": 2}))
    with pytest.raises(jaxbeat.JaxbeatError, match="has format 2"):
        seen.read(tmp_path)


def test_the_beatles_are_known_under_each_importers_name(sounds):
    names = (
        "beatles_08_Sgt_Peppers_Lonely_Hearts_Club_Band_09_When_Im_SixtyFour",
        "beatles_08_Sgt_Peppers_Lonely_Hearts_Club_Band_09_When_Im_Sixty-Four",
        "01_-_Please_Please_Me__01_-_I_Saw_Her_Standing_There",
    )
    past = jaxbeat.load("beats").seen
    assert all(past.holds(name, sounds[0]) for name in names)
    assert "blues.00029" in past.names and not past.holds("blues.00029", sounds[0])


def test_the_shipped_models_know_renamed_mp3s_of_their_training_clips(real_music, tmp_path):
    clips = {split: study.clips(real_music / "gtzan", split=split) for split in ("train", "val")}
    (music := tmp_path / "music").mkdir()
    for number, clip in enumerate([*clips["train"][::80], clips["val"][0]]):
        soundfile.write(music / f"new{number}.mp3", *soundfile.read(clip.audio))
        shutil.copy(clip.audio.with_suffix(".beats"), music / f"new{number}.beats")
    copy_model(catalog.locate("beats", "default"), released := tmp_path / "released")
    notes = study.compare({"a": "default", "b": "open", "c": released}, data=music).notes
    assert "Left out, as seen in training: 6 (a: 6, c: 6)." in notes

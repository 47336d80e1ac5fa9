from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import soundfile

from jaxbeat import JaxbeatError
from jaxbeat.data.contents import content_of
from jaxbeat.data.dataset import Clip, deal, find_clips, with_copies_held_out
from jaxbeat.data.frame_cache import FrameCache
from jaxbeat.features.frontends import Spectrogram


def touch_clips(folder, names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / f"{name}.wav").touch()
        (folder / f"{name}.beats").write_text("0.5\n1.0\n")
    (folder / "splits").mkdir()


def roles(clips):
    return {clip.name: clip.role for clip in clips}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_lists_hold_clips_out_even_below_the_data_folder(tmp_path, encoding):
    touch_clips(tmp_path / "set", ["a.1", "b", "sub/c", "dé", "e"])
    (tmp_path / "set/splits/train.txt").write_text("a.1\r\n\r\nb\r\n", encoding)
    (tmp_path / "set/splits/val.txt").write_text("b.wav \nsub/c\n", encoding)
    (tmp_path / "set/splits/test.txt").write_text("dé\nabsent\n", encoding)
    expected = {"a.1": "train", "b": "val", "c": "val", "dé": "test", "e": "unlisted"}
    assert roles(find_clips(tmp_path, "beats")[0]) == expected


def test_an_accent_matches_however_it_is_stored(tmp_path):
    touch_clips(tmp_path, ["cafe\u0301", "no\u00ebl"])
    (tmp_path / "splits/test.txt").write_text("caf\u00e9\nnoe\u0308l\n", "utf-8")
    assert [clip.role for clip in find_clips(tmp_path, "beats")[0]] == ["test", "test"]


def test_a_list_in_a_legacy_code_page_is_refused(tmp_path):
    touch_clips(tmp_path, ["café"])
    (tmp_path / "splits/val.txt").write_text("café\n", "cp1252")
    with pytest.raises(JaxbeatError, match=r"val\.txt: is .*in an unknown code page"):
        find_clips(tmp_path, "beats")


def test_a_fold_tests_and_the_next_validates(tmp_path):
    touch_clips(tmp_path, map(str, range(11)))
    for fold in range(11):
        (tmp_path / f"splits/cv_{fold}.fold").write_text(f"{fold}\n")
    expected = dict.fromkeys(map(str, range(11)), "train") | {"10": "test", "0": "val"}
    assert roles(find_clips(tmp_path, "beats", fold=10)[0]) == expected
    for held_out, others in ((1, {"10": "test"}), (0, {})):
        clips, _ = find_clips(tmp_path, "beats", fold=10, held_out=held_out)
        assert roles(clips) == dict.fromkeys(expected, "train") | others
    with pytest.raises(JaxbeatError, match="fold 11 of 11"):
        find_clips(tmp_path, "beats", fold=11)


def dealt(names, recording, **options):
    clips = [Clip(Path(f"{name}.wav"), None, "train", listed=False) for name in names]
    options = {"fold": 0, "folds": 0, "held_out": 2, "prefer_folds": False} | options
    return roles(deal(clips, [], lambda clips: [recording(c.name) for c in clips], **options)[0])


def test_dealt_folds_test_each_clip_once():
    runs = [dealt(range(30), int, fold=fold, folds=4) for fold in range(4)]
    tested = Counter(name for run in runs for name, role in run.items() if role == "test")
    assert tested == Counter(map(str, range(30)))
    assert Counter(dealt(range(30), int).values()) == {"train": 27, "val": 3}


@pytest.mark.parametrize(("options", "held_out"), [({}, 2), ({"folds": 4, "fold": 1}, 10)])
def test_copies_are_dealt_together(options, held_out):
    found = dealt(range(60), lambda name: int(name) % 20, **options)
    assert len({(int(name) % 20, role) for name, role in found.items()}) == 20
    assert sum(role != "train" for role in found.values()) == 3 * held_out


def test_a_recording_keeps_the_role_that_is_furthest_from_training():
    given = {"a1": "train", "a2": "val", "a3": "test", "b1": "val", "b2": "train", "c1": "train"}
    clips = [Clip(Path(name), None, role, listed=True) for name, role in given.items()]
    clips, problems = with_copies_held_out(clips, lambda clips: [c.name[0] for c in clips])
    assert roles(clips) == given | dict.fromkeys(["a1", "a2", "b2"], "copy") and len(problems) == 3


def test_precomputed_arrays_are_clips_with_or_without_their_audio(tmp_path):
    touch_clips(tmp_path, ["a", "b.1"])
    (tmp_path / "b.1.wav").unlink()
    for name in ("a.mert.npy", "b.1.mert.npy", "c.other.npy"):
        (tmp_path / name).touch()
    (tmp_path / "splits/test.txt").write_text("b.1\n")
    clips, problems = find_clips(tmp_path, "beats", arrays=["mert"])
    assert (roles(clips), problems) == ({"a": "train", "b.1": "test"}, [])


def test_frames_are_cached_by_content_and_settings(tmp_path):
    settings = {"sample_rate": 1000, "hop": 50, "sizes": (128,), "fmin": 20.0, "fmax": 400.0}
    features, audio = Spectrogram(bands=8, **settings), tmp_path / "a.wav"
    samples = np.random.default_rng(0).uniform(-1, 1, 100_000).astype("f")  # several chunks
    soundfile.write(audio, samples, 1000, "FLOAT")

    def cached(features, audio):
        return FrameCache(features).frames_of(audio, content_of(audio, features).digest)

    stored = cached(features, audio)
    np.testing.assert_allclose(stored.read(0, stored.count), features.analyse(samples), rtol=2**-8)
    assert cached(Spectrogram(bands=9, **settings), audio).path != stored.path

    whole = stored.path.read_bytes()
    stored.path.write_bytes(whole[:16])
    assert cached(features, audio).path.read_bytes() == whole

    written = stored.path.stat()
    assert cached(features, audio.rename(tmp_path / "b.wav")) == stored
    assert stored.path.stat().st_mtime_ns == written.st_mtime_ns

import os
import resource
import signal
from pathlib import Path

import av
import mutagen
import numpy as np
import pytest
import soundfile
from mutagen import flac, id3, mp4

from jaxbeat.collection.tags import Unsafe, readers
from jaxbeat.io.audio import read_audio
from tests.collection.made import keep, result, write_song

CODECS = {
    "mp3": "libmp3lame",
    "m4a": "aac",
    "flac": "flac",
    "opus": "libopus",
    "oga": "flac",
    "wav": "pcm_s16le",
    "aiff": "pcm_s16be",
    "wv": "wavpack",
}
COVER = b"\xff\xd8\xff" + bytes(range(256)) * 4
RATE = 48_000
SAMPLES = np.random.default_rng(0).uniform(-0.3, 0.3, RATE // 2)


def analysed(path, bpm=127.6, **fields):
    keep(result(bpm, duration=len(SAMPLES) / RATE, **fields), f"results/{path.stem}.json", path)
    return path


@pytest.fixture
def song(cli, encode):
    def make(kind, name="a", **options):
        path = Path(f"{name}.{kind}")
        if kind == "ogg":
            soundfile.write(path, SAMPLES, RATE)
        else:
            encode(path, SAMPLES, RATE, CODECS[kind], **{"tags": {"title": "夜 <b>"}} | options)
        return analysed(path)

    return make


def tags_of(path):
    """As FFmpeg reads them."""
    with av.open(str(path)) as file:
        found = file.metadata | file.streams.audio[0].metadata
    return {name.lower(): text for name, text in found.items()}


def files():
    return sorted(each.name for each in Path().iterdir() if each.is_file())


def add_cover(path):
    audio = mutagen.File(path)
    if path.suffix == ".mp3":
        audio.tags.add(id3.APIC(mime="image/jpeg", data=COVER))
    elif path.suffix == ".flac":
        audio.add_picture(flac.Picture())
        audio.pictures[0].data = COVER
    elif path.suffix == ".m4a":
        audio["covr"] = [mp4.MP4Cover(COVER)]
    elif path.suffix in (".ogg", ".opus"):
        audio["lyrics"] = "la " * 30_000  # over several pages
    audio.save()


def id3_tag(version, frames, flags=0):
    """Built from the standard, not by a library. `frames` are pairs of a name and a body."""

    def syncsafe(size):
        return bytes(size >> shift & 127 for shift in (21, 14, 7, 0))

    def frame(name, body):
        size = syncsafe(len(body)) if version == 4 else len(body).to_bytes(len(name))
        return name + size + bytes(0 if version == 2 else 2) + body

    body = b"".join(frame(*each) for each in frames) + bytes(20)
    body = body.replace(b"\xff", b"\xff\0") if flags & 0x80 else body
    return b"ID3" + bytes([version, 0, flags]) + syncsafe(len(body)) + body


@pytest.mark.parametrize(
    ("kind", "options", "added"),
    [
        ("mp3", {}, {"tbpm": "128"}),
        ("wav", {}, {"tbpm": "128"}),
        ("aiff", {}, {"tbpm": "128"}),
        ("aiff", {"write_id3v2": "1"}, {"tbpm": "128"}),
        *((kind, {}, {"bpm": "127.6"}) for kind in ("flac", "ogg", "opus", "oga")),
        ("m4a", {}, {}),
        ("m4a", {"movflags": "faststart"}, {}),
    ],
)
def test_only_the_bpm_changes(cli, song, kind, options, added):
    path = song(kind, **options)
    add_cover(path)
    path.chmod(0o640)
    content, tags, sound = path.read_bytes(), tags_of(path), read_audio(path, RATE)
    assert "would write" in cli("tag", "results", "--dry-run").out
    assert path.read_bytes() == content
    assert "wrote" in cli("tag", "results").out
    assert tags_of(path) == tags | added
    if kind == "m4a":  # FFmpeg does not read this tag
        assert path.read_bytes().partition(b"tmpo")[2][16:18] == (128).to_bytes(2)
    assert (COVER in path.read_bytes()) == (kind in ("mp3", "flac", "m4a"))
    np.testing.assert_array_equal(read_audio(path, RATE), sound)
    assert path.stat().st_mode & 0o777 == 0o640
    assert "already" in cli("tag", "results").out
    analysed(path, 90)
    assert cli("tag", "results").out.endswith("; --force would write 90\n")
    assert "wrote 90 in place of 12" in cli("tag", "results", "--force").out
    assert tags_of(path) == tags | dict.fromkeys(added, "90")
    assert files() == [path.name]


ODD_FRAMES = {
    2: [(b"TT2", b"\0Caf\xe9"), (b"TST", b"\0Sorted"), (b"TSP", b"\0Beatles, The")],
    3: [
        (b"TIT2", b"\0\xcf\xe5\xf1\xed\xff"),
        *((b"USLT", b"\0eng\0" + verse * 40) for verse in (b"first", b"second")),
        *((b"GEOB", b"\0x/y\0\0Markers\0" + cues) for cues in (b"\1\xff\xe0", b"\2")),
    ],
    4: [(b"TDRC", b"\3summer of 1969"), (b"TDOR", b"\x001999/2000"), (b"TPE1", b"\3Caf\xe9" * 50)],
}


@pytest.mark.parametrize("version", [2, 3, 4])
def test_unusual_id3_frames_are_kept_to_the_byte(cli, song, version):
    path, name = song("mp3", id3v2_version="0"), b"TBP" if version == 2 else b"TBPM"
    rest = path.read_bytes() + (b"TAG" + b"Old title").ljust(128, b"\0")
    path.write_bytes(id3_tag(version, [*ODD_FRAMES[version], (name, b"\x000")]) + rest)
    assert cli("tag", "results").out == "a.mp3: wrote 128\n"
    assert path.read_bytes() == id3_tag(version, [(name, b"\x00128"), *ODD_FRAMES[version]]) + rest


def test_an_unsynchronised_id3_tag_keeps_its_content(cli, song):
    path = song("mp3", id3v2_version="0")
    sound = path.read_bytes()
    path.write_bytes(id3_tag(3, ODD_FRAMES[3], flags=0x80) + sound)
    cli("tag", "results")
    assert path.read_bytes() == id3_tag(3, [(b"TBPM", b"\x00128"), *ODD_FRAMES[3]]) + sound


def test_a_vorbis_comment_that_is_not_utf8_is_kept(cli, song):
    path = song("flac", tags={"title": "Cafe"})
    path.write_bytes(path.read_bytes().replace(b"=Cafe", b"=Caf\xe9"))
    assert "wrote" in cli("tag", "results").out
    assert b"=Caf\xe9" in path.read_bytes()


def test_a_first_id3v2_tag_does_not_hide_older_tags(cli, song):
    plain, foreign = song("mp3", id3v2_version="0"), song("mp3", "b", id3v2_version="0")
    for path, title in (plain, b"Old"), (foreign, b"\xcf\xe5\xf1\xed\xff"):
        fields = [title.ljust(90, b"\0"), b"1999", b"Nice".ljust(29, b"\0"), bytes([7, 17])]
        path.write_bytes(path.read_bytes() + b"TAG" + b"".join(fields))
    wav, tags, content = song("wav", "c"), tags_of(plain), foreign.read_bytes()
    assert "b.mp3: left alone: tagging would change its tag 'title'" in cli("tag", "results").out
    assert tags["genre"] == "Rock" and tags_of(plain) == tags | {"tbpm": "128"}
    assert foreign.read_bytes() == content
    assert mutagen.File(wav)["TIT2"] == "夜 <b>"


def test_a_wav_file_that_lacks_its_last_filling_byte(cli):
    path = Path("a.wav")
    soundfile.write(path, SAMPLES[1:], RATE, "PCM_24")
    content = path.read_bytes()[:-1]
    path.write_bytes(content[:4] + (len(content) - 8).to_bytes(4, "little") + content[8:])
    sound = soundfile.read(analysed(path))[0]
    assert "wrote" in cli("tag", "results").out
    np.testing.assert_array_equal(soundfile.read(path)[0], sound)


@pytest.mark.parametrize(
    ("flags", "outcome"),
    [
        ("empty_moov", "left alone: it is stored in fragments"),
        ("empty_moov+skip_trailer", "left alone: tagging would"),
        ("empty_moov+skip_trailer+default_base_moof", "wrote"),
    ],
)
def test_a_fragmented_m4a_keeps_its_sound(cli, song, flags, outcome):
    path = song("m4a", movflags=flags, frag_duration="100000")
    content, sound = path.read_bytes(), read_audio(path, RATE)
    assert outcome in cli("tag", "results").out
    assert (path.read_bytes() == content) == (outcome != "wrote")
    np.testing.assert_array_equal(read_audio(path, RATE), sound)
    assert files() == ["a.m4a"]


def test_the_check_sees_what_a_tag_library_loses(song):
    """Its readers must not be blind to it."""
    mp3, lossless = song("mp3", id3v2_version="0"), song("flac", tags={"title": "Cafe"})
    mp3.write_bytes(id3_tag(3, ODD_FRAMES[3][3:]) + mp3.read_bytes())
    lossless.write_bytes(lossless.read_bytes().replace(b"=Cafe", b"=Caf\xe9"))
    for path, lost in (mp3, "GEOB"), (lossless, "title"):
        copy = path.with_stem("copy")
        copy.write_bytes(path.read_bytes())
        mutagen.File(copy).save()
        with pytest.raises(Unsafe, match=f"would change its tag '{lost}'"):
            readers.check(path, copy, 120)


@pytest.mark.parametrize(
    ("kind", "name", "value"),
    [("m4a", "----:com.apple.iTunes:BPM", b"96.50"), ("flac", "TEMPO", "96.50")],
)
def test_the_bpm_of_mixxx_counts_and_is_replaced_too(cli, song, kind, name, value):
    audio = mutagen.File(song(kind))
    audio[name] = [value]
    audio.save()
    assert "keeps 96.50;" in cli("tag", "results").out
    assert "in place of 96.50" in cli("tag", "results", "--force").out
    assert list(map(float, mutagen.File(audio.filename)[name])) == [127.6]
    assert "already" in cli("tag", "results").out


def test_a_tempo_in_words_is_no_bpm(cli, song):
    path = song("flac", tags={"TEMPO": "Allegro"})
    assert cli("tag", "results").out == "a.flac: wrote 127.6\n"
    assert tags_of(path)["tempo"] == "Allegro"


def test_a_doubtful_tempo_waits_until_it_is_checked(cli, song):
    path = song("flac")
    for doubts in {"beat_confidence": 0.2}, {"bar_confidence": 0.2, "tempo_confidence": 0.2}:
        analysed(path, **doubts)
        assert "doubtful" in cli("tag", "results", "--force").out
    assert "bpm" not in tags_of(path)
    analysed(path, beat_confidence=0.2, checked=((0.0, 0.5),))
    assert "wrote" in cli("tag", "results").out


def test_doubtful_bars_do_not_hold_back_a_clear_tempo(cli, song):
    analysed(song("flac"), bar_confidence=0.1)
    assert "wrote" in cli("tag", "results").out


def test_links_stay_together(cli, song):
    path = song("mp3")
    Path("hard.mp3").hardlink_to(path)
    path.rename("real.mp3")
    path.symlink_to("real.mp3")
    assert "wrote" in cli("tag", "results").out
    assert path.is_symlink() and path.samefile("hard.mp3") and tags_of(path)["tbpm"] == "128"
    assert files() == ["a.mp3", "hard.mp3", "real.mp3"]


def test_a_failed_write_leaves_the_song_and_the_rest_go_on(cli, song):
    path, _ = song("wav"), song("wv", "b")
    content, limits = path.read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (len(content), limits[1]))
    try:
        run = cli("tag", "results")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert run.status == 1 and run.errors == ["jaxbeat: a.wav: cannot be written: File too large"]
    assert run.out.startswith("b.wv: left alone: it is not MP3, M4A")
    assert path.read_bytes() == content
    assert files() == ["a.wav", "b.wv"]


def test_a_song_that_changes_meanwhile_is_left_alone(cli, song, monkeypatch):
    path = song("mp3")
    monkeypatch.setattr(os, "fsync", lambda _: os.utime(path, (0, 0)))
    assert "another program changed it" in cli("tag", "results").out


def test_no_copy_is_left_after_a_kill(cli, song, monkeypatch):
    path = song("mp3")
    content = path.read_bytes()
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", lambda _: signal.raise_signal(signal.SIGTERM))
        assert cli("tag", "results").status == 130
        assert files() == ["a.mp3"] and path.read_bytes() == content
        patch.setattr(Path, "unlink", lambda *_, **__: None)  # as if it had had no time to
        cli("tag", "results")
    assert len(files()) == 2
    assert "wrote" in cli("tag", "results").out
    assert files() == ["a.mp3"]


def test_each_bpm_goes_to_the_sound_that_it_was_found_in(cli):
    for name, bpm in ("a", 100), ("b", 140):
        write_song(f"{name}.flac")
        keep(result(bpm), f"results/{name}.json", f"{name}.flac")
    Path("far/away").mkdir(parents=True)
    Path("a.flac").rename("far/away/c.flac")
    Path("b.flac").rename("a.flac")
    assert cli("tag", "results", "--audio", "far").status == 0
    assert [tags_of(name)["bpm"] for name in ("far/away/c.flac", "a.flac")] == ["100", "140"]

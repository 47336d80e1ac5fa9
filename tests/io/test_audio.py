import os
import tracemalloc

import numpy as np
import pytest
import soundfile

from jaxbeat.errors import JaxbeatError, JaxbeatWarning, OptionError
from jaxbeat.io.audio import find_audio, from_array, read_audio, stream_audio

pytestmark = pytest.mark.filterwarnings("error")
RATE = 22_050


def sweep(rate, seconds=3.0):
    """A rising tone given by a formula, so that it is the same sound at any sample rate."""
    time = np.arange(round(rate * seconds)) / rate
    return 0.5 * np.sin(np.pi * time / seconds) * np.sin(2 * np.pi * (200 + 100 * time) * time)


def lag_and_likeness(samples, seconds=3.0):
    """How many seconds late the sweep comes in `samples`, and its correlation there."""
    expected = sweep(RATE, seconds)
    size = 2 ** int(np.log2(4 * expected.size))
    match = np.fft.irfft(np.fft.rfft(samples, size) * np.fft.rfft(expected, size).conj())
    lag = (match.argmax() + size // 2) % size - size // 2
    return lag / RATE, match.max() / np.linalg.norm(samples) / np.linalg.norm(expected)


@pytest.mark.parametrize(
    ("name", "subtype", "rate"),
    [
        ("a.wav", "PCM_U8", 8000),
        ("a.wav", "PCM_16", 22_050),
        ("a.wav", "PCM_24", 96_000),
        ("a.wav", "PCM_32", 44_100),
        ("a.wav", "DOUBLE", 11_025),
        ("a.wav", "IMA_ADPCM", 44_100),
        ("a.rf64", "FLOAT", 192_000),
        ("a.flac", "PCM_S8", 44_100),
        ("a.flac", "PCM_24", 48_000),
        ("a.aiff", "PCM_16", 44_101),
        ("a.au", "ULAW", 8000),
        ("a.caf", "ALAC_16", 44_100),
        ("a.ogg", "VORBIS", 44_100),
        ("a.ogg", "OPUS", 48_000),
        ("a.mp3", "MPEG_LAYER_III", 22_050),
    ],
)
def test_files_from_libsndfile_keep_their_time(tmp_path, name, subtype, rate):
    soundfile.write(tmp_path / name, sweep(rate), rate, subtype)
    samples = read_audio(tmp_path / name, RATE)
    assert samples.dtype == np.float32
    assert samples.size / RATE == pytest.approx(3, abs=0.1)
    np.testing.assert_allclose(samples[: 2 * RATE], sweep(RATE)[: 2 * RATE], atol=0.05)


@pytest.mark.parametrize(
    ("name", "codec", "options", "late"),
    [
        ("a.mp3", "libmp3lame", {}, 0),
        ("a.m4a", "aac", {}, 0),
        ("a.m4a", "alac", {}, 0),
        ("a.opus", "libopus", {}, 0),
        ("a.webm", "libopus", {}, 0),
        ("a.wma", "wmav2", {}, 0),
        ("a.wv", "wavpack", {}, 0),
        ("a.mp4", "aac", {"video": 6}, 0),
        ("a.mkv", "flac", {"video": 6}, 0),
        # These do not record their encoder's delay.
        ("a.mp3", "libmp3lame", {"write_xing": "0"}, 1105 / 48_000),
        ("a.aac", "aac", {}, 1024 / 48_000),
    ],
)
def test_files_from_ffmpeg_keep_their_time(tmp_path, encode, name, codec, options, late):
    path = encode(tmp_path / name, [sweep(48_000)] * 2, 48_000, codec, **options)
    lag, likeness = lag_and_likeness(read_audio(path.rename(tmp_path / "曲 é.WAV"), RATE))
    assert lag == pytest.approx(late, abs=0.001)
    assert likeness > 0.98


def test_variable_bit_rate_mp3_without_a_header_is_read_to_its_end(tmp_path, encode):
    noise = np.random.default_rng(0).normal(0, 0.2, 44_100)
    samples = np.concatenate([noise, sweep(44_100, 8)])
    vbr = {"flags": "+qscale", "global_quality": "236"}
    path = encode(
        tmp_path / "a.mp3", samples, 44_100, "libmp3lame", write_xing="0", codec_options=vbr
    )
    assert read_audio(path, RATE).size / RATE == pytest.approx(9, abs=0.1)


@pytest.mark.parametrize("name", ["a.wav", "a.flac", "a.ogg", "a.mp3"])
def test_blocks_join_without_a_seam(tmp_path, name):
    with soundfile.SoundFile(tmp_path / name, "w", 8000, 1) as file:
        for part in np.split(sweep(8000, 12), 12):
            file.write(part)
    blocks = list(stream_audio(tmp_path / name, 8000))
    assert len(blocks) == 2
    np.testing.assert_allclose(np.concatenate(blocks), soundfile.read(file.name)[0], atol=1e-4)


@pytest.mark.parametrize("name", ["a.ogg", "a.mp3"])
def test_files_joined_end_to_end_are_read_whole(tmp_path, name, recwarn):
    parts = []
    for _ in range(2):
        soundfile.write(tmp_path / name, sweep(RATE), RATE)
        parts.append((tmp_path / name).read_bytes())
    (tmp_path / name).write_bytes(b"".join(parts))
    assert read_audio(tmp_path / name, RATE).size / RATE == pytest.approx(6, abs=0.2)


def test_rate_and_channels_may_change_in_a_stream(tmp_path, encode):
    mono = encode(tmp_path / "a.aac", sweep(RATE), RATE, "aac").read_bytes()
    stereo = encode(tmp_path / "a.aac", [sweep(48_000)] * 2, 48_000, "aac").read_bytes()
    (tmp_path / "a.aac").write_bytes(mono + stereo)
    assert read_audio(tmp_path / "a.aac", RATE).size / RATE == pytest.approx(6, abs=0.2)


@pytest.mark.parametrize(
    "gains", [(1, -1), (0, 1), (1, -0.8), (0, 0, 1, 0, 0, 0), (1, -1, 1, -1), (1,) * 8]
)
@pytest.mark.parametrize("name", ["a.wav", "a.flac"])
def test_no_channel_layout_loses_the_music(tmp_path, name, gains):
    soundfile.write(tmp_path / name, np.outer(sweep(RATE), gains), RATE)
    expected = sweep(RATE) * np.abs(gains).mean()
    np.testing.assert_allclose(read_audio(tmp_path / name, RATE), expected, atol=1e-4)


def test_polarity_may_change_without_a_click():
    tone = np.cos(2 * np.pi * 20 * np.arange(30_000) / 1000)
    right = np.concatenate([tone[:11_000], -tone[11_000:]])
    mono = from_array([tone, right], 1000, 1000)
    np.testing.assert_allclose(mono[11_000:], tone[11_000:], atol=1e-6)
    assert np.abs(np.diff(mono[9000:11_000])).max() < 0.15


@pytest.mark.parametrize(
    ("name", "codec", "options"),
    [
        ("a.wav", "pcm_s16le", {}),
        ("a.w64", "pcm_s16le", {}),
        ("a.aiff", "pcm_s16be", {}),
        ("a.au", "pcm_s16be", {}),
        ("a.flac", "flac", {}),
        ("a.opus", "libopus", {}),
        ("a.mp3", "libmp3lame", {}),
        ("a.m4a", "aac", {"movflags": "faststart"}),
        ("a.webm", "libopus", {}),
        ("a.wma", "wmav2", {}),
    ],
)
def test_truncated_file_gives_its_start_and_a_warning(tmp_path, encode, name, codec, options):
    path = encode(tmp_path / name, sweep(48_000), 48_000, codec, **options)
    os.truncate(path, path.stat().st_size * 6 // 10)
    with pytest.warns(JaxbeatWarning, match=f"{name}: is .*cut short") as caught:
        assert 0.9 < read_audio(path, RATE).size / RATE < 2.3
    assert len(caught) == 1


@pytest.mark.parametrize(("name", "codec"), [("a.m4a", "aac"), ("a.flac", "flac")])
def test_damage_in_the_middle_is_reported(tmp_path, encode, name, codec):
    path = encode(tmp_path / name, sweep(48_000), 48_000, codec)
    content = bytearray(path.read_bytes())
    start = len(content) // 6
    content[start : start + 2000] = b"\x55" * 2000
    path.write_bytes(content)
    with pytest.warns(JaxbeatWarning, match="damaged"):
        samples = read_audio(path, RATE)
    if codec == "aac":  # its container says how long each lost packet was
        later = slice(RATE, 2 * RATE)
        np.testing.assert_allclose(samples[later], sweep(RATE)[later], atol=0.05)


@pytest.mark.parametrize("size", [b"\xff" * 4, b"\0" * 4])
def test_wav_written_to_a_pipe_has_no_size_and_needs_none(tmp_path, size):
    soundfile.write(tmp_path / "a.wav", sweep(RATE), RATE)
    content = bytearray((tmp_path / "a.wav").read_bytes())
    content[4:8] = content[40:44] = size
    (tmp_path / "a.wav").write_bytes(content)
    assert read_audio(tmp_path / "a.wav", RATE).size == 3 * RATE


def test_a_tag_in_front_of_a_wav_is_skipped(tmp_path):
    soundfile.write(tmp_path / "a.wav", sweep(RATE), RATE)
    tag = b"ID3\3\0\0\0\0\1\0" + bytes(128)
    (tmp_path / "a.wav").write_bytes(tag + (tmp_path / "a.wav").read_bytes())
    np.testing.assert_allclose(
        read_audio(tmp_path / "a.wav", RATE)[:RATE], sweep(RATE)[:RATE], atol=1e-4
    )


def state_flac_length(path, frames):
    content = bytearray(path.read_bytes())
    field = int.from_bytes(content[21:26], "big") >> 36 << 36 | frames
    content[21:26] = field.to_bytes(5, "big")
    path.write_bytes(content)


@pytest.mark.parametrize("stated", [None, 0, 1000])
def test_over_a_day_is_refused_early_whatever_the_header_says(tmp_path, stated):
    path = tmp_path / "a.flac"
    soundfile.write(path, np.zeros(100 * 3600 * 25, np.int16), 100)
    if stated is not None:
        state_flac_length(path, stated)
    seconds = 0
    with pytest.raises(JaxbeatError, match=r"a\.flac: .*24 hours"):
        for block in stream_audio(path, 100):
            seconds += block.size / 100
    assert seconds <= 900


def test_a_header_that_claims_weeks_does_not_hide_a_short_song(tmp_path):
    soundfile.write(tmp_path / "a.flac", sweep(RATE), RATE)
    state_flac_length(tmp_path / "a.flac", 2**35)
    with pytest.warns(JaxbeatWarning, match="cut short"):
        assert read_audio(tmp_path / "a.flac", RATE).size == 3 * RATE


def test_memory_does_not_grow_with_the_file(tmp_path):
    soundfile.write(tmp_path / "a.wav", np.zeros(1000 * 3600, np.int16), 1000)
    tracemalloc.start()
    frames = sum(block.size for block in stream_audio(tmp_path / "a.wav", 2000))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert frames == 2000 * 3600
    assert peak < 4 * frames / 10


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (None, "No such file"),
        (b"", "is empty"),
        (b"not music\n" * 100, "cannot be decoded"),
        (b"RIFF\x04\0\0\0WAVE", "cannot be decoded"),
        (np.random.default_rng(0).bytes(50_000), "cannot be decoded"),
        (b"ffconcat version 1.0\nfile real.wav\n", "playlist"),
        (b"#EXTM3U\n#EXT-X-TARGETDURATION:3\n#EXTINF:3,\nreal.wav\n#EXT-X-ENDLIST\n", "playlist"),
    ],
    ids=["missing", "empty", "text", "stub", "noise", "concat", "m3u"],
)
def test_bad_file_gets_its_name_and_cause(tmp_path, content, cause, capfd):
    soundfile.write(tmp_path / "real.wav", sweep(RATE), RATE)
    if content is not None:
        (tmp_path / "a.mp3").write_bytes(content)
    with pytest.raises(JaxbeatError, match=rf"a\.mp3: .*{cause}"):
        read_audio(tmp_path / "a.mp3", RATE)
    assert capfd.readouterr().err == ""


def test_ffmpeg_itself_follows_no_playlist(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("jaxbeat.io.headers.is_playlist", lambda file: False)
    soundfile.write("real.wav", sweep(RATE), RATE)
    (tmp_path / "a.mp3").write_text("ffconcat version 1.0\nfile real.wav\n")
    with pytest.raises(JaxbeatError, match="cannot be decoded"):
        read_audio(tmp_path / "a.mp3", RATE)


def test_film_without_sound_nan_and_no_samples_are_named(tmp_path, encode):
    encode(tmp_path / "film.mp4", [0], RATE, None, video=2)
    soundfile.write(tmp_path / "nan.wav", [[0, 0], [np.nan, 0]], RATE, "FLOAT")
    soundfile.write(tmp_path / "none.wav", [], RATE)
    causes = {"film.mp4": "no audio stream", "nan.wav": "NaN", "none.wav": "no audio samples"}
    for name, cause in causes.items():
        with pytest.raises(JaxbeatError, match=f"{name}: .*{cause}"):
            read_audio(tmp_path / name, RATE)


@pytest.mark.parametrize(
    "convert",
    [
        lambda x: x,
        lambda x: np.stack([x, x]),
        lambda x: np.stack([x, x], axis=1).astype(np.float16),
        lambda x: x[:, None],
        lambda x: (x * 2**15).astype(np.int16),
        lambda x: (x * 2**15).astype(int).tolist(),
        lambda x: (x * 2**31).astype(np.int32),
        lambda x: (x * 128 + 128.5).astype(np.uint8),
    ],
)
def test_arrays_of_any_type_and_shape(convert):
    samples = from_array(convert(sweep(48_000)), 48_000, RATE)
    assert samples.dtype == np.float32
    np.testing.assert_allclose(samples, sweep(RATE), atol=0.01)


def test_jax_arrays():
    import jax.numpy as jnp

    samples = from_array(jnp.asarray(sweep(RATE), jnp.bfloat16), RATE, RATE)
    np.testing.assert_allclose(samples, sweep(RATE), atol=0.01)


@pytest.mark.parametrize(
    ("samples", "rate", "error", "cause"),
    [
        (np.zeros(9), None, OptionError, "sample_rate"),
        (np.zeros(9), -1, OptionError, "positive"),
        (np.zeros(9), "44100", OptionError, "number"),
        (np.zeros(9), 44.1, JaxbeatError, "44.1 Hz"),
        (np.zeros((2, 2, 9)), RATE, JaxbeatError, "shape"),
        (np.zeros(9, complex), RATE, JaxbeatError, "complex"),
        (np.full((2, 9), np.inf), RATE, JaxbeatError, "infinite"),
    ],
)
def test_bad_arrays(samples, rate, error, cause):
    with pytest.raises(error, match=cause):
        from_array(samples, rate, RATE)


def test_folders_are_searched_by_extension(tmp_path):
    for name in ["b.MP3", "a/[1] x.flac", "a/._x.flac", ".git/c.wav", "d.wav/e.txt"]:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    (tmp_path / "a/loop").symlink_to(tmp_path)
    assert find_audio(tmp_path) == [tmp_path / "a/[1] x.flac", tmp_path / "b.MP3"]


@pytest.mark.parametrize("pattern", ["*.ogg", "*.mp3"])
def test_real_music_matches_a_whole_file_read(data, pattern):
    for path in sorted((data / "gtzan").glob(pattern))[:3]:
        expected, rate = soundfile.read(path)
        np.testing.assert_allclose(read_audio(path, rate), expected, atol=1e-4)

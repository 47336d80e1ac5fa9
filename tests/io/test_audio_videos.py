from fractions import Fraction

import av
import numpy as np
import pytest

from jaxbeat.io.audio import read_audio

pytestmark = pytest.mark.filterwarnings("error")

RATE, SIZE = 48_000, 960  # a piece lasts 20 ms
BURST = 0.1 * np.convolve(np.random.default_rng(0).normal(size=2400), np.hanning(9), "same")


def write(path, codec, moved, *, picture=0):
    """Bursts at 0.5 and 2.5 s. `moved` gives each piece's timestamp, or None to leave it out."""
    samples = np.zeros((1, 3 * RATE), np.float32)
    for time in (0.5, 2.5):
        samples[0, int(time * RATE) :][: len(BURST)] = BURST
    with av.open(str(path), "w") as file:
        sound = file.add_stream(codec, rate=RATE, layout="mono")
        if picture is not None:
            film = file.add_stream("mpeg4", rate=5, width=16, height=16)
            for at in range(round(5 * picture), 20):
                frame = av.VideoFrame.from_ndarray(np.zeros((16, 16, 3), np.uint8))
                frame.pts = at
                file.mux(film.encode(frame))
            file.mux(film.encode(None))
        packets = []
        for at in range(0, 3 * RATE, SIZE):
            frame = av.AudioFrame.from_ndarray(samples[:, at : at + SIZE], "fltp", "mono")
            frame.rate, frame.pts, frame.time_base = RATE, at, Fraction(1, RATE)
            packets += sound.encode(frame)
        for packet in packets + sound.encode(None):
            if (time := moved(float(packet.pts * packet.time_base))) is not None:
                packet.pts = packet.dts = round(time / packet.time_base)
                file.mux(packet)
    return path


def bursts(path):
    samples = read_audio(path, RATE)
    size = 1 << len(samples).bit_length()
    match = np.fft.irfft(np.fft.rfft(samples, size) * np.fft.rfft(BURST, size).conj())
    return [match[: RATE + RATE // 2].argmax() / RATE, 1.5 + match[3 * RATE // 2 :].argmax() / RATE]


def with_a_gap(time):
    return None if 1 < time < 1.7 else time


@pytest.mark.parametrize(("name", "codec"), [("a.mp4", "aac"), ("a.mkv", "flac"), ("a.ts", "mp2")])
def test_sound_that_starts_late_or_has_a_gap_is_on_the_videos_clock(tmp_path, name, codec):
    late = write(tmp_path / name, codec, lambda time: time + 0.2)
    assert bursts(late) == pytest.approx([0.7, 2.7], abs=0.002)
    assert bursts(write(tmp_path / name, codec, with_a_gap)) == pytest.approx([0.5, 2.5], abs=0.002)


def test_a_late_picture_and_jittering_timestamps_move_nothing(tmp_path):
    path = write(tmp_path / "a.mkv", "pcm_s16le", lambda time: time, picture=0.4)
    assert bursts(path) == [0.5, 2.5]
    bunched = write(
        path, "pcm_s16le", lambda time: time if time < 0.2 else (time + 1e-6) // 0.06 * 0.06
    )
    assert bursts(bunched) == [0.5, 2.5]


def test_sound_that_runs_ahead_of_its_timestamps_is_dropped(tmp_path):
    path = write(tmp_path / "a.mkv", "pcm_s16le", lambda time: min(time, max(time - 0.2, 1)))
    assert bursts(path) == pytest.approx([0.5, 2.3], abs=0.021)


def test_without_a_picture_timestamps_count_for_nothing(tmp_path):
    path = write(tmp_path / "a.mka", "pcm_s16le", lambda time: time + 0.2, picture=None)
    assert bursts(path) == [0.5, 2.5]

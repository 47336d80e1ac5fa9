"""examples/browser in real Chromium, with ONNX Runtime Web."""

import base64
import io
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import pytest
import soundfile
import soxr
from selenium.webdriver.support.wait import WebDriverWait

from experiments.synthetic import synth
from tests.review.browser import chromium

EXAMPLE = Path(__file__).parents[2] / "examples/browser"
DROP = """
const [name, text] = arguments, dataTransfer = new DataTransfer();
dataTransfer.items.add(new File([Uint8Array.from(atob(text), (c) => c.charCodeAt(0))], name));
document.body.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true }));
"""
PLAYED = """
const [done] = arguments, reader = new FileReader();
reader.onload = () => done(reader.result.split(",")[1]);
reader.readAsDataURL(await (await fetch(document.querySelector("audio").src)).blob());
"""

pytestmark = pytest.mark.slow


@pytest.fixture
def page(tmp_path):
    """The example's files, without a model, on a plain web server."""
    if not (EXAMPLE / "node_modules").is_dir():
        pytest.skip("needs ONNX Runtime Web: run `npm install` in examples/browser")
    for name in ("index.html", "node_modules"):
        (tmp_path / name).symlink_to(EXAMPLE / name)
    files = partial(SimpleHTTPRequestHandler, directory=tmp_path)
    with ThreadingHTTPServer(("127.0.0.1", 0), files) as server, chromium() as driver:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        driver.get(f"http://127.0.0.1:{server.server_port}/")
        yield driver
        server.shutdown()


def wait(page, expression):
    return WebDriverWait(page, 90, 0.05).until(
        lambda _: page.execute_script(f"return {expression}")
    )


def says(page, words):
    return wait(page, f"document.querySelector('p').textContent.match(/.*{words}.*/)")[0]


def drop(page, name, content, words):
    page.execute_script(DROP, name, base64.b64encode(content).decode())
    return says(page, words)


def played(page):
    """The sound that the page's player has, once it has been seen to play."""
    page.execute_script("document.querySelector('audio').play()")
    wait(page, "document.querySelector('audio').currentTime > 0.1")
    return soundfile.read(io.BytesIO(base64.b64decode(page.execute_async_script(PLAYED))))


def loud_starts(sound, rate):
    loud = np.flatnonzero(np.abs(sound) > 0.3)
    return loud[np.diff(loud, prepend=-rate) > 0.1 * rate]


def test_a_dropped_song_is_tracked_and_clicked(page, exported, tmp_path):
    song = synth.song(bpm=126, seconds=14, sample_rate=44_100)
    soundfile.write(path := tmp_path / "song.mp3", np.outer(song.samples, [0.2, 1]), 44_100)
    drop(page, "song.mp3", path.read_bytes(), "model.onnx cannot be loaded")
    (tmp_path / "model.onnx").symlink_to(exported("default"))
    drop(page, "notes.txt", b"no sound", "notes.txt cannot be tracked")

    said = drop(page, "<b>song</b>.mp3", path.read_bytes(), "Press play")
    assert said.startswith(f"<b>song</b>.mp3: {len(song.beats)} beats at 126.0 BPM")
    sound, rate = played(page)
    clicks = sound - 0.3 * soxr.resample(song.samples, 44_100, rate)  # half the channels' mean
    starts = loud_starts(clicks, rate)
    np.testing.assert_allclose(starts / rate, song.beats, atol=0.02)
    pitches = [np.abs(np.fft.rfft(clicks[start:][:500], rate)).argmax() for start in starts]
    assert [pitch > 1500 for pitch in pitches] == (song.positions == 1).tolist()


def test_an_onset_model_serves_too(page, exported, tmp_path):
    (tmp_path / "model.onnx").symlink_to(exported("default", "--task", "onsets"))
    ticks = np.zeros(3 * 48_000)
    ticks[12_000::24_000] = 0.2
    soundfile.write(path := tmp_path / "ticks.wav", ticks, 48_000)
    page.find_element("css selector", "input").send_keys(str(path))
    assert says(page, "Press play").startswith("ticks.wav: 6 onsets.")
    sound, rate = played(page)
    np.testing.assert_allclose(loud_starts(sound, rate) / rate, 0.25 + np.arange(6) / 2, atol=0.02)

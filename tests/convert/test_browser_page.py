"""examples/browser in real Chromium, with ONNX Runtime Web."""

import base64
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import pytest
import soundfile
from selenium.webdriver.support.wait import WebDriverWait

from experiments.synthetic import synth
from tests.review.browser import chromium

EXAMPLE = Path(__file__).parents[2] / "examples/browser"
DROP = """
const [name, text] = arguments, dataTransfer = new DataTransfer();
dataTransfer.items.add(new File([Uint8Array.from(atob(text), (c) => c.charCodeAt(0))], name));
document.body.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true }));
"""
# Each click's time in the song, and its pitch.
HEAR_CLICKS = """
const player = document.querySelector("audio"), start = OscillatorNode.prototype.start;
window.clicks = [];
OscillatorNode.prototype.start = function (when) {
  clicks.push([player.currentTime + when - this.context.currentTime, this.frequency.value]);
  start.call(this, when);
};
player.currentTime = 4;
player.play();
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


def drop(page, name, content, words):
    page.execute_script(DROP, name, base64.b64encode(content).decode())
    return wait(page, f"document.querySelector('p').textContent.match(/.*{words}.*/)")[0]


def test_a_dropped_song_is_tracked_and_clicked(page, exported, tmp_path):
    song = synth.song(bpm=126, seconds=14, sample_rate=44_100)
    soundfile.write(path := tmp_path / "song.mp3", np.outer(song.samples, [0.2, 1]), 44_100)
    drop(page, "song.mp3", path.read_bytes(), "model.onnx cannot be loaded")
    (tmp_path / "model.onnx").symlink_to(exported("default"))
    drop(page, "notes.txt", b"no sound", "notes.txt cannot be tracked")

    said = drop(page, "<b>song</b>.mp3", path.read_bytes(), "Press play")
    assert said.startswith(f"<b>song</b>.mp3: {len(song.beats)} beats at 126.0 BPM")
    np.testing.assert_allclose(wait(page, "[...song.times]"), song.beats, atol=0.02)
    assert wait(page, "[...song.positions]") == song.positions.tolist()

    page.execute_script(HEAR_CLICKS)
    times, pitches = np.transpose(wait(page, "clicks.length >= 5 && clicks"))
    beats = np.abs(times[:, None] - song.beats).argmin(axis=1)
    assert (np.diff(beats) > 0).all() and times[0] >= 4
    assert np.median(np.abs(times - song.beats[beats])) < 0.02
    assert ((pitches > 1500) == (song.positions[beats] == 1)).all()


def test_an_onset_model_serves_too(page, exported, tmp_path):
    (tmp_path / "model.onnx").symlink_to(exported("default", "--task", "onsets"))
    clicks = np.zeros(3 * 48_000)
    clicks[12_000::24_000] = 0.9
    soundfile.write(path := tmp_path / "clicks.wav", clicks, 48_000)
    page.find_element("css selector", "input").send_keys(str(path))
    np.testing.assert_allclose(
        wait(page, "window.song && [...song.times]"), 0.25 + np.arange(6) / 2, atol=0.02
    )

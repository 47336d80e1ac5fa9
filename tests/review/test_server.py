import json
import os
import pickle
import shutil
import signal
import time
from functools import partial
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import numpy as np
import pytest
import soundfile

import jaxbeat
from experiments.synthetic import synth
from jaxbeat.cli.main import main
from jaxbeat.errors import JaxbeatError
from jaxbeat.review.analyst import Analyst, analyse, keep_curves, kept_curves
from jaxbeat.review.server import make_app
from tests.collection.made import keep, result

HOME = "http://127.0.0.1:5000"
DOUBTFUL, BROKEN, NEW, SURE = range(4)
HALVE = {"kind": "scale", "new": 1, "old": 2}


class Page:
    """Flask's test client, which opens no socket."""

    def __init__(self, library):
        self.client = make_app(library, {}, token="secret", port=5000).test_client()

    def get(self, path):
        return self.client.get(f"{HOME}/secret/{path}")

    def change(self, revision, action="correct", **correction):
        body = {"revision": revision, "correction": correction or None}
        address = f"{HOME}/secret/songs/{SURE}/{action}"
        return self.client.post(address, json=body, headers={"Origin": HOME})

    def revision(self):
        return self.get(f"songs/{SURE}").json["revision"]


def once(find):
    for _ in range(1200):
        if found := find():
            return found
        time.sleep(0.05)
    pytest.fail("it never happened")


def test_only_its_own_page_is_served_and_only_its_own_songs(start):
    page = Page(start())
    get, post = page.client.get, page.client.post
    body = {"revision": page.revision(), "correction": HALVE}
    correct = f"{HOME}/secret/songs/{SURE}/correct"
    refused = [
        get(f"{HOME}/songs"),
        get(f"{HOME}/secre/songs"),
        get(f"{HOME}/secret/songs", headers={"Host": "other.invalid:5000"}),
        get(f"{HOME}/secret/songs", headers={"Origin": "http://other.invalid"}),
        post(correct, json=body),
        post(correct, json=body, headers={"Origin": "http://127.0.0.1:5001"}),
    ]
    assert [answer.status_code for answer in refused] == [403] * 6
    for path in ("songs/4", "songs/-1", "songs/4/samples/0", "page/..%2Fserver.py"):
        assert page.get(path).status_code == 404
    assert jaxbeat.read("results/sure.json")[0].bpm == 120


def test_new_songs_are_analysed_and_a_broken_one_says_why(start):
    page, before = Page(start()), Path("results/sure.json").read_bytes()
    once(lambda: page.get("songs").json["rows"][NEW].get("bpm"))
    once(lambda: page.get(f"songs/{SURE}").json["curves"])
    assert "broken.mp3: " in page.get("songs").json["rows"][BROKEN]["error"]
    assert jaxbeat.read("results/new.json")[0].bpm == 100
    assert Path("results/sure.json").read_bytes() == before


def test_a_correction_is_saved_at_once_and_can_be_undone(start):
    path = Path("results/sure.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | {"my note": 1}))
    page, before = Page(start()), jaxbeat.read(path)[0]
    page.change(page.revision(), **HALVE)
    assert Page(start()).get(f"songs/{SURE}").json["result"]["bpm"] == 60
    page.change(page.revision(), "undo")
    assert jaxbeat.read(path)[0].to_dict() | {"file": ""} == before.to_dict() | {"file": ""}
    assert page.change(page.revision(), "redo").json["result"]["corrected"]
    assert json.loads(path.read_text())["my note"] == 1
    assert page.change(page.revision(), kind="bpm", bpm=5).status_code == 400
    assert page.change(page.revision(), kind="meter", beats="4").status_code == 400


def test_no_change_overwrites_one_that_it_has_not_seen(start):
    page = Page(start())
    seen = page.revision()
    latest = page.change(seen, **HALVE).json["revision"]
    assert page.change(seen, kind="offbeat").status_code == 409
    keep(result(77), "results/sure.json", "music/sure.wav")
    assert page.change(latest, "undo").status_code == 409
    assert jaxbeat.read("results/sure.json")[0].bpm == 77


def test_a_damaged_result_is_reported_and_kept(start):
    Path("results/sure.json").write_text('{"beat_model": "default", "corrected": true, "bea')
    page = Page(start())
    assert "bad JSON" in page.get("songs").json["rows"][SURE]["error"]
    assert "bad JSON" in page.get(f"songs/{SURE}").json["row"]["error"]
    assert Path("results/sure.json").read_text().endswith("bea")


def test_a_released_correction_opens_whole_and_stays_whole(start):
    stored = Path(__file__).parent.parent / "stored" / "corrections-v2.json"
    released, path = json.loads(stored.read_text()), Path(shutil.copy(stored, "results/sure.json"))
    page = Page(start())
    shown = page.get(f"songs/{SURE}").json["result"]
    for name in ("beats", "positions", "grid", "bpm", "corrected", "checked"):
        assert shown[name] == released[name]
    assert path.read_bytes() == stored.read_bytes()
    page.change(page.change(page.revision(), **HALVE).json["revision"], "undo")
    again = json.loads(path.read_text())
    differing = {name for name in released if again[name] != released[name]}
    assert differing <= {"format", "file", "location"}


def test_scores_follow_corrections(start):
    Path("labels").mkdir()
    np.savetxt("labels/sure.beats", np.arange(0.25, 10, 1.0))
    page = Page(start(labels="labels"))
    assert page.get("songs").json["rows"][SURE]["score"] == pytest.approx(2 / 3, abs=0.001)
    assert page.change(page.revision(), **HALVE).json["row"]["score"] == 1


def test_a_crashed_analysis_is_an_error():
    with pytest.raises(JaxbeatError, match=r"a\.wav: its analysis crashed"):
        Analyst(partial(os._exit, 1))(Path("a.wav"), "default")


def test_the_command_opens_a_browser_analyses_and_ends_at_ctrl_c(tmp_path, monkeypatch):
    def browse(address):
        get = build_opener(ProxyHandler({})).open
        try:
            once(lambda: json.load(get(f"{address}songs"))["rows"][0]["error"])
            seen.update(json.load(get(f"{address}songs/0")), address=address)
        finally:
            signal.raise_signal(signal.SIGINT)

    seen = {}
    (tmp_path / "a.wav").touch()  # so that the other process has nothing to compile
    monkeypatch.setattr("webbrowser.open", browse)
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job has none
    try:
        assert main(["review", str(tmp_path)]) == 0
    finally:
        signal.signal(signal.SIGINT, usual)
    assert seen["address"].startswith("http://127.0.0.1:")
    assert seen["row"]["error"].endswith("a.wav: is empty")


def test_the_pages_analysis_is_that_of_analyze(tmp_path):
    song = synth.song(seconds=12.0)
    soundfile.write(tmp_path / "a.wav", song.samples, song.sample_rate)
    heard = pickle.loads(pickle.dumps(analyse(tmp_path / "a.wav", "default")))
    assert heard.result.to_dict() == jaxbeat.analyze(tmp_path / "a.wav").to_dict()
    keep_curves(tmp_path / "a.wav", "default", heard.curves)
    curves = kept_curves(tmp_path / "a.wav", "default")
    assert np.median(curves["beat"].at(song.beats)) > 0.5 > curves["beat"].values.mean()

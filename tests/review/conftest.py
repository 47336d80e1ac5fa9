from pathlib import Path

import numpy as np
import pytest

from jaxbeat.collection.fitting import Curve
from jaxbeat.fingerprint import of_file
from jaxbeat.review.analyst import Heard
from jaxbeat.review.folders import Folders
from jaxbeat.review.library import Library
from tests.collection.made import keep, result, write_song
from tests.review.made import SteadyTracker


@pytest.fixture
def music(tmp_path, monkeypatch):
    """In order of name: a doubtful song, a broken one, a new one and a sure one."""
    monkeypatch.chdir(tmp_path)
    for name, confidence in (("<img src=x>", 0.3), ("sure", 0.95)):
        write_song(f"music/{name}.wav")
        keep(result(beat_confidence=confidence), f"results/{name}.json", f"music/{name}.wav")
    write_song("music/new.wav")
    Path("music/broken.mp3").write_text("no sound")


def analyse(song, model):
    """A stand-in. It is sure of a song by as many percent as its name says, or else 60."""
    sure = int(song.stem) / 100 if song.stem.isdigit() else 0.6
    made = result(100, bar_confidence=sure, fingerprint=str(of_file(song)))
    return Heard(made, {"beat": Curve(50.0, np.zeros(500))}, None)


@pytest.fixture
def start(music):
    """Make a library, as `jaxbeat review` does from these arguments."""
    started = []

    def start(music="music", output="results", labels=None):
        folders = Folders.of(Path(music), output and Path(output))
        started.append(Library(folders, labels and Path(labels), analyse, SteadyTracker()))
        started[-1].start()
        return started[-1]

    yield start
    for library in started:
        library.close()

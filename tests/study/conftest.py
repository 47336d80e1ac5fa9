from typing import NamedTuple

import pytest

from experiments.files import copy_model
from experiments.synthetic.songs import write_songs
from jaxbeat import train
from jaxbeat.cli import trainers
from jaxbeat.cli.main import main
from jaxbeat.errors import JaxbeatError
from jaxbeat.study.sweeps import Job
from jaxbeat.systems import catalog
from jaxbeat.train.clips import clips_of


class Run(NamedTuple):
    status: int
    out: str
    errors: str


@pytest.fixture(scope="session")
def songs(tmp_path_factory):
    return write_songs(tmp_path_factory.mktemp("songs"), count=6, seconds=8, sample_rate=22_050)


@pytest.fixture
def jaxbeat(tmp_path, monkeypatch, capfd):
    """Run a command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("jaxbeat.run.compile_cache.enable", lambda: None)

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        return Run(status, *capfd.readouterr())

    return run


@pytest.fixture
def trained(monkeypatch):
    """In place of training, each run gets a shipped model that has seen its training clips.

    The list holds the jobs so far. A recipe that is described as "broken" fails.
    """

    jobs = []

    def fit(recipe, *, data, out, **_):
        jobs.append(Job(recipe, out))
        if recipe.description == "broken":
            raise JaxbeatError(f"{out}: the training ended with status 1")
        copy_model(catalog.locate("onsets", "sf"), out)
        seen = (clip.name for clip in clips_of(recipe, data) if clip.role == "train")
        (out / "seen.txt").write_text("\n".join(seen))
        (out / "scores.json").write_text('{"format": 1, "f_measure": 0.5}')

    def from_file(recipe, out, flags):
        fit(train.recipe(recipe), data=flags["data"], out=out)

    monkeypatch.setattr(train, "fit", fit)
    monkeypatch.setattr(trainers, "train", from_file)
    return jobs

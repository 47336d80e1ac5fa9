from typing import NamedTuple

import pytest

from jaxbeat.cli.main import main


class Run(NamedTuple):
    status: int
    out: str
    errors: list[str]


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Run the command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        out, errors = capsys.readouterr()
        return Run(status, out, errors.splitlines())

    return run

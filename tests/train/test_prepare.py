import os
import shutil
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest

from jaxbeat.cli import train as commands
from jaxbeat.cli.main import main
from jaxbeat.data.workers import in_parallel
from jaxbeat.errors import JaxbeatError

pytestmark = pytest.mark.usefixtures("quick_compiles")


@pytest.fixture
def prepare(command, tmp_path, monkeypatch, capsys):
    """Runs the command with a cache of that name, and gives its messages and the cache's frames."""
    monkeypatch.setattr(commands, "keep_to_one_core", lambda: None)

    def run(data, cache, *flags):
        monkeypatch.setenv("JAXBEAT_CACHE", str(tmp_path / cache))
        assert main(["prepare", command(None)[1], "--data", str(data), *flags]) == 0
        paths = (tmp_path / cache).rglob("*.bf16")
        frames = {path.name: np.fromfile(path, jnp.bfloat16).astype("f") for path in paths}
        return capsys.readouterr().err, frames

    return run


def test_workers_make_the_same_frames_and_report_faults(prepare, songs, tmp_path):
    data = shutil.copytree(songs, tmp_path / "data")
    first = data / "synthetic-000.flac"  # the pool always gets the first file
    first.write_bytes(first.read_bytes()[:-30_000])
    (data / "synthetic-001.flac").write_text("not audio")
    messages, frames = prepare(data, "parallel", "--workers", "2")
    assert "Listening to 4 clips, 2 at a time\nclip 1/4" in messages
    assert "Preparing 3 clips, 2 at a time\nclip 1/3" in messages
    assert "000.flac: is damaged" in messages
    assert f"warning: {data}/synthetic-001.flac: " in messages

    _, serial = prepare(data, "serial", "--workers", "1")
    assert len(frames) == len(serial) == 3
    for name, values in serial.items():
        np.testing.assert_allclose(frames[name], values, rtol=2**-7)  # one step of bfloat16


def test_no_file_is_read_again_until_it_changes(prepare, songs, tmp_path, monkeypatch):
    data = shutil.copytree(songs, tmp_path / "data")
    prepare(data, "cache")
    opened, open_path = [], Path.open
    monkeypatch.setattr(Path, "open", lambda p, *a, **k: opened.append(p) or open_path(p, *a, **k))
    assert "Preparing" not in prepare(data, "cache")[0]
    assert [path for path in opened if path.suffix == ".flac"] == []

    edited = data / "synthetic-002.flac"
    before = edited.stat()
    edited.write_bytes(bytes(before.st_size))
    os.utime(edited, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert "Found 3 clips" in prepare(data, "cache")[0]


def test_a_cache_that_cannot_be_written_is_not_blamed_on_the_clips(
    command, songs, monkeypatch, capsys
):
    monkeypatch.setattr(commands, "keep_to_one_core", lambda: None)
    monkeypatch.setenv("JAXBEAT_CACHE", str(songs / "synthetic-000.flac"))
    assert main(["prepare", command(None)[1], "--data", str(songs)]) == 1
    assert "probe.json: cannot be written" in capsys.readouterr().err


def test_each_item_is_done_once_by_this_process_or_another():
    assert sorted(in_parallel(abs, range(-50, 0), 3)) == [(n, -n) for n in range(-50, 0)]


def test_a_worker_that_dies_is_an_error():
    with pytest.raises(JaxbeatError, match="a worker process died"):
        list(in_parallel(exec, ["import os; os._exit(1)", "import time; time.sleep(0.1)"], 2))

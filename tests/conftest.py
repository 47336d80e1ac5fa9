import os
import platform
import shutil
import signal
import subprocess
import sys
import tempfile
from fractions import Fraction
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import av
import jax
import numpy as np
import pytest
from hypothesis import settings

from jaxbeat.run import compile_cache

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")

UNOPTIMISED = {"xla_backend_optimization_level": 0}
if jax.__version_info__ < (0, 11):  # later releases have no such option
    UNOPTIMISED["xla_cpu_use_fusion_emitters"] = False
# What pyproject.toml leaves out on Python 3.15. On earlier ones, a missing library is a failure.
LEFT_OUT = ("grain", "mirdata", "onnx", "onnxruntime", "pyrekordbox", "symusic")
MISSING = [name for name in LEFT_OUT if sys.version_info >= (3, 15) and find_spec(name) is None]


def pytest_configure(config):
    """Tests and their subprocesses share one cache, which is not the user's."""
    cache = tempfile.TemporaryDirectory(prefix="jaxbeat-tests-")
    config.add_cleanup(cache.cleanup)
    os.environ["JAXBEAT_CACHE"] = cache.name
    # The tests mostly compile, which XLA's older code generator does in half the time. The
    # default one is tested by .ci/wheel.
    if jax.__version_info__ < (0, 11):  # a flag that XLA does not know is fatal
        os.environ.setdefault("XLA_FLAGS", "--xla_cpu_use_fusion_emitters=false")
    config.pluginmanager.register(SkipsForMissingLibraries())
    # A shell's background job starts with Ctrl-C ignored, and would pass that on to subprocesses.
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.hookimpl(tryfirst=True)  # before `-m` reads the marks
def pytest_collection_modifyitems(items):
    """The slowest files start first, so that parallel workers end together."""
    slowest = ("test_processes", "test_examples", "test_real_music", "test_inference", "test_docs")
    items.sort(key=lambda item: item.path.stem not in slowest)
    for item in items:
        if "real_music" in item.fixturenames:
            item.add_marker(pytest.mark.slow)
    if "grain" in MISSING:  # these start processes, and would wait for them in vain
        for item in items:
            if item.path.parent.name in ("cluster", "train"):
                item.add_marker(pytest.mark.skip(reason=needs("grain")))


def needs(library):
    return f"needs {library}, which has no build for Python {platform.python_version()}"


class SkipsForMissingLibraries:
    """A failure that says it lacks one of them, here or in a subprocess, becomes a skip.

    This is a plugin, as the hooks of this file would not see another conftest.py fail.
    """

    @pytest.hookimpl(wrapper=True)
    def pytest_make_collect_report(self, collector):
        return self.revised((yield), collector.path)

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_makereport(self, item):
        return self.revised((yield), item.path)

    def revised(self, report, path):
        said = f"{report.longreprtext} {report.capstderr}".lower() if report.failed else ""
        for library in MISSING:
            if f"no module named '{library}'" in said or f"needs {library}" in said:
                report.outcome, report.longrepr = "skipped", (str(path), 0, needs(library))
        return report


@pytest.fixture(scope="session")
def real_music():
    if not os.environ.get("DATA"):
        pytest.skip("needs real music: set DATA to the folder that holds gtzan, boeck and enst")
    return Path(os.environ["DATA"])


@pytest.fixture(scope="session")
def quick_jit():
    """`jax.jit` for a program that runs a few times: it compiles in a fifth of the time."""
    return partial(jax.jit, compiler_options=UNOPTIMISED)


@pytest.fixture(autouse=True)
def quick_decoders(request, monkeypatch):
    """Each set of options compiles a decoder, and only whole data sets repay optimising one."""
    if "real_music" not in request.fixturenames:
        monkeypatch.setitem(compile_cache.OPTIONS, "decode", UNOPTIMISED)


@pytest.fixture(scope="module")
def quick_compiles():
    """For tiny programs, optimising takes far longer than running."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("JAX_DISABLE_MOST_OPTIMIZATIONS", "1")
        jax.config.update("jax_disable_most_optimizations", True)
        yield
        jax.config.update("jax_disable_most_optimizations", False)


@pytest.fixture
def no_rank_promotion():
    with jax.numpy_rank_promotion("raise"):
        yield


@pytest.fixture
def speech(tmp_path):
    """English prose, which no model was trained on."""
    if not shutil.which("espeak-ng"):
        pytest.skip("needs espeak-ng")
    text = (Path(__file__).parent.parent / "LICENSE").read_text()[:600]
    subprocess.run(["espeak-ng", "-w", tmp_path / "speech.wav"], input=text.encode(), check=True)
    return tmp_path / "speech.wav"


@pytest.fixture
def encode():
    """Write (channels, frames) floats with one of FFmpeg's encoders."""

    def write(path, samples, rate, codec, *, container=None, video=0, tags=None, **options):
        samples = np.atleast_2d(samples).astype(np.float32)
        layout = {1: "mono", 2: "stereo", 6: "5.1"}[len(samples)]
        codec_options = options.pop("codec_options", {"b": "128k"})
        with av.open(str(path), "w", format=container, container_options=options) as file:
            file.metadata.update(tags or {})
            if video:
                film = file.add_stream("mpeg4", rate=1, width=16, height=16)
            if codec:
                stream = file.add_stream(codec, rate=rate, layout=layout, options=codec_options)
                frame = av.AudioFrame.from_ndarray(samples.copy(), format="fltp", layout=layout)
                frame.rate, frame.pts, frame.time_base = rate, 0, Fraction(1, rate)
                file.mux(stream.encode(frame) + stream.encode(None))
            for second in range(video):
                picture = av.VideoFrame.from_ndarray(np.zeros((16, 16, 3), np.uint8))
                picture.pts = second
                file.mux(film.encode(picture))
            if video:
                file.mux(film.encode(None))
        return path

    return write

import os
import shutil
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import jax
import pytest
from hypothesis import settings

from jaxbeat.run import compile_cache, runner

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


def pytest_configure(config):
    """Tests and their subprocesses share one cache, which is not the user's."""
    cache = tempfile.TemporaryDirectory(prefix="jaxbeat-tests-")
    config.add_cleanup(cache.cleanup)
    os.environ["JAXBEAT_CACHE"] = cache.name


def pytest_collection_modifyitems(items):
    """The slowest files start first, so that parallel workers end together."""
    slowest = ("test_processes", "test_real_music", "test_runs", "test_inference")
    items.sort(key=lambda item: item.path.stem not in slowest)


@pytest.fixture(scope="session")
def real_music():
    if not os.environ.get("DATA"):
        pytest.skip("needs real music: set DATA to the folder that holds gtzan, boeck and enst")
    return Path(os.environ["DATA"])


@pytest.fixture(scope="session")
def quick_jit():
    """`jax.jit` for a program that runs a few times: it compiles in a fifth of the time."""
    options = {"xla_backend_optimization_level": 0, "xla_cpu_use_fusion_emitters": False}
    return partial(jax.jit, compiler_options=options)


@pytest.fixture(scope="session")
def quick_decode(quick_jit):
    return quick_jit(runner._decode, static_argnums=0)


@pytest.fixture(autouse=True)
def quick_decoders(request, monkeypatch):
    """Each set of options compiles a decoder, and only whole data sets repay optimising one."""
    if "real_music" not in request.fixturenames:
        monkeypatch.setattr(runner, "_decode", request.getfixturevalue("quick_decode"))
        monkeypatch.setattr(compile_cache, "precompile", lambda *_: None)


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

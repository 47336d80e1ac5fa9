import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import jax
import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


def pytest_configure(config):
    """Tests and their subprocesses share one cache, which is not the user's."""
    cache = tempfile.TemporaryDirectory(prefix="jaxbeat-tests-")
    config.add_cleanup(cache.cleanup)
    os.environ["JAXBEAT_CACHE"] = cache.name


@pytest.fixture(scope="session")
def real_music():
    if not os.environ.get("DATA"):
        pytest.skip("needs real music: set DATA to the folder that holds gtzan, boeck and enst")
    return Path(os.environ["DATA"])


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

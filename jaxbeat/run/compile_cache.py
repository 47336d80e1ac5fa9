"""Keep programs between runs. Enabling it changes JAX's settings, so only commands do that.

JAX's own cache saves compiling, but finds a program only after tracing it, which takes longer than
tracking a song. So traced programs are kept too. An entry that is missing, damaged or cannot be
written is made again.
"""

import hashlib
import threading
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache, lru_cache, partial, wraps
from pathlib import Path
from typing import Any

import flax
import jax

from jaxbeat.cache import cache_folder
from jaxbeat.errors import JaxbeatError
from jaxbeat.io.files import write_bytes
from jaxbeat.kinds import is_ours, steps_in
from jaxbeat.platforms import quick_compiling

# Each holds megabytes and hundreds of memory maps, of which Linux allows a process 65,530.
MOST_PROGRAMS = 48
# More of XLA's options, by a program's name. Optimising does not repay one that seldom runs.
OPTIONS: dict[str, dict[str, Any]] = {}

_traced_folder: Path | None = None
_tracing = threading.Lock()  # or two threads would each make, and compile, the same program


def enable() -> None:
    global _traced_folder
    _traced_folder = cache_folder() / "traced"
    if jax.config.values["jax_compilation_cache_dir"] is None:
        jax.config.update("jax_compilation_cache_dir", str(cache_folder() / "compiled"))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")


def folder() -> Path | None:
    """None unless the cache is enabled."""
    return _traced_folder


def jit(function: Callable) -> Callable:
    """Like `jax.jit`, for a function of one static config and then plain containers of arrays."""

    @wraps(function)
    def call(config: Any, *arrays: Any) -> Any:
        return _jitted(function, config, arrays)(*arrays)

    return call


def precompile(jitted: Any, config: Any, *arrays: Any) -> None:
    """Compile a function from `jit` for arrays like these, without running it."""
    _jitted(jitted.__wrapped__, config, arrays).lower(*arrays).compile()


def _jitted(function: Callable, config: Any, arrays: tuple) -> Any:
    leaves, tree = jax.tree.flatten(arrays)
    shapes = tuple((leaf.shape, leaf.dtype) for leaf in leaves)
    kept = None if jax.device_count() > 1 else folder()
    name = function.__name__.lstrip("_")
    options = quick_compiling(is_heavy=name.startswith("activate")) | OPTIONS.get(name, {})
    with _tracing:
        return _program(function, config, tree, shapes, kept, tuple(options.items()))


@lru_cache(MOST_PROGRAMS)
def _program(
    function: Callable, config: Any, tree: Any, shapes: tuple, folder: Path | None, settings: tuple
) -> Callable:
    options = dict(settings)
    # A user's code could change without changing the key.
    if folder is None or not all(is_ours(type(step)) for step in steps_in(config)):
        return jax.jit(partial(function, config), compiler_options=options)
    key = f"{function.__name__} {config!r} {tree} {shapes} {_circumstances()}"
    path = folder / hashlib.sha256(key.encode()).hexdigest()
    program = _read(path)
    if program is None:
        inputs = tree.unflatten([jax.ShapeDtypeStruct(*shape) for shape in shapes])
        export = jax.export.export(jax.jit(partial(function, config)), platforms=_platforms())
        program = bytes(export(*inputs).serialize())
        with suppress(JaxbeatError):
            write_bytes(path, _seal(path, program) + program)
    return jax.jit(jax.export.deserialize(bytearray(program)).call, compiler_options=options)


def _platforms() -> list[str]:
    """Beside an accelerator, a program may also be run on the host."""
    return sorted({jax.export.default_export_platform(), "cpu"})


def _read(path: Path) -> bytes | None:
    try:
        content = path.read_bytes()
    except OSError:
        return None
    seal, program = content[:32], content[32:]
    return program if seal == _seal(path, program) else None


def _seal(path: Path, program: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + program).digest()


@cache
def _circumstances() -> str:
    """All else that a traced program depends on."""
    package = Path(__file__).parent.parent
    steps = ("features", "models", "decode", "systems", "run")
    files = [*package.glob("*.py"), *(p for s in steps for p in (package / s).glob("*.py"))]
    source = b"".join(path.read_bytes() for path in sorted(files))
    settings = [
        jax.config.values[name] for name in ("jax_enable_x64", "jax_default_matmul_precision")
    ]
    versions = (jax.__version__, flax.__version__, jax.default_backend())
    return f"{hashlib.sha256(source).hexdigest()} {settings} {versions}"

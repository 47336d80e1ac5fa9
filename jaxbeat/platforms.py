"""The one place that says which form of a computation suits a CPU, an accelerator or ONNX."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax


@dataclass(frozen=True)
class Form:
    fft_block: int | None  # frames transformed at a time; None is all
    unroll: int  # steps of a recurrent network in one turn of its loop
    small_caches: bool  # one crop at a time is faster than a batch, for a network that says so
    fast_loops: bool  # XLA's convolutions keep their speed inside a loop
    chunks: int  # of audio that each device takes at a time
    least_matrix: tuple[int, int]  # the optimiser pads smaller ones to this, and stacks them
    rough: str  # the fastest dtype, for products that need little precision


# Blocks that fit the cache halve the cost of an FFT. In a loop, convolutions are ten times slower.
CPU = Form(
    fft_block=50,
    unroll=1,
    small_caches=True,
    fast_loops=False,
    chunks=1,
    least_matrix=(1, 1),
    rough="float32",
)
# Each turn of a loop launches kernels, so there should be few turns, and large ones.
ACCELERATOR = Form(
    fft_block=None,
    unroll=8,
    small_caches=False,
    fast_loops=True,
    chunks=8,
    least_matrix=(128, 512),
    rough="bfloat16",
)
# ONNX Runtime fuses nothing, and shares only large operators among its threads.
ONNX = replace(CPU, fft_block=100)

_for_onnx = ContextVar("for_onnx", default=False)


@contextmanager
def tracing_for_onnx() -> Iterator[None]:
    """JAX does not know that platform. All forms compute the same, so this changes only speed."""
    token = _for_onnx.set(True)
    try:
        yield
    finally:
        _for_onnx.reset(token)


def is_for_onnx() -> bool:
    return _for_onnx.get()


def form_for(device: Any) -> Form:
    return CPU if device.platform == "cpu" else ACCELERATOR


def in_best_form(function: Callable, *arrays: Any) -> Any:
    """`function(form, *arrays)`, in the form of whichever platform it is compiled for."""
    if is_for_onnx():
        return function(ONNX, *arrays)
    return jax.lax.platform_dependent(
        *arrays, cpu=partial(function, CPU), default=partial(function, ACCELERATOR)
    )


def full_precision() -> Any:
    """Without this context, float32 products are TF32 on a GPU, and bfloat16 on a TPU."""
    return jax.default_matmul_precision("highest")


def quick_compiling(*, is_heavy: bool) -> dict[str, Any]:
    """Compiler options for inference, whose hundreds of small kernels take long to compile.

    The older code generator is quicker, but a heavy program, such as a network, then runs a third
    slower. XLA's options change between releases, so they are given only to those that they were
    tried on.
    """
    if jax.default_backend() != "cpu" or jax.__version_info__ >= (0, 11):
        return {}
    return {
        "xla_cpu_use_fusion_emitters": is_heavy,
        "xla_disable_hlo_passes": "tree_reduction_rewriter",
    }


def host_device() -> Any:
    """The CPU; None if `JAX_PLATFORMS` leaves it out."""
    try:
        return jax.local_devices(backend="cpu")[0]
    except RuntimeError:
        return None

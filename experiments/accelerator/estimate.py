"""Compile for eight H100s on a machine that has none: `make accelerator-estimate`.

Nothing runs, so every figure is an estimate. It needs JAX's CUDA plugin, and `JAX_PLATFORMS=cpu`.
"""

import re
import sys
from collections import Counter
from collections.abc import Callable, Iterator
from fnmatch import fnmatchcase
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import cyclopts
import jax
import numpy as np
from jax.experimental import topologies
from jax.sharding import Mesh, NamedSharding, PartitionSpec

import jaxbeat
from jaxbeat import train
from jaxbeat.train import recipe_files
from jaxbeat.train.step import abstract_batch
from jaxbeat.train.stepper import _advance

MEMORY = 80e9  # bytes
DEVICES = 8
# Crops in a batch, for the steps that are tuned: in bfloat16, and in one part.
TUNED = {"beats/xl": 128, "beats/default": 512, "beats/beat-this": 128}
INFERRED = {"beats/default": 256, "onsets/default": 256}  # clips of 30 seconds in a batch

# Without a GPU, XLA cannot time its choices of kernel.
_OPTIONS = {"xla_gpu_autotune_level": 0, "xla_gpu_enable_triton_gemm": False}
_H100 = """
gpu_device_info {{
  threads_per_block_limit: 1024 threads_per_warp: 32 threads_per_core_limit: 2048
  shared_memory_per_block: 49152 shared_memory_per_block_optin: 232448
  shared_memory_per_core: 233472 registers_per_core_limit: 65536 registers_per_block_limit: 65536
  core_count: 132 fpus_per_core: 128 clock_rate_ghz: 1.98 l2_cache_size: 52428800
  block_dim_limit_x: 2147483647 block_dim_limit_y: 65535 block_dim_limit_z: 65535
  memory_bandwidth: 3352000000000 device_memory_size: 85049802752
  cuda_compute_capability {{ major: 9 }}
}}
platform_name: "CUDA"
device_description_str: "NVIDIA H100 80GB HBM3"
dnn_version_info {{ major: {0} minor: {1} patch: {2} }}
runtime_version {{ major: {3} minor: {4} patch: {5} }}
"""
_NO_KERNEL = {"parameter", "constant", "bitcast", "tuple", "get-tuple-element", "opt-barrier"}
_NO_KERNEL |= {"after-all", "partition-id"}
_COLLECTIVES = ("all-reduce", "all-gather", "all-to-all", "reduce-scatter", "collective-permute")


def h100s() -> Mesh:
    wheels = (version(f"nvidia-{name}-cu12") for name in ("cudnn", "cuda-runtime"))
    target = _H100.format(*(number for text in wheels for number in text.split(".")[:3]))
    topology = topologies.get_topology_desc(
        "h100", "cuda", target_config=target, topology=f"1x1x{DEVICES}"
    )
    return Mesh(np.array(topology.devices), ("data",))


def placed(tree: Any, mesh: Mesh, *axes: str) -> Any:
    sharding = NamedSharding(mesh, PartitionSpec(*axes))
    return jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=sharding), tree)


def training(name: str, mesh: Mesh, **fields: Any) -> Any:
    """The step that `fit` compiles, for a corpus that streams."""
    pieces = train.Pieces(train.recipe(name, **fields))
    step = jax.jit(
        partial(_advance, pieces, mesh),
        donate_argnums=0,
        out_shardings=NamedSharding(mesh, PartitionSpec()),
    )
    state, batch = jax.eval_shape(pieces.initial_state), abstract_batch(pieces.recipe)
    stop = placed(np.zeros(DEVICES, bool), mesh, "data")
    return step.lower(placed(state, mesh), None, placed(batch, mesh, "data"), np.int32(0), stop)


def inference(name: str, mesh: Mesh) -> Any:
    system = jaxbeat.load(*name.split("/"))
    clips = jax.ShapeDtypeStruct((INFERRED[name], 30 * system.sample_rate), np.float32)
    lengths = np.zeros(INFERRED[name], np.int32)
    infer = jax.jit(jax.vmap(jaxbeat.System.infer, (None, 0, 0)))
    return infer.lower(placed(system, mesh), *placed((clips, lengths), mesh, "data"))


def programs() -> Iterator[tuple[str, Callable[[Mesh], Any]]]:
    """Each one's name, and how to lower it."""
    for name, batch in TUNED.items():
        yield name, partial(training, name, batch=batch, accumulate=1, precision="bfloat16")
    for name in INFERRED:
        yield f"infer/{name}", partial(inference, name)
    for name in recipe_files.shipped():
        if (recipe := train.recipe(name)).steps:
            batch = recipe.batch + -recipe.batch % (DEVICES * recipe.accumulate)
            yield f"shipped/{name}", partial(training, name, batch=batch)


def launches(hlo: str) -> Counter[str]:
    """How often one call launches each kind of operation. A loop of unknown length counts once."""
    bodies = dict(re.findall(r"^(?:ENTRY )?%(\S+) \(.*\{\n((?:  .*\n)*)\}", hlo, re.MULTILINE))

    def count(name: str) -> Counter[str]:
        total: Counter[str] = Counter()
        for kind, rest in re.findall(r" = (?:\(.*?\)|\S+) ([\w-]+)\((.*)", bodies[name]):
            if kind in ("while", "call"):
                inner = re.findall(r"(?:body|to_apply)=%([\w.-]+)", rest)[0]
                turns = int((re.findall(r'"known_trip_count":\{"n":"(\d+)"', rest) or [1])[0])
                total.update({part: turns * number for part, number in count(inner).items()})
            elif kind not in _NO_KERNEL and not kind.endswith("-done"):
                total[kind.removesuffix("-start")] += 1
        return total

    return count(re.findall(r"^ENTRY %(\S+)", hlo, re.MULTILINE)[0])


def main(*patterns: str, out: Path = Path("build/accelerator")) -> None:
    """Print each program's kernels, collectives and memory, and write its optimised HLO.

    Args:
        patterns: Only the programs that match one, such as beats/xl or "shipped/*".
        out: The folder for the HLO.
    """
    chosen = [
        (name, lower)
        for name, lower in programs()
        if not patterns or any(fnmatchcase(name, pattern) for pattern in patterns)
    ]
    if not chosen:
        sys.exit(f"choose from {', '.join(name for name, _ in programs())}")
    out.mkdir(parents=True, exist_ok=True)
    mesh, failed = h100s(), []
    print("| Estimated for 8 H100s | Kernels | Collectives | Peak GB a device | Fits 80 GB |")
    print("|---|---|---|---|---|")
    for name, lower in chosen:
        try:
            compiled = lower(mesh).compile(_OPTIONS)
        except Exception as error:
            failed.append(f"{name} does not compile for a GPU: {error!r}")
            continue
        (out / f"{name.replace('/', '-')}.hlo").write_text(hlo := compiled.as_text())
        kinds, memory = launches(hlo), compiled.memory_analysis()
        peak = memory.argument_size_in_bytes + memory.temp_size_in_bytes
        peak += memory.output_size_in_bytes - memory.alias_size_in_bytes
        collectives, fits = sum(kinds[kind] for kind in _COLLECTIVES), peak <= MEMORY
        row = name, kinds.total(), collectives, f"{peak / 1e9:.1f}", "yes" if fits else "NO"
        print(f"| {' | '.join(map(str, row))} |", flush=True)
        jax.clear_caches()
    if failed:
        sys.exit("\n".join(failed))


if __name__ == "__main__":
    cyclopts.run(main)

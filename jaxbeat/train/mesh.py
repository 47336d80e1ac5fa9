"""Data parallelism: every device holds the whole model and a share of each batch."""

import os
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxbeat.errors import OptionError

_LOOPBACK = ("localhost", "127.", "[::1]")


def join_cluster(coordinator: str | None, processes: int | None, process: int | None) -> None:
    """Join the other processes of a run: those named, or those that a launcher started."""
    if coordinator is not None and processes is not None and process is not None:
        jax.distributed.initialize(
            coordinator,
            processes,
            process,
            cluster_detection_method="deactivate",
            # JAX would listen on every interface, even for a run that stays on this machine.
            coordinator_bind_address=coordinator if coordinator.startswith(_LOOPBACK) else None,
        )
    elif launched_in_a_cluster():
        jax.distributed.initialize()


def launched_in_a_cluster() -> bool:
    tasks = (os.environ.get(name, "1") for name in ("SLURM_STEP_NUM_TASKS", "OMPI_COMM_WORLD_SIZE"))
    return any(count != "1" for count in tasks) or "," in os.environ.get("TPU_WORKER_HOSTNAMES", "")


def data_mesh() -> Mesh:
    return Mesh(np.array(jax.devices()), ("data",))


def check_batch(batch: int, accumulate: int, mesh: Mesh) -> None:
    unit = mesh.size * accumulate
    if batch % unit:
        larger = batch + -batch % unit
        raise OptionError(
            f"a batch of {batch} does not divide over {mesh.size} devices with accumulate = "
            f"{accumulate}: use a multiple of {unit}, such as --set batch={larger}"
        )


def replicated(mesh: Mesh) -> NamedSharding:
    return NamedSharding(mesh, PartitionSpec())


def replicate(tree: Any, mesh: Mesh) -> Any:
    """Every process passes the same values."""
    return jax.make_array_from_process_local_data(replicated(mesh), jax.tree.map(np.asarray, tree))


def shard(tree: Any, mesh: Mesh, *, axis: int = 0) -> Any:
    """Every process passes its own rows along `axis`."""
    sharding = NamedSharding(mesh, PartitionSpec(*[None] * axis, "data"))
    return jax.make_array_from_process_local_data(sharding, tree)

"""One step of training, as a pure function of the state and a batch."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypedDict

import jax
import jax.numpy as jnp
import optax
from jax.sharding import Mesh, PartitionSpec
from jaxtyping import Array, Float, PRNGKeyArray

from jaxbeat.models.network import BATCH_AXIS, Variables
from jaxbeat.models.tcn import Tcn
from jaxbeat.train.loss import summed_loss
from jaxbeat.train.recipe import Recipe

Batch = dict[str, Array]  # each of shape (accumulate, examples, ...)


class State(TypedDict):
    variables: Variables
    optimizer: Any
    key: Array  # raw key data; each example folds its own seed into it


def initial_state(
    recipe: Recipe, optimizer: optax.GradientTransformation, seed: int, start: Variables | None
) -> State:
    init_key, key = jax.random.split(jax.random.key(seed))
    variables = start or recipe.system.initial_variables(init_key)
    return State(
        variables=variables,
        optimizer=optimizer.init(variables["params"]),
        key=jax.random.key_data(key),
    )


def abstract_batch(recipe: Recipe) -> dict[str, jax.ShapeDtypeStruct]:
    """The shapes that the step takes, to lower or measure it without data."""
    count, heads = recipe.augment.frames_needed(recipe.span), len(recipe.system.heads)
    shapes = {
        "frames": ((count, *recipe.system.features.frame_shape), "float32"),
        "length": ((), "int32"),
        "nearest": ((count, heads), "float32"),
        "labelled": ((heads,), "bool"),
        "is_cut": ((), "bool"),
        "seed": ((), "uint32"),
    }
    parts = (recipe.accumulate, recipe.batch // recipe.accumulate)
    return {name: jax.ShapeDtypeStruct(parts + s, dtype) for name, (s, dtype) in shapes.items()}


def example_loss(
    recipe: Recipe, variables: Variables, key: PRNGKeyArray, example: dict[str, Array]
) -> tuple[Float[Array, ""], Variables]:
    """The weighted loss per frame of one crop, and the network's new running statistics."""
    system = recipe.system
    augment_key, dropout_key = jax.random.split(jax.random.fold_in(key, example["seed"]))
    frames, distance, mask = recipe.augment(augment_key, example, system.features, recipe.span)
    inputs = system.features.finish(frames, mask).astype(recipe.precision)
    params = jax.tree.map(lambda value: value.astype(recipe.precision), variables["params"])
    outputs, statistics = system.network.module(len(system.heads)).apply(
        variables | {"params": params},
        inputs,
        mask,
        train=True,
        rngs={"dropout": dropout_key},
        mutable=[name for name in variables if name != "params"],
    )

    counted = mask & (jnp.arange(recipe.span) >= example["is_cut"] * recipe.targets.ignored_start)
    loss = summed_loss(
        outputs.astype(jnp.float32),
        distance,
        counted[:, None] & example["labelled"][None],
        targets=recipe.targets,
        output=system.network.output,
    )
    # A fixed divisor makes the loss of a batch the mean of its parts, however it is split.
    return loss / recipe.span, statistics


def make_step(
    recipe: Recipe, optimizer: optax.GradientTransformation, mesh: Mesh | None = None
) -> Callable[[State, Batch], tuple[State, Float[Array, ""]]]:
    """The step, for the devices of `mesh` or else for any. They change only its speed."""
    gradient_of: Callable = _part_by_part
    # Other networks hold XLA's convolutions, which a CPU runs ten times slower inside a loop.
    if mesh and mesh.devices.flat[0].platform == "cpu" and isinstance(recipe.system.network, Tcn):
        gradient_of = partial(_crop_by_crop, mesh=mesh)

    def step(state: State, batch: Batch) -> tuple[State, Float[Array, ""]]:
        key, params = jax.random.wrap_key_data(state["key"]), state["variables"]["params"]
        loss, gradient, statistics = gradient_of(recipe, state["variables"], key, batch)
        updates, optimizer_state = optimizer.update(gradient, state["optimizer"], params)
        variables = statistics | {"params": optax.apply_updates(params, updates)}
        return State(variables=variables, optimizer=optimizer_state, key=state["key"]), loss

    return step


def _part_by_part(
    recipe: Recipe, variables: Variables, key: PRNGKeyArray, batch: Batch
) -> tuple[Float[Array, ""], Any, Variables]:
    """The mean loss, its gradient and the new running statistics, in `accumulate` parts."""

    def mean_loss(params: Any, statistics: Variables, part: Batch) -> Any:
        variables = statistics | {"params": params}
        each = jax.vmap(lambda e: example_loss(recipe, variables, key, e), axis_name=BATCH_AXIS)
        return jax.tree.map(lambda values: values.mean(axis=0), each(part))

    params = variables["params"]
    statistics = {name: values for name, values in variables.items() if name != "params"}
    total = optax.tree.zeros_like((jnp.zeros(()), params))
    for index in range(recipe.accumulate):
        part = {name: values[index] for name, values in batch.items()}
        if index:  # parts must run one after another, or they would save no memory
            total, part = jax.lax.optimization_barrier((total, part))
        (loss, statistics), gradient = jax.value_and_grad(mean_loss, has_aux=True)(
            params, statistics, part
        )
        total = optax.tree.add_scale(total, 1 / recipe.accumulate, (loss, gradient))
    loss, gradient = total
    return loss, gradient, statistics


def _crop_by_crop(
    recipe: Recipe, variables: Variables, key: PRNGKeyArray, batch: Batch, *, mesh: Mesh
) -> tuple[Float[Array, ""], Any, Variables]:
    """The same for a network without statistics. One crop fits a CPU's cache; a batch does not."""

    def own_share(params: Any, key: PRNGKeyArray, share: Batch) -> Any:
        @jax.value_and_grad
        def loss(params: Any, example: dict[str, Array]) -> Float[Array, ""]:
            return example_loss(recipe, {"params": params}, key, example)[0]

        def add(total: Any, example: dict[str, Array]) -> tuple[Any, None]:
            return optax.tree.add_scale(total, 1 / recipe.batch, loss(params, example)), None

        examples = {name: jax.lax.collapse(values, 0, 2) for name, values in share.items()}
        total, _ = jax.lax.scan(add, optax.tree.zeros_like((jnp.zeros(()), params)), examples)
        return jax.lax.psum(total, "data")

    whole, divided = PartitionSpec(), PartitionSpec(None, "data")
    # Unchecked, the devices sum their gradients once, and not after every crop.
    mean_loss, gradient = jax.shard_map(
        own_share, mesh=mesh, in_specs=(whole, whole, divided), out_specs=whole, check_vma=False
    )(variables["params"], key, batch)
    return mean_loss, gradient, {}

"""One step of training, as a pure function of the state and a batch."""

from collections.abc import Callable
from fnmatch import fnmatchcase
from functools import partial
from typing import Any, NotRequired, TypedDict

import jax
import jax.numpy as jnp
import optax
from jax.sharding import Mesh, PartitionSpec
from jaxtyping import Array, Float, PRNGKeyArray

from jaxbeat.data.crop import Batch
from jaxbeat.kinds import is_ours
from jaxbeat.models.network import BATCH_AXIS, Variables
from jaxbeat.platforms import ACCELERATOR, form_for
from jaxbeat.train.config import Recipe
from jaxbeat.train.objective import crop_losses
from jaxbeat.train.optimizer import global_norm

Metrics = dict[str, Float[Array, ""]]
Means = tuple[Metrics, Any, Variables]  # the losses, the gradient, and the running statistics


class State(TypedDict):
    variables: Variables
    optimizer: Any
    key: Array  # raw key data; each crop folds its own seed into it
    objective: NotRequired[Any]  # if it has a state


def initial_state(
    recipe: Recipe, optimizer: optax.GradientTransformation, seed: int, start: Variables | None
) -> State:
    init_key, key = jax.random.split(jax.random.key(seed))
    variables = start or recipe.system.initial_variables(init_key)
    state = State(
        variables=variables,
        optimizer=optimizer.init(variables["params"]),
        key=jax.random.key_data(key),
    )
    if (own := recipe.objective.initial_state(variables["params"])) is not None:
        state["objective"] = own
    return state


def abstract_batch(recipe: Recipe) -> Batch:
    """The shapes that the step takes without clip heads, to lower or measure it without data."""
    count, heads = recipe.augment.frames_needed(recipe.span), len(recipe.system.heads)

    def rows(dtype: str, *shape: int) -> Any:
        return jax.ShapeDtypeStruct((recipe.batch, *shape), dtype)

    return Batch(
        frames=rows("bfloat16", count, *recipe.system.features.frame_shape),
        distance=rows("float32", count, heads),
        seed=rows("uint32"),
        length=rows("int32"),
        start=rows("int32"),
        cuts=rows("int32", 2),
    )


def make_step(
    recipe: Recipe,
    optimizer: optax.GradientTransformation,
    mesh: Mesh | None = None,
    axis_name: str | None = None,
) -> Callable[[State, Batch], tuple[State, Metrics]]:
    """The step, for the devices of `mesh` or else for any. They change only its speed.

    Under a `pmap`, the devices along `axis_name` average what they find.
    """
    form = form_for(mesh.devices.flat[0]) if mesh else ACCELERATOR
    # Neither running statistics nor a user's objective can do without the rest of the batch.
    may_split = form.small_caches and recipe.system.network._fits_cache
    may_split &= is_ours(type(recipe.objective))

    def step(state: State, batch: Batch) -> tuple[State, Metrics]:
        key, variables = jax.random.wrap_key_data(state["key"]), state["variables"]
        if mesh and may_split and len(variables) == 1:
            means = _crop_by_crop(recipe, variables, key, batch, mesh)
        else:
            means = _part_by_part(recipe, state, key, batch, unroll=not form.fast_loops)
        if axis_name:
            means = _on_floats(partial(jax.lax.pmean, axis_name=axis_name), lambda x: x, means)
        losses, gradient, statistics = means
        updates, optimizer_state = optimizer.update(
            gradient, state["optimizer"], variables["params"]
        )
        changed = statistics | {"params": optax.apply_updates(variables["params"], updates)}
        # Weight decay and running statistics would move a frozen layer without any gradient.
        variables = {
            name: _unless_frozen(recipe, changed[name], v) for name, v in variables.items()
        }
        new = State(variables=variables, optimizer=optimizer_state, key=state["key"])
        if "objective" in state:
            new["objective"] = recipe.objective.next_state(state["objective"], variables["params"])
        return new, losses | {"gradient_norm": global_norm(gradient)}

    return step


def is_frozen(name: str, patterns: tuple[str, ...]) -> bool:
    """A pattern names a parameter or a layer. One that starts with ! thaws; the last counts."""
    frozen = False
    for pattern in patterns:
        if any(fnmatchcase(name, pattern.removeprefix("!") + end) for end in ("", "/*")):
            frozen = not pattern.startswith("!")
    return frozen


def _unless_frozen(recipe: Recipe, new: Any, old: Any) -> Any:
    def choose(path: Any, new: Array, old: Array) -> Array:
        name = jax.tree_util.keystr(path, simple=True, separator="/")
        return old if is_frozen(name, recipe.freeze) else new

    return jax.tree.map_with_path(choose, new, old)


def _differentiated(recipe: Recipe, losses_of: Callable, params: Any) -> Means:
    def loss(params: Any) -> tuple[Array, Any]:
        losses, statistics = losses_of(
            _unless_frozen(recipe, params, jax.lax.stop_gradient(params))
        )
        return losses["loss"], (losses, statistics)

    gradient, (losses, statistics) = jax.grad(loss, has_aux=True)(params)
    return losses, gradient, statistics


def _part_by_part(
    recipe: Recipe, state: State, key: PRNGKeyArray, batch: Batch, *, unroll: bool
) -> Means:
    """In `accumulate` parts, one after another."""
    statistics, count = dict(state["variables"]), recipe.accumulate
    params = statistics.pop("params")

    def means(statistics: Variables, part: Batch) -> Means:
        def losses_of(params: Any) -> Any:
            variables = statistics | {"params": params}
            each = partial(crop_losses, recipe, variables, key, state=state.get("objective"))
            found = jax.vmap(each, axis_name=BATCH_AXIS)(part)
            return _on_floats(lambda x: x.mean(axis=0), lambda x: x[0], found)

        return _differentiated(recipe, losses_of, params)

    def add(carry: tuple, part: Batch) -> tuple[tuple, Metrics]:
        # Unrolled parts could otherwise run at once, and would save no memory.
        (total, statistics), part = jax.lax.optimization_barrier((carry, part))
        losses, gradient, statistics = means(statistics, part)
        return (optax.tree.add_scale(total, 1 / count, gradient), statistics), losses

    if count == 1:
        return means(statistics, batch)
    # Each part takes every so many rows, so that no row leaves its device.
    parts = jax.tree.map(lambda x: x.reshape(-1, count, *x.shape[1:]).swapaxes(0, 1), batch)
    nothing = optax.tree.zeros_like(params), statistics
    (gradient, statistics), losses = jax.lax.scan(add, nothing, parts, unroll=unroll)
    return jax.tree.map(jnp.mean, losses), gradient, statistics


def _crop_by_crop(
    recipe: Recipe, variables: Variables, key: PRNGKeyArray, batch: Batch, mesh: Mesh
) -> Means:
    """The same for a network without statistics. One crop fits a CPU's cache; a batch does not."""
    weight = 1 / batch.seed.shape[0]  # type: ignore[union-attr]

    def own_share(params: Any, key: PRNGKeyArray, share: Batch) -> Any:
        def add(total: Any, crop: Batch) -> tuple[Any, Metrics]:
            losses, gradient, _ = _differentiated(
                recipe, lambda params: crop_losses(recipe, {"params": params}, key, crop), params
            )
            return optax.tree.add_scale(total, weight, gradient), losses

        gradient, losses = jax.lax.scan(add, optax.tree.zeros_like(params), share)
        return jax.lax.psum((jax.tree.map(lambda x: weight * x.sum(), losses), gradient), "data")

    whole, divided = PartitionSpec(), PartitionSpec("data")
    # Unchecked, the devices sum their gradients once, and not after every crop.
    losses, gradient = jax.shard_map(
        own_share, mesh=mesh, in_specs=(whole, whole, divided), out_specs=whole, check_vma=False
    )(variables["params"], key, batch)
    return losses, gradient, {}


def _on_floats(function: Callable, otherwise: Callable, tree: Any) -> Any:
    """A counter among a network's variables cannot be averaged."""
    return jax.tree.map(
        lambda x: function(x) if jnp.issubdtype(x.dtype, jnp.inexact) else otherwise(x), tree
    )

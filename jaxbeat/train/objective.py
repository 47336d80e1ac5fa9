"""What training minimises: one crop goes through augmentation, the network and the losses."""

from bisect import bisect
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import msgspec
from jaxtyping import Array, Float, PRNGKeyArray

from jaxbeat.data.crop import Batch, Crop, across_cuts
from jaxbeat.errors import JaxbeatError
from jaxbeat.kinds import STANDARD, Kind
from jaxbeat.models.network import EMBEDDING, LOSSES, Variables
from jaxbeat.platforms import full_precision

if TYPE_CHECKING:
    from jaxbeat.train.config import Recipe

Losses = dict[str, Float[Array, ""]]
Outputs = Float[Array, "frames outputs"]  # the event heads' logits, then the clip heads' outputs


class Objective(Kind, frozen=True, kw_only=True, tag=STANDARD):
    """One run of the network on the augmented crop, and the recipe's loss against the labels.

    To run the network more often, or to learn without labels, subclass it with a tag.
    """

    def __call__(self, example: "Example", state: Any) -> Losses:
        """One crop's losses, by name. Training minimises their sum, and logs each."""
        crop = example.crop()
        return example.losses(example.outputs(crop), crop)

    def initial_state(self, params: Any) -> Any:
        """Arrays that the objective keeps from step to step, such as a teacher's weights."""
        return None

    def next_state(self, state: Any, params: Any) -> Any:
        """After each step, from the network's new `params`."""
        return state

    def result(self, state: Any, params: Any) -> Any:
        """The parameters that are validated, and saved as the model."""
        return params


class Example:
    """One crop of a batch, and the network. `key` is a random key of the crop's own."""

    def __init__(
        self, recipe: "Recipe", variables: Variables, key: PRNGKeyArray, row: Batch
    ) -> None:
        self._augment_key, self._network_key, self.key = jax.random.split(key, 3)
        self._recipe, self._row, self._runs = recipe, row, 0
        self._statistics = dict(variables)
        self.params = self._statistics.pop("params")
        self._added: Losses = {}

    def crop(self, key: PRNGKeyArray | None = None, **changes: Any) -> Crop:
        """The augmented crop. Another `key` draws other speeds, pauses and colours.

        `changes` to the fields of `augment`, such as `eq_db=0`, leave the other draws as they are.
        """
        recipe, whole = self._recipe, as_crop(self._recipe, self._row)
        # The longest that these frames leave room to stretch: `recipe.span`, in our own batches.
        count = len(whole.mask)
        span = bisect(range(count), count, key=recipe.augment.frames_needed) - 1
        augment = msgspec.structs.replace(recipe.augment, **changes)
        with full_precision():
            key = self._augment_key if key is None else key
            crop = augment.applied(key, whole, recipe.system.features, span)
        if (start := self._row.start) is None:
            return crop
        ignored = jnp.where(jnp.asarray(start) > 0, recipe.targets.ignored_start, 0)
        return replace(crop, counted=crop.counted & (jnp.arange(span) >= ignored)[:, None])

    def outputs(self, crop: Crop, *, params: Any = None, train: bool = True) -> Outputs:
        """Run the network, with its own `params` or others. `train` turns dropout on.

        Only a run that trains with its own moves running statistics, and adds to the loss.
        """
        return self._run(crop, params, train)[0]

    def embeddings(
        self, crop: Crop, *, params: Any = None, train: bool = True
    ) -> Float[Array, "frames width"]:
        """As `outputs`, but what the network marks with `models.embedding`."""
        if (values := self._run(crop, params, train)[1].get("values")) is None:
            network = type(self._recipe.system.network).__name__
            raise JaxbeatError(f"{network} has no embeddings: mark them with `models.embedding`")
        return values.astype(jnp.float32)

    def losses(self, outputs: Outputs, crop: Crop) -> Losses:
        """Each head's loss against the labels. It is 0 where there are none."""
        system, row = self._recipe.system, self._row
        # A fixed divisor makes the loss of a batch the mean of its parts, however it is split.
        sums = event_losses(self._recipe, outputs, crop)
        losses = {name: loss / len(crop.mask) for name, loss in sums.items()}
        pooled = system.pooled(outputs, crop.mask)
        is_one_clip = row.cuts is None or jnp.asarray(row.cuts)[-1] >= _length(row)
        for head in system.clip_heads:
            if head.name not in row.clip_targets:
                raise JaxbeatError(f"this batch has no `clip_targets` for the head {head.name!r}")
            target, known = row.clip_targets[head.name]
            loss = head.loss(pooled[head.name], target, speed=crop.speed)
            losses[head.name] = jnp.where(known & is_one_clip, loss, 0)
        return losses

    def _run(self, crop: Crop, params: Any, train: bool) -> tuple[Outputs, dict[str, Array]]:
        system, precision = self._recipe.system, self._recipe.precision
        with full_precision():
            inputs = system.features.finish(crop.frames, crop.mask).astype(precision)
        given = self.params if params is None else params
        key, self._runs = jax.random.fold_in(self._network_key, self._runs), self._runs + 1
        outputs, new = system.module().apply(
            self._statistics | {"params": jax.tree.map(lambda x: x.astype(precision), given)},
            inputs,
            crop.mask,
            train=train,
            # Flax gives a layer that asks for any other stream the one named "params".
            rngs={"dropout": key, "params": jax.random.fold_in(key, 0)},
            mutable=[*self._statistics, LOSSES, EMBEDDING],
        )
        if train and params is None:
            self._statistics = {name: new[name] for name in self._statistics}
            for name, loss in new.get(LOSSES, {}).items():
                self._added[name] = self._added.get(name, 0) + loss
        return outputs.astype(jnp.float32), new.get(EMBEDDING, {})


def crop_losses(
    recipe: "Recipe", variables: Variables, key: PRNGKeyArray, row: Batch, state: Any = None
) -> tuple[Losses, Variables]:
    """The `loss` and each of its parts, for one row of a batch; and the new running statistics."""
    example = Example(recipe, variables, jax.random.fold_in(key, row.seed), row)
    losses = recipe.objective(example, state)
    if not (isinstance(losses, dict) and losses) or any(map(jnp.shape, losses.values())):
        name = type(recipe.objective).__name__
        raise JaxbeatError(f"{name} must give a dict with one number for each of its losses")
    if twice := losses.keys() & example._added.keys():
        raise JaxbeatError(f"add_loss({min(twice)!r}, ...): another loss has that name")
    losses = {name: jnp.asarray(v, jnp.float32) for name, v in (losses | example._added).items()}
    named = {f"{name}_loss": loss for name, loss in losses.items()}
    return {"loss": weighted_sum(recipe, losses)} | named, example._statistics


def as_crop(recipe: "Recipe", row: Batch) -> Crop:
    frames, distance = jnp.asarray(row.frames, jnp.float32), jnp.asarray(row.distance)
    needed = recipe.system.features.frame_shape, (len(frames), len(recipe.system.heads))
    if (frames.shape[1:], distance.shape) != needed:
        raise JaxbeatError(
            f"a crop has frames of {frames.shape} and a distance of {distance.shape}, but this "
            f"recipe needs {(len(frames), *needed[0])} and {needed[1]}"
        )
    mask = jnp.arange(len(frames)) < _length(row)
    return Crop(
        frames=frames,
        mask=mask,
        distance=across_cuts(distance, jnp.asarray([] if row.cuts is None else row.cuts)),
        counted=mask[:, None] & ~jnp.isnan(distance),
        speed=jnp.ones(()),
        heads=recipe.system.heads,
        fps=recipe.system.features.fps,
        _targets=recipe.targets,
        _linear=recipe.system.network.output == "linear",
    )


def event_losses(recipe: "Recipe", outputs: Outputs, crop: Crop) -> Losses:
    """Each event head's, summed over the frames."""
    needed = len(crop.mask), len(recipe.system.outputs)
    if outputs.shape != needed:
        network = type(recipe.system.network).__name__
        raise JaxbeatError(f"{network}.layers gave {outputs.shape}, not (frames, heads) = {needed}")
    losses = recipe.loss(outputs[:, : len(crop.heads)], crop)
    if jnp.shape(losses) != (len(crop.heads),):
        raise JaxbeatError(
            f"{type(recipe.loss).__name__} gave {jnp.shape(losses)}, not one loss for each of "
            f"{len(crop.heads)} heads: sum over the frames only, with axis=0"
        )
    return dict(zip(crop.heads, losses, strict=True))


def weighted_sum(recipe: "Recipe", losses: Losses) -> Float[Array, ""]:
    return jnp.stack([recipe.head_weights.get(n, 1.0) * loss for n, loss in losses.items()]).sum()


def _length(row: Batch) -> Array:
    return jnp.asarray(jnp.shape(row.frames)[0] if row.length is None else row.length)

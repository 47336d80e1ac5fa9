"""The user's own code in a run: what it computes, and copies of its files."""

import hashlib
import subprocess
import sys
import sysconfig
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import msgspec
import numpy as np
from jax.flatten_util import ravel_pytree

from jaxbeat.data.crop import Batch
from jaxbeat.data.recordings import Recording, distance_to
from jaxbeat.io.files import write_bytes
from jaxbeat.kinds import is_ours, steps_in
from jaxbeat.models.network import BATCH_AXIS
from jaxbeat.systems import probe
from jaxbeat.train.config import Recipe
from jaxbeat.train.objective import as_crop, crop_losses

_FRAMES, _DRAWS, _UPDATES = 200, 16, 3  # of a probe's crop, its augmentation and its optimiser
_LARGEST_AXIS = 4  # of the parameters that an optimiser is probed with


def probe_of(recipe: Recipe, recordings: Sequence[Recording] = ()) -> probe.Probe:
    """What each of the user's steps computes; empty, and at no cost, if there is none.

    A clip head's loss needs a target, which is taken from the `recordings`.
    """
    found = probe.of_system(recipe.system)
    for name, step, function in (
        ("the loss", recipe.loss, _loss),
        ("the augmentation", recipe.augment, _augmented),
        ("the optimiser", recipe.optimizer, _updates),
        ("the objective", recipe.objective, _objective),
    ):
        if probe.is_users(step):
            found[name] = probe.outputs(partial(function, recipe))
    for head in filter(probe.is_users, recipe.system.clip_heads):
        for recording in [r for r in recordings if head.name in r.clip_targets][:1]:
            given = probe.noise(head.size), recording.clip_targets[head.name]
            loss = partial(head.loss, speed=jnp.float32(1.1))
            found[f"the loss of the clip head {head.name}"] = probe.outputs(loss, *given)
    return found


def keep_copies(recipe: Recipe, folder: Path) -> list[dict[str, Any]]:
    """Copy the files that define the recipe's steps, and describe each. A notebook has no file.

    What has been imported from their folders is copied too, unless it is an installed library.
    """
    names = {type(step).__module__ for step in steps_in(recipe) if not is_ours(type(step))}
    homes = {_root_of(name, path) for name in names if (path := _file_of(name))}
    for name in list(sys.modules) if homes else ():
        path, is_jaxbeat = _file_of(name), name.partition(".")[0] == "jaxbeat"
        if path and not is_jaxbeat and _root_of(name, path) in homes and not _is_installed(path):
            names.add(name)
    return [_kept(name, folder) for name in sorted(names)]


def _row(recipe: Recipe) -> Batch:
    """Events at a steady pace, of which each further head has fewer. The last are unlabelled."""
    system, frames = recipe.system, recipe.augment.frames_needed(_FRAMES)
    events = [np.arange(3.3, frames, 23.0 * (1 + i)) for i in range(len(system.heads))]
    distance = np.stack([distance_to(times, frames=frames, fps=1) for times in events], axis=1)
    distance[_FRAMES - 20 :] = np.nan
    return Batch(
        frames=abs(probe.noise(frames, *system.features.frame_shape)), distance=distance, seed=0
    )


def _loss(recipe: Recipe) -> Any:
    crop = as_crop(recipe, _row(recipe))
    logits = jnp.asarray(2 * probe.noise(*crop.distance.shape))
    return jax.value_and_grad(lambda logits: jnp.sum(recipe.loss(logits, crop)))(logits)


def _augmented(recipe: Recipe) -> Any:
    keys = jax.random.split(probe.key(), _DRAWS)
    crops = jax.vmap(recipe.augment, (0, None))(keys, as_crop(recipe, _row(recipe)))
    return crops.frames.mean(axis=0), crops.frames.std(axis=0), crops.distance, crops.counted


def _updates(recipe: Recipe) -> Any:
    shapes = jax.eval_shape(lambda: recipe.system.initial_variables(probe.key()))["params"]

    def noise(seed: int) -> Any:
        sizes = (
            np.minimum(leaf.shape, _LARGEST_AXIS).astype(int) for leaf in jax.tree.leaves(shapes)
        )
        leaves = [jnp.asarray(probe.noise(*size, seed=seed)) for size in sizes]
        return jax.tree.unflatten(jax.tree.structure(shapes), leaves)

    optimizer, params = recipe.optimizer.build(_UPDATES), noise(0)

    def update(state: Any, gradient: Any) -> tuple[Any, Any]:
        updates, state = optimizer.update(gradient, state, params)
        return state, ravel_pytree(updates)[0]

    gradients = jax.tree.map(lambda *each: jnp.stack(each), *map(noise, range(1, _UPDATES + 1)))
    return jax.lax.scan(update, optimizer.init(params), gradients)[1]


def _objective(recipe: Recipe) -> Any:
    """Two steps, whose parameters differ as if the network had learnt."""
    system = msgspec.structs.replace(recipe.system, clip_heads=())  # there is no target for them
    recipe = msgspec.structs.replace(recipe, system=system, head_weights={})
    objective, variables = recipe.objective, recipe.system.initial_variables(probe.key())
    first, second = (
        jax.tree.map(
            lambda x, seed=seed: x + 0.05 * probe.noise(*x.shape, seed=seed), variables["params"]
        )
        for seed in (0, 1)
    )
    state = objective.next_state(objective.initial_state(first), second)
    losses = partial(crop_losses, recipe, variables | {"params": second}, probe.key(), state=state)
    rows = jax.tree.map(lambda x: jnp.stack([x, x + 1]), _row(recipe))
    found, _ = jax.vmap(losses, axis_name=BATCH_AXIS)(rows)
    return found, [leaf.sum() for leaf in jax.tree.leaves(objective.result(state, second))[:8]]


def _file_of(module: str) -> Path | None:
    name = getattr(sys.modules.get(module), "__dict__", {}).get("__file__")  # wakes no lazy module
    return Path(name).resolve() if isinstance(name, str) and Path(name).is_file() else None


def _root_of(module: str, path: Path) -> Path:
    """The folder from which it was imported."""
    depth = module.count(".") + (path.name == "__init__.py")
    return path.parents[min(depth, len(path.parents) - 1)]


def _is_installed(path: Path) -> bool:
    libraries = (sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
    return any(path.is_relative_to(Path(folder).resolve()) for folder in libraries)


def _kept(module: str, folder: Path) -> dict[str, Any]:
    if not (path := _file_of(module)):
        return {"module": module, "file": None, "sha256": None, "commit": None, "modified": None}
    write_bytes(folder / path.relative_to(_root_of(module, path)), content := path.read_bytes())
    commit = _git(path.parent, "rev-parse", "HEAD")
    edits = _git(path.parent, "status", "--porcelain", "--untracked-files=no")
    is_tracked = _git(path.parent, "ls-files", "--", path.name)
    return {
        "module": module,
        "file": str(path),
        "sha256": hashlib.sha256(content).hexdigest(),
        "commit": commit,
        "modified": bool(edits or not is_tracked) if commit else None,
    }


def _git(folder: Path, *arguments: str) -> str | None:
    command = ["git", "--no-optional-locks", "-C", str(folder), *arguments]
    try:
        return subprocess.run(command, capture_output=True, check=True).stdout.decode().strip()
    except (OSError, ValueError, subprocess.CalledProcessError):
        return None

"""What a run is made of: a state, batches, a step, and the system that a state stands for."""

import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import closing
from functools import cached_property
from pathlib import Path
from typing import Any

import grain
import jax
import msgspec
from jax.sharding import Mesh

from jaxbeat.data import loader
from jaxbeat.data.crop import Batch
from jaxbeat.errors import JaxbeatError, JaxbeatWarning, OptionError
from jaxbeat.models.network import Variables
from jaxbeat.systems.seen import Seen
from jaxbeat.systems.system import System, leaves_by_name
from jaxbeat.train import distributed, fine_tuning
from jaxbeat.train.config import Recipe, settled
from jaxbeat.train.corpus import Corpus, prepare
from jaxbeat.train.fine_tuning import Model
from jaxbeat.train.log import say
from jaxbeat.train.step import Metrics, State, initial_state, is_frozen, make_step
from jaxbeat.train.validation import Validator

Folders = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]


class Pieces:
    """What `fit` is made of. Creating one prepares the data; no run's folder is written.

    Args:
        recipe, data, init: As for `fit`. Without `data`, the batches must be your own.
    """

    def __init__(
        self, recipe: Recipe, *, data: Folders | Corpus | None = None, init: Model | None = None
    ) -> None:
        with distributed.preparing():
            self.model = (
                fine_tuning.loaded(init, settled(recipe, None).system.task) if init else None
            )
            recipe = settled(recipe, self.model)
            _check(recipe)
        if data is not None and not isinstance(data, Corpus):
            data = prepare(recipe, as_folders(data), fine_tune=bool(init))
        self._corpus = data
        with distributed.preparing():
            if data:
                data.report()
                recipe = _with_taught_heads(recipe, data, self.model)
            self.recipe = recipe
            self.start = self.model and fine_tuning.start_from(
                self.model, recipe.system, recipe.seed
            )
        if self.start:
            say(self.start.account)
        self.rate = recipe.optimizer.rate(recipe.steps, fine_tune=bool(init))
        self._optimizer = recipe.optimizer.build(recipe.steps, fine_tune=bool(init))

    def initial_state(self, *, member: int = 0) -> State:
        """A dict of arrays: the Flax `variables`, the `optimizer`'s state and a random `key`.

        An objective's own state is under `objective`. Each `member` has a seed of its own.
        """
        starts, seed = self.start.members if self.start else (None,), self.recipe.seed + member
        make = jax.jit(lambda start: initial_state(self.recipe, self._optimizer, seed, start))
        return make(starts[member % len(starts)])

    def batches(self, *, start: int = 0, member: int = 0) -> Iterator[Batch]:
        """The recipe's batches, from step `start` to its last. Each process gets its share."""
        read = self.plans(member)[start:].map(loader.Reader(self.crops))
        with closing(loader.ahead(read, threads=1)) as batches:
            yield from batches

    def step(
        self, state: State, batch: Batch, *, axis_name: str | None = None, mesh: Mesh | None = None
    ) -> tuple[State, Metrics]:
        """The next state, and the `loss`, each of its parts and the `gradient_norm`. It is pure.

        Under `jax.pmap`, give its `axis_name`: the devices then average their gradients. Under
        `jax.jit`, a `mesh` with the one axis "data" lets it take the fastest form for its devices.
        """
        if not isinstance(batch, Batch):
            raise OptionError(f"a step takes a train.Batch, not a {type(batch).__name__}")
        return make_step(self.recipe, self._optimizer, mesh, axis_name)(state, batch)

    def system(self, state: State) -> System:
        """The system with the parameters of one device's `state`."""
        return self.ensemble([jax.device_get(self.variables(state))], "trained")

    def scores(self, system: System) -> dict[str, float]:
        """On the validation clips."""
        return self.validator.scores(system, [system.config.decoder])[0]

    def variables(self, state: State) -> Variables:
        variables = state["variables"]
        params = self.recipe.objective.result(state.get("objective"), variables["params"])
        return variables | {"params": params}

    def ensemble(self, members: Sequence[Variables], name: str) -> System:
        return System(members=tuple(members), config=self.recipe.system, name=name, seen=self._seen)

    def plans(self, member: int = 0) -> grain.MapDataset:
        return loader.planned(
            self.crops,
            seed=self.recipe.seed + member,
            batch=self.recipe.batch,
            steps=self.recipe.steps,
            process=jax.process_index(),
            processes=jax.process_count(),
        )

    @property
    def corpus(self) -> Corpus:
        if self._corpus is None:
            raise OptionError("these pieces have no clips: give Pieces(recipe, data=...)")
        return self._corpus

    @cached_property
    def crops(self) -> loader.Crops:
        recipe, augment, system = self.recipe, self.recipe.augment, self.recipe.system
        return loader.Crops(
            self.corpus.train,
            recipe.span,
            augment.frames_needed(recipe.span),
            system.heads,
            system.features.fps,
            augment.splice_chance,
            augment.skip_chance,
            {head.name: self.corpus.targets_of(head.name) for head in system.clip_heads},
        )

    @cached_property
    def validator(self) -> Validator:
        return Validator(self.recipe, self.corpus.val, distributed.data_mesh())

    @cached_property
    def _seen(self) -> Seen:
        own = self._corpus.seen if self._corpus else Seen(complete=False)
        return own | self.model.seen if self.model else own


def as_folders(data: Folders) -> list[Path]:
    folders = [Path(data)] if isinstance(data, str | os.PathLike) else list(map(Path, data))
    if not folders:
        raise OptionError("data: give at least one folder")
    return folders


def _check(recipe: Recipe) -> None:
    """Name what would otherwise go wrong in silence."""
    system, doubts = recipe.system, recipe.system.broken_promises()
    if unused := recipe.augment.unused_by(system.features):
        doubts.append(f"augment.{', '.join(unused)}: unused, since the front end is no Spectrogram")
    for doubt in doubts:
        warnings.warn(doubt, JaxbeatWarning, stacklevel=2)
    if not recipe.freeze:
        return
    params: Any = jax.eval_shape(lambda: system.initial_variables(jax.random.key(0)))["params"]
    names = leaves_by_name(params)
    for pattern in recipe.freeze:
        if not any(is_frozen(name, (pattern.removeprefix("!"),)) for name in names):
            raise OptionError(f"freeze: {pattern!r} matches none of the layers {', '.join(params)}")
    if all(is_frozen(name, recipe.freeze) for name in names):
        raise OptionError("freeze: every layer is frozen, so nothing would train")


def _with_taught_heads(recipe: Recipe, corpus: Corpus, model: System | None) -> Recipe:
    """A head that nothing teaches, and that the starting model lacks, would print nonsense."""
    clips, heads = corpus.train or corpus.val, recipe.system.heads
    taught = {head for head in heads if any(recording.teaches(head) for recording in clips)}
    untaught = [h for h in heads if h not in taught and h not in (model.heads if model else ())]
    if not untaught or (recipe.data.unlabelled and not taught):  # then the objective teaches all
        return recipe
    if untaught != ["downbeat"]:
        head = next(head for head in untaught if head != "downbeat")
        raise JaxbeatError(f"no training clip has labels for the head {head!r}")
    message = "no clip has bar positions, so this model will find beats without bars"
    warnings.warn(message, JaxbeatWarning, stacklevel=2)
    system = msgspec.structs.replace(
        recipe.system, heads=tuple(h for h in heads if h != "downbeat")
    )
    weights = {name: w for name, w in recipe.head_weights.items() if name != "downbeat"}
    return msgspec.structs.replace(recipe, system=system, head_weights=weights)

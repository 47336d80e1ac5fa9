"""Scores by the real measures, from cached frames, on all the run's devices."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh
from jaxtyping import Array

from jaxbeat import scoring
from jaxbeat.data.crop import Batch
from jaxbeat.data.recordings import Distances, Recording
from jaxbeat.decode import Decoder
from jaxbeat.decode.events import Events
from jaxbeat.io.labels import Labels
from jaxbeat.io.labels.coverage import is_covered
from jaxbeat.kinds import from_plain
from jaxbeat.platforms import full_precision
from jaxbeat.systems import catalog
from jaxbeat.systems.system import System, activated, frame_outputs
from jaxbeat.train.config import Recipe
from jaxbeat.train.distributed import replicate, replicated, shard
from jaxbeat.train.objective import as_crop, event_losses, weighted_sum

_EXCERPT_SECONDS = {"beats": 31, "onsets": 10}  # longer clips are scored in parts
_PER_DEVICE = 4
_MEASURES = ("f_measure", "precision", "recall", "downbeat_f_measure", "acc1", "acc2")


@dataclass(frozen=True)
class _Excerpt:
    recording: Recording
    start: int
    length: int

    def labels(self, head: str, fps: float) -> Labels | None:
        """None if they cover no part of it."""
        whole, start, seconds = self.recording.labels_of(head), self.start / fps, self.length / fps
        times, covered = (
            whole.times - start,
            None if whole.covered is None else whole.covered - start,
        )
        if covered is not None and not ((covered[:, 0] < seconds) & (covered[:, 1] > 0)).any():
            return None
        kept = (times >= 0) & (times < seconds) & is_covered(times, covered)
        positions = None if whole.positions is None else whole.positions[kept]
        return Labels(times[kept], positions, covered)


class Validator:
    def __init__(self, recipe: Recipe, recordings: Sequence[Recording], mesh: Mesh) -> None:
        self.config, self.mesh, self.fps = recipe.system, mesh, recipe.system.features.fps
        self.size = round(_EXCERPT_SECONDS[self.config.task] * self.fps)
        self.excerpts = []
        for recording in recordings:
            parts = -(-recording.frames.count // self.size)
            edges = np.linspace(0, recording.frames.count, parts + 1).astype(int)
            self.excerpts += [
                _Excerpt(recording, int(start), int(length))
                for start, length in zip(edges[:-1], np.diff(edges), strict=True)
            ]
        everywhere = partial(jax.jit, out_shardings=replicated(mesh))
        self._activate = jax.jit(jax.vmap(_activations, (None, 0)))
        self._decode = everywhere(_decode, static_argnums=(0, 1, 2))
        self._loss = everywhere(jax.vmap(partial(_summed_loss, recipe), (None, 0)))
        self._pooled = everywhere(jax.vmap(_pooled, (None, 0)))

    def scores(self, system: System, decoders: Sequence[Decoder]) -> list[dict[str, float]]:
        """For each decoder, `f_measure` and the task's other measures; then the other heads'."""
        config, peaks = self.config, from_plain(catalog.SECOND_DECODER, Decoder)
        others = [head for head in config.heads if head not in config.decoded_heads]
        jobs = [(decoder, config.decoded_heads) for decoder in decoders]
        found = self._scores(system, jobs + [(peaks, (head,)) for head in others])
        extra = self._clip_losses(system) | {
            f"{head}_f_measure": scores["f_measure"]
            for head, scores in zip(others, found[len(jobs) :], strict=True)
            if scores
        }
        return [{"f_measure": 0.0} | scores | extra for scores in found[: len(jobs)]]

    def loss(self, system: System) -> float:
        """The event heads' loss per frame, without augmentation or dropout."""
        system = replicate(system, self.mesh)
        total = sum(np.sum(self._loss(system, b)[: len(group)]) for group, b in self._batches())
        return float(total) / max(sum(excerpt.length for excerpt in self.excerpts), 1)

    def _scores(
        self, system: System, jobs: list[tuple[Decoder, tuple[str, ...]]]
    ) -> list[dict[str, float]]:
        """For each decoder and the heads that it reads."""
        system, rows = replicate(system, self.mesh), [list[scoring.Row]() for _ in jobs]
        for group, batch in self._batches():
            activations = self._activate(system, batch)
            for (decoder, heads), own in zip(jobs, rows, strict=True):
                columns = tuple(map(system.heads.index, heads))
                events = self._decode(decoder, columns, self.fps, activations, batch.length)
                events = jax.device_get(events)
                for index, excerpt in enumerate(group):
                    if labels := excerpt.labels(heads[0], self.fps):
                        found = scoring.Found.of(_row(events, index), bars="downbeat" in heads)
                        skip = scoring.skip_that_fits(labels)
                        own.append(scoring.row(decoder.finds, labels, found, skip=skip))
        summaries = map(scoring.summary, rows)
        return [{name: every[name] for name in _MEASURES if name in every} for every in summaries]

    def _clip_losses(self, system: System) -> dict[str, float]:
        if not self.config.clip_heads:
            return {}
        system, losses = replicate(system, self.mesh), {}  # type: ignore[var-annotated]
        for group, batch in self._batches():
            pooled = jax.device_get(self._pooled(system, batch))
            for head in self.config.clip_heads:
                for excerpt, outputs in zip(group, pooled[head.name], strict=False):
                    if (target := excerpt.recording.clip_targets.get(head.name)) is not None:
                        loss = head.loss(
                            jnp.asarray(outputs), jnp.asarray(target), speed=jnp.ones(())
                        )
                        losses.setdefault(f"{head.name}_loss", []).append(float(loss))
        return {name: float(np.mean(values)) for name, values in losses.items()}

    def _batches(self) -> Iterator[tuple[list[_Excerpt], Batch]]:
        """Excerpts, and their batch on the devices. The first stands in for those that lack."""
        rows = _PER_DEVICE * self.mesh.size
        share = rows // jax.process_count()
        for first in range(0, len(self.excerpts), rows):
            group = self.excerpts[first : first + rows]
            mine = (group + group[:1] * (rows - len(group)))[jax.process_index() * share :][:share]
            crops = [self._crop(excerpt) for excerpt in mine]
            yield group, shard(jax.tree.map(lambda *xs: np.stack(xs), *crops), self.mesh)

    def _crop(self, excerpt: _Excerpt) -> Batch:
        distances = Distances.of(excerpt.recording, self.config.heads, self.fps)
        return Batch(
            frames=excerpt.recording.frames.read(excerpt.start, self.size),
            distance=distances(excerpt.start, self.size),
            seed=np.uint32(0),
            length=np.int32(excerpt.length),
        )


def _outputs(system: System, row: Any) -> tuple[Array, Array]:
    mask = jnp.arange(len(row.frames)) < row.length
    return frame_outputs(system, row.frames, mask), mask


def _activations(system: System, row: Batch) -> Array:
    return activated(system, *_outputs(system, row))


def _pooled(system: System, row: Batch) -> dict[str, Array]:
    outputs, mask = _outputs(system, row)
    return system.config.pooled(outputs.mean(axis=0), mask)


def _summed_loss(recipe: Recipe, system: System, row: Batch) -> Array:
    outputs = _outputs(system, row)[0].mean(axis=0)
    return weighted_sum(recipe, event_losses(recipe, outputs, as_crop(recipe, row)))


def _decode(
    decoder: Decoder, columns: tuple[int, ...], fps: float, activations: Array, lengths: Array
) -> Events:
    with full_precision():
        return jax.vmap(partial(decoder, fps=fps))(activations[..., np.array(columns)], lengths)


def _row(events: Events, index: int) -> Events:
    return jax.tree.map(lambda values: values[index], events)

"""Scores by the real measures, from cached frames, on all the run's devices."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh
from jaxtyping import Array

from jaxbeat import metrics
from jaxbeat.data.examples import Recording, crop, head_times
from jaxbeat.data.targets import Targets
from jaxbeat.decode.events import Events
from jaxbeat.io.labels import Labels
from jaxbeat.systems.system import AnyDecoder, System, SystemConfig, frame_activations
from jaxbeat.train.loss import summed_loss
from jaxbeat.train.mesh import replicate, replicated, shard
from jaxbeat.train.step import Batch

_EXCERPT_SECONDS = {"beats": 31, "onsets": 10}  # longer clips are scored in parts
_PER_DEVICE = 4


@dataclass(frozen=True)
class _Excerpt:
    recording: Recording
    start: int
    length: int

    def labels(self, fps: float) -> Labels:
        times, positions = self.recording.labels.times, self.recording.labels.positions
        times = times - self.start / fps
        inside = (times >= 0) & (times < self.length / fps)
        return Labels(times[inside], None if positions is None else positions[inside])


class Validator:
    def __init__(self, config: SystemConfig, recordings: Sequence[Recording], mesh: Mesh) -> None:
        self.config, self.mesh, self.fps = config, mesh, config.features.fps
        self.size = round(_EXCERPT_SECONDS[config.task] * self.fps)
        self.excerpts = []
        for recording in recordings:
            parts = -(-recording.frames.count // self.size)
            edges = np.linspace(0, recording.frames.count, parts + 1).astype(int)
            self.excerpts += [
                _Excerpt(recording, int(start), int(length))
                for start, length in zip(edges[:-1], np.diff(edges), strict=True)
            ]
        self._activate = jax.jit(jax.vmap(_activations, (None, 0)))
        self._decode = jax.jit(_decode, static_argnums=(0, 1), out_shardings=replicated(mesh))
        self._loss = jax.jit(_summed_loss, static_argnums=(0, 1), out_shardings=replicated(mesh))

    def scores(self, system: System, decoders: Sequence[AnyDecoder]) -> list[dict[str, float]]:
        """For each decoder, `f_measure` and the task's other measures."""
        system = replicate(system, self.mesh)
        found: list[list[Events]] = [[] for _ in decoders]
        for count, batch in self._batches():
            activations, lengths = self._activate(system, batch), batch["length"]
            for decoder, events in zip(decoders, found, strict=True):
                decoded = jax.device_get(self._decode(decoder, self.fps, activations, lengths))
                events += [_row(decoded, index) for index in range(count)]
        labels = [excerpt.labels(self.fps) for excerpt in self.excerpts]
        score = _onset_scores if self.config.task == "onsets" else _beat_scores
        return [score(labels, events) for events in found]

    def loss(self, system: System, targets: Targets) -> float:
        """The training's loss per frame, without augmentation or dropout."""
        system, output = replicate(system, self.mesh), self.config.network.output
        total = sum(
            self._loss(targets, output, self._activate(system, batch), batch)[:count].sum()
            for count, batch in self._batches()
        )
        return float(total) / sum(excerpt.length for excerpt in self.excerpts)

    def _batches(self) -> Iterator[tuple[int, Batch]]:
        """How many rows of each batch are real, and the batch on the devices."""
        rows = _PER_DEVICE * self.mesh.size
        share = rows // jax.process_count()
        for first in range(0, len(self.excerpts), rows):
            group = self.excerpts[first : first + rows]
            mine = (group + group[:1] * (rows - len(group)))[jax.process_index() * share :][:share]
            crops = [
                crop(e.recording, e.start, self.size, heads=self.config.heads, fps=self.fps)
                | {"length": np.array(e.length, np.int32)}
                for e in mine
            ]
            yield len(group), shard(jax.tree.map(lambda *xs: np.stack(xs), *crops), self.mesh)


def _activations(system: System, example: Batch) -> Array:
    frames = example["frames"]
    return frame_activations(system, frames, jnp.arange(len(frames)) < example["length"])


def _summed_loss(targets: Targets, output: str, activations: Array, batch: Batch) -> Array:
    """One sum for each excerpt."""
    time = jnp.arange(activations.shape[1])[None, :, None]
    counted = (time < batch["length"][:, None, None]) & batch["labelled"][:, None]
    if output == "sigmoid":
        activations = jax.scipy.special.logit(jnp.clip(activations, 1e-7, 1 - 1e-7))
    loss = partial(summed_loss, targets=targets, output=output)
    return jax.vmap(loss)(activations, time - batch["nearest"], counted)


def _decode(decoder: AnyDecoder, fps: float, activations: Array, lengths: Array) -> Events:
    return jax.vmap(lambda rows, length: decoder(rows, length, fps=fps))(activations, lengths)


def _row(events: Events, index: int) -> Events:
    return jax.tree.map(lambda values: values[index], events)


def _onset_scores(labels: list[Labels], found: list[Events]) -> dict[str, float]:
    pairs = zip(labels, found, strict=True)
    return metrics.pooled_onset_scores((a.times, b.seconds()) for a, b in pairs)


def _beat_scores(labels: list[Labels], found: list[Events]) -> dict[str, float]:
    rows: dict[str, list[float]] = {"f_measure": []}
    has_bars = any(events.position.any() for events in found)
    for truth, events in zip(labels, found, strict=True):
        # The usual five seconds of grace would leave nothing of a short loop.
        skip = 5.0 if truth.times.max(initial=0) > 8 else 0.0
        beats = events.seconds()
        row = {"f_measure": metrics.beat_f_measure(truth.times, beats, skip=skip)}
        if has_bars and (downbeats := head_times(truth, "downbeat")) is not None:
            estimate = beats[events.position[: len(beats)] == 1]
            row["downbeat_f_measure"] = metrics.beat_f_measure(downbeats, estimate, skip=skip)
        if bpm := metrics.median_bpm(truth.times):
            row |= metrics.tempo_scores(bpm, float(events.bpm) or None)
        for name, value in row.items():
            rows.setdefault(name, []).append(value)
    return {name: float(np.mean(values)) for name, values in rows.items()}

"""The one type that training, evaluation, the command line and the Python API all take."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, Unpack

import jax
import jax.numpy as jnp
from jax.export import is_symbolic_dim
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxbeat.config import differences
from jaxbeat.decode.beats import BeatDecoder
from jaxbeat.decode.confidence import Calibration, calibrated
from jaxbeat.decode.decoder import Decoder
from jaxbeat.decode.events import Events
from jaxbeat.decode.hints import hinted
from jaxbeat.errors import JaxbeatError, OptionError
from jaxbeat.features.frontends import Arrays, Frames, Inputs
from jaxbeat.features.levels import audible
from jaxbeat.models.chunks import map_overlapping
from jaxbeat.models.network import EMBEDDING, Variables, masked
from jaxbeat.options import Hints
from jaxbeat.platforms import full_precision
from jaxbeat.systems.config import SystemConfig
from jaxbeat.systems.seen import Seen

Activations = Float[Array, "frames heads"]
Samples = Float[ArrayLike, " samples"] | None
Length = Int[ArrayLike, ""] | None
Mask = Bool[Array, " frames"]


@jax.tree_util.register_dataclass
@dataclass(frozen=True, kw_only=True, eq=False)
class System:
    """A pytree: its leaves are the parameters, and all else is static. Get one from `load`.

    Its methods take one mono clip at `sample_rate`. Samples from `length` on are padding, and
    change nothing.
    """

    members: tuple[Variables, ...] = field(repr=False)  # an ensemble averages their activations
    config: SystemConfig = field(metadata={"static": True}, repr=False)
    name: str = field(metadata={"static": True})
    seen: Seen = field(default=Seen(), metadata={"static": True}, repr=False)
    # Turns the confidences into chances. It holds only for the parameters that it was fitted to.
    calibration: Calibration | None = field(default=None, metadata={"static": True}, repr=False)

    @property
    def sample_rate(self) -> int:
        return self.config.features.sample_rate

    @property
    def fps(self) -> float:
        return self.config.features.fps

    @property
    def heads(self) -> tuple[str, ...]:
        return self.config.heads

    @property
    def params(self) -> Any:
        """The network's parameters, as nested dicts; for an ensemble, a tuple of such."""
        params = tuple(member["params"] for member in self.members)
        return params if len(params) > 1 else params[0]

    def with_params(self, params: Any) -> "System":
        """The same system with other parameters, of the same names and shapes."""
        if changes := shape_changes(self.params, params):
            raise JaxbeatError(f"these are not this system's parameters: {'; '.join(changes[:3])}")
        pairs = zip(self.members, params if len(self.members) > 1 else (params,), strict=True)
        members = tuple(member | {"params": new} for member, new in pairs)
        return replace(self, members=members, calibration=None)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write a model that `load` and `--model` take. One that is in `folder` is not replaced."""
        from jaxbeat.systems import store  # which imports this module

        store.save_new(self, Path(folder), description=f"Saved from {self.name}")

    def activations(
        self, samples: Samples = None, length: Length = None, *, arrays: Arrays | None = None
    ) -> Activations:
        """One row per frame and one column per head; zero in padding and in long silences.

        Args:
            samples: One mono clip of floats, at `sample_rate`.
            length: How many of the samples are real. Default: all.
            arrays: For `Precomputed` features, each array by its name. If the system needs no
                audio, leave `samples` out; `length` then counts rows.
        """
        clip = self._clip(samples, length, arrays)
        activations = frame_activations(self, clip.frames, clip.mask)
        if clip.samples is None or self.config.causal:  # it cannot know how long a silence lasts
            return activations
        reaches = {"reach": self.config.rest_reach, "contrast_reach": self.config.contrast_reach}
        hop = self.config.features.hop
        samples = jnp.pad(clip.samples, (0, activations.shape[0] * hop - clip.samples.shape[0]))
        return masked(activations, audible(samples, hop=hop, **reaches))

    def infer(
        self,
        samples: Samples = None,
        length: Length = None,
        *,
        arrays: Arrays | None = None,
        **hints: Unpack[Hints],
    ) -> Events:
        """From samples to events, in arrays whose size depends on no array's values.

        Args:
            samples, length, arrays: As for `activations`.
            hints: `min_bpm`, `max_bpm`, `bpm`, `fixed_bpm`, `downbeat` and `known`, as for
                `track_beats`. They may be arrays: under `jit` a new value compiles nothing, and
                under `vmap` each clip has its own. NaN is no hint, and a tempo outside 30 to 300
                is moved inside.
        """
        if hints.get("downbeat") is not None and "downbeat" not in self.heads:
            raise OptionError(f"the model '{self.name}' finds no bars, so it takes no downbeat")
        decoder = hinted(self.config.decoder, **hints)
        columns = self.activations(samples, length, arrays=arrays)[:, self.config.decoded_columns]
        frames, duration = self._extent(samples, length, arrays)
        return decoded(decoder, self.calibration, columns, frames, fps=self.fps, duration=duration)

    def logits(
        self, samples: Samples = None, length: Length = None, *, arrays: Arrays | None = None
    ) -> Activations:
        """The activations before the sigmoid, and before silences are blanked; zero in padding."""
        frames, mask, _ = self._clip(samples, length, arrays)
        return masked(frame_outputs(self, frames, mask).mean(axis=0)[:, : len(self.heads)], mask)

    def clip_outputs(
        self, samples: Samples = None, length: Length = None, *, arrays: Arrays | None = None
    ) -> dict[str, Array]:
        """What each of the system's `ClipHead`s says of the clip, by its name."""
        frames, mask, _ = self._clip(samples, length, arrays)
        return self.config.pooled(frame_outputs(self, frames, mask).mean(axis=0), mask)

    def embeddings(
        self, samples: Samples = None, length: Length = None, *, arrays: Arrays | None = None
    ) -> Float[Array, "frames width"]:
        """What the network's last layer reads; zero in padding. An ensemble's lie side by side."""

        def marked(member: Variables, inputs: Inputs, mask: Mask) -> Array:
            marks = self.config.module().apply(member, inputs, mask, mutable=[EMBEDDING])[1]
            if EMBEDDING not in marks:
                network = type(self.config.network).__name__
                raise JaxbeatError(
                    f"{network} has no embeddings: mark them with `models.embedding`"
                )
            return marks[EMBEDDING]["values"]

        frames, mask, _ = self._clip(samples, length, arrays)
        return masked(jnp.concatenate(_of_members(self, marked, frames, mask), axis=-1), mask)

    def _clip(self, samples: Samples, length: Length, arrays: Arrays | None) -> "_Clip":
        features = self.config.features
        count, _ = self._extent(samples, length, arrays)
        heard, end = _without_padding(samples, length) if features.of_audio else (None, None)
        with full_precision():
            frames = features.frames_of(heard, arrays or {}, end)
        mask = jnp.arange(frames.shape[0]) < count
        return _Clip(masked(frames, mask) if features.precomputed else frames, mask, heard)

    def _extent(self, samples: Samples, length: Length, arrays: Arrays | None) -> tuple[Any, Any]:
        """How many frames are real, and the exact duration in frames."""
        features = self.config.features
        if features.of_audio:
            _, length = _without_padding(samples, length)
            return features.count(length), length / features.hop
        if samples is not None:
            name = features.precomputed[0].name
            raise JaxbeatError(f"this model takes no samples: give arrays={{{name!r}: ...}}")
        rows = len(features.precomputed[0].rows_in(arrays or {}))
        count = jnp.clip(rows if length is None else length, 0, rows)
        return count, count.astype(jnp.float32)


class _Clip(NamedTuple):
    frames: Frames
    mask: Mask
    samples: Array | None  # with zeros in the padding


def decoded(
    decoder: Decoder,
    calibration: Calibration | None,
    activations: Activations,
    length: Array,
    *,
    fps: float,
    duration: Array,
) -> Events:
    with full_precision():
        events = decoder(activations, length, fps=fps, duration=duration)
    if calibration is None or not isinstance(decoder, BeatDecoder):
        return events
    return calibrated(events, activations, calibration, imposed=decoder.is_told())


def frame_outputs(
    system: System, frames: Frames, mask: Mask
) -> Float[Array, "members frames outputs"]:
    """Each member's outputs from analysed frames, which is where training's cache starts."""
    return jnp.stack(_of_members(system, system.config.module().apply, frames, mask))


def _of_members(system: System, network: Callable, frames: Frames, mask: Mask) -> list[Array]:
    """`network(member, inputs, mask)` for each member."""
    config = system.config.network

    def outputs(member: Variables, inputs: Inputs) -> Array:
        run = partial(network, member)
        if config.chunks:
            return config.chunks.map(run, inputs, mask)
        if is_symbolic_dim(inputs.shape[0]):
            return map_overlapping(run, inputs, mask, context=config.context, stride=config.stride)
        return run(inputs, mask)

    with full_precision():
        inputs = system.config.features.finish(frames, mask)
        return [outputs(member, inputs) for member in system.members]


def frame_activations(system: System, frames: Frames, mask: Mask) -> Activations:
    return activated(system, frame_outputs(system, frames, mask), mask)


def activated(
    system: System, outputs: Float[Array, "members frames outputs"], mask: Mask
) -> Activations:
    logits = outputs[..., : len(system.heads)]
    return masked(jax.vmap(system.config.network.activate)(logits).mean(axis=0), mask)


def leaves_by_name(tree: Any) -> dict[str, Any]:
    """A tree's leaves under names such as `output/kernel`."""
    paths = jax.tree.leaves_with_path(tree)
    return {jax.tree_util.keystr(path, simple=True, separator="/"): leaf for path, leaf in paths}


def shape_changes(old: Any, new: Any) -> list[str]:
    """One `name: shape -> shape` for each leaf in which two trees differ."""
    before, after = (leaves_by_name(jax.tree.map(_shape, tree)) for tree in (old, new))
    return differences(before, after)


def _shape(leaf: Any) -> str:
    return " x ".join(map(str, jnp.shape(leaf)))


def _without_padding(samples: Samples, length: Length) -> tuple[Array, Array]:
    if samples is None:
        raise JaxbeatError("this model needs audio: give its samples")
    samples = jnp.asarray(samples)
    if samples.ndim != 1 or not jnp.issubdtype(samples.dtype, jnp.floating):
        raise JaxbeatError(
            f"samples are {samples.dtype} of shape {samples.shape}; a system takes one mono clip "
            "of floats (use jax.vmap for a batch)"
        )
    length = jnp.clip(samples.shape[0] if length is None else length, 0, samples.shape[0])
    samples = jnp.pad(samples, (0, int(samples.size == 0)))  # an empty clip still has a frame
    return jnp.where(jnp.arange(samples.shape[0]) < length, samples, 0).astype(jnp.float32), length

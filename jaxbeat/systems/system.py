"""The one type that training, evaluation, the command line and the Python API all take."""

from dataclasses import dataclass, field
from typing import Literal

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PRNGKeyArray

from jaxbeat.config import Config
from jaxbeat.decode.beats import BeatDecoder
from jaxbeat.decode.crossings import Crossings
from jaxbeat.decode.events import Events
from jaxbeat.decode.forward import Forward
from jaxbeat.decode.paths import Dbn, PeakDbn
from jaxbeat.decode.peaks import MovingMeanPeaks, Peaks
from jaxbeat.decode.periodicity import Autocorrelation, Comb
from jaxbeat.errors import JaxbeatError
from jaxbeat.features.frontends import AnyFrontend, Frames, Spectrogram
from jaxbeat.features.levels import audible
from jaxbeat.features.spectral import frame_count
from jaxbeat.models.cnn import Cnn
from jaxbeat.models.network import Identity, Variables, masked
from jaxbeat.models.recurrent import Recurrent
from jaxbeat.models.sdc import Sdc
from jaxbeat.models.tcn import Tcn
from jaxbeat.models.transformer import Transformer

AnyDecoder = Peaks | MovingMeanPeaks | Dbn | PeakDbn | Autocorrelation | Comb | Forward | Crossings
Head = Literal["beat", "downbeat", "onset"]
Activations = Float[Array, "frames heads"]


class SystemConfig(Config, frozen=True, kw_only=True):
    heads: tuple[Head, ...]
    features: AnyFrontend
    network: Tcn | Transformer | Recurrent | Sdc | Cnn | Identity
    decoder: AnyDecoder

    def __post_init__(self) -> None:
        if self.heads not in (("beat",), ("beat", "downbeat"), ("onset",)):
            raise ValueError('heads must be ["beat"], ["beat", "downbeat"] or ["onset"]')
        if isinstance(self.decoder, BeatDecoder) != (self.task == "beats"):
            raise ValueError(f"this kind of decoder does not find {self.task}")
        if isinstance(self.decoder, Forward | Crossings) and not self.causal:
            raise ValueError("this kind of decoder needs a causal spectrogram and a causal tcn")

    @property
    def causal(self) -> bool:
        features, network = self.features, self.network
        return (
            isinstance(features, Spectrogram)
            and isinstance(network, Tcn)
            and features.causal
            and network.causal
        )

    @property
    def task(self) -> Literal["beats", "onsets"]:
        return "onsets" if self.heads == ("onset",) else "beats"

    @property
    def rest_reach(self) -> int:
        """A silence of over twice this many frames (two seconds) is not part of the music."""
        return round(self.features.fps)

    @property
    def contrast_reach(self) -> int:
        """A faint note after a loud one is still an onset, so only beats stop in near silence."""
        return 3 * self.rest_reach if self.task == "beats" else 0

    @property
    def context(self) -> int:
        """How many frames on each side an activation depends on."""
        silence = 2 * self.rest_reach + self.contrast_reach + 3
        return max(self.features.context + self.network.context, silence)

    def initial_variables(self, key: PRNGKeyArray) -> Variables:
        frames = self.features.analyse(jnp.zeros(self.features.hop))
        mask = jnp.ones(1, bool)
        inputs = self.features.finish(frames, mask)
        return {"params": {}, **self.network.module(len(self.heads)).init(key, inputs, mask)}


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

    @property
    def sample_rate(self) -> int:
        return self.config.features.sample_rate

    @property
    def fps(self) -> float:
        return self.config.features.fps

    @property
    def heads(self) -> tuple[str, ...]:
        return self.config.heads

    def activations(
        self, samples: Float[ArrayLike, " samples"], length: Int[ArrayLike, ""] | None = None
    ) -> Activations:
        """One row per frame and one column per head; zero in padding and in long silences.

        Args:
            samples: One mono clip of floats, at `sample_rate`.
            length: How many of the samples are real. Default: all.
        """
        samples, length = _without_padding(samples, length)
        features = self.config.features
        frames = features.analyse(samples)
        mask = jnp.arange(len(frames)) < frame_count(length, features.hop)
        activations = frame_activations(self, frames, mask)
        if self.config.causal:  # it cannot know how long a silence will last
            return activations
        reaches = {"reach": self.config.rest_reach, "contrast_reach": self.config.contrast_reach}
        return masked(activations, audible(samples, hop=features.hop, **reaches))

    def infer(
        self, samples: Float[ArrayLike, " samples"], length: Int[ArrayLike, ""] | None = None
    ) -> Events:
        """From samples to events, in arrays whose size depends only on `samples.shape`.

        Args:
            samples: One mono clip of floats, at `sample_rate`.
            length: How many of the samples are real. Default: all.
        """
        samples, length = _without_padding(samples, length)
        hop, activations = self.config.features.hop, self.activations(samples, length)
        frames = frame_count(length, hop)
        return self.config.decoder(activations, frames, fps=self.fps, duration=length / hop)


def frame_activations(system: System, frames: Frames, mask: Bool[Array, " frames"]) -> Activations:
    """Activations from analysed frames, which is where training's cache starts."""
    network = system.config.network
    inputs = system.config.features.finish(frames, mask)
    module = network.module(len(system.heads))
    outputs = jnp.stack([module.apply(member, inputs, mask) for member in system.members])
    return masked(jax.vmap(network.activate)(outputs).mean(axis=0), mask)


def _without_padding(samples: ArrayLike, length: ArrayLike | None) -> tuple[Array, Array]:
    samples = jnp.asarray(samples)
    if samples.ndim != 1 or not jnp.issubdtype(samples.dtype, jnp.floating):
        raise JaxbeatError(
            f"samples are {samples.dtype} of shape {samples.shape}; a system takes one mono clip "
            "of floats (use jax.vmap for a batch)"
        )
    length = jnp.clip(len(samples) if length is None else length, 0, len(samples))
    samples = jnp.pad(samples, (0, max(1 - len(samples), 0)))  # an empty clip still has a frame
    return jnp.where(jnp.arange(len(samples)) < length, samples, 0).astype(jnp.float32), length

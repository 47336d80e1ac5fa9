"""What a system is made of: its heads, and one of each step."""

import re
from typing import Any, Literal

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxbeat.config import Config
from jaxbeat.decode import Decoder
from jaxbeat.errors import JaxbeatError
from jaxbeat.features import Frontend, check_frontend
from jaxbeat.kinds import is_ours
from jaxbeat.models import ClipHead, Network, check_network
from jaxbeat.models.network import Variables, initial_variables

_BEAT_HEADS = ("beat", "downbeat")
_SPARE = 64  # frames


class SystemConfig(Config, frozen=True, kw_only=True):
    heads: tuple[str, ...]  # the kinds of event that have a column in the activations
    clip_heads: tuple[ClipHead, ...] = ()  # outputs that say one thing about a whole clip
    features: Frontend  # from samples to frames
    network: Network  # from frames to activations
    decoder: Decoder  # from activations to events

    def __post_init__(self) -> None:
        names = self.head_names
        if not self.heads or len(set(names)) < len(names):
            raise ValueError("there must be a head, and no two of one name")
        if odd := [name for name in self.heads if not re.fullmatch(r"[\w-]+", name)]:
            raise ValueError(f"the head {odd[0]!r} must be one word, since it names a label file")
        if plurals := {"beats", "downbeats", "onsets"} & set(self.heads):
            raise ValueError(f"the head {min(plurals)!r} is called {min(plurals)[:-1]!r}")
        beat_heads = tuple(name for name in self.heads if name in _BEAT_HEADS)
        if self.heads[: len(beat_heads)] != _BEAT_HEADS[: len(beat_heads)]:
            raise ValueError('"beat" must be the first head, and "downbeat" must follow it')
        if not self.decoded_heads:
            raise ValueError(f"this kind of decoder finds {self.task}, and no head does")
        if self.decoder.causal and not self.causal:
            raise ValueError("this kind of decoder needs a causal spectrogram and a causal network")

    @property
    def causal(self) -> bool:
        return self.features.causal and self.network.causal

    @property
    def task(self) -> Literal["beats", "onsets"]:
        return self.decoder.finds

    @property
    def head_names(self) -> tuple[str, ...]:
        return (*self.heads, *(head.name for head in self.clip_heads))

    @property
    def decoded_heads(self) -> tuple[str, ...]:
        """Those whose activations the decoder reads."""
        if self.task == "beats":
            return tuple(name for name in self.heads if name in _BEAT_HEADS)
        if "onset" in self.heads:
            return ("onset",)
        return () if "beat" in self.heads else self.heads[:1]

    @property
    def decoded_columns(self) -> slice:
        first = self.heads.index(self.decoded_heads[0])
        return slice(first, first + len(self.decoded_heads))

    @property
    def outputs(self) -> tuple[tuple[str, int], ...]:
        """Each of the network's outputs: whose it is, and which of that head's."""
        pooled = ((head.name, index) for head in self.clip_heads for index in range(head.size))
        return (*((name, 0) for name in self.heads), *pooled)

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
        network = self.network.chunks.frames if self.network.chunks else self.network.context
        return max(self.features.context + network, silence)

    @property
    def needs_whole_clips(self) -> bool:
        """Whether overlapping pieces of audio cannot give the activations of the whole."""
        return bool(self.network.chunks or self.features.precomputed)

    @property
    def input_shape(self) -> tuple[int, ...]:
        """The bands and channels that the network gets."""
        frames = jax.ShapeDtypeStruct((_SPARE, *self.features.frame_shape), jnp.float32)
        mask = jax.ShapeDtypeStruct((_SPARE,), bool)
        return jax.eval_shape(lambda *given: self.features.finish(*given), frames, mask).shape[1:]

    def broken_promises(self) -> list[str]:
        """What `check_frontend` and `check_network` find wrong with a user's steps."""
        faults = []
        if not is_ours(type(self.features.of_audio)):
            try:
                check_frontend(self.features)
            except JaxbeatError as error:
                faults.append(str(error))
        if not is_ours(type(self.network)):
            bands, channels = self.input_shape
            try:
                check_network(self.network, bands=bands, channels=channels, heads=len(self.outputs))
            except JaxbeatError as error:
                faults.append(str(error))
        return faults

    def module(self) -> Any:
        return self.network.module(len(self.outputs))

    def pooled(
        self, outputs: Float[Array, "frames outputs"], mask: Bool[Array, " frames"]
    ) -> dict[str, Array]:
        """What each clip head says."""
        firsts = (self.outputs.index((head.name, 0)) for head in self.clip_heads)
        return {
            head.name: head.pool(outputs[:, first : first + head.size], mask)
            for head, first in zip(self.clip_heads, firsts, strict=True)
        }

    def initial_variables(self, key: PRNGKeyArray, outputs: int | None = None) -> Variables:
        frames = 2 * self.network.context + _SPARE  # as many as any layer may need
        module = self.network.module(outputs or len(self.outputs))
        return initial_variables(module, key, jnp.zeros((frames, *self.input_shape)))

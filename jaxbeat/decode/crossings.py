"""Onsets as the audio arrives: where the activation rises through a threshold."""

from dataclasses import replace
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxbeat.config import Count, Fraction, NonNegative
from jaxbeat.decode.causal import Verdict, announced
from jaxbeat.decode.decoder import Activations, Decoder, Length
from jaxbeat.decode.events import Events
from jaxbeat.decode.peaks import with_sensitivity


class Memory(NamedTuple):
    previous: Float[Array, ""]  # the last frame's activation
    since_onset: Float[Array, ""]  # frames


class Crossings(Decoder, frozen=True, kw_only=True, tag="crossings"):
    """Waiting for a peak would cost a frame more, so an onset is announced on its way up."""

    threshold: Fraction  # the activation that an onset must pass
    rise: NonNegative = 1.0  # frames from the crossing to the onset
    gap: Count = 4  # frames between two announcements, at least
    sensitivity: Fraction = 0.5  # from 0 for the fewest onsets to 1 for the most

    causal: ClassVar[bool] = True
    _traceable: ClassVar[tuple[str, ...]] = ("sensitivity",)

    def __call__(
        self, activations: Activations, length: Length, *, fps: float, duration: Array | None = None
    ) -> Events:
        events = announced(self, activations, length, fps=fps)
        last = jnp.maximum(length - 1, 0)
        return replace(
            events,
            frame=jnp.minimum(events.frame, last),
            fraction=jnp.minimum(events.fraction, jnp.maximum(last - events.frame, 0)),
        )

    def shortest_gap(self, fps: float) -> int:
        return self.gap

    def start(self, heads: int, *, fps: float) -> Memory:
        return Memory(previous=jnp.float32(0), since_onset=jnp.float32(self.gap))

    def advance(
        self, memory: Memory, activation: Float[Array, " heads"], *, fps: float
    ) -> tuple[Memory, Verdict]:
        """Hear one more frame."""
        now, needed = activation[0], with_sensitivity(self.threshold, self.sensitivity)
        since_onset = jnp.minimum(memory.since_onset + 1, self.gap)
        is_onset = (now > needed) & (now > memory.previous) & (since_onset >= self.gap)
        since_crossing = jnp.clip((now - needed) / jnp.maximum(now - memory.previous, 1e-6), 0, 1)
        none = jnp.zeros((), jnp.int32)
        lag = jnp.minimum(since_crossing - self.rise, 0)
        verdict = Verdict(is_onset, lag, position=none, meter=none, bpm=jnp.float32(0))
        return Memory(now, jnp.where(is_onset, 0, since_onset)), verdict

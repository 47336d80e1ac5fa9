"""What the decoders of live audio share: they decide frame by frame, and take nothing back."""

from dataclasses import replace
from typing import Any, NamedTuple, Protocol

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxbeat.decode.decoder import Activations, Length
from jaxbeat.decode.events import Events, events_at, scan_first, valid


class Verdict(NamedTuple):
    """What one frame decides. All but `is_event` mean nothing without it."""

    is_event: Bool[Array, ""]
    lag: Float[Array, ""]  # frames from the event to this frame
    position: Int[Array, ""]
    meter: Int[Array, ""]
    bpm: Float[Array, ""]  # 0 until it is known


class CausalDecoder(Protocol):
    def shortest_gap(self, fps: float) -> int:
        """Frames between two announcements, at least."""

    def start(self, heads: int, *, fps: float) -> Any:
        """The state before the first frame."""

    def advance(self, state: Any, activation: Array, /, *, fps: float) -> tuple[Any, Verdict]:
        """Hear one more frame."""


def announced(
    decoder: CausalDecoder, activations: Activations, length: Length, *, fps: float
) -> Events:
    """All that a stream of these activations would announce."""
    _, verdicts = scan_first(
        length,
        lambda state, row: decoder.advance(state, row, fps=fps),
        decoder.start(activations.shape[1], fps=fps),
        activations,
    )
    most = activations.shape[0] // decoder.shortest_gap(fps) + 1
    (frame,) = jnp.nonzero(verdicts.is_event, size=most)
    events = events_at(frame, verdicts.is_event.sum(), fps=fps)
    lag, position, meter = (jnp.where(valid(events), v[frame], 0) for v in verdicts[1:4])
    back = jnp.round(lag)
    return replace(
        events,
        frame=events.frame - back.astype(jnp.int32),
        fraction=back - lag,
        position=position,
        meter=meter,
    )

"""A beat decoder without a model of tempo or of bars."""

from dataclasses import replace

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxbeat.config import Fraction, Positive
from jaxbeat.decode.bars import counted_from
from jaxbeat.decode.beats import BeatDecoder, Places
from jaxbeat.decode.decoder import Activations, Length
from jaxbeat.decode.events import Events, events_at, neighbours, valid
from jaxbeat.decode.loops import Loop


class BeatPeaks(BeatDecoder, frozen=True, kw_only=True, tag="beat-peaks"):
    """The peak picking of Beat This! (Foscarin, Schlüter and Widmer 2024).

    Each high peak is a beat, and the beat nearest to each peak of the downbeat starts a bar. So a
    bar may have any length, unless `meter` names just one.
    """

    threshold: Fraction = 0.5  # the activation that a peak must pass
    reach: Positive = 0.06  # seconds within which a peak hides the lower ones

    def follow(self, activations: Activations, length: Length, *, fps: float) -> Events:
        beats, *downbeats = (self._peaks(curve, fps) for curve in activations.T)
        if not downbeats:
            return beats
        return counted_from(beats, downbeats[0], frames=activations.shape[0])

    def gives_bars(self, followed: Events) -> bool:
        return len(self.meter) > 1

    def with_bars(
        self, beats: Events, activations: Activations, loop: Loop, places: Places
    ) -> Events:
        """A sharp downbeat peak counts for the beat beside it."""
        downbeat = self._highest_nearby(activations[:, 1], beats.fps)
        return super().with_bars(
            beats, jnp.asarray(activations).at[:, 1].set(downbeat), loop, places
        )

    def _peaks(self, curve: Float[Array, " frames"], fps: float) -> Events:
        """A flat top is one peak, at its middle."""
        on_top = (curve == self._highest_nearby(curve, fps)) & (curve > self.threshold)
        begins = on_top & ~jnp.pad(on_top, (1, 0))[:-1]
        (first,) = jnp.nonzero(begins, size=curve.shape[0] // 2 + 1)
        further = neighbours(~on_top)[1][first] - 1 - first
        peaks = events_at(first + further // 2, begins.sum(), fps=fps)
        return replace(peaks, fraction=jnp.float32(further % 2 * valid(peaks)) / 2)

    def _highest_nearby(self, curve: Float[Array, " frames"], fps: float) -> Array:
        window = (2 * max(round(self.reach * fps), 1) + 1,)
        return lax.reduce_window(curve, -jnp.inf, lax.max, window, (1,), "SAME")

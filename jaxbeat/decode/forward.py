"""The bar-pointer DBN as a forward filter, which decides on each beat as it passes."""

from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxbeat.config import Fraction, NonNegative, Positive
from jaxbeat.decode import tempo
from jaxbeat.decode.bars import bar_evidence, bar_states, bar_transitions
from jaxbeat.decode.beats import BeatDecoder, with_strength
from jaxbeat.decode.causal import Verdict, announced
from jaxbeat.decode.dbn import log_transitions
from jaxbeat.decode.decoder import Activations, Length
from jaxbeat.decode.events import Events, select

_NEAR = 0.065  # seconds: a pointer this close to a beat is on it
_BELL = 0.024  # seconds: the width of a beat in the activation
_SUPPORT = 1.1  # seconds that beats go on unheard: less than two bars at any usual tempo
_HEARD = 0.15  # the activation that counts as a beat
_DOWNBEAT_SHARE = 0.25  # what the network says of a beat when it cannot tell
_GAPS_KEPT, _GAPS_NEEDED = 16, 3
_LOCKING_BEATS = 4


class Belief(NamedTuple):
    pointer: Float[Array, "tempi phases"]  # the chance of each tempo and frame inside its beat
    bar: Float[Array, " states"]
    recent: Float[Array, " heads"]  # a fading sum of the last activations
    age: Float[Array, ""]  # frames since the first
    unheard: Float[Array, ""]  # frames since the activation showed a beat
    since_beat: Float[Array, ""]  # frames since the last beat that was announced
    gaps: Float[Array, " gaps"]  # frames between announced beats, newest first


class Forward(BeatDecoder, frozen=True, kw_only=True, tag="forward"):
    transition_lambda: NonNegative = 40.0  # higher holds the tempo steadier
    evidence_weight: Positive = 0.5  # multiplies each frame's log evidence
    evidence_bias: float = 1.5  # added to the activation's logit; more favours faster tempi
    restart_chance: Fraction = 1e-4  # in each frame, of a new song
    threshold: Fraction = 0.4  # the chance that a beat needs to be announced
    longest_lag: Positive = 0.022  # seconds from a beat to the frame that announces it
    meter_change_cost: NonNegative = 4.0
    # Seconds after a beat at which a network trained with `downbeat_hold` is asked about it again.
    hindsight: NonNegative = 0.0

    causal: ClassVar[bool] = True
    _traceable: ClassVar[tuple[str, ...]] = ("downbeat",)  # its state has a row for each tempo

    def follow(self, activations: Activations, length: Length, *, fps: float) -> Events:
        return with_strength(announced(self, activations, length, fps=fps), activations[:, 0])

    def gives_bars(self, followed: Events) -> bool:
        """As they were announced, unless an option needs the whole clip anyway."""
        return not self._has_lines()

    def period(self, beats: Events, activation: Float[Array, " frames"]) -> Float[Array, ""]:
        """Without the first beats, which come late while the filter locks on."""
        unsettled = jnp.minimum(beats.count // 4, _LOCKING_BEATS)
        return tempo.fitted_period(select(beats, jnp.arange(beats.frame.shape[0]) >= unsettled))

    def shortest_gap(self, fps: float) -> int:
        return max(int(self.lags(fps)[0]) // 2, 1)

    def start(self, heads: int, *, fps: float) -> Belief:
        long_ago = jnp.float32(60 * fps)
        return Belief(
            pointer=jnp.asarray(self._any_pointer(fps)),
            bar=jnp.zeros(sum(self.meter), jnp.float32),
            recent=jnp.zeros(heads, jnp.float32),
            age=jnp.float32(-1),
            unheard=long_ago,
            since_beat=long_ago,
            gaps=jnp.zeros(_GAPS_KEPT, jnp.float32),
        )

    def advance(
        self, belief: Belief, activation: Float[Array, " heads"], *, fps: float
    ) -> tuple[Belief, Verdict]:
        """Hear one more frame."""
        pointer = self._moved(belief.pointer, activation[0], fps)
        belief = belief._replace(
            pointer=pointer,
            recent=belief.recent / 2 + activation,
            age=belief.age + 1,
            unheard=jnp.where(activation[0] > _HEARD, 0, belief.unheard + 1),
            since_beat=belief.since_beat + 1,
        )
        if self.hindsight and len(activation) > 1:
            is_due = jnp.floor(belief.since_beat) == round(self.hindsight * fps)
            belief = belief._replace(bar=belief.bar + is_due * self._for_each_place(activation[1]))
        offsets = self._offsets(fps)
        near = jnp.where(np.abs(offsets) <= _NEAR * fps, pointer, 0)
        chance = near.sum() + 1e-20
        lag = (near * offsets).sum() / chance
        period = (near * self.lags(fps).astype(np.float32)[:, None]).sum() / chance
        longest_lag = self.longest_lag * fps
        is_beat = (
            (chance > self.threshold)
            & (lag > longest_lag - 1)  # each frame more tells more, so wait for the last
            & (belief.since_beat > jnp.maximum(0.6 * period, self.shortest_gap(fps) + longest_lag))
            & (belief.unheard < _SUPPORT * fps)
        )
        lag = jnp.minimum(lag, jnp.minimum(longest_lag, belief.age))
        after, verdict = self._announce(belief, lag, period, fps)
        belief = jax.tree.map(lambda new, old: jnp.where(is_beat, new, old), after, belief)
        return belief, verdict._replace(is_event=is_beat)

    def _moved(self, pointer: Array, activation: Array, fps: float) -> Array:
        lags, offsets = self.lags(fps), self._offsets(fps)
        phases = np.arange(lags[-1])[None]
        ending = jnp.where(phases == lags[:, None] - 1, pointer, 0).sum(axis=1)
        transitions = np.exp(log_transitions(lags, self.transition_lambda)).astype(np.float32)
        starting = (ending[:, None] * transitions).sum(axis=0)
        pointer = jnp.concatenate([starting[:, None], pointer[:, :-1]], axis=1)
        pointer += self.restart_chance * self._any_pointer(fps)

        logit = jax.scipy.special.logit(jnp.clip(activation, 0.005, 0.995))
        bell = np.exp(-0.5 * (offsets / (_BELL * fps)) ** 2).astype(np.float32)
        pointer *= jnp.exp(self.evidence_weight * (logit + self.evidence_bias) * bell)
        pointer = jnp.where(phases < lags[:, None], pointer, 0)
        return pointer / pointer.sum()

    def _announce(
        self, belief: Belief, lag: Array, period: Array, fps: float
    ) -> tuple[Belief, Verdict]:
        gap = belief.since_beat - lag
        gaps = jnp.concatenate([gap[None], belief.gaps[:-1]])
        bar = belief.bar
        meter = position = jnp.zeros((), jnp.int32)
        if len(belief.recent) > 1:
            meters, positions = bar_states(self.meter)
            moves = bar_transitions(self.meter, self.meter_change_cost)
            # After a beat that was missed, the count is lost.
            bar = jnp.where(gap < 1.5 * period, jax.nn.logsumexp(bar[:, None] + moves, axis=0), 0)
            # A beat that goes unheard says nothing about its place.
            beat, downbeat = belief.recent + _HEARD * jnp.array([1, _DOWNBEAT_SHARE])
            bar += self._for_each_place(downbeat / beat)
            bar -= bar.max()
            meter, position = (jnp.asarray(v, jnp.int32)[bar.argmax()] for v in (meters, positions))
        known = _steady_period(gaps, period)
        bpm = jnp.where(known > 0, 60 * fps / known, 0)
        verdict = Verdict(jnp.ones((), bool), lag, position, meter, bpm)
        return belief._replace(bar=bar, since_beat=lag, gaps=gaps), verdict

    def _for_each_place(self, downbeat: Float[Array, ""]) -> Float[Array, " states"]:
        """The log evidence for each place in the bar, from a beat's chance of being a downbeat."""
        _, positions = bar_states(self.meter)
        # Without this, in doubt, the best count would be one that never reaches a downbeat.
        unsure = bar_evidence(jnp.float32(_DOWNBEAT_SHARE), positions)
        return bar_evidence(downbeat, positions) - unsure

    def _offsets(self, fps: float) -> Float[np.ndarray, "tempi phases"]:
        """Frames from the nearest beat to each state."""
        lags = self.lags(fps)[:, None]
        phases = np.arange(lags.max())[None]
        return np.where(phases < lags / 2, phases, phases - lags).astype(np.float32)

    def _any_pointer(self, fps: float) -> Float[np.ndarray, "tempi phases"]:
        lags = self.lags(fps)[:, None]
        weights = (np.arange(lags.max())[None] < lags) / lags**2  # even over octaves of tempo
        return (weights / weights.sum()).astype(np.float32)


def _steady_period(gaps: Float[Array, " gaps"], expected: Array) -> Float[Array, ""]:
    """The line through the newest beats that keep the expected period; 0 if they are too few."""
    count = jnp.cumprod(tempo.agrees(gaps, expected)).sum()
    index = jnp.arange(len(gaps))
    weights = jnp.maximum((index + 1) * (count - index), 0)
    return jnp.where(count >= _GAPS_NEEDED, (weights * gaps).sum() / weights.sum(), 0)

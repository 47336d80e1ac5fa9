"""Each beat's place in its bar, by Viterbi decoding over (meter, position)."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxbeat.decode.events import Events, intervals, nearest, neighbours, rows, scan_first, valid
from jaxbeat.decode.loops import Loop
from jaxbeat.options import METER_LIMITS

States = Int[np.ndarray, " states"]

_DOUBT = 0.02  # no single beat is surer than this, so one accent cannot move the bar line
_LOOP_ODDS = 1.25  # in log probability, for each beat that is counted from a loop's start
_LOOP_REACH = 16  # beats: the longer a clip, the less it means that it could be a loop
_USUAL_STEP = 0.5  # in the log odds of a downbeat, from one bar to the next: most music has more
_MOST_REGULAR = 0.25  # the least `irregularity`
_PAUSE = 2.5  # seconds without a beat, after which the count is lost
_ONLY_IF_FORCED, _RULED_OUT = 1e4, 1e6  # costs that no evidence outweighs


def bar_states(meters: tuple[int, ...]) -> tuple[States, States]:
    """The meter and the position of each state."""
    return np.repeat(meters, meters), np.concatenate([np.arange(1, n + 1) for n in meters])


def bar_transitions(meters: tuple[int, ...], change_cost: float) -> Float[np.ndarray, "old new"]:
    """A change of meter, or a bar that is cut short, costs `change_cost` in log probability."""
    meter, position = bar_states(meters)
    follows = (meter[:, None] == meter) & (position[:, None] % meter[:, None] + 1 == position)
    return np.where(follows, 0, np.where(position == 1, -change_cost, -np.inf)).astype(np.float32)


def bar_evidence(downbeat: Float[Array, ""], position: States) -> Float[Array, " states"]:
    chance = jnp.clip(downbeat, _DOUBT, 1 - _DOUBT)
    return jnp.log(jnp.where(position == 1, chance, 1 - chance))


def with_bars(
    beats: Events,
    chance: Float[Array, " beats"],
    *,
    meters: tuple[int, ...],
    change_cost: Float[Array, " beats"],
    loop: Loop,
    places: Int[Array, " beats"],
    other_meters: tuple[int, ...] = (),
) -> Events:
    """Add positions and meters, given each beat's `chance` of being a downbeat.

    `places` are the positions that are known, and 0 elsewhere. They may call for one of the
    `other_meters`. With any, there is a second pass.
    """
    all_meters = tuple(dict.fromkeys(meters + other_meters))
    sizes, positions = (states[None] for states in bar_states(all_meters))
    restarts, prior = _new_songs(beats), _loop_prior(beats, loop, all_meters)
    song, placed = jnp.cumsum(restarts), places > 0

    def in_song(values: Array) -> Array:
        """For each beat, the highest in its song."""
        return jnp.zeros_like(values).at[song].max(values)[song]

    # The longest known bar gives the meter. Unless its end is known, a longer one may be heard.
    whole_bar = _known_bars(places)
    highest = jnp.maximum(places, whole_bar)
    in_longest, ends = placed & (highest == in_song(highest)), in_song(whole_bar) >= highest

    def count(again: Array, earlier: tuple[Array, Array]) -> tuple[Array, Array]:
        position, meter = earlier
        told = (again > 0) & in_song(placed & (position != places))
        wanted = jnp.where(ends, highest, jnp.maximum(highest, meter)) * (told & in_longest)
        wrong = (wanted > 0)[:, None] & (sizes != wanted[:, None])
        wrong |= ((again > 0) & placed)[:, None] & (positions != places[:, None])
        wrong |= ~np.isin(sizes, meters) & (sizes != wanted.max())
        return bar_positions(
            chance,
            beats.count,
            meters=all_meters,
            # Against the sound, short bars would at once lead back to the old count.
            change_cost=jnp.where(told, _ONLY_IF_FORCED, change_cost),
            restarts=restarts,
            prior=prior - _RULED_OUT * wrong,
        )

    unknown = (jnp.zeros_like(beats.frame),) * 2
    position, meter = jax.lax.fori_loop(0, 1 + placed.any(), count, unknown)
    return replace(beats, position=position, meter=meter)


def irregularity(
    beats: Events, chance: Float[Array, " beats"], meters: tuple[int, ...]
) -> Float[Array, ""]:
    """1 for most music, and less if each beat's `chance` is nearly that of one bar before.

    Accents that are faint but repeat so exactly are no noise, so they count for more.
    """
    odds = jax.scipy.special.logit(jnp.clip(chance, _DOUBT, 1 - _DOUBT))
    index = jnp.arange(chance.shape[0])
    steps = [
        jnp.abs(odds - jnp.roll(odds, n)).mean(where=valid(beats) & (index >= n)) for n in meters
    ]
    return jnp.clip(jnp.nan_to_num(jnp.stack(steps).min() / _USUAL_STEP, nan=1), _MOST_REGULAR, 1)


def _known_bars(places: Int[Array, " beats"]) -> Int[Array, " beats"]:
    """The length of each beat's bar, if the next known place is the 1 that ends it; else 0."""
    size = places.shape[0]
    following = jnp.append(neighbours(places > 0)[1][1:], size)
    length = places + following - jnp.arange(size) - 1
    ends = (places > 0) & (following < size) & (places[following] == 1)
    return length * (ends & (length >= METER_LIMITS[0]) & (length <= METER_LIMITS[1]))


def bar_positions(
    downbeat: Float[Array, " beats"],
    count: Int[Array, ""],
    *,
    meters: tuple[int, ...],
    change_cost: Float[ArrayLike, "*beats"],
    restarts: Bool[ArrayLike, "*beats"] = False,
    prior: Float[ArrayLike, "*beats_and_states"] = 0.0,
) -> tuple[Int[Array, " beats"], Int[Array, " beats"]]:
    """Positions from 1 and meters, given each beat's probability of being a downbeat.

    A beat that `restarts` owes nothing to those before it. `prior` is added to the log evidence.
    """
    meter, position = bar_states(meters)
    unit_costs = bar_transitions(meters, 1.0)
    emissions = jax.vmap(lambda chance: bar_evidence(chance, position))(downbeat) + prior
    index = jnp.arange(downbeat.shape[0])

    def advance(scores: Array, beat: tuple[Array, ...]) -> tuple[Array, Array]:
        emission, cost, restart = beat
        transitions = jnp.where(unit_costs == -1, -cost, unit_costs)
        options = scores[:, None] + jnp.where(restart, 0, transitions)
        best = options.max(axis=0) + emission
        return best - best.max(), options.argmax(axis=0)

    each_beat = emissions, *(jnp.broadcast_to(v, index.shape) for v in (change_cost, restarts))
    scores, origins = scan_first(count, advance, jnp.zeros(len(meter), downbeat.dtype), each_beat)
    backwards = count - 1 - index
    _, states = scan_first(
        count, lambda s, i: (rows(rows(origins, i), s), s), scores.argmax(), backwards
    )
    found = jnp.asarray([position, meter], jnp.int32)[:, states[backwards]]
    return found[0] * (index < count), found[1] * (index < count)


def counted_from(beats: Events, downbeats: Events, *, frames: int) -> Events:
    """Bars of any length, which start on the beats nearest to the `downbeats`.

    The bars at the two ends may be incomplete, so each is at least as long as its neighbour.
    """
    index, size = jnp.arange(beats.frame.shape[0]), beats.frame.shape[0]
    chosen = jnp.where(valid(downbeats), nearest(beats, downbeats, frames=frames), size)
    starts = jnp.zeros(size, bool).at[chosen].set(True, mode="drop") & valid(beats)
    first, following = neighbours(starts)
    end = jnp.minimum(jnp.append(following[1:], size), beats.count)
    is_pickup, is_last, own = first < 0, end == beats.count, end - first
    beside = own[jnp.where(is_pickup, end, jnp.maximum(first - 1, 0))]
    meter = jnp.where(is_pickup | is_last, jnp.maximum(own, beside), own)
    position = jnp.where(is_pickup, meter - end + index, index - first) + 1
    counted = valid(beats) & starts.any()
    return replace(beats, position=jnp.int32(position * counted), meter=jnp.int32(meter * counted))


def _new_songs(beats: Events) -> Bool[Array, " beats"]:
    """The beats after a pause, and those where one line gives way to another."""
    earlier = jnp.roll(beats.line, 1)
    new_line = (beats.line != earlier) & (beats.line > 0) & (earlier > 0)
    return new_line | (jnp.roll(intervals(beats), 1) > _PAUSE * beats.fps)


def _loop_prior(beats: Events, loop: Loop, meters: tuple[int, ...]) -> Float[Array, "beats states"]:
    """Favours counting from 1 at the start, in each meter whose bars fill the loop."""
    meter, position = (states[None].astype(np.int32) for states in bar_states(meters))
    index = jnp.round(beats.frame / loop.line.period).astype(jnp.int32)[:, None]
    fits = (loop.beats > 0) & (loop.beats % meter == 0) & (index % meter + 1 == position)
    odds = _LOOP_ODDS * _LOOP_REACH / jnp.maximum(loop.beats, _LOOP_REACH)
    return (odds * fits).astype(jnp.float32)

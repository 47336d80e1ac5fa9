"""Each beat's place in its bar, by Viterbi decoding over (meter, position)."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

States = Int[np.ndarray, " states"]

_DOUBT = 0.02  # no single beat is surer than this, so one accent cannot move the bar line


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


def bar_positions(
    downbeat: Float[Array, " beats"],
    count: Int[Array, ""],
    *,
    meters: tuple[int, ...],
    change_cost: float,
) -> tuple[Int[Array, " beats"], Int[Array, " beats"]]:
    """Positions from 1 and meters, given each beat's probability of being a downbeat."""
    meter, position = bar_states(meters)
    transitions = bar_transitions(meters, change_cost)
    emissions = jax.vmap(lambda chance: bar_evidence(chance, position))(downbeat)
    live = jnp.arange(len(downbeat)) < count

    def advance(scores: Array, beat: tuple[Array, Array]) -> tuple[Array, Array]:
        options = scores[:, None] + transitions
        best = options.max(axis=0) + beat[0]
        origin = jnp.where(beat[1], options.argmax(axis=0), jnp.arange(len(meter)))
        return jnp.where(beat[1], best - best.max(), scores), origin

    scores, origins = jax.lax.scan(
        advance, jnp.zeros(len(meter), downbeat.dtype), (emissions, live)
    )
    _, states = jax.lax.scan(lambda s, row: (row[s], s), scores.argmax(), origins, reverse=True)
    return (
        jnp.asarray(position, jnp.int32)[states] * live,
        jnp.asarray(meter, jnp.int32)[states] * live,
    )

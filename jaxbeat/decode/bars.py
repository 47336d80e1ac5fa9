"""Each beat's place in its bar, by Viterbi decoding over (meter, position)."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

_DOUBT = 0.02  # no single beat is surer than this, so one accent cannot move the bar line


def bar_positions(
    downbeat: Float[Array, " beats"],
    count: Int[Array, ""],
    *,
    meters: tuple[int, ...],
    change_cost: float,
) -> tuple[Int[Array, " beats"], Int[Array, " beats"]]:
    """Positions from 1 and meters, given each beat's probability of being a downbeat.

    A change of meter, or a bar that is cut short, costs `change_cost` in log probability.
    """
    meter = np.repeat(meters, meters)
    position = np.concatenate([np.arange(1, beats + 1) for beats in meters])
    follows = (meter[:, None] == meter) & (position[:, None] % meter[:, None] + 1 == position)
    transitions = np.where(follows, 0, np.where(position == 1, -change_cost, -np.inf))

    chance = jnp.clip(downbeat, _DOUBT, 1 - _DOUBT)[:, None]
    emissions = jnp.log(jnp.where((position == 1)[None], chance, 1 - chance))
    live = jnp.arange(len(downbeat)) < count

    def advance(scores: Array, beat: tuple[Array, Array]) -> tuple[Array, Array]:
        options = scores[:, None] + transitions.astype(np.float32)
        best = options.max(axis=0) + beat[0]
        origin = jnp.where(beat[1], options.argmax(axis=0), jnp.arange(len(meter)))
        return jnp.where(beat[1], best - best.max(), scores), origin

    scores, origins = jax.lax.scan(advance, jnp.zeros(len(meter), chance.dtype), (emissions, live))
    _, states = jax.lax.scan(lambda s, row: (row[s], s), scores.argmax(), origins, reverse=True)
    return (
        jnp.asarray(position, jnp.int32)[states] * live,
        jnp.asarray(meter, jnp.int32)[states] * live,
    )

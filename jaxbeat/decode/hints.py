"""Hints as data: where a decoder's fields hold arrays, one program serves all their values."""

from typing import Any, Unpack

import jax
import jax.numpy as jnp
import numpy as np
from jax.export import is_symbolic_dim
from jaxtyping import Array, Float
from msgspec.structs import asdict, replace

from jaxbeat.decode.decoder import Decoder
from jaxbeat.errors import OptionError
from jaxbeat.kinds import is_ours
from jaxbeat.options import BPM_LIMITS, Hints, beat_decoder_fields, given, known_beats, tempo_range

_RANGE = ("min_bpm", "max_bpm")
_RARE = ("fixed_bpm", "known")  # few give these, so the others need not compile them
# A range that is data keeps a score for every tempo. From this many frames on, that takes much
# memory, and compiling takes little time beside the rest of the work.
_LONG = 2**17
_FRAMES_A_BEAT = 8  # room is kept for so many known beats: more than any tempo has at 50 a second


def separated(decoder: Decoder, frames: int) -> tuple[Decoder, dict[str, Any]]:
    """The decoder without its hints, and those as arrays. `msgspec.structs.replace` joins them."""
    values = {name: getattr(decoder, name) for name in _traceable(decoder)}
    arrays: dict[str, Any] = {k: v for k, v in values.items() if isinstance(v, jax.Array)}
    numbers = {name: value for name, value in values.items() if name not in arrays}
    slowest, fastest = BPM_LIMITS
    frames = 0 if is_symbolic_dim(frames) else frames  # which then counts as a short clip
    if frames > _LONG or any(not slowest <= numbers.get(n, slowest) <= fastest for n in _RANGE):
        numbers = {name: value for name, value in numbers.items() if name not in _RANGE}
    numbers = {k: v for k, v in numbers.items() if v is not None or k not in _RARE}
    if known := numbers.get("known"):
        numbers["known"] = known + ((None,) * 3,) * (-len(known) % (frames // _FRAMES_A_BEAT + 1))
    arrays |= {name: np.asarray(value, np.float32) for name, value in numbers.items()}  # None: NaN
    return replace(decoder, **dict.fromkeys(arrays)), arrays


def hinted(decoder: Decoder, **hints: Unpack[Hints]) -> Decoder:
    """The decoder with these hints. Numbers are checked. Arrays are not, and their NaN is none."""
    values, own = given(hints, Hints), asdict(decoder)
    if "known" in values and "known" not in own:
        raise OptionError(f"{type(decoder).__name__} takes no known beats: the default DBN does")
    if not _has_arrays(values):
        return replace(decoder, **beat_decoder_fields(own, values))
    allowed = _traceable(decoder) + ("bpm",) * ("min_bpm" in _traceable(decoder))
    if static := [name for name in values if name not in allowed]:
        raise OptionError(f"{type(decoder).__name__} takes no array as {static[0]}")
    known, downbeat = values.pop("known", None), values.get("downbeat")
    if several := [name for name, value in values.items() if jnp.ndim(value)]:
        raise OptionError(f"{several[0]} is one number for one clip (use jax.vmap for a batch)")

    values.pop("downbeat", None)
    tempi = {name: jnp.clip(jnp.float32(value), *BPM_LIMITS) for name, value in values.items()}
    fields = dict(zip(_RANGE, tempo_range(jnp, own, **tempi), strict=True)) if tempi else {}
    for name, value in (("downbeat", downbeat), ("fixed_bpm", tempi.get("fixed_bpm"))):
        if value is not None:
            fields[name] = jnp.where(jnp.isnan(value), np.float32(own[name]), jnp.float32(value))
    if known is not None:
        fields["known"] = _rows(known) if _has_arrays(known) else known_beats(known) or None
    return replace(decoder, **fields)


def _has_arrays(tree: Any) -> bool:
    return any(isinstance(leaf, jax.Array | np.ndarray) for leaf in jax.tree.leaves(tree))


def _rows(known: Any) -> Float[Array, "known 3"]:
    """In order of time, and with a row of NaN, so that there is one."""
    rows = jnp.asarray(known, jnp.float32)
    rows = rows[:, None] if rows.ndim == 1 else rows
    if rows.ndim != 2 or rows.shape[1] > 2:
        raise OptionError(
            f"known has shape {rows.shape}; give (beats,) or, with their places in the bar, "
            "(beats, 2) (use jax.vmap for a batch)"
        )
    rows = jnp.pad(rows, ((0, 1), (0, 3 - rows.shape[1])), constant_values=jnp.nan)
    return rows[rows[:, 0].argsort()]


def _traceable(decoder: Decoder) -> tuple[str, ...]:
    """A user's code may use any field as a Python number."""
    return decoder._traceable if is_ours(type(decoder)) else ()

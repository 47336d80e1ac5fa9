"""The files that `Precomputed` features lie in: SONG.NAME.npy, beside the song or its labels."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jaxbeat.errors import JaxbeatError, OptionError
from jaxbeat.features import Frontend, Precomputed
from jaxbeat.features.frontends import Arrays
from jaxbeat.io.files import naming

Rows = NDArray[np.float32]
_SLACK = 1.0  # seconds by which an array may differ from its clip: models drop their last window


def path_of(song: Path, part: Precomputed) -> Path:
    """`song` is the audio file, or else one of the clip's arrays."""
    stem = Path(song.stem).stem if song.suffix == ".npy" else song.stem
    return song.with_name(f"{stem}.{part.name}.npy")


def read(path: Path, part: Precomputed) -> Rows:
    with naming(path, ValueError, EOFError), path.open("rb") as file:
        return _checked(np.lib.format.read_array(file, allow_pickle=False), part, path)


def arrays_for(song: Any, features: Frontend, given: Arrays | None = None) -> dict[str, Rows]:
    """Each array that `features` needs: one that is `given`, or else the file beside `song`."""
    found = {}
    for part in features.precomputed:
        if given and part.name in given:
            found[part.name] = _checked(given[part.name], part, f"the array {part.name!r}")
        elif isinstance(song, Path):
            found[part.name] = read(path_of(song, part), part)
        else:
            raise OptionError(f"this model needs an array: give arrays={{{part.name!r}: ...}}")
    return found


def check_lengths(features: Frontend, arrays: Arrays, seconds: float, song: object) -> None:
    """An array of another length than its clip has another rate, or is another song's."""
    for part in features.precomputed:
        rows = np.shape(arrays[part.name])[0]
        if abs(rows / part.fps - seconds) > _SLACK:
            raise JaxbeatError(
                f"{song}: lasts {seconds:.1f} s, but the {rows} rows of its array {part.name!r} "
                f"last {rows / part.fps:.1f} s at {part.fps:g} a second"
            )


def _checked(values: ArrayLike, part: Precomputed, source: object) -> Rows:
    part.check(rows := np.asarray(values), source)
    if not np.isfinite(rows).all():
        raise JaxbeatError(f"{source}: holds values that are not finite")
    return rows.astype(np.float32, copy=False)

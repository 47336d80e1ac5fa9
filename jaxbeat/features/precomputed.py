"""Features that another program computed, such as a foundation model's: alone, or beside audio."""

import re
from fractions import Fraction
from typing import Any

import jax.numpy as jnp
import msgspec
import numpy as np
from jaxtyping import Array, Float

from jaxbeat.config import Count, Positive
from jaxbeat.errors import JaxbeatError
from jaxbeat.features.frontends import Arrays, Frames, Frontend, Inputs, Length, Mask, Samples
from jaxbeat.features.spectral import frame_count

Rows = Float[Array, "rows width"]


class Precomputed(Frontend, frozen=True, kw_only=True, tag="precomputed"):
    """An array of (rows, `width`), whose row n lies at n / `fps` seconds. It needs no audio.

    A network gets it as one band of `width` channels.
    """

    name: str  # a clip's array is the file CLIP.NAME.npy
    fps: Positive = 50.0  # rows a second
    width: Count  # numbers in a row
    sample_rate: Count = 1  # set for you: with no audio, it is the numerator of `fps`
    hop: Count = 1  # set for you: the denominator of `fps`

    def __post_init__(self) -> None:
        if not re.fullmatch(r"[\w-]+", self.name):
            raise ValueError(f"the name {self.name!r} must be one word, since it names a file")
        if not (0 < self.fps < np.inf and self.width > 0):
            raise ValueError("fps and width must be above 0")
        rate = Fraction(self.fps).limit_denominator(1000)
        msgspec.structs.force_setattr(self, "fps", float(self.fps))
        msgspec.structs.force_setattr(self, "sample_rate", rate.numerator)
        msgspec.structs.force_setattr(self, "hop", rate.denominator)

    @property
    def context(self) -> int:
        return 0

    @property
    def frame_shape(self) -> tuple[int, ...]:
        return 1, self.width

    @property
    def of_audio(self) -> None:
        return None

    @property
    def precomputed(self) -> tuple["Precomputed", ...]:
        return (self,)

    def frames_of(self, samples: Samples | None, arrays: Arrays, length: Length = None) -> Frames:
        return self.rows_in(arrays)[:, None]

    def rows_in(self, arrays: Arrays) -> Rows:
        if self.name not in arrays:
            raise JaxbeatError(f"this model needs an array: give arrays={{{self.name!r}: ...}}")
        self.check(rows := jnp.asarray(arrays[self.name]), f"the array {self.name!r}")
        return rows.astype(jnp.float32)

    def check(self, rows: Array | np.ndarray, source: object) -> None:
        is_real = jnp.issubdtype(rows.dtype, jnp.floating) or rows.dtype.kind in "biu"
        if rows.shape[1:] != (self.width,) or not len(rows) or not is_real:
            raise JaxbeatError(
                f"{source}: holds {rows.dtype} of shape {rows.shape}, "
                f"not rows of {self.width} numbers"
            )


class Beside(Frontend, frozen=True, kw_only=True, tag="beside"):
    """The frames of `main`, with `arrays` interpolated to their times.

    A network gets the arrays' values as further bands, below those of `main`.
    """

    main: Frontend  # the front end that sets the frame rate
    arrays: tuple[Precomputed, ...]  # those to put beside it
    sample_rate: Count = 1  # set for you, from `main`
    hop: Count = 1  # set for you, from `main`

    def __post_init__(self) -> None:
        if not self.arrays or isinstance(self.main, Beside):
            raise ValueError("list every array in `arrays`, and at least one")
        msgspec.structs.force_setattr(self, "sample_rate", self.main.sample_rate)
        msgspec.structs.force_setattr(self, "hop", self.main.hop)

    @property
    def context(self) -> int:
        return self.main.context

    @property
    def frame_shape(self) -> tuple[int, ...]:
        bands, windows = self.main.frame_shape
        return frame_count(self._width, windows) + bands, windows

    @property
    def of_audio(self) -> Frontend | None:
        return self.main.of_audio

    @property
    def precomputed(self) -> tuple[Precomputed, ...]:
        return (*self.main.precomputed, *self.arrays)

    def count(self, length: Any) -> Any:
        return self.main.count(length)

    def frames_of(self, samples: Samples | None, arrays: Arrays, length: Length = None) -> Frames:
        return self.joined(self.main.frames_of(samples, arrays, length), arrays)

    def joined(self, frames: Frames, arrays: Arrays) -> Frames:
        """From all the frames of `main`. An array that ends early repeats its last row."""
        times = np.arange(len(frames)) / self.fps
        values = [_at(part.rows_in(arrays), times * part.fps) for part in self.arrays]
        return _below(jnp.hstack(values), frames)

    def apart(self, frames: Frames) -> tuple[Frames, Frames]:
        """The arrays' bands, and those of `main`."""
        first = frame_count(self._width, frames.shape[2])
        return frames[:, :first], frames[:, first:]

    def finish(self, frames: Frames, mask: Mask) -> Inputs:
        values, frames = self.apart(frames)
        values = values.reshape(len(values), -1)[:, : self._width]
        return _below(values, self.main.finish(frames, mask))

    @property
    def _width(self) -> int:
        return sum(part.width for part in self.arrays)


def _at(rows: Rows, places: Float[np.ndarray, " frames"]) -> Rows:
    before, share = np.floor(places).astype(int), (places % 1).astype(np.float32)[:, None]
    first, second = (rows[np.minimum(index, len(rows) - 1)] for index in (before, before + 1))
    return first + share * (second - first)


def _below(values: Rows, frames: Frames) -> Frames:
    """`values` fill new first bands, one after another; zeros complete the last."""
    channels = frames.shape[2]
    values = jnp.pad(values, ((0, 0), (0, -values.shape[1] % channels)))
    return jnp.concatenate([values.reshape(len(values), -1, channels), frames], axis=1)

"""A system's first step, in two halves: training caches `analyse`, augments, then runs `finish`."""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any, Literal

import jax
import jax.numpy as jnp
import msgspec
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxbeat.config import Count, Natural, NonNegative, Positive
from jaxbeat.features import classical, filterbanks
from jaxbeat.features.differences import difference
from jaxbeat.features.levels import log_compress, normalise_level, root
from jaxbeat.features.slaney import slaney_corners, unit_triangles
from jaxbeat.features.spectral import Window, frame, frame_count, map_frames, spectra, stft
from jaxbeat.kinds import Kind

if TYPE_CHECKING:
    from jaxbeat.features.precomputed import Precomputed

Samples = Float[Array, " samples"]
Length = Int[Array, ""] | None
Arrays = Mapping[str, Float[ArrayLike, "rows width"]]  # by the names of `Precomputed` front ends
Frames = Float[Array, "frames bands windows"]
Inputs = Float[Array, "frames bands channels"]
Mask = Bool[Array, " frames"]


class Frontend(Kind, frozen=True, kw_only=True):
    """Samples to a network's inputs. Subclass it with a tag, and write `analyse`."""

    sample_rate: Count  # samples a second, to which audio is resampled
    hop: Count  # samples from one frame to the next

    @property
    def fps(self) -> float:
        return self.sample_rate / self.hop

    @property
    def context(self) -> int:
        """How many frames on each side can change a frame's value."""
        return 1

    @property
    def causal(self) -> bool:
        """Whether a stream can compute it, one frame at a time."""
        return False

    @property
    def frame_shape(self) -> tuple[int, ...]:
        return jax.eval_shape(self.analyse, np.zeros(self.hop, np.float32)).shape[1:]

    @property
    def of_audio(self) -> "Frontend | None":
        """The part that analyses audio; None if no audio is needed."""
        return self

    @property
    def precomputed(self) -> tuple["Precomputed", ...]:
        """The parts that each need an array."""
        return ()

    def count(self, length: Any) -> Any:
        """How many frames `length` samples give."""
        return frame_count(length, self.hop)

    def frames_of(self, samples: Samples | None, arrays: Arrays, length: Length = None) -> Frames:
        """A whole clip's frames, from whatever is needed. From `length` on, `samples` are zeros."""
        assert samples is not None
        return self.analyse(samples)

    def analysis_settings(self) -> Any:
        """All that `analyse` depends on, as plain data."""
        return msgspec.to_builtins(self)

    def analyse(self, samples: Samples) -> Frames:
        """Magnitudes, with frame n centred on sample n * hop. Training caches these."""
        raise NotImplementedError

    def finish(self, frames: Frames, mask: Mask) -> Inputs:
        """What follows augmentation, such as compression. Frames outside `mask` are padding."""
        return frames


class Waveform(Frontend, frozen=True, kw_only=True, tag="waveform"):
    """The samples themselves, one hop to a row."""

    def analyse(self, samples: Samples) -> Frames:
        return frame(samples, size=self.hop, hop=self.hop)[..., None]


class DetectionFunction(Frontend, frozen=True, kw_only=True, tag="classical"):
    """One of the classical onset detection functions, as a single band."""

    function: classical.Name  # which one
    size: Count = 2048  # samples in a window

    @property
    def context(self) -> int:
        return frame_count(self.size, self.hop) + 2

    def analyse(self, samples: Samples) -> Frames:
        spectrum = stft(samples, size=self.size, hop=self.hop)
        return classical.FUNCTIONS[self.function](spectrum)[:, None, None]


class Spectrogram(Frontend, frozen=True, kw_only=True, tag="spectrogram"):
    """Compressed bands at one or more window sizes, with their differences as further channels."""

    sizes: Annotated[tuple[Count, ...], msgspec.Meta(min_length=1)]  # samples in each window
    bands: Count  # how many filters
    fmin: Positive  # Hz: the lowest filter's lower edge
    fmax: Positive  # Hz: the highest filter's upper edge
    window: Window = "hamming"  # the windows' shape
    scale: Literal["mel", "cqt", "chroma"] = "mel"  # how the bands are spaced
    power: Literal[1, 2] = 1  # 1 for magnitudes, 2 for energies
    level_reach: Natural = 0  # frames; 0 leaves the level alone
    causal: bool = False  # take the level from the past alone
    # Log(1 + x), decibels, or a loudness curve.
    compression: Literal["log1p", "db", "auditory"] = "log1p"
    gain: NonNegative = 1.0  # multiplies the bands before compression
    # The change from earlier frames, as further channels.
    difference: Literal["none", "signed", "positive", "mean", "median"] = "none"
    samples_per_span: Count = 100  # "mean" and "median" look back size / this many frames
    # For a short delay: all windows end this many samples after their frame's time. 0 centres them.
    lookahead: Natural = 0

    def __post_init__(self) -> None:
        if self.lookahead > max(self.sizes):
            raise ValueError("the lookahead must not be longer than the longest window")

    @property
    def ahead(self) -> int:
        """How many samples a frame needs from its own time on."""
        return self.lookahead or max(self.sizes) - max(self.sizes) // 2

    @property
    def context(self) -> int:
        size = max(self.sizes)
        return frame_count(size, self.hop) + self.level_reach + self._span(size)

    def analysis_settings(self) -> Any:
        names = ("sample_rate", "hop", "sizes", "bands", "fmin", "fmax", "window", "scale", "power")
        settings = {name: getattr(self, name) for name in names}
        # Without a lookahead, the frames that earlier releases cached keep their keys.
        return settings | ({"lookahead": self.lookahead} if self.lookahead else {})

    def corners(self) -> Float[np.ndarray, " corners"]:
        """The band centres in Hz, between the two outer edges."""
        if self.scale == "mel":
            return filterbanks.mel_corners(self.bands, self.fmin, self.fmax)
        return np.geomspace(self.fmin, self.fmax, self.bands + 2)

    def analyse(self, samples: Samples) -> Frames:
        size = max(self.sizes)
        return map_frames(self.bands_of, samples, size=size, hop=self.hop, ahead=self.ahead)

    def bands_of(self, windows: Float[Array, "frames longest"]) -> Frames:
        """Each row holds the samples of one frame, at the longest size."""

        def bands(size: int) -> Float[Array, "frames bands"]:
            longest, filters = max(self.sizes), self._filterbank(size)
            first = longest - size if self.lookahead else longest // 2 - size // 2
            used = np.flatnonzero(filters.any(axis=1)).max(initial=0) + 1
            spectrum = spectra(windows[:, first : first + size], self.window)[:, :used]
            energy = spectrum.real**2 + spectrum.imag**2
            magnitudes = energy if self.power == 2 else root(energy)
            return jnp.matmul(magnitudes, filters[:used], precision="highest")

        return jnp.stack([bands(size) for size in self.sizes], axis=-1)

    def finish(self, frames: Frames, mask: Mask) -> Inputs:
        if self.level_reach:
            frames = normalise_level(frames, mask, reach=self.level_reach, causal=self.causal)
        frames = self._compress(frames)
        if self.difference == "none":
            return frames
        change = partial(
            difference,
            average="median" if self.difference == "median" else "mean",
            positive=self.difference != "signed",
        )
        spans = [self._span(size) for size in self.sizes]
        if max(spans) == 1:
            changes = change(frames)
        else:
            changes = jnp.stack([change(frames[..., i], span=n) for i, n in enumerate(spans)], -1)
        # A concatenation, written as a choice, which a CPU vectorises: it is several times as fast.
        joined = jnp.where(np.arange(2).reshape(2, 1, 1, 1) == 0, frames[None], changes[None])
        return joined.transpose(1, 2, 0, 3).reshape(*frames.shape[:2], -1)

    def _span(self, size: int) -> int:
        averaged = self.difference in ("mean", "median")
        return max(round(size / self.samples_per_span), 1) if averaged else 1

    def _filterbank(self, size: int) -> Float[np.ndarray, "bins bands"]:
        rate = self.sample_rate
        if self.scale == "chroma":
            return filterbanks.chroma_filterbank(
                size=size, sample_rate=rate, bands=self.bands, fmin=self.fmin, fmax=self.fmax
            )
        return filterbanks.triangles(self.corners(), size=size, sample_rate=rate)

    def _compress(self, frames: Frames) -> Frames:
        if self.compression == "auditory":
            weights = filterbanks.equal_loudness(self.corners()[1:-1]).astype(np.float32)
            return root(self.gain * frames * weights[None, :, None], 0.33)
        logarithm = log_compress(frames, gain=self.gain)
        # Decibels above a soft floor at 1 / gain.
        return logarithm if self.compression == "log1p" else logarithm * 20 / self.power / 2.302585


class BeatThisSpectrogram(Spectrogram, frozen=True, kw_only=True, tag="beat-this"):
    """With its defaults, the input of Beat This! (Foscarin, Schlüter and Widmer 2024).

    Theirs mirrors both ends of a clip. `analyse` cannot tell a clip's end from its padding, so it
    mirrors only the start; that changes the last two frames.
    """

    sample_rate: Count = 22_050  # samples a second, to which audio is resampled
    hop: Count = 441  # samples from one frame to the next
    # Samples in each window.
    sizes: Annotated[tuple[Count, ...], msgspec.Meta(min_length=1)] = (1024,)
    bands: Count = 128  # how many filters
    fmin: Positive = 30.0  # Hz: the lowest filter's lower edge
    fmax: Positive = 11_000.0  # Hz: the highest filter's upper edge
    window: Window = "hann"  # the windows' shape
    # Mels that are linear below 1 kHz.
    scale: Literal["slaney"] = "slaney"  # type: ignore[assignment]
    gain: NonNegative = 1000.0  # multiplies the bands before compression
    # At inference, mirror the end too, and give a frame that lies exactly on it, as theirs does.
    mirror_end: bool = False

    def corners(self) -> Float[np.ndarray, " corners"]:
        return slaney_corners(self.bands, self.fmin, self.fmax)

    def count(self, length: Any) -> Any:
        return super().count(length + self.mirror_end)

    def frames_of(self, samples: Samples | None, arrays: Arrays, length: Length = None) -> Frames:
        if samples is None or not self.mirror_end:
            return super().frames_of(samples, arrays)
        end, beyond = samples.shape[0] if length is None else length, max(self.sizes) // 2
        mirrored = samples[jnp.maximum(end - 2 - jnp.arange(beyond), 0)]
        longer = jax.lax.dynamic_update_slice(jnp.pad(samples, (0, beyond)), mirrored, (end,))
        return self.analyse(longer)[: samples.shape[0] // self.hop + 1]

    def analyse(self, samples: Samples) -> Frames:
        early = frame_count(max(self.sizes) // 2, self.hop)  # frames that reach before the start
        mirrored = jnp.pad(samples, (0, early * self.hop + 1))[early * self.hop : 0 : -1]
        return super().analyse(jnp.concatenate([mirrored, samples]))[early:]

    def _filterbank(self, size: int) -> Float[np.ndarray, "bins bands"]:
        filters = unit_triangles(self.corners(), size=size, sample_rate=self.sample_rate)
        return (filters / np.sqrt(size)).astype(np.float32)

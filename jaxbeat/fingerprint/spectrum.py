"""The spectrogram under a fingerprint: 28 bands of 65 Hz, from samples or from Beat This!'s."""

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray

from jaxbeat.fingerprint.marks import BANDS, FPS, Fingerprint, of_bands

RATE = 22_050
_SIZE = 1024  # samples in a frame
_HOP = RATE // FPS
_PIECE = 256 * _HOP  # samples at a time: larger arrays cost more to allocate than to fill
_THIN = 4  # one sample in four is enough for the bands, and makes the transform cheap
_BINS = slice(2, 2 + 3 * BANDS)
_HERTZ = np.fft.rfftfreq(_SIZE, 1 / RATE)[_BINS]
_WINDOW = np.hanning(_SIZE // _THIN).astype(np.float32)
_DULLING = (np.sinc(_THIN * _HERTZ / RATE) / np.sinc(_HERTZ / RATE)).astype(np.float32) ** 2


class Listener:
    """Takes the fingerprint of mono samples that come in blocks, without keeping them."""

    def __init__(self, sample_rate: float) -> None:
        import soxr

        self._rate, self._heard = sample_rate, 0
        self._resampler = soxr.ResampleStream(sample_rate, RATE, 1) if sample_rate != RATE else None
        self._held = np.zeros(_SIZE // 2, np.float32)
        self._bands = [np.zeros((0, BANDS), np.float32)]

    def hear(self, samples: NDArray) -> None:
        samples = np.asarray(samples, np.float32)
        self._heard += len(samples)
        if self._resampler:
            samples = self._resampler.resample_chunk(np.ascontiguousarray(samples))
        for start in range(0, len(samples), _PIECE):
            self._analyse(samples[start : start + _PIECE])

    def fingerprint(self) -> Fingerprint:
        """Call it once, after the last block."""
        if self._resampler:
            self._analyse(self._resampler.resample_chunk(self._held[:0], last=True))
        self._analyse(np.zeros(_SIZE + _THIN * _HOP, np.float32))
        seconds, self._bands = self._heard / self._rate, [np.concatenate(self._bands)]
        return of_bands(self._bands[0][: int(seconds * FPS) + 1], seconds)

    def _analyse(self, samples: NDArray[np.float32]) -> None:
        held = np.concatenate([self._held, samples])
        # Four hops are a whole number of thinned samples, so the blocks' sizes change nothing.
        fours = max(0, (len(held) - _SIZE) // (_THIN * _HOP))
        if fours:
            steps = np.array([_HOP, _HOP // _THIN, 1]) * held.itemsize
            frames = as_strided(_halved(_halved(held)), (fours, _THIN, len(_WINDOW)), steps)
            spectra = np.fft.rfft(frames * _WINDOW, norm="forward")  # unscaled, it takes float64
            magnitudes = np.abs(spectra.reshape(fours * _THIN, -1)[:, _BINS])
            self._bands.append(_pooled(magnitudes / _DULLING))
        self._held = held[fours * _THIN * _HOP :]


def of_samples(samples: NDArray[np.floating], sample_rate: float) -> Fingerprint:
    """The fingerprint of mono samples."""
    listener = Listener(sample_rate)
    listener.hear(samples)
    return listener.fingerprint()


def of_beat_this(values: NDArray[np.floating]) -> Fingerprint:
    """From log(1 + 1000 x) of 128 triangles on Slaney's mel scale, from 30 Hz to 11 kHz."""
    mels = np.linspace(30 * 3 / 200, 15 + 27 * np.log(11) / np.log(6.4), 130)
    corners = np.where(mels < 15, mels * 200 / 3, 1000 * 6.4 ** ((mels - 15) / 27))
    triangles = np.array([np.interp(_HERTZ, corners, row) for row in np.eye(130)[1:-1]])
    to_bands = _pooled(triangles / (corners[2:] - corners[:-2])[:, None]).astype(np.float32)
    magnitudes = np.einsum("fm,mb->fb", np.expm1(values, dtype=np.float32), to_bands)
    return of_bands(magnitudes, (len(values) - 0.5) / FPS)


def _halved(samples: NDArray[np.float32]) -> NDArray[np.float32]:
    pairs = samples[:-1] + samples[1:]
    return pairs[:-1:2] + pairs[1::2]


def _pooled(bins: NDArray) -> NDArray:
    return bins[:, 0::3] + bins[:, 1::3] + bins[:, 2::3]

"""Samples to frames. Pure functions, written for one clip: batch them with `jax.vmap`."""

from jaxbeat.features.differences import difference
from jaxbeat.features.filterbanks import mel_filterbank
from jaxbeat.features.frontends import Frontend, Spectrogram
from jaxbeat.features.levels import log_compress
from jaxbeat.features.precomputed import Beside, Precomputed
from jaxbeat.features.promises import check_frontend
from jaxbeat.features.spectral import frame, stft

__all__ = [
    "Beside",
    "Frontend",
    "Precomputed",
    "Spectrogram",
    "check_frontend",
    "difference",
    "frame",
    "log_compress",
    "mel_filterbank",
    "stft",
]

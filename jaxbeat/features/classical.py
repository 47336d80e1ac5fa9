"""The eight classical onset detection functions, after Dixon 2006, "Onset detection revisited"."""

from collections.abc import Callable
from typing import Literal

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Complex, Float

from jaxbeat.features.differences import delay, difference
from jaxbeat.features.levels import root

Name = Literal["hfc", "sd", "sf", "pd", "wpd", "nwpd", "cd", "rcd"]
Spectrum = Complex[Array, "frames bins"]
Curve = Float[Array, " frames"]


def high_frequency_content(spectrum: Spectrum) -> Curve:
    return (jnp.arange(spectrum.shape[1])[None] * jnp.abs(spectrum) ** 2).mean(axis=1)


def spectral_difference(spectrum: Spectrum) -> Curve:
    return (difference(jnp.abs(spectrum), positive=True) ** 2).sum(axis=1)


def spectral_flux(spectrum: Spectrum) -> Curve:
    return difference(jnp.abs(spectrum), positive=True).sum(axis=1)


def phase_deviation(spectrum: Spectrum) -> Curve:
    return _phase_error(spectrum).mean(axis=1)


def weighted_phase_deviation(spectrum: Spectrum) -> Curve:
    return (jnp.abs(spectrum) * _phase_error(spectrum)).mean(axis=1)


def normalised_weighted_phase_deviation(spectrum: Spectrum) -> Curve:
    return weighted_phase_deviation(spectrum) / (jnp.abs(spectrum).mean(axis=1) + 1e-12)


def complex_domain(spectrum: Spectrum) -> Curve:
    return _prediction_error(spectrum).sum(axis=1)


def rectified_complex_domain(spectrum: Spectrum) -> Curve:
    rising = difference(jnp.abs(spectrum)) >= 0
    return jnp.where(rising, _prediction_error(spectrum), 0).sum(axis=1)


def _phase(spectrum: Spectrum) -> Float[Array, "frames bins"]:
    """An empty bin's phase has no slope."""
    real, imag = spectrum.real, spectrum.imag
    is_empty = real**2 + imag**2 == 0
    slopeless = lax.stop_gradient(jnp.arctan2(imag, real))
    return jnp.where(is_empty, slopeless, jnp.arctan2(imag, jnp.where(is_empty, 1, real)))


def _phase_error(spectrum: Spectrum) -> Float[Array, "frames bins"]:
    """The size of the second difference of the phase, wrapped to 0..pi."""
    bend = difference(difference(_phase(spectrum)))
    return jnp.abs((bend + jnp.pi) % (2 * jnp.pi) - jnp.pi)


def _prediction_error(spectrum: Spectrum) -> Float[Array, "frames bins"]:
    """The distance from a steady sinusoid: the last magnitude, at the extrapolated phase."""
    now, before = jnp.abs(spectrum), delay(jnp.abs(spectrum), 1)
    return root((now - before) ** 2 + 4 * now * before * jnp.sin(_phase_error(spectrum) / 2) ** 2)


FUNCTIONS: dict[Name, Callable[[Spectrum], Curve]] = {
    "hfc": high_frequency_content,
    "sd": spectral_difference,
    "sf": spectral_flux,
    "pd": phase_deviation,
    "wpd": weighted_phase_deviation,
    "nwpd": normalised_weighted_phase_deviation,
    "cd": complex_domain,
    "rcd": rectified_complex_domain,
}

import numpy as np
import pytest

from jaxbeat.features.classical import FUNCTIONS

RNG = np.random.default_rng(1)
SPECTRUM = RNG.standard_normal((12, 9)) + 1j * RNG.standard_normal((12, 9))


def by_formula(name, older, old, now):
    rise = np.maximum(abs(now) - abs(old), 0)
    bend = np.angle(now * older / old**2)
    predicted = abs(old) * np.exp(1j * (2 * np.angle(old) - np.angle(older)))
    return {
        "hfc": np.mean(np.arange(len(now)) * abs(now) ** 2),
        "sd": np.sum(rise**2),
        "sf": np.sum(rise),
        "pd": np.mean(abs(bend)),
        "wpd": np.mean(abs(now * bend)),
        "nwpd": np.sum(abs(now * bend)) / np.sum(abs(now)),
        "cd": np.sum(abs(now - predicted)),
        "rcd": np.sum(abs(now - predicted)[abs(now) >= abs(old)]),
    }[name]


@pytest.mark.parametrize("name", ["hfc", "sd", "sf", "pd", "wpd", "nwpd", "cd", "rcd"])
def test_each_function_follows_its_formula(name, no_rank_promotion):
    expected = [by_formula(name, *SPECTRUM[n - 2 : n + 1]) for n in range(2, len(SPECTRUM))]
    curve = FUNCTIONS[name](SPECTRUM.astype(np.complex64))
    np.testing.assert_allclose(curve[2:], expected, rtol=1e-4)

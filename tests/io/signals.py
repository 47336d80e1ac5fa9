import numpy as np

RATE = 22_050


def sweep(rate, seconds=3.0):
    """A rising tone given by a formula, so that it is the same sound at any sample rate."""
    time = np.arange(round(rate * seconds)) / rate
    return 0.5 * np.sin(np.pi * time / seconds) * np.sin(2 * np.pi * (200 + 100 * time) * time)

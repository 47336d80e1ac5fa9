"""Click tracks in sounds that no model was trained on, and whether a model gets them right."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

import jaxbeat
from experiments.script import run_script

RATE = 44_100
_SECONDS = 20
_WINDOW = 0.025  # seconds
_TEMPO_TOLERANCE = 0.05  # BPM

Wave = NDArray[np.float64]


def _sine(cycles: Wave) -> Wave:
    return np.sin(2 * np.pi * cycles)


def _string(time: Wave, pitch: float) -> Wave:
    """Karplus and Strong's: one period of noise, smoothed again each time round."""
    periods = [np.random.default_rng(0).uniform(-1, 1, round(RATE / (330 * pitch)))]
    while len(periods) * len(periods[0]) < len(time):
        periods.append(0.49 * (periods[-1] + np.roll(periods[-1], 1)))
    return np.concatenate(periods)[: len(time)]


# From the time in seconds and a factor on the pitch to samples.
SOUNDS: dict[str, Callable[[Wave, float], Wave]] = {
    "bell": lambda t, p: (
        _sine(700 * p * t + np.exp(-30 * t) * _sine(987 * p * t)) * np.exp(-25 * t)
    ),
    "dial tone": lambda t, p: (_sine(697 * p * t) + _sine(1209 * p * t)) / 2 * (t < 0.06),
    "chirp": lambda t, p: _sine(p * (800 * t + 40_000 * t**2)) * (t < 0.02),
    "cowbell": lambda t, p: np.sign(_sine(540 * p * t) + _sine(800 * p * t)) * np.exp(-40 * t),
    "string": _string,
    "one cycle": lambda t, p: _sine(900 * p * t) * (t < 1 / (900 * p)),
    "buzz": lambda t, p: (t * 120 * p % 1 < 0.05) * (t < 0.04) * 1.0,
    "zap": lambda t, p: _sine(-20 * p * np.exp(-100 * t) + 90 * p * t) * np.exp(-35 * t),
}


@dataclass(frozen=True)
class ClickTrack:
    name: str
    samples: Wave
    bpm: float
    clicks: Wave  # seconds
    accents: Wave | None


def click_tracks(count: int, seed: int = 0) -> list[ClickTrack]:
    """From 55 to 215 BPM. Each sound comes in turn, plain and then with an accent in 3 or 4."""
    rng, tracks = np.random.default_rng(seed), []
    for index in range(count):
        name = list(SOUNDS)[index % len(SOUNDS)]
        bpm, meter = 55 * (215 / 55) ** rng.random(), index // len(SOUNDS) % 2 * rng.integers(3, 5)
        clicks = np.arange(rng.choice([0, rng.random()]), _SECONDS - 0.25, 60 / bpm)
        accents = clicks[rng.integers(meter) :: meter] if meter else clicks[:0]
        time, pitch = np.arange(RATE // 5) / RATE, 2 ** rng.uniform(-0.5, 0.5)
        plain, accented = 0.4 * SOUNDS[name](time, pitch), 0.8 * SOUNDS[name](time, 1.5 * pitch)
        samples = rng.choice([0, 1e-3]) * rng.standard_normal(_SECONDS * RATE)
        for click in clicks:
            samples[round(click * RATE) :][: len(time)] += accented if click in accents else plain
        tracks.append(ClickTrack(name, samples, bpm, clicks, accents if meter else None))
    return tracks


def verdicts(track: ClickTrack, result: jaxbeat.Analysis, skip: float = 0) -> dict[str, bool]:
    """Whether the tempo, and every beat, onset and accent, were found and nothing else.

    With `skip`, only the stretch from the first click after that time to the last one counts.
    """
    counted = track.clicks[track.clicks >= skip]
    start, end = (counted[0] - 0.1, counted[-1] + 0.1) if skip else (-np.inf, np.inf)

    def agree(*times: Wave) -> bool:
        return same_times(*(each[(each > start) & (each < end)] for each in times))

    found = {
        "tempo": abs((result.bpm or 0) - track.bpm) <= _TEMPO_TOLERANCE,
        "beats": agree(track.clicks, result.beats),
        "onsets": agree(track.clicks, result.onsets),
    }
    if track.accents is not None and result.downbeats is not None:
        found["accents"] = agree(track.accents, result.downbeats)
    return found


def same_times(true: Wave, found: Wave) -> bool:
    return len(true) == len(found) and bool(np.abs(true - found).max(initial=0) <= _WINDOW)


def report(
    *, count: int = 80, beat_model: str = "default", onset_model: str = "default", skip: float = 0
) -> None:
    """Print on how many click tracks each thing is right. A live model needs `skip` seconds."""
    if not 0 <= skip <= _SECONDS / 2:
        raise jaxbeat.JaxbeatError(
            f"--skip must be from 0 to {_SECONDS // 2}: a track lasts {_SECONDS} s"
        )
    models: dict[str, Any] = {"beat_model": beat_model, "onset_model": onset_model}
    rows = [
        verdicts(track, jaxbeat.analyze(track.samples, sample_rate=RATE, **models), skip)
        for track in click_tracks(count)
    ]
    for name in ("tempo", "beats", "onsets", "accents"):
        results = [row[name] for row in rows if name in row]
        print(f"{name}: {sum(results)} of {len(results)}")


if __name__ == "__main__":
    run_script(report)

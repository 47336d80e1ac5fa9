"""Fit a beat model's chances of being right, on music that it never trained on."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import jax
import msgspec
import numpy as np
from numpy.typing import NDArray

from jaxbeat import scoring
from jaxbeat.decode.confidence import Calibration, Odds, Signs, signs_of
from jaxbeat.decode.events import padded_length
from jaxbeat.decode.lines import typical_strength
from jaxbeat.errors import JaxbeatError
from jaxbeat.run import runner
from jaxbeat.study.data import Data
from jaxbeat.study.running import outputs
from jaxbeat.systems import catalog, store
from jaxbeat.systems.system import System

_RIGHT = 0.8  # the least F-measure
_FEWEST = 10  # right clips, and wrong ones
_BAR_SIGNS = ("steadiness", "accent")  # with the others, bars were told apart less well
_BANDS = (0, 0.25, 0.5, 0.75, 0.9, 1)
_MARGIN = 1.2  # times the typical strength in a sound without a pulse


class Clips(NamedTuple):
    """A row for each clip. An F-measure is NaN without labels."""

    collection: NDArray[np.str_]
    signs: NDArray[np.float64]
    beat_f: NDArray[np.float64]
    downbeat_f: NDArray[np.float64]

    def where(self, chosen: NDArray[np.bool_]) -> "Clips":
        return Clips._make(column[chosen] for column in self)


def fit_confidence(model: str | os.PathLike[str], *, data: Data) -> str:
    """Make a beat model's confidences chances of being right, and write that into its folder.

    `data` is as for `evaluate`, and needs ten unseen clips that the model gets right and ten that
    it gets wrong. Returns tables, in Markdown, of how well the fit holds on each data set.
    """
    system = replace(store.load("beats", model), calibration=None)
    rows = list(_scored(system, data))
    if not rows:
        raise JaxbeatError("no audio with beat labels that the model has not seen")
    clips = Clips(*map(np.array, zip(*rows, strict=True)))
    own = {"least_strength": _least_strength(system), "weights": store.fingerprint(system.members)}
    calibration = msgspec.structs.replace(fit(clips), **own)
    folder = catalog.locate("beats", model)
    store.save_calibration(calibration, folder)
    return f"{report(clips)}\nWritten to {folder / catalog.CONFIG_FILE}"


def _scored(system: System, data: Data) -> Iterator[tuple]:
    signs = jax.jit(signs_of)
    for output in outputs(system, data=data):
        events, values = output._decoded(output.system), output.activations
        if events.count and (output.clip.covered([])[0] >= scoring.SKIP).any():
            padding = (0, padded_length(len(values)) - len(values)), (0, 0)
            padded = np.pad(values[:, system.config.decoded_columns], padding)
            row = replace(output, _events=events).score()
            yield (
                output.clip.data_set,
                np.nan_to_num(np.array(signs(events, padded), float)),
                row["f_measure"],
                row.get("downbeat_f_measure", np.nan),
            )


def _least_strength(system: System) -> float:
    """A little over that of the beats that the model hears in noises and steady tones."""
    random, time = np.random.default_rng(0), np.arange(30 * system.sample_rate) / system.sample_rate
    spectrum = np.fft.rfft(random.standard_normal(len(time)))
    sounds = [np.fft.irfft(spectrum / np.arange(1, len(spectrum) + 1) ** x) for x in (0, 0.5, 1)]
    sounds += [np.sin(2 * np.pi * hertz * time) for hertz in (55, 440, 3000, 6000)]
    sounds += [sound[: 4 * system.sample_rate] for sound in sounds]
    signals = [[(0.5 * sound / np.abs(sound).max()).astype(np.float32)] for sound in sounds]
    found = [t.events for t in runner.track(system, signals) if not isinstance(t, JaxbeatError)]
    return round(min(_MARGIN * max(float(typical_strength(events)) for events in found), 1), 3)


def fit(clips: Clips) -> Calibration:
    beats = logistic(clips.signs, clips.beat_f >= _RIGHT, Signs._fields)
    if beats is None:
        raise JaxbeatError(f"a fit needs {_FEWEST} clips with right beats, and as many with wrong")
    barred = clips.where(~np.isnan(clips.downbeat_f))
    bars = logistic(barred.signs, barred.downbeat_f >= _RIGHT, _BAR_SIGNS)
    return Calibration(beats=beats, bars=bars)


def logistic(
    signs: NDArray[np.float64], right: NDArray[np.bool_], names: Sequence[str]
) -> Odds | None:
    """By Newton's method, with a unit normal prior on each standardised weight."""
    if min(right.sum(), (~right).sum()) < _FEWEST:
        return None
    values = signs[:, [Signs._fields.index(name) for name in names]]
    mean, scale = values.mean(axis=0), values.std(axis=0) + 1e-9
    inputs = np.column_stack([np.ones(len(values)), (values - mean) / scale])
    weights = np.zeros(inputs.shape[1])
    for _ in range(20):
        chance = 1 / (1 + np.exp(-inputs @ weights))
        curvature = (inputs.T * chance * (1 - chance)) @ inputs + np.eye(len(weights))
        weights += np.linalg.solve(curvature, inputs.T @ (right - chance) - weights)
    slopes = weights[1:] / scale
    plain = np.r_[weights[0] - slopes @ mean, slopes].round(3).tolist()
    return Odds(**dict(zip(("bias", *names), plain, strict=True)))


def area_under_curve(chance: NDArray[np.float64], right: NDArray[np.bool_]) -> float:
    """How often a right clip has a higher chance than a wrong one; NaN without both."""
    signs = np.sign(chance[right][:, None] - chance[~right][None])
    return float((signs.mean() + 1) / 2) if signs.size else np.nan


def report(clips: Clips) -> str:
    """Each collection's chances come from a fit to the others."""
    beat, bar = np.full((2, len(clips.signs)), np.nan)
    for name in np.unique(clips.collection):
        own = clips.collection == name
        try:
            others = fit(clips.where(~own))
        except JaxbeatError:
            continue
        signs = Signs(*clips.signs[own].T)
        beat[own] = others.beats.chance(signs)
        bar[own] = np.minimum(others.bars.chance(signs), beat[own]) if others.bars else np.nan
    bar[np.isnan(clips.downbeat_f)] = np.nan
    beats_right, bars_right = clips.beat_f >= _RIGHT, clips.downbeat_f >= _RIGHT
    lines = ["| Left out | Clips | Wrong beats | Area: strength alone | beats | bars |"]
    lines += ["|---" * 6 + "|"]
    groups = {str(name): clips.collection == name for name in np.unique(clips.collection)}
    for name, own in (groups | {"pooled": ~np.isnan(beat)}).items():
        barred = own & beats_right & ~np.isnan(bar)
        areas = [area_under_curve(c[own], beats_right[own]) for c in (clips.signs[:, 0], beat)]
        areas += [area_under_curve(bar[barred], bars_right[barred])]
        counts = f"{own.sum()} | {(own & ~beats_right).sum()}"
        lines += [f"| {name} | {counts} | {' | '.join(f'{area:.3f}' for area in areas)} |"]
    lines += ["", "| Confidence | Clips with right beats | with right bars |", "|---" * 3 + "|"]
    for low, high in pairwise(_BANDS):
        pairs = (beat, beats_right), (bar, bars_right)
        inside = [right[(low < chance) & (chance <= high)] for chance, right in pairs]
        cells = [f"{right.mean():.0%} of {len(right)}" if len(right) else "" for right in inside]
        lines += [f"| {low:g} to {high:g} | {' | '.join(cells)} |"]
    return "\n".join(lines) + "\n"

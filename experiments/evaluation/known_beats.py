"""How many of the clips that a model gets wrong are mended by a few known beats."""

from pathlib import Path

import numpy as np

from experiments.evaluation.sets import held_out_parts
from experiments.evaluation.summary import short, table
from experiments.script import run_script
from jaxbeat import JaxbeatError, study

_RIGHT = 0.8  # the least F-measure
_RUNS, _TAPS = 3, 4  # taps in a run
_JITTER, _WINDOW = 0.015, 0.07  # seconds: of a tap, and within which a beat is a hit


def known_beats(*data: Path, model: str = "default", seed: int = 0) -> None:
    """Tap four true beats where a clip is worst, up to three times, until it is right.

    Parameters
    ----------
    data
        Data sets, or folders of them. Clips that shaped the model are left out.
    model
        A shipped beat model's name, or a training run's folder.
    seed
        Of the taps' errors.
    """
    random, rows = np.random.default_rng(seed), []
    for clips in held_out_parts(data, "beats").values():
        for output in study.outputs(model, data=clips, task="beats"):
            can_be_scored = (output.clip.times >= 5).sum() >= 2
            if can_be_scored and output.score()["f_measure"] < _RIGHT:
                rows.append(_scores(output, random))
    if not rows:
        raise JaxbeatError("no unseen clip with beat labels that the model gets wrong")
    lines = [
        (_TAPS * runs, f"{np.mean(scores >= _RIGHT):.0%}", short(scores.mean()))
        for runs, scores in enumerate(np.array(rows).T)
    ]
    print(table(("Known beats, at most", f"Right, of {len(rows)} clips", "Beat F"), lines))


def _scores(output: study.Output, random: np.random.Generator) -> list[float]:
    """The F-measure before any taps, and after each run."""
    truth = output.clip.times[output.clip.times < output.duration]
    taps = np.clip(truth + random.normal(0, _JITTER, len(truth)), 0, output.duration)
    tapped, result = np.zeros(len(truth), bool), output.result()
    scores = [output.score(result)["f_measure"]]
    for _ in range(_RUNS):
        if scores[-1] < _RIGHT:
            tapped[_worst_run(truth, result.beats, tapped) :][:_TAPS] = True
            try:
                result = output.result(known=taps[tapped])
            except JaxbeatError:  # the labels are faster than any tempo, so it stays wrong
                break
        scores.append(output.score(result)["f_measure"])
    return scores + scores[-1:] * (_RUNS + 1 - len(scores))


def _worst_run(truth: np.ndarray, found: np.ndarray, tapped: np.ndarray) -> int:
    """The first of the untapped labels that have the most missed and extra beats around them."""
    hits = np.abs(truth[:, None] - found[None]) <= _WINDOW
    faults = ~hits.any(axis=1) + np.histogram(found[~hits.any(axis=0)], [*truth, truth[-1]])[0]
    around = np.convolve(faults, np.hanning(17))[9:][: len(truth) - _TAPS + 1].round(3)
    around[np.convolve(tapped, np.ones(_TAPS), "valid") > 0] = -1
    worst = np.flatnonzero(around == around.max())
    return int(worst[len(worst) // 2])


if __name__ == "__main__":
    run_script(known_beats)

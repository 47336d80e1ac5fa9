"""That training works: the loss falls, and a stopped run goes on."""

import json
import signal
from contextlib import closing, suppress
from pathlib import Path

import numpy as np

from experiments.accelerator.processes import Row
from experiments.accelerator.sizes import sized, songs, stepper
from jaxbeat import train
from jaxbeat.train.log import METRICS_FILE

_RECIPES = {
    "tcn": "beats/default",
    "transformer": "beats/xl",
    "recurrent": "beats/blstm",
    "sdc": "beats/sdc",
    "cnn": "onsets/cnn",
}
_ADAM = {"method": "adam", "learning_rate": 0.002, "schedule": "constant", "clip_norm": 1.0}
_STEPS, _AVERAGED, _FALL = 60, 10, 0.9
_RESUME_STEPS, _STOP_AT = 20, 5
_MOST_DRIFT = 0.01  # of a loss: a GPU adds up in another order each time, unless told otherwise


def falling_loss(name: str, scratch: Path) -> Row:
    family, precision = name.split()
    optimizer = _ADAM | {"warmup": 0.2}
    recipe = sized(_RECIPES[family], 8, precision=precision, steps=_STEPS, optimizer=optimizer)
    with closing(stepper(recipe, scratch)) as steps:
        for _ in range(_STEPS):
            steps.start()
        losses = [line["loss"] for line in steps.results(drain=True)[0]]
    first, last = float(np.mean(losses[:_AVERAGED])), float(np.mean(losses[-_AVERAGED:]))
    return {"first loss": first, "last loss": last, "passed": last < _FALL * first}


def resume(name: str, scratch: Path) -> Row:
    # The simplest decoder, since this is no check of decoders and they are slow to compile.
    fields = {"steps": _RESUME_STEPS, "validations": 1, "decoder": {"kind": "beat-peaks"}}
    recipe, data = sized(name, 8, optimizer=_ADAM, **fields), songs(scratch)

    def stop(line: dict[str, float]) -> None:
        if line["step"] == _STOP_AT:
            signal.raise_signal(signal.SIGTERM)

    def losses(run: str) -> np.ndarray:
        lines = (scratch / run / METRICS_FILE).read_text().splitlines()
        return np.array([json.loads(line)["loss"] for line in lines])

    with suppress(SystemExit):
        train.fit(recipe, data=data, out=scratch / "stopped", on_metrics=stop)
    stopped_at = len(losses("stopped"))
    for run in ("stopped", "whole"):
        train.fit(recipe, data=data, out=scratch / run)
    drift = float(np.abs(losses("stopped") / losses("whole") - 1).max())
    passed = _STOP_AT <= stopped_at < _RESUME_STEPS and drift <= _MOST_DRIFT
    return {"stopped at": stopped_at, "steps": _RESUME_STEPS, "drift": drift, "passed": passed}

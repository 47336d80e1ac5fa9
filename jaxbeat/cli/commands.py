"""`beats`, `onsets`, `tempo`, `analyze` and `models`. The signatures are the flags."""

import os
import re
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from cyclopts import Parameter

from jaxbeat.cli import console, job
from jaxbeat.cli.imports import Imports
from jaxbeat.cli.inputs import is_folder
from jaxbeat.cli.outputs import Checks, Output
from jaxbeat.errors import OptionError
from jaxbeat.systems import catalog

Inputs = Annotated[
    list[Path],
    Parameter(name="INPUT", help="Audio or video files, folders of them, or - for standard input."),
]
Model = Annotated[str, Parameter(help="A name from `jaxbeat models`, or a training run's folder.")]
Meter = Annotated[
    str | None, Parameter(help="The numbers of beats that a bar may have. Default: 3,4.")
]
Sensitivity = Annotated[
    float | None, Parameter(help="From 0 for the fewest onsets to 1 for the most. Default: 0.5.")
]


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class TempoRange:
    min_bpm: float | None = None
    "The slowest tempo to consider. Default: the model's own."
    max_bpm: float | None = None
    "The fastest tempo to consider. Default: the model's own."


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class Pulse(TempoRange):
    bpm: float | None = None
    "A rough tempo, to choose between half and double. The exact one is still measured."
    grid: Literal["auto", "constant", "flexible"] | None = None
    """auto: steady tempi where they explain the music. constant: one tempo. flexible: each beat
    where it is played. Default: auto, but flexible for the papers' models and live."""
    known: str | None = None
    """Beats that you are sure of: a label file, or seconds such as 12.31,12.80,13.29. Write
    12.31=1 to give a place in the bar. The rest of the song follows from them."""

    def options(self, inputs: list[Path]) -> dict[str, Any]:
        if self.known is None:
            return asdict(self)
        if len(inputs) > 1 or is_folder(inputs[0]):
            raise OptionError("--known gives the beats of one song, so give one input")
        return asdict(self) | {"known": parse_known(self.known)}


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class Bars(Pulse):
    meter: Meter = None
    downbeat: float | None = None
    "A time in seconds: the beat nearest to it is beat 1 of a bar."
    fixed_bpm: float | None = None
    "The exact tempo, if you know it. With --downbeat, that very time is beat 1."

    def options(self, inputs: list[Path]) -> dict[str, Any]:
        return super().options(inputs) | {"meter": parse_meters(self.meter)}


ANY_TEMPO, _ANY_PULSE, _STANDARD_OUTPUT, _NO_CHECKS = TempoRange(), Pulse(), Output(), Checks()
_ANY_BARS = Bars()
_KNOWN_BEAT = r" *-?(\d+(\.\d*)?|\.\d+) *(= *\d{1,9} *)?"


def beats(
    inputs: Inputs,
    /,
    *,
    output: Output = _STANDARD_OUTPUT,
    model: Model = "default",
    pulse: Bars = _ANY_BARS,
    checks: Checks = _NO_CHECKS,
    modules: Imports = None,
) -> int:
    """Find each beat: its time in seconds and its position in the bar."""
    options = pulse.options(inputs)
    return job.run("beats", inputs, {"beats": (model, options)}, output, checks, modules)


def onsets(
    inputs: Inputs,
    /,
    *,
    output: Output = _STANDARD_OUTPUT,
    model: Model = "default",
    sensitivity: Sensitivity = None,
    checks: Checks = _NO_CHECKS,
    modules: Imports = None,
) -> int:
    """Find the start of each note, in seconds."""
    return job.run(
        "onsets", inputs, {"onsets": (model, {"sensitivity": sensitivity})}, output, checks, modules
    )


def tempo(
    inputs: Inputs,
    /,
    *,
    output: Output = _STANDARD_OUTPUT,
    model: Model = "default",
    pulse: Pulse = _ANY_PULSE,
    modules: Imports = None,
) -> int:
    """Estimate the tempo, in beats a minute."""
    options = pulse.options(inputs)
    return job.run("tempo", inputs, {"tempo": (model, options)}, output, _NO_CHECKS, modules)


def analyze(
    inputs: Inputs,
    /,
    *,
    output: Output = _STANDARD_OUTPUT,
    beat_model: Model = "default",
    onset_model: Model = "default",
    pulse: Bars = _ANY_BARS,
    sensitivity: Sensitivity = None,
    checks: Checks = _NO_CHECKS,
    modules: Imports = None,
) -> int:
    """Find beats, bars, tempo and onsets together."""
    options = pulse.options(inputs)
    chosen: job.Models = {
        "beats": (beat_model, options),
        "onsets": (onset_model, {"sensitivity": sensitivity}),
    }
    return job.run("analyze", inputs, chosen, output, checks, modules)


def models() -> None:
    """List the shipped models."""
    listed = catalog.models()
    width = max(len(model.name) for model in listed)
    lines = (f"{model.task:<6}  {model.name:<{width}}  {model.description}\n" for model in listed)
    console.emit("".join(lines).encode())


def parse_known(text: str) -> list[tuple[float, int | None]]:
    """Seconds with places in the bar, from a list or from the label file that it names."""
    if re.fullmatch(f"{_KNOWN_BEAT}(,{_KNOWN_BEAT})*", text):
        beats = (part.partition("=") for part in text.split(","))
        return [(float(time), int(place) if place else None) for time, _, place in beats]
    if not os.path.isfile(text):  # noqa: PTH113 (pathlib fails on a long list)
        raise OptionError(
            f"--known {text}: give a label file, or seconds such as 12.31,12.80,13.29; "
            "12.31=1 also gives a beat's place in the bar"
        )
    from jaxbeat.io.labels import read_events

    labels = read_events(Path(text), "beats")
    if not labels.times.size:
        raise OptionError(f"--known {text}: the file holds no beats")
    places = [None] * labels.times.size if labels.positions is None else labels.positions.tolist()
    return list(zip(labels.times.tolist(), places, strict=True))


def parse_meters(text: str | None) -> tuple[int, ...] | None:
    if text is None:
        return None
    if not re.fullmatch(r" *\d{1,9}( *, *\d{1,9})* *", text):
        raise OptionError(f"--meter {text}: give the beats in a bar, such as 4, or 3,4 for either")
    return tuple(map(int, text.split(",")))

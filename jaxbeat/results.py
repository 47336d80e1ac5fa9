"""What the analysis functions return: frozen objects with the JSON output's field names."""

from dataclasses import asdict, dataclass, field, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

FORMAT = 3  # of a result as JSON. The first stated none, and the second had no fingerprint
BAR_FIELDS = ("positions", "downbeats", "meter", "bar_confidence")
_DOUBTFUL = 0.5  # a confidence below this: more likely wrong than right


@dataclass(frozen=True, kw_only=True)
class Stretch:
    """Steady tempo and meter from `time` (seconds) on; `position` is that beat's place in its bar.

    `position` and `meter` are None for a model without bars.
    """

    time: float
    bpm: float
    position: int | None = None
    meter: int | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Result:
    """`file` is None for an array; `duration` is in seconds.

    `fingerprint` names the sound that was analysed. Results of earlier releases have none.
    `covered` is for one made from a label file with `# covers`: nothing is known outside these
    passages. An end of None is that of the song.
    """

    file: str | None
    duration: float
    fingerprint: str | None = field(default=None, repr=False)
    covered: tuple[tuple[float, float | None], ...] = field(default=(), repr=False)

    def to_dict(self) -> dict[str, Any]:
        """The result as JSON-ready values, without what the model does not estimate."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        has_bars = values.get("positions") is not None
        if not self.covered:
            del values["covered"]
        values["fingerprint"] = values.pop("fingerprint")  # last, as it is long and says little
        return {"format": FORMAT} | {
            name: _plain(value)
            for name, value in values.items()
            if has_bars or name not in BAR_FIELDS
        }


@dataclass(frozen=True, kw_only=True, eq=False)
class Beats(Result):
    """Beat times in seconds. `positions` (from 1) and `downbeats` are None without a bar model.

    `strengths` says of each beat, from 0 to 1, how clearly it was heard: one that was only counted
    has next to none. `bar_confidence` is None for a model whose confidence has not been fitted.
    `corrected` says that a person changed the beats, and `checked` lists the passages, from start
    to end, that one accepted.
    """

    beat_model: str
    beats: NDArray[np.float64]
    positions: NDArray[np.int64] | None
    downbeats: NDArray[np.float64] | None
    meter: int | None
    beat_confidence: float | None
    grid: tuple[Stretch, ...]
    strengths: NDArray[np.float64] | None = None
    bar_confidence: float | None = None
    bpm: float | None = None
    corrected: bool = False
    checked: tuple[tuple[float, float], ...] = ()

    @property
    def doubt(self) -> str | None:
        """In words, what a reader should check; None if nothing is doubtful."""
        if self.corrected or self.checked == ((0, self.duration),):
            return None
        for name, confidence in ("beats", self.beat_confidence), ("bar lines", self.bar_confidence):
            if confidence is not None and confidence < _DOUBTFUL:
                return f"the {name} may well be wrong"
        return None


@dataclass(frozen=True, kw_only=True, eq=False)
class Tempo(Result):
    """The tempo and the next likeliest metrical level; all None where there is no pulse."""

    tempo_model: str
    bpm: float | None
    tempo_confidence: float | None
    other_bpm: float | None

    @property
    def doubt(self) -> str | None:
        """In words, what a reader should check; None if nothing is doubtful."""
        is_low = self.tempo_confidence is not None and self.tempo_confidence < _DOUBTFUL
        return "the tempo may well be wrong" if is_low else None


@dataclass(frozen=True, kw_only=True, eq=False)
class Onsets(Result):
    """Note onsets in seconds."""

    onset_model: str
    onsets: NDArray[np.float64]


@dataclass(frozen=True, kw_only=True, eq=False)
class Rhythm(Tempo, Beats):
    """Beats and tempo together."""

    doubt = Beats.doubt


@dataclass(frozen=True, kw_only=True, eq=False)
class Analysis(Onsets, Rhythm):
    """Beats, tempo and onsets together."""


@dataclass(frozen=True, kw_only=True)
class LiveBeat:
    """A beat at `time`, decided once `announced` seconds of the stream had been heard.

    `bpm` is None until the tempo is known, and `position` for a model without bars.
    """

    time: float
    announced: float
    position: int | None
    bpm: float | None

    def to_dict(self) -> dict[str, Any]:
        return {k: v for k, v in asdict(self).items() if v is not None or k == "bpm"}


@dataclass(frozen=True, kw_only=True)
class LiveOnset:
    """An onset at `time`, decided once `announced` seconds of the stream had been heard."""

    time: float
    announced: float

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.tolist()
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    if isinstance(value, Stretch):
        return {name: part for name, part in asdict(value).items() if part is not None}
    return value

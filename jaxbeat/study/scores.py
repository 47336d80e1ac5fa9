"""One model's scores on some clips, and the figures that follow from them."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from jaxbeat import scoring
from jaxbeat.errors import OptionError
from jaxbeat.study import statistics
from jaxbeat.study.statistics import Figure, Ratios
from jaxbeat.study.tables import Record, data_frame


@dataclass(frozen=True)
class Scores:
    """A row for each clip, and for each seed if there are several. `notes` say what was left out.

    >>> scores = Scores([{"f_measure": 1.0}, {"f_measure": 0.5}])
    >>> scores.summary, str(scores.figure("f_measure"))
    ({'f_measure': 0.75}, '.750 (.500–1.000)')
    """

    rows: Sequence[Record]
    notes: Sequence[str] = ()

    def __repr__(self) -> str:
        figures = "".join(f", {name} {value:.3f}" for name, value in self.summary.items())
        return f"<Scores of {len(self.rows)} rows{figures}>"

    @property
    def summary(self) -> dict[str, float]:
        """Each measure, as a mean over seeds."""
        found = {name: row.get(name, 0) for row in self.rows for name in scoring.measures_in(row)}
        names = [name for name in found if isinstance(found[name], Real) and name != "seed"]
        return {name: float(scoring.ratio(self._shares(name)).mean()) for name in names}

    def figure(self, measure: str = "f_measure") -> Figure:
        """A measure's `value`, with its 95% `interval`."""
        if not (shares := self._shares(measure)).size:
            raise OptionError(f"no clip has {measure!r}: choose from {', '.join(self.summary)}")
        return statistics.figure(shares)

    def to_frame(self) -> Any:
        """The rows, as a pandas `DataFrame`."""
        return data_frame(self.rows)

    def _shares(self, measure: str) -> Ratios:
        seeds = dict.fromkeys(row.get("seed") for row in self.rows) or [None]
        runs = ([row for row in self.rows if row.get("seed") == seed] for seed in seeds)
        return np.array([scoring.shares(measure, rows) for rows in runs])

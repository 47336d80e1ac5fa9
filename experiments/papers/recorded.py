"""The tables of variants, whose weights are not kept: what `make table` recorded for them."""

from experiments.files import KEPT_TABLES
from experiments.tables import NUMBERS
from experiments.tables.variants import VARIANTS

_AUTHORS = {"boeck": "Böck", "ramos": "Ramos"}
_DEPARTURES = """\
**These were not scored now.** They are what `make table NAME=...` printed. Each row is one run of
the `-quick` recipe, which uses Muon and augmentation, so that a short budget can rank the rows.
Onsets are scored on test fold 0 of the whole Böck set, and beats on GTZAN's `val` part.
"""


def sections() -> list[str]:
    parts = []
    for name in VARIANTS:
        if (path := KEPT_TABLES / f"{name}.md").exists():
            parts += [f"### {_title(name)}\n", path.read_text(encoding="utf-8")]
    return ["## The papers' variants\n", _DEPARTURES, *parts] if parts else []


def _title(name: str) -> str:
    if name not in NUMBERS:
        return f"`{name}`"
    author, _, first = NUMBERS[name][0].partition("-")
    last = NUMBERS[name][-1].partition("-")[2]
    tables = f"Table {first}" if first == last else f"Tables {first} to {last}"
    return f"{_AUTHORS[author]}, {tables}: `{name}`"

"""The tables that `make table` retrains, by name or by a paper's number."""

from experiments.tables.beat_this import RECIPES
from experiments.tables.papers import PAPERS
from experiments.tables.run import Run
from experiments.tables.shipped import SHIPPED
from experiments.tables.variants import VARIANTS
from jaxbeat import JaxbeatError

TABLES: dict[str, dict[str, Run]] = SHIPPED | PAPERS | VARIANTS

# The papers' tables that each table's runs make.
NUMBERS = {
    "onset-windows": ("boeck-5.1",),
    "onset-inputs": ("boeck-5.2",),
    "onset-cells": ("boeck-5.3",),
    "onset-sizes": ("boeck-5.4",),
    "beat-differences": ("boeck-5.5",),
    "beat-inputs": ("boeck-5.6",),
    "beat-cells": ("boeck-5.8",),
    "beat-sizes": ("boeck-5.9",),
    "blstm-folds": (*(f"boeck-6.{number}" for number in range(1, 6)), "eyben-2", "eyben-3"),
    "paper-beats": (
        *("boeck-5.10", "boeck-5.11", "boeck-5.12", "boeck-6.6", "boeck-6.7", "boeck-6.8"),
        "bendrien-3.4",
    ),
    "cnn-base-folds": ("ramos-1",),
    "cnn-networks": tuple(f"ramos-{number}" for number in range(2, 7)),
    "cnn-wide-folds": ("ramos-7",),
}


def table_name(name: str) -> str:
    """From a name, from "boeck-6.5", or from "6.5" where only one paper has that number."""
    if name in TABLES or name in RECIPES:
        return name
    matches = [
        table
        for table, numbers in NUMBERS.items()
        for number in numbers
        if name in (number, number.partition("-")[2])
    ]
    if len(matches) != 1:
        numbers = sorted(number for numbers in NUMBERS.values() for number in numbers)
        raise JaxbeatError(
            f"{'ambiguous' if matches else 'unknown'} table {name!r}: choose from "
            f"{', '.join([*RECIPES, *TABLES])}; or by number, {', '.join(numbers)}"
        )
    return matches[0]

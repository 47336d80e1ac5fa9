"""One row of a table: a recipe, the fields that differ, and the data."""

import json
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from jaxbeat import train

FOLDS = range(8)


@dataclass(frozen=True)
class Run:
    recipe: str
    overrides: tuple[str, ...] = ()  # each FIELD=VALUE
    paper: str = ""  # the published F-measure, on the paper's own data
    data: tuple[str, ...] = ()  # folders under DATA; default: the task's usual one

    @property
    def task(self) -> str:
        return self.recipe.partition("/")[0]

    @property
    def folders(self) -> tuple[str, ...]:
        return self.data or ({"beats": "gtzan", "onsets": "boeck"}[self.task],)

    def resolved(self, steps: int | None = None) -> train.Recipe:
        fields: dict[str, Any] = {}
        for override in self.overrides if steps is None else (*self.overrides, f"steps={steps}"):
            path, _, value = override.partition("=")
            (*outer, name), table = path.split("."), fields
            for part in outer:
                table = table.setdefault(part, {})
            table[name] = value  # a bare word, unless it is JSON
            with suppress(ValueError):
                table[name] = json.loads(value)
        return train.recipe(self.recipe, **fields)


def network(**fields: object) -> tuple[str, ...]:
    return tuple(f"system.network.{name}={str(value).lower()}" for name, value in fields.items())


def features(**fields: object) -> tuple[str, ...]:
    return tuple(f"system.features.{name}={value}" for name, value in fields.items())

"""A model's file: its recipe, its data sets by name, and one or two stages."""

import tomllib
from pathlib import Path
from typing import Annotated, Any

import msgspec

from experiments.files import shipped_models
from jaxbeat import JaxbeatError, train

_OURS = Path(__file__).parent
Plain = dict[str, Any]
Count = Annotated[int, msgspec.Meta(ge=1)]
# From a folder's name, never a path, to how often that set appears in an epoch.
Weights = dict[Annotated[str, msgspec.Meta(pattern=r"^\w[\w .-]*$")], Count]


class Stage(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    labelled: Weights = {}
    model_labelled: Weights = {}  # by the `teacher`
    teacher: str | None = None  # a shipped model; by default, the stage before
    changes: Plain = {}  # to the recipe


class Plan(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The second stage goes on from the first's weights, and keeps its sets and its changes."""

    recipe: str  # a shipped one
    scored_on: tuple[str, ...]
    first: Stage
    second: Stage | None = None
    # Changes to the finished model, which need no new training.
    network: Plain = {}
    decoder: Plain = {}
    # For fields of its decoder, the values among which the `tuned_on` sets choose.
    tune: dict[str, Annotated[tuple[Any, ...], msgspec.Meta(min_length=1)]] = {}
    tuned_on: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.first.model_labelled or not self.first.labelled:
            raise ValueError("the first stage needs `labelled` sets, and no model labels it")
        if self.second and (both := {*self.second.model_labelled} & {*self.labelled}):
            raise ValueError(f"{min(both)} is named both as labelled and as model-labelled")
        if self.second and self.second.teacher not in (None, *shipped_models(self.task)):
            raise ValueError(f"the teacher {self.second.teacher!r} is no shipped model")
        if bool(self.tune) != bool(self.tuned_on):
            raise ValueError("`tune` and `tuned_on` need each other")

    @property
    def task(self) -> str:
        return self.recipe.partition("/")[0]

    @property
    def labelled(self) -> dict[str, int]:
        return self.first.labelled | (self.second.labelled if self.second else {})

    def stages(self) -> dict[str, Stage]:
        """By name, each with all that it keeps."""
        if self.second is None:
            return {"first": self.first}
        changes = _merged(self.first.changes, self.second.changes)
        whole = msgspec.structs.replace(self.second, labelled=self.labelled, changes=changes)
        return {"first": self.first, "second": whole}

    def recipe_of(self, stage: Stage) -> train.Recipe:
        weights = {"data": {"repeats": stage.labelled | stage.model_labelled}}
        return train.recipe(self.recipe, **_merged(stage.changes, weights))

    def check_tuning(self) -> None:
        """Before hours of training: a recipe refuses what its decoder cannot take."""
        *_, last = self.stages().values()
        tune = {field: list(values) for field, values in self.tune.items()}
        self.recipe_of(Stage(changes=_merged(last.changes, {"tune": tune})))


def _merged(base: Any, change: Any) -> Any:
    if not (isinstance(base, dict) and isinstance(change, dict)):
        return change
    return base | {name: _merged(base.get(name), value) for name, value in change.items()}


def names() -> list[str]:
    return sorted(f"{path.parent.name}/{path.stem}" for path in _OURS.glob("*/*.toml"))


def locate(name: str) -> Path:
    """From "onsets/default"; from "default", which is a beat model; or from a path."""
    for known in (name, f"beats/{name}"):
        if known in names():
            return _OURS / f"{known}.toml"
    if not Path(name).is_file():
        raise JaxbeatError(f"unknown model {name!r}: give a file, or one of {', '.join(names())}")
    return Path(name)


def read(path: Path) -> Plan:
    try:
        return msgspec.convert(tomllib.loads(path.read_text(encoding="utf-8-sig")), Plan)
    except (ValueError, msgspec.ValidationError, RecursionError) as error:
        raise JaxbeatError(f"{path}: {error}") from error

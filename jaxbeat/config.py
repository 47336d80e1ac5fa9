"""The base of every config: frozen, hashable, keyword-only, and checked when read from a file."""

from typing import Annotated, Any

import msgspec

Count = Annotated[int, msgspec.Meta(ge=1)]
Natural = Annotated[int, msgspec.Meta(ge=0)]
Positive = Annotated[float, msgspec.Meta(gt=0)]
NonNegative = Annotated[float, msgspec.Meta(ge=0)]
Fraction = Annotated[float, msgspec.Meta(ge=0, le=1)]


class Config(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """Read one from plain data with `kinds.from_plain`."""


def to_plain(config: Any) -> Any:
    """Dicts, lists and scalars, exactly as they come back from a JSON file."""
    return msgspec.json.decode(msgspec.json.encode(config))


def changed_fields(old: Any, new: Any, name: str = "") -> dict[str, tuple[Any, Any]]:
    """Both values, under a dotted name, for each place where two plain configs differ."""
    if isinstance(old, dict) and isinstance(new, dict):
        parts = (
            changed_fields(old.get(key), new.get(key), f"{name}.{key}".lstrip("."))
            for key in {**old, **new}
        )
        return {field: values for part in parts for field, values in part.items()}
    return {} if old == new else {name: (old, new)}


def differences(old: Any, new: Any) -> list[str]:
    """One `field: old -> new` for each of `changed_fields`."""
    return [f"{name}: {a!r} -> {b!r}" for name, (a, b) in changed_fields(old, new).items()]

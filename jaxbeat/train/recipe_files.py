"""Recipes as plain data: TOML or JSON files, what they extend, and changes. Imports no JAX."""

import inspect
import json
import tomllib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from jaxbeat.errors import OptionError
from jaxbeat.io.text import read_text
from jaxbeat.kinds import STANDARD, Kind, is_ours, kinds_of, tag_of
from jaxbeat.train.released import migrated_recipe

FORMAT = 2
SHIPPED = Path(__file__).parent / "recipes"
_DEEPEST = 32  # tables inside tables
Plain = dict[str, Any]


def shipped() -> list[str]:
    paths = SHIPPED.rglob("*.toml")
    return sorted(path.relative_to(SHIPPED).with_suffix("").as_posix() for path in paths)


def layers(name: str, overrides: Sequence[str] = ()) -> list[Plain]:
    """The shipped recipe that `name` is or extends, or else {}; then the user's changes in order.

    `name` may be a file, and each of `overrides` is `dotted.field=value`.
    """
    folder, names = Path(), shipped()
    files: dict[Path, Plain] = {}
    while name not in names:
        if not (path := folder / name).is_file():
            raise OptionError(f"unknown recipe '{name}': give a file, or one of {', '.join(names)}")
        if path.resolve() in files:
            raise OptionError(f"{path}: extends itself")
        plain = files[path.resolve()] = _load(path)
        if "extends" not in plain:
            break
        name, folder = str(plain.pop("extends")), path.parent
    base = _shipped(name) | {"based_on": name} if name in names else {}
    return [base, *reversed(files.values()), *map(_override, overrides)]


def with_field(plain: Plain, field: str, value: Any) -> Plain:
    for name in reversed(field.split(".")):
        value = {name: value}
    return merge(plain, value)


def _override(text: str) -> Plain:
    field, equals, value = text.partition("=")
    if not equals:
        raise OptionError(f"--set {text}: write FIELD=VALUE, as in batch=16")
    return _shallow(lambda: with_field({}, field.strip(), _parse_value(value.strip())), "--set")


def _shipped(name: str) -> Plain:
    plain = _load(SHIPPED / f"{name}.toml")
    return merge(_shipped(plain.pop("extends")), plain) if "extends" in plain else plain


def _load(path: Path) -> Plain:
    parse = json.loads if path.suffix.lower() == ".json" else tomllib.loads
    plain = _shallow(lambda: dict(parse(read_text(path))), path)
    if (version := plain.pop("format", 1)) not in (1, FORMAT):
        raise OptionError(f"{path}: has format {version}, and this jaxbeat reads {FORMAT}")
    return migrated_recipe(plain) if version == 1 else plain


def _shallow(make: Callable[[], Plain], source: object) -> Plain:
    """What `make` gives, unless it is too deep for the functions that walk through it."""
    try:
        if _depth(plain := make()) <= _DEEPEST:
            return plain
    except (ValueError, TypeError) as error:
        raise OptionError(f"{source}: {error}") from error
    except RecursionError:
        pass
    raise OptionError(f"{source}: is nested over {_DEEPEST} levels deep")


def _depth(value: Any) -> int:
    parts = list(value.values()) if isinstance(value, dict) else value
    return 1 + max([_depth(part) for part in parts], default=0) if isinstance(parts, list) else 0


def merge(base: Any, change: Any) -> Any:
    """Tables merge field by field. Another `kind` keeps only the fields that it inherits."""
    if not (isinstance(base, dict) and isinstance(change, dict)):
        return change
    old = base.get("kind", STANDARD)
    if change.get("kind", old) != old:
        base = {name: base[name] for name in _inherited(change["kind"], old) if name in base}
    return base | {name: merge(base.get(name), value) for name, value in change.items()}


def changes(base: Plain, new: Plain) -> Plain:
    """The least that `merge` needs to turn `base` into `new`, which both hold all their fields."""
    old = base.get("kind", STANDARD)
    if new.get("kind", old) != old:
        base = {name: base[name] for name in _inherited(new["kind"], old)}
    return {
        name: changes(base[name], value)
        if isinstance(base.get(name), dict) and isinstance(value, dict)
        else value
        for name, value in new.items()
        if name not in base or base[name] != value
    }


def _inherited(new: Any, old: str) -> list[str]:
    """The fields that a user's subclass takes from the `old` kind, and does not declare anew."""
    for kind in kinds_of(Kind).get(str(new), [])[-1:]:
        own = set()
        for ancestor in kind.__mro__[: kind.__mro__.index(Kind)]:
            if issubclass(ancestor, Kind) and tag_of(ancestor) == old and not is_ours(kind):
                return [name for name in ancestor.__struct_fields__ if name not in own]
            own |= set(inspect.get_annotations(ancestor))
    return []


def _parse_value(text: str) -> Any:
    """A TOML value; `null`; or, failing both, a bare word."""
    if text == "null":
        return None
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text

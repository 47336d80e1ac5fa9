"""Write docs/recipes.md from the config classes, and the comments on their fields."""

import ast
import inspect
import json
import re
import typing
from collections.abc import Iterator
from itertools import takewhile
from pathlib import Path
from typing import Any

import msgspec

from jaxbeat import train

PAGE = Path(__file__).parent.parent / "docs/recipes.md"
_HEAD = """# Every field of a recipe

`python -m experiments.reference` makes this page from the classes.
[training.md](training.md#recipes) says how to set a field. The defaults are those of the classes:
[a shipped recipe](../jaxbeat/train/recipes) sets many of its own. A field with no default must be
given.
"""


def page() -> str:
    return "\n".join([_HEAD, *_sections("The recipe", train.Recipe, "", set())])


def meanings(config: type) -> dict[str, str]:
    """Of the fields that this very class declares: the comment beside or above each."""
    lines = inspect.getsource(config).splitlines()
    found = {}
    for node in ast.parse("\n".join(lines)).body[0].body:  # type: ignore[attr-defined]
        if isinstance(node, ast.AnnAssign) and ast.unparse(node.target) in _fields(config):
            above = reversed(lines[: node.lineno - 1])
            comments = [*takewhile(lambda line: line.lstrip().startswith("#"), above)][::-1]
            beside = lines[(node.end_lineno or 0) - 1][node.end_col_offset :].split("# type:")[0]
            text = " ".join(part.strip(" #") for part in (*comments, beside)).strip(" .")
            found[ast.unparse(node.target)] = re.sub(
                r"^[A-Z](?![A-Z])", lambda m: m[0].lower(), text
            )
    return found


def _sections(title: str, base: Any, path: str, done: set[type]) -> Iterator[str]:
    """One for `base` and its kinds, then those of the tables inside them."""
    done.add(base)
    kinds = list(_shipped(base))
    yield f"## {title}\n"
    for kind in kinds:
        tag, parent = kind.__struct_config__.tag, kind.__mro__[1]
        if kind is not base:
            is_abstract = tag == kind.__name__
            yield f"### {f'Shared by the kinds of {tag}' if is_abstract else f'`{tag}`'}\n"
        summary = " ".join(
            inspect.cleandoc(vars(kind).get("__doc__") or "").split("\n\n")[0].split()
        )
        inherited = f"It also has the fields of {_name(parent)}." * (parent in kinds[1:])
        if text := f"{summary} {inherited}".strip():
            yield f"{text}\n"
        if own := meanings(kind):
            rows = (_row(_fields(kind)[name], _meaning(kind, name)) for name in own)
            yield "\n".join(
                ["| Field | Values | Default | Meaning |", "|---|---|---|---|", *rows, ""]
            )
    for kind in kinds:
        for field in _fields(kind).values():
            for inner in _configs_in(field.type):
                if not issubclass(inner, tuple(done)):
                    name = f"{path}{field.name}"
                    yield from _sections(f"`{name}`", inner, f"{name}.", done)


def _shipped(base: Any) -> Iterator[Any]:
    if base.__module__.startswith("jaxbeat."):
        yield base
        for kind in sorted(base.__subclasses__(), key=lambda kind: kind.__name__):
            yield from _shipped(kind)


def _fields(config: Any) -> dict[str, msgspec.structs.FieldInfo]:
    return {field.name: field for field in msgspec.structs.fields(config)}


def _meaning(kind: type, name: str) -> str:
    """A class that only changes a default need not explain the field again."""
    owners = (owner for owner in kind.__mro__ if owner.__module__.startswith("jaxbeat."))
    return next(filter(None, (meanings(owner).get(name) for owner in owners)), "")


def _name(kind: Any) -> str:
    tag = kind.__struct_config__.tag
    return tag if tag == kind.__name__ else f"`{tag}`"


def _configs_in(hint: Any) -> list[type]:
    if isinstance(hint, type) and issubclass(hint, msgspec.Struct):
        return [hint]
    return [config for part in typing.get_args(hint) for config in _configs_in(part)]


def _row(field: msgspec.structs.FieldInfo, meaning: str) -> str:
    default = field.default_factory() if callable(field.default_factory) else field.default
    is_shown = not field.required and not isinstance(default, msgspec.Struct)
    shown = f"`{json.dumps(msgspec.to_builtins(default))}`" if is_shown else ""
    return f"| `{field.name}` | {_values(field.type)} | {shown} | {meaning.replace('|', '/')} |"


def _values(hint: Any) -> str:
    origin, parts = typing.get_origin(hint), typing.get_args(hint)
    if origin is typing.Annotated:
        words = {"gt": "over", "ge": "from", "le": "to"}
        limits = [
            f"{w} {v}" for key, w in words.items() if (v := getattr(parts[1], key)) is not None
        ]
        return " ".join([_values(parts[0]), *limits])
    if origin is typing.Literal:
        return ", ".join(f"`{value}`" for value in parts)
    if origin in (tuple, dict):
        return (
            f"list of ({_values(parts[0])})"
            if origin is tuple
            else f"table of ({_values(parts[1])})"
        )
    if parts:
        return ", or ".join(map(_values, parts))
    plain = {
        int: "whole number",
        float: "number",
        bool: "true or false",
        str: "text",
        type(None): "null",
    }
    return plain.get(hint, "table")


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")

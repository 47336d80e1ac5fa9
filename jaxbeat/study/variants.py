"""From recipes and `--vary` flags to the variants of a sweep, each with a folder's name."""

import json
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import msgspec

from jaxbeat.errors import OptionError
from jaxbeat.study.saved import digest

_OWN_FLAGS = {"seed": "--seeds", "data.fold": "--folds"}
_TOKEN = re.compile(r"""  "(?:\\.|[^"\\])*"  |  '[^']*'  |  .  """, re.VERBOSE | re.DOTALL)
_LONGEST_NAME = 120


@dataclass(frozen=True)
class Variant:
    config: str  # a shipped recipe, or a file
    values: tuple[str, ...]  # each FIELD=VALUE
    name: str = ""  # in place of that of `config`

    def changes(self, shared: Sequence[str]) -> list[str]:
        """Outer fields come first, since another `kind` would drop the changes inside it."""
        return sorted([*shared, *self.values], key=_depth)

    @property
    def recipe_name(self) -> str:
        path = Path(self.config)
        return self.name or (path.stem if path.suffix in (".toml", ".json") else self.config)

    @property
    def folder(self) -> str:
        """Depends on nothing else in the sweep, so that the sweep can grow."""
        name = ",".join([self.recipe_name.replace("/", "-"), *self.values])
        safe = re.sub(r"[^\w.,=+-]+", "_", name, flags=re.ASCII)[:_LONGEST_NAME]
        return safe if safe == name else f"{safe}-{digest(name)[:6]}"


def variants(configs: Sequence[tuple[str, str]], axes: dict[str, list[str]]) -> list[Variant]:
    """Every recipe, which comes after its name, with every combination of values."""
    choices = [[f"{field}={value}" for value in values] for field, values in axes.items()]
    found: dict[str, Variant] = {}
    for (name, config), values in product(configs, product(*choices)):
        variant = Variant(config, values, name)
        if (other := found.setdefault(variant.folder.casefold(), variant)) != variant:
            raise OptionError(
                f"{other.config} and {config} would share the folder {variant.folder}; rename one"
            )
    return list(found.values())


def parse_axes(flags: Sequence[str]) -> dict[str, list[str]]:
    """The values of each field, from flags such as `batch=4,8`."""
    axes: dict[str, list[str]] = {}
    for flag in flags:
        field, _, text = (part.strip() for part in flag.partition("="))
        if not (field and all(values := _split(text))):
            raise OptionError(f"--vary {flag}: write FIELD=A,B, as in batch=8,16")
        axes.setdefault(check_axis(field), []).extend(values)
    return axes


def check_axis(field: str) -> str:
    if field in _OWN_FLAGS:
        raise OptionError(f"--vary {field}: use {_OWN_FLAGS[field]} N")
    return field


def as_text(value: Any) -> str:
    """A value, or a step, as `--vary` takes it: so the command and Python name a folder alike."""
    try:
        plain = msgspec.to_builtins(value, enc_hook=lambda number: number.item())
    except (AttributeError, TypeError, ValueError):
        raise OptionError(f"vary: a recipe cannot store {value!r}") from None
    is_word = isinstance(plain, str) and re.fullmatch(
        r"(?!(true|false|null|inf|nan)$)[a-zA-Z][\w-]*", plain
    )
    return plain if is_word else "null" if plain is None else _toml(plain)


def field_and_value(change: str) -> tuple[str, Any]:
    """From FIELD=VALUE, for a table's cell: a number as a number, and all else as text."""
    field, _, text = change.partition("=")
    with suppress(ValueError):
        return field, value if isinstance(value := json.loads(text), int | float) else text
    return field, text


def _toml(plain: Any) -> str:
    """TOML has no null, so a table leaves such a field out."""
    if isinstance(plain, Mapping):
        fields = (f"{key}={_toml(part)}" for key, part in plain.items() if part is not None)
        return f"{{{','.join(fields)}}}"
    if isinstance(plain, list | tuple):
        return f"[{','.join(map(_toml, plain))}]"
    return repr(plain) if isinstance(plain, float) else json.dumps(plain, ensure_ascii=False)


def _depth(change: str) -> int:
    return change.partition("=")[0].strip().removesuffix(".kind").count(".")


def _split(text: str) -> list[str]:
    """At the commas that lie outside brackets and quotes."""
    values, depth = [""], 0
    for token in _TOKEN.findall(text):
        depth += (token in ("[", "{")) - (token in ("]", "}"))
        if token == "," and not depth:
            values.append("")
        else:
            values[-1] += token
    return [value.strip() for value in values]

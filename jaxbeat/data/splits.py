"""Which clips train, validate and test: from a `splits/` folder, or by a hash of their names."""

import re
import unicodedata
import zlib
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import Literal

from jaxbeat.errors import OptionError
from jaxbeat.io.audio import AUDIO_EXTENSIONS
from jaxbeat.io.text import read_text

Role = Literal["train", "val", "test", "unlisted"]
_LISTS: tuple[Role, ...] = ("test", "val", "train")  # a name on two lists is held out


def listed_roles(
    splits: Path, fold: int, held_out: int = 2, prefer_folds: bool = False
) -> Callable[[str], Role] | None:
    """Each clip's role by its name, from named lists or else fold files; None without either.

    With `prefer_folds`, fold files replace the lists, but for that of the test clips.
    """
    lists = {role: _names(path) for role in _LISTS if (path := splits / f"{role}.txt").is_file()}
    if (prefer_folds or not lists) and (folds := fold_lists(splits)):
        lists = {"test": lists.get("test", set()), "val": set(), "train": set()}
        for index, names in enumerate(folds):
            lists[_fold_role(index, fold, len(folds), held_out)] |= names
    if not lists:
        return None

    def role(name: str) -> Role:
        spellings = {_composed(name), _composed(PurePosixPath(name).name)}
        rest: Role = "unlisted" if "train" in lists else "train"
        return next((role for role, names in lists.items() if spellings & names), rest)

    return role


def fold_lists(splits: Path) -> list[set[str]]:
    def numbers(path: Path) -> list[int]:
        return [int(digits) for digits in re.findall(r"\d+", path.name)]

    return [_names(path) for path in sorted(splits.glob("*.fold"), key=numbers)]


def made_roles(names: list[str], *, fold: int, folds: int, held_out: int = 2) -> list[Role]:
    """Deal `folds` folds; or, for 0 folds, keep a tenth of twenty clips or more for validation."""
    shuffled = sorted(range(len(names)), key=lambda i: zlib.crc32(ascii(names[i]).encode()))
    rank = {index: place for place, index in enumerate(shuffled)}
    if folds:
        return [_fold_role(rank[i] % folds, fold, folds, held_out) for i in range(len(names))]
    tenth = len(names) // 10 if len(names) >= 20 else 0
    return ["val" if rank[i] < tenth else "train" for i in range(len(names))]


def _fold_role(index: int, test_fold: int, folds: int, held_out: int) -> Role:
    """`held_out` folds do not train: the test fold, and then the next one, to validate."""
    if folds < 3 or test_fold >= folds:
        raise OptionError(
            f"fold {test_fold} of {folds}: there must be 3 folds or more, counted from 0"
        )
    place = (index - test_fold) % folds
    return _LISTS[place] if place < held_out else "train"


def _names(path: Path) -> set[str]:
    def without_extension(name: str) -> str:
        stem, dot, extension = name.rpartition(".")
        return stem if dot + extension.lower() in AUDIO_EXTENSIONS else name

    lines = (line.strip().replace("\\", "/") for line in read_text(path).splitlines())
    return {_composed(without_extension(line)) for line in lines if line}


def _composed(name: str) -> str:
    """macOS can store é in a file's name as e and an accent, where an editor writes one letter."""
    return unicodedata.normalize("NFC", name)

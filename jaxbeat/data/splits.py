"""The roles that the lists in `splits/` folders give to clips, and which lists go unheard."""

import os
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from jaxbeat.data.name_lists import Entry, Names
from jaxbeat.data.spectrograms import is_spectrogram
from jaxbeat.errors import OptionError
from jaxbeat.io.audio import AUDIO_EXTENSIONS
from jaxbeat.io.files import find_files

# A "copy" would train or validate, if it were not the same recording as a clip that is held out.
Role = Literal["train", "val", "test", "unlisted", "copy"]
LISTS: tuple[Role, ...] = ("test", "val", "train")  # a name on two lists is held out
_LIST_NAME = re.compile(
    r"((?P<test>test(ing)?)|(?P<val>val(id|idation)?|dev)|(?P<train>train(ing)?))"
    r"(\.(txt|csv|tsv|lst|list))*"
)
_FOLD_NAME = re.compile(r"(?i).*\.fold(\.txt)?")
_SHOWN = 3


@dataclass(frozen=True)
class Split:
    """What the lists of one `splits/` folder say."""

    roles: dict[str, Role]  # of the clips that they name
    rest: Role
    folds: int  # how many fold files gave the roles; 0 if named lists did
    files: set[Path]  # those that were read, or that the options leave out
    problems: list[str]


@dataclass
class Listing:
    roles: dict[Path, Role] = field(default_factory=dict)  # by audio file
    folds: dict[Path, int] = field(default_factory=dict)  # `Split.folds`, by audio file
    problems: list[str] = field(default_factory=list)

    def add(self, root: Path, split: Split, names: dict[Path, str]) -> None:
        """Clips that already have a role keep it."""
        self.problems += split.problems
        overruled = []
        for audio, name in names.items():
            self.folds.setdefault(audio, split.folds)
            role = self.roles.setdefault(audio, split.roles.get(name, split.rest))
            if role == "train" and split.roles.get(name, role) != role:
                overruled.append(name)
        if overruled:
            self.problems.append(
                f"{root / 'splits'}: holds out {_some(overruled)}, but a nearer splits/ folder "
                "counts, and that gives them to training"
            )


def is_clip(path: Path) -> bool:
    return path.suffix.lower() in AUDIO_EXTENSIONS or is_spectrogram(path)


def find_listing(
    folder: Path,
    files: list[Path],
    clips: list[Path],
    extensions: set[str],
    read: Callable[[Path, Names], Split],
) -> Listing:
    """The nearest `splits/` folder above each clip counts, even if it is outside `folder`."""
    listing, heard = Listing(), set[Path]()
    inside = {folder / parent for clip in clips for parent in clip.relative_to(folder).parents}
    for root in filter(_has_lists, sorted(inside, reverse=True)):  # each before its parent
        names = _names(clips, root)
        split = read(root / "splits", Names(names.values(), extensions))
        listing.add(root, split, names)
        heard |= split.files
    listing.problems += _unheard(folder, files, heard)

    for root, below in _roots_above(folder):
        left = (clip for clip in clips if clip not in listing.roles)
        names = {clip: (below / name).as_posix() for clip, name in _names(left, folder).items()}
        # Lists that name none of these clips belong to something else.
        if names and _names_any(root / "splits", Names(names.values(), extensions)):
            around = find_files(root)
            everything = {*_names(filter(is_clip, around), root).values(), *names.values()}
            split = read(root / "splits", Names(everything, extensions))
            listing.problems.append(f"{root / 'splits'}: lies above {folder}, and its lists count")
            listing.add(root, split, names)
            beside = [path for path in around if path.is_relative_to(root / "splits")]
            listing.problems += _unheard(root, beside, split.files)
    return listing


def _list_files(splits: Path) -> dict[Role, list[Path]]:
    """`val.txt`, or failing that `Valid.txt`, `val.csv` and the like; so for each role."""
    found: dict[Role, list[Path]] = {}
    for role in LISTS:
        alike = [path for path in _files(splits) if _role_in_name(path) == role]
        if paths := [path for path in alike if path.name == f"{role}.txt"] or alike:
            found[role] = paths
    return found


def fold_lists(splits: Path) -> list[Path]:
    def numbers(path: Path) -> list[int]:
        return [int(digits) for digits in re.findall(r"\d+", path.name)]

    alike = [path for path in _files(splits) if _FOLD_NAME.fullmatch(path.name)]
    return sorted([path for path in alike if path.suffix == ".fold"] or alike, key=numbers)


def _looks_like_list(path: Path) -> bool:
    """Whether a file, named by its path in the data set, seems meant to split it."""
    in_splits = any(folder.lower() in ("split", "splits") for folder in path.parts[:-1])
    is_note = path.suffix == ".md" or path.stem.upper() in ("README", "LICENSE")
    return bool(_role_in_name(path) or _FOLD_NAME.fullmatch(path.name) or in_splits) and not is_note


def read_split(splits: Path, names: Names, fold: int, held_out: int, prefer_folds: bool) -> Split:
    """From named lists, or else fold files. `prefer_folds` keeps only the list of test clips."""
    lists, folds = _list_files(splits), fold_lists(splits)
    files = {path: role for role, paths in lists.items() for path in paths}
    known, problems = {*files, *folds}, []
    if folds and (prefer_folds or not any(p.name == f"{role}.txt" for p, role in files.items())):
        files = {path: role for path, role in files.items() if role == "test"}
        files |= {path: fold_role(at, fold, len(folds), held_out) for at, path in enumerate(folds)}
        known = known if prefer_folds else set(files)
    elif folds and fold:
        problems.append(f"{splits}: its lists count, not its folds, unless data.prefer_folds=true")
    by_folds = any(path in files for path in folds)

    entries = _without_weak_guesses({path: names.read(path) for path in files})
    roles: dict[str, Role] = {}
    for path in sorted(files, key=lambda path: LISTS.index(files[path])):
        problems += _doubts(path, entries[path], {} if by_folds else roles)
        roles = {clip: files[path] for entry in entries[path] for clip in entry.clips} | roles
    rest: Role = "unlisted" if by_folds or "train" in lists else "train"
    return Split(roles, rest, len(folds) if by_folds else 0, known, problems)


def fold_role(index: int, test_fold: int, folds: int, held_out: int) -> Role:
    """`held_out` folds do not train: the test fold, and then the next one, to validate."""
    if folds < 3 or test_fold >= folds:
        raise OptionError(
            f"fold {test_fold} of {folds}: there must be 3 folds or more, counted from 0"
        )
    place = (index - test_fold) % folds
    return LISTS[place] if place < held_out else "train"


def _files(splits: Path) -> list[Path]:
    return sorted(path for path in splits.glob("[!.]*") if path.is_file())


def _role_in_name(path: Path) -> Role | None:
    found = _LIST_NAME.fullmatch(path.name.lower())
    return next((role for role in LISTS if found and found[role]), None)


def _without_weak_guesses(lists: dict[Path, list[Entry]]) -> dict[Path, list[Entry]]:
    """`Song Remix` is not taken for `Song`, if another line surely names that."""
    named = {clip for lines in lists.values() for e in lines if e.is_sure for clip in e.clips}
    return {
        path: [e if e.is_sure else e._replace(clips=e.clips - named) for e in lines]
        for path, lines in lists.items()
    }


def _doubts(path: Path, entries: list[Entry], earlier: dict[str, Role]) -> Iterator[str]:
    """One line for each kind of doubt about a list, with its first example."""
    guesses = [entry for entry in entries if entry.clips and not entry.is_sure]
    kinds = {
        "match no clip": [entry for entry in entries if not entry.clips],
        "match several clips, which all count": [e for e in entries if len(e.clips) > 1],
        # If every line is so, it is the list's layout.
        "match a clip only in part, and count for it": guesses if guesses != entries else [],
        "are held out by another list, which counts": [
            entry for entry in entries if any(clip in earlier for clip in entry.clips)
        ],
    }
    for doubt, lines in kinds.items():
        if lines:
            example = f"such as {lines[0].text[:60]!r} on line {lines[0].line}"
            yield f"{path}: {len(lines)} of {len(entries)} names {doubt}, {example}"


def _has_lists(root: Path) -> bool:
    return os.access(root / "splits", os.R_OK) and bool(_all_lists(root / "splits"))


def _all_lists(splits: Path) -> list[Path]:
    return [path for paths in _list_files(splits).values() for path in paths] + fold_lists(splits)


def _names_any(splits: Path, names: Names) -> bool:
    return any(entry.clips for path in _all_lists(splits) for entry in names.read(path))


def _names(clips: Iterable[Path], root: Path) -> dict[Path, str]:
    below = (clip for clip in clips if clip.is_relative_to(root))
    return {clip: clip.relative_to(root).with_suffix("").as_posix() for clip in below}


def _roots_above(folder: Path) -> list[tuple[Path, Path]]:
    """Those with lists, each with the way down from it: as typed, and behind links."""
    places = (Path(os.path.normpath(folder.absolute())), folder.resolve())
    ways = {root: place.relative_to(root) for place in places for root in place.parents}
    return [(root, below) for root, below in ways.items() if _has_lists(root)]


def _unheard(root: Path, files: list[Path], heard: set[Path]) -> Iterator[str]:
    stems = {path.with_suffix("") for path in files if is_clip(path)}  # `test.txt` may label one
    others = (path for path in files if path not in heard and path.with_suffix("") not in stems)
    names = (path.relative_to(root) for path in others)
    if unread := [name.as_posix() for name in names if _looks_like_list(name)]:
        yield (
            f"{root}: no clip is held out by {_some(unread)}; the lists that count are "
            "train.txt, val.txt and test.txt, or *.fold, in a folder splits/ above the clips"
        )


def _some(names: list[str]) -> str:
    more = f" and {len(names) - _SHOWN} more" if len(names) > _SHOWN else ""
    return ", ".join(names[:_SHOWN]) + more

"""Labelled clips, as a study sees them: each with its data set, its genre and its sound."""

import csv
import os
import re
import warnings
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from unicodedata import normalize

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jaxbeat import fingerprint, scoring
from jaxbeat.data import dataset
from jaxbeat.errors import JaxbeatError, JaxbeatWarning, OptionError
from jaxbeat.io.labels import Labels, find_labels, index_labels, read_events, read_tempo
from jaxbeat.io.text import read_text
from jaxbeat.metrics.matching import Times, sorted_times

Folder = str | os.PathLike[str]
_SPLITS = ("train", "val", "test")
_GENRES_FILE = "categories.tsv"
_composed = partial(normalize, "NFC")  # macOS stores a letter and its accent apart


@dataclass(frozen=True)
class _DataSet:
    folder: Path
    names: Collection[str] = field(default=(), compare=False)  # of the clips that were found
    arrays: tuple[str, ...] = ()  # the precomputed features that could stand for audio

    @cached_property
    def genres(self) -> dict[str, str] | None:
        """By clip name, if the set lists them."""
        if not (path := self.folder / _GENRES_FILE).exists():
            return None
        lines = csv.reader(read_text(path).splitlines(), delimiter="\t")
        rows = [[cell.strip() for cell in row] for row in lines]
        for number, row in enumerate(rows, 1):
            if any(row) and not (len(row) > 1 and row[0] and row[1]):
                raise JaxbeatError(f"{path}, line {number}: expected a name, a tab and a class")
        genres = {_composed(row[0]): row[1] for row in rows if any(row)}
        if genres.keys().isdisjoint(map(_composed, self.names)):
            raise JaxbeatError(f"{path}: its first column names no clip of this set")
        return genres


@dataclass(frozen=True, eq=False)
class Clip:
    """A labelled clip, from `clips`. `task` is the kind of its labels, and `bpm` a stated tempo."""

    audio: Path  # or a stored spectrogram
    task: str
    split: str
    bpm: float | None = None
    _labels: Labels = field(kw_only=True, repr=False)
    _set: _DataSet = field(kw_only=True, repr=False)

    @property
    def name(self) -> str:
        return self.audio.stem

    @property
    def times(self) -> Times:
        return self._labels.times

    @property
    def positions(self) -> NDArray[np.int64] | None:
        return self._labels.positions

    @property
    def folder(self) -> Path:
        """That of its data set."""
        return self._set.folder

    @property
    def data_set(self) -> str:
        return Path(os.path.normpath(self.folder.absolute())).name

    @property
    def genre(self) -> str:
        """From the set's `categories.tsv`; or its folder inside the set; or its name's start."""
        if (listed := self._set.genres) is not None:
            return listed.get(_composed(self.name), "other")
        if self.audio.parent != self.folder:
            return self.audio.parent.name
        word = re.match(r"[^\W\d_]+", self.name.removeprefix(f"{self.data_set}_"))
        return word[0] if word else "other"

    def covered(self, times: ArrayLike) -> tuple[Times, Times]:
        """The labels' times and `times`, in the part of the clip that the labels cover."""
        return scoring.covered(self._labels, sorted_times(times, "times"))

    def score(
        self,
        times: ArrayLike,
        *,
        downbeats: ArrayLike | None = None,
        bpm: float | None = None,
        skip: float = scoring.SKIP,
    ) -> scoring.Row:
        """The scores of these beats or onsets: a row for `Scores`."""
        firsts = None if downbeats is None else sorted_times(downbeats, "downbeats")
        found = scoring.Found(sorted_times(times, "times"), firsts, bpm)
        return scoring.row(self.task, self._labels, found, bpm=self.bpm, skip=skip)

    def counts(self, times: ArrayLike, *, window: float, merge: float) -> scoring.Row:
        """`hits`, `estimated` and `labelled`, with the options of `metrics.onset_scores`."""
        found = scoring.Found(sorted_times(times, "times"))
        return scoring.onset_row(self._labels, found, window=window, merge=merge)

    @cached_property
    def _sound(self) -> fingerprint.Fingerprint | None:
        """None where there is no sound to go by. Whoever runs a model on it reports why."""
        try:
            return fingerprint.of_file(self.audio)
        except JaxbeatError:
            return None


Data = Folder | Sequence[Folder] | Sequence[Clip]


def clips(
    data: Folder | Sequence[Folder],
    task: str = "beats",
    *,
    split: str | None = None,
    fold: int | None = None,
    arrays: Sequence[str] = (),
) -> list[Clip]:
    """The labelled clips in a folder, or in several. A file that cannot be used gets a warning.

    Args:
        data: A data set, a folder of data sets, or a list of those.
        task: The kind of label: "beats", "onsets", or one of your own. A tempo alone will do for
            beats.
        split: Only the clips of "train", "val" or "test".
        fold: Split by the data's `*.fold` files, with this one as "test".
        arrays: The names of `Precomputed` features. A clip that has one needs no audio.
    """
    if split not in (None, *_SPLITS):
        raise OptionError(f"unknown split {split!r}: choose from {', '.join(_SPLITS)}")
    roots, found = as_folders(data), dict[Path, Clip]()
    for root in roots:  # a file that two of them hold counts once
        own = _under(root, task, fold, tuple(arrays), is_one_set=len(roots) > 1)
        found |= {clip.audio.resolve(): clip for clip in own}
    return [clip for clip in found.values() if split in (None, clip.split)]


def as_folders(data: Folder | Iterable[Folder]) -> list[Path]:
    folders = [Path(data)] if isinstance(data, str | os.PathLike) else list(map(Path, data))
    if not folders:
        raise OptionError("data: give at least one folder")
    return folders


def as_clips(
    data: Data, task: str, split: str | None, arrays: Sequence[str], *, need_audio: bool
) -> list[Clip]:
    """What `data=` means. Without audio, a label file stands for its clip."""
    items: Sequence = [data] if isinstance(data, str | os.PathLike) else list(data)
    if all(isinstance(item, Clip) for item in items):
        if other := {clip.task for clip in items} - {task}:
            raise OptionError(f"data: these clips have {min(other)} labels, and {task} are needed")
        return [clip for clip in items if split in (None, clip.split)]
    found = clips(items, task, split=split, arrays=arrays)
    if not (found or need_audio or split):
        found = [clip for root in as_folders(items) for clip in _labels_alone(root, task)]
    if not found:
        part = f" on its {split} list" if split else ""
        raise JaxbeatError(f"{', '.join(map(str, items))}: no audio with {task} labels{part}")
    return found


def _under(
    root: Path, task: str, fold: int | None, arrays: tuple[str, ...], *, is_one_set: bool
) -> list[Clip]:
    find = partial(
        dataset.find_clips, root, fold=fold or 0, prefer_folds=fold is not None, arrays=arrays
    )
    found, problems = find(task)
    if task == "beats":
        with_beats = {clip.audio for clip in found}
        with_tempo, _ = find("tempo")
        found += [clip for clip in with_tempo if clip.audio not in with_beats]
    # Most sets are labelled for one task only.
    problems = [problem for problem in problems if "labels beside it" not in problem]
    sets, usable = _data_sets(root, [clip.audio for clip in found], arrays, is_one_set), []
    for clip in found:
        try:
            bpm = _stated_bpm(clip.audio) if task == "beats" else None
        except JaxbeatError as error:
            problems.append(str(error))
            continue
        own = sets[clip.audio.parent]
        usable.append(Clip(clip.audio, task, clip.role, bpm, _labels=clip.labels, _set=own))
    for problem in problems:
        warnings.warn(problem, JaxbeatWarning, stacklevel=3)
    return usable


def _labels_alone(root: Path, task: str) -> list[Clip]:
    files = {root / f"{name}.labels": path for name, path in index_labels(root, task).items()}
    sets, found = _data_sets(root, list(files), (), is_one_set=False), []
    for place, path in files.items():
        try:
            labels = read_events(path, task)
        except JaxbeatError as error:
            warnings.warn(str(error), JaxbeatWarning, stacklevel=3)
            continue
        bpm, named = _stated_bpm(place) if task == "beats" else None, place.with_suffix(path.suffix)
        found.append(Clip(named, task, "test", bpm, _labels=labels, _set=sets[place.parent]))
    return found


def _stated_bpm(audio: Path) -> float | None:
    path = find_labels(audio, "tempo")
    return read_tempo(path) if path else None


def _data_sets(
    root: Path, files: list[Path], arrays: tuple[str, ...], is_one_set: bool
) -> dict[Path, _DataSet]:
    """For each folder of clips: the nearest that has `splits/`, or else the one inside `root`."""
    parents = {path.parent for path in files}

    def set_of(parent: Path) -> Path:
        inside = [place for place in (parent, *parent.parents) if place.is_relative_to(root)]
        listed = (place for place in inside if (place / "splits").is_dir())
        return next(listed, root if is_one_set or root in parents else inside[-2])

    folders, names = {parent: set_of(parent) for parent in parents}, {path.stem for path in files}
    sets = {folder: _DataSet(folder, names, arrays) for folder in folders.values()}
    return {parent: sets[folder] for parent, folder in folders.items()}

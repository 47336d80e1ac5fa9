"""A data set is a folder of audio files with labels beside them. Each clip has a role."""

import zlib
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from jaxbeat.data.splits import LISTS, Role, find_listing, fold_role, is_clip, read_split
from jaxbeat.errors import JaxbeatError, OptionError
from jaxbeat.fingerprint import Fingerprint
from jaxbeat.io.files import find_files
from jaxbeat.io.labels import Labels, find_labels, label_extensions, read_events

UNLABELLED = Labels(np.zeros(0), None, np.zeros((0, 2)))
NO_AUDIO = ".*"  # the suffix in the path of a clip that has only precomputed arrays

_LABEL_KINDS = {"beat": "beats", "downbeat": "beats", "onset": "onsets"}


@dataclass(frozen=True)
class Clip:
    audio: Path  # or a stored spectrogram, or NAME.* for precomputed arrays alone
    labels: Labels
    role: Role
    listed: bool  # whether a `splits/` folder gave the role
    source: int = 0  # which of several folders it came from
    folds: int = 0  # how many fold files gave the role, if they did
    others: Mapping[str, Labels] = field(default_factory=dict)  # a run's further labels, by kind
    fingerprint: Fingerprint | None = None  # once a run has listened to it

    @property
    def name(self) -> str:
        return self.audio.stem


# For each clip, a value that it shares with its copies alone.
Recordings = Callable[[Sequence[Clip]], Sequence[Hashable]]


def label_kind(head: str) -> str:
    """The suffix of the files that label it."""
    return _LABEL_KINDS.get(head, head)


def head_times(labels: Labels, head: str) -> NDArray[np.float64] | None:
    """What a head should find; None if the labels do not say."""
    if head != "downbeat":
        return labels.times
    return None if labels.positions is None else labels.times[labels.positions == 1]


def is_labelled(clip: Clip) -> bool:
    return clip.labels is not UNLABELLED or bool(clip.others)


def no_labels(audio: Path, task: str) -> str:
    return f"{audio}: has no {task} labels beside it"


def find_clips(
    folder: Path,
    task: str | None,
    *,
    fold: int = 0,
    held_out: int = 2,
    prefer_folds: bool = False,
    arrays: Sequence[str] = (),
) -> tuple[list[Clip], list[str]]:
    """The clips under `folder` with labels for `task`, and a line for each doubt or unusable file.

    Without a `task`, all clips count, as unlabelled. A file `NAME.X.npy`, where X is one of
    `arrays`, is a clip even if it has no audio.
    """
    if not folder.is_dir():
        raise JaxbeatError(f"{folder}: no such folder")
    files = find_files(folder)
    paths = _clip_paths(files, arrays)
    read = partial(read_split, fold=fold, held_out=held_out, prefer_folds=prefer_folds)
    listing = find_listing(folder, files, paths, label_extensions(task or "beats"), read)

    clips, problems = [], listing.problems
    for audio in paths:
        role, folds = listing.roles.get(audio), listing.folds.get(audio, 0)
        try:
            labels = _labels_of(audio, task) if task else UNLABELLED
            clips.append(Clip(audio, labels, role or "train", role is not None, folds=folds))
        except JaxbeatError as error:
            problems.append(str(error))
    return clips, problems


def deal(
    clips: list[Clip],
    folders: Sequence[Path],
    recordings: Recordings,
    *,
    fold: int,
    folds: int,
    held_out: int,
    prefer_folds: bool,
) -> tuple[list[Clip], list[str]]:
    """Give roles to the clips that no list names, from `folds` folds. Also returns any doubts.

    Without folds, a tenth of twenty or more validates, unless a list names validation clips.
    """
    problems: list[str] = []
    free = [index for index, clip in enumerate(clips) if not clip.listed]
    if clips and (folds or fold) and not (any(clip.folds for clip in clips) or (folds and free)):
        free = _listed_to_deal(clips, fold, folds, prefer_folds)
    elif folds:
        problems = list(_outside_folds(clips, folders, folds))

    def role(place: int, count: int) -> Role:
        if folds:
            return fold_role(place % folds, fold, folds, held_out)
        return "val" if count >= 20 and place < count // 10 else "train"

    if folds or not any(clip.role == "val" for clip in clips):
        clips = _dealt(clips, free, role, recordings)
    return clips, problems


def with_validation(clips: list[Clip], recordings: Recordings) -> list[Clip]:
    """If no clip validates, a fifth of the three or more that no list names will."""

    def role(place: int, count: int) -> Role:
        return "val" if count >= 3 and place < round(count / 5) else "train"

    if any(clip.role == "val" for clip in clips):
        return clips
    free = [index for index, clip in enumerate(clips) if clip.role == "train" and not clip.listed]
    return _dealt(clips, [index for index in free if is_labelled(clips[index])], role, recordings)


def with_copies_held_out(clips: list[Clip], recordings: Recordings) -> tuple[list[Clip], list[str]]:
    """No recording has two roles: the one that keeps it furthest from training counts."""
    recording = recordings(clips)
    twins: dict[Hashable, Clip] = {}
    for role in LISTS:
        for key, clip in zip(recording, clips, strict=True):
            if clip.role == role:
                twins.setdefault(key, clip)
    copies = {
        index: twins[key]
        for index, (key, clip) in enumerate(zip(recording, clips, strict=True))
        if clip.role in LISTS and clip.role != twins[key].role
    }
    training = {index for index, clip in enumerate(clips) if clip.role == "train"}
    # Where nothing else could train, it is the held-out clips that give way.
    leaks = bool(training) and training <= copies.keys()
    outcome = "whose scores mean nothing" if leaks else "so it is held out too"
    problems = [
        f"{clips[index].audio}: is a copy of the held-out {twin.name}, {outcome}"
        for index, twin in copies.items()
    ]
    kept = [replace(c, role="copy") if i in copies else c for i, c in enumerate(clips)]
    return clips if leaks else kept, problems


def _clip_paths(files: list[Path], arrays: Sequence[str]) -> list[Path]:
    endings = tuple(f".{name}.npy" for name in arrays)
    sounds = [path for path in files if is_clip(path) and not path.name.endswith(endings)]
    stems = {
        path.with_suffix("").with_suffix(NO_AUDIO) for path in files if path.name.endswith(endings)
    }
    return sorted([*sounds, *stems - {path.with_suffix(NO_AUDIO) for path in sounds}])


def _labels_of(audio: Path, task: str) -> Labels:
    if (path := find_labels(audio, task)) is None:
        raise JaxbeatError(no_labels(audio, task))
    return Labels(np.zeros(0), None) if task == "tempo" else read_events(path, task)


def _dealt(
    clips: list[Clip], free: list[int], role: Callable[[int, int], Role], recordings: Recordings
) -> list[Clip]:
    """The recordings among the `free` clips, shuffled by their names, get `role(place, count)`."""
    shuffled = sorted(free, key=lambda index: zlib.crc32(ascii(clips[index].name).encode()))
    keys = recordings([clips[index] for index in shuffled])
    places = {key: place for place, key in enumerate(dict.fromkeys(keys))}
    roles = {i: role(places[key], len(places)) for i, key in zip(shuffled, keys, strict=True)}
    return [replace(clip, role=roles.get(index, clip.role)) for index, clip in enumerate(clips)]


def _listed_to_deal(clips: list[Clip], fold: int, folds: int, prefer_folds: bool) -> list[int]:
    """Folds are asked for, but every fold would be the same split, unless lists are overruled."""
    if not folds:
        raise OptionError(
            f"data.fold={fold}: there are no folds to choose from; set data.folds to deal some, "
            "or data.prefer_folds=true where splits/ has both lists and *.fold files"
        )
    dealt = [index for index, clip in enumerate(clips) if clip.role in ("train", "val")]
    if dealt and not prefer_folds:
        raise OptionError(
            f"data.folds={folds}: the lists under splits/ give every fold the same split; set "
            "data.prefer_folds=true to use folds in place of train.txt and val.txt"
        )
    return dealt


def _outside_folds(clips: list[Clip], folders: Sequence[Path], folds: int) -> Iterator[str]:
    kept = {(clip.source, clip.folds) for clip in clips if clip.listed and clip.folds != folds}
    for source, own in sorted(kept):
        split = f"its {own} folds" if own else "its lists in every fold"
        yield f"{folders[source]}: keeps to {split}, whatever data.folds={folds} says"

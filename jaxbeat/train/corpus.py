"""The clips that a run learns from: their frames, their checked labels, and what is wrong."""

import hashlib
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from jaxbeat.data import label_checks, spectrograms
from jaxbeat.data.dataset import UNLABELLED, Clip, is_labelled, label_kind
from jaxbeat.data.frame_cache import FrameCache
from jaxbeat.data.recordings import Recording, StoredFrames
from jaxbeat.errors import JaxbeatError, OptionError
from jaxbeat.io.labels import Labels
from jaxbeat.metrics.onsets import merged
from jaxbeat.systems.seen import Seen
from jaxbeat.train import distributed
from jaxbeat.train.all_cores import on_all_cores
from jaxbeat.train.clips import Survey, survey
from jaxbeat.train.config import Recipe
from jaxbeat.train.log import say

_STAND_INS = 100


@dataclass(frozen=True)
class Corpus:
    train: list[Recording]  # each as often as it appears in an epoch
    val: list[Recording]
    seen: Seen  # the clips that a score of this model must leave out
    summary: list[str]
    problems: list[str]

    def digest(self) -> str:
        """Changes with the audio, the labels or the split, but not with where they are kept."""
        digest = hashlib.sha256(str(len(self.train)).encode())
        for recording in self.train + self.val:
            digest.update(f"{recording.frames.path.stem}.f32".encode())  # as runs have stored it
            for labels in (recording.labels, *recording.others.values()):
                parts = (labels.times, labels.positions, labels.covered)
                digest.update(b"".join(part.tobytes() for part in parts if part is not None))
            digest.update(b"".join(target.tobytes() for target in recording.clip_targets.values()))
        return digest.hexdigest()[:16]

    def targets_of(self, head: str) -> tuple[np.ndarray, np.ndarray]:
        """Each training clip's, and if it has one. Another's stands in, to keep the loss finite."""
        known = [recording.clip_targets.get(head) for recording in self.train]
        stand_in = next((target for target in known if target is not None), None)
        if stand_in is None:
            raise JaxbeatError(f"no training clip has a target for the head {head!r}")
        if len({target.shape for target in known if target is not None}) > 1:
            raise JaxbeatError(f"the targets of the head {head!r} differ in shape")
        table = np.stack([stand_in if target is None else target for target in known])
        return table, np.array([target is not None for target in known])

    def report(self, most_problems: int | None = 10) -> None:
        for line in self.summary + [f"warning: {line}" for line in self.problems[:most_problems]]:
            say(line)
        if more := self.problems[most_problems or len(self.problems) :]:
            say(f"warning: {len(more)} more, which `jaxbeat prepare` and a run's problems.txt list")


def prepare(
    recipe: Recipe, folders: Sequence[Path], *, fine_tune: bool = False, workers: int | None = None
) -> Corpus:
    """Every process of a run calls this, and all get the same corpus or an error."""
    found = survey(recipe, folders, workers)
    return corpus_of(found, *found.clips(fine_tune=fine_tune), workers=workers)


def corpus_of(
    found: Survey, clips: list[Clip], doubts: list[str], *, workers: int | None = None
) -> Corpus:
    """From `clips` that have their roles. It caches the frames of those that train or validate."""
    recipe, repeats = found.recipe, _repeats(found.recipe.data.repeats, found.folders)
    only_tunes = not recipe.steps and any(clip.role == "val" for clip in clips)
    used = [clip for clip in clips if clip.role == "train" and not only_tunes]
    used += [clip for clip in clips if clip.role == "val" and is_labelled(clip)]
    frames, faults = _cached_frames(found, used, workers)

    problems = list(dict.fromkeys(doubts + found.problems + faults))
    train, val = list[Recording](), list[Recording]()
    with distributed.preparing():
        for clip in (clip for clip in used if clip.audio in frames):
            if recording := _recording(recipe, clip, frames[clip.audio], problems):
                train += [recording] * repeats[clip.source] * (clip.role == "train")
                val += [recording] * (clip.role == "val")
    tests = sum(clip.role == "test" for clip in clips)
    # Validation clips that chose the weights or the decoder count as seen, if others can test.
    seen = {*train, *val} if tests and (recipe.patience or recipe.tune) else {*train}
    corpus = Corpus(
        train,
        val or _stand_ins(recipe, train),
        Seen.of((recording.name, recording.fingerprint) for recording in seen),
        _summary(found, train, val, tests),
        problems,
    )
    _refuse_disagreement(corpus)
    if not (train or (only_tunes and val)):
        corpus.report()
        places, kinds = ", ".join(map(str, found.folders)), " or ".join(filter(None, found.found))
        raise JaxbeatError(f"{places}: no audio with {kinds} labels to train on")
    return corpus


def _cached_frames(
    found: Survey, clips: list[Clip], workers: int | None
) -> tuple[dict[Path, StoredFrames], list[str]]:
    features = found.recipe.system.features
    with distributed.preparing():
        for folder in {c.audio.parent for c in clips if c.audio.suffix == spectrograms.SUFFIX}:
            spectrograms.check_folder(folder, features.of_audio or spectrograms.FEATURES)
        cache = FrameCache(features)
    jobs = {(c.audio, known.digest): None for c in clips if (known := found.contents.get(c.audio))}
    frames, faults = on_all_cores(
        "Preparing",
        partial(_frames, cache),
        lambda job: bool(cache.known(job[1])),
        [*jobs],
        workers,
    )
    return {audio: stored for (audio, _), stored in frames.items()}, faults


def _stand_ins(recipe: Recipe, train: list[Recording]) -> list[Recording]:
    """The training clips that validate, where no others do."""
    heads, has_unlabelled = recipe.system.heads, recipe.data.unlabelled
    return [r for r in train if not has_unlabelled or any(map(r.teaches, heads))][:_STAND_INS]


def _summary(found: Survey, train: list[Recording], val: list[Recording], tests: int) -> list[str]:
    def amount(recordings: list[Recording]) -> str:
        frames = [recording.frames.count for recording in set(recordings)]
        return f"{len(frames)} clips ({sum(frames) / system.features.fps / 60:.1f} min)"

    system = found.recipe.system
    lines = [f"Found {amount(train)} to train on, {amount(val)} to validate, {tests} to test"]
    for head in system.heads if len(found.found) > 1 else ():
        lines.append(f"{head}: labelled in {amount([r for r in train if r.teaches(head)])}")
    if train and not val:
        lines.append("With no validation clips, the scores below are on training clips")
    return lines


def _repeats(asked: dict[str, int], folders: Sequence[Path]) -> list[int]:
    """For each folder. A link is known by its own name, and the second folder also as #2."""
    names = [Path(os.path.normpath(folder.absolute())).name for folder in folders]
    places = [f"#{place}" for place in range(1, len(folders) + 1)]
    for name in asked:
        if (count := (names + places).count(name)) != 1:
            raise OptionError(
                f"data.repeats names {name!r}, but {count} of the --data folders have that name: "
                f"they are {', '.join(names)}"
            )
    return [asked.get(name, asked.get(place, 1)) for name, place in zip(names, places, strict=True)]


def _frames(cache: FrameCache, job: tuple[Path, str]) -> StoredFrames:
    return cache.frames_of(*job)


def _recording(
    recipe: Recipe, clip: Clip, frames: StoredFrames, problems: list[str]
) -> Recording | None:
    """None if the clip's labels belong to other audio. Faults are added to `problems`."""
    system, checked = recipe.system, dict[str, Labels]()
    for kind in dict.fromkeys(map(label_kind, system.heads)):
        given = clip.others.get(kind, UNLABELLED) if checked else clip.labels
        labels, faults = label_checks.checked(given, kind, frames, system.features)
        problems += [f"{clip.audio}: {fault}" for fault in faults]
        if labels is None:
            return None
        if kind != "beats" and recipe.data.merge_seconds:
            times = merged(labels.times, recipe.data.merge_seconds)
            labels = replace(labels, times=times, positions=None)
        checked[kind] = labels
    first, *_ = checked
    others = {head: checked[kind] for head in system.heads if (kind := label_kind(head)) != first}
    targets = {
        head.name: head.target(checked[first].times, clip.audio) for head in system.clip_heads
    }
    known = {name: np.asarray(target) for name, target in targets.items() if target is not None}
    for name, target in known.items():
        if target.dtype.kind not in "biuf" or not np.isfinite(target).all():
            raise JaxbeatError(
                f"{clip.audio}: its {name} target is {target}: give numbers, or None"
            )
    return Recording(clip.name, frames, checked[first], others, known, clip.fingerprint)


def _refuse_disagreement(corpus: Corpus) -> None:
    """Processes that drew from different corpora would train on in silence."""
    digests = distributed.exchange(corpus.digest())
    odd = next((process for process, theirs in enumerate(digests) if theirs != digests[0]), None)
    if odd is None:
        return
    clips = [
        (r.name, replace(corpus, train=[r], val=[]).digest()) for r in corpus.train + corpus.val
    ]
    account = {"name": distributed.name(), "clips": clips, "problems": corpus.problems}
    accounts = distributed.exchange(account if distributed.index() in (0, odd) else None)
    first, second = accounts[0], accounts[odd]
    causes = [
        f"{one['name']} reports {problem}"
        for one, other in ((first, second), (second, first))
        for problem in one["problems"]
        if problem not in other["problems"]
    ]
    names = {name for name, _ in {*map(tuple, first["clips"])} ^ {*map(tuple, second["clips"])}}
    causes += [f"the clip {name} differs or is missing" for name in sorted(names)]
    raise JaxbeatError(
        f"{first['name']} and {second['name']} found different data: "
        + "; ".join(causes[:3] or ["its order or its splits differ"])
    )

"""Which clips a recipe uses, in which role, with which labels and frames; and what is wrong."""

import hashlib
import os
import warnings
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path

import numpy as np

from jaxbeat.data import contents, dataset, label_checks, spectrograms
from jaxbeat.data.contents import Content
from jaxbeat.data.dataset import UNLABELLED, Clip, Recordings, label_kind
from jaxbeat.data.frame_cache import FrameCache
from jaxbeat.data.recordings import Recording, StoredFrames
from jaxbeat.errors import JaxbeatError, JaxbeatWarning, OptionError
from jaxbeat.fingerprint import Fingerprint
from jaxbeat.metrics.onsets import merged
from jaxbeat.systems.seen import Seen
from jaxbeat.train import distributed
from jaxbeat.train.all_cores import on_all_cores
from jaxbeat.train.config import Recipe
from jaxbeat.train.log import say

_STAND_INS = 100  # training clips that validate, where no others do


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


class Survey:
    """The clips in a recipe's data folders, and what their files hold."""

    def __init__(self, recipe: Recipe, folders: Sequence[Path], workers: int | None = None) -> None:
        self.recipe, self.folders, self.workers = recipe, folders, workers
        self.kinds = list(dict.fromkeys(map(label_kind, recipe.system.heads)))
        features, self.problems = recipe.system.features, list[str]()
        with distributed.apart():
            self.repeats = _repeats(recipe.data.repeats, folders)
            kinds = [*self.kinds, *[None] * recipe.data.unlabelled]
            with warnings.catch_warnings(record=True) as remarks:  # there may be hundreds
                warnings.simplefilter("always", JaxbeatWarning)
                self.found = {kind: self._find(kind) for kind in kinds}
            self.problems += [str(remark.message) for remark in remarks]
        clips = (clip for found in self.found.values() for clip in found)
        files = [c.audio for c in clips if c.role != "unlisted" and self._is_named(c)]
        self.contents = on_all_cores(
            "Listening to",
            partial(contents.content_of, features=features),
            partial(contents.is_known, features=features),
            list(dict.fromkeys(files)),
            workers,
        )

    def recordings(self, clips: Sequence[Clip]) -> list[Hashable]:
        return contents.recordings_of([self.content_of(clip) for clip in clips])

    def content_of(self, clip: Clip) -> Content | None:
        return content if isinstance(content := self.contents.get(clip.audio), Content) else None

    def clips(self, *, fine_tune: bool) -> list[Clip]:
        return self.without_copies(self.dealt(self.recordings, fine_tune=fine_tune))

    def dealt(self, recordings: Recordings, *, fine_tune: bool) -> list[Clip]:
        """Each clip with all its labels, and the role that those of the earliest head give it."""
        data, clips = self.recipe.data, dict[tuple[int, Path], Clip]()
        folds = {"fold": data.fold, "folds": data.folds, "held_out": data.held_out_folds}
        for kind, found in self.found.items():
            if kind:
                found, doubts = dataset.deal(
                    found, self.folders, recordings, prefer_folds=data.prefer_folds, **folds
                )
                self.problems += doubts
            for clip in filter(self._is_named, found):
                blank = replace(clip, labels=UNLABELLED, fingerprint=self._fingerprint(clip))
                known = clips.setdefault(key := (clip.source, clip.audio), blank)
                if kind == self.kinds[0]:
                    clips[key] = replace(known, labels=clip.labels)
                elif kind:
                    clips[key] = replace(known, others={**known.others, kind: clip.labels})
        excused = {dataset.no_labels(audio, kind) for _, audio in clips for kind in self.kinds}
        self.problems = [line for line in dict.fromkeys(self.problems) if line not in excused]
        chosen = [
            replace(clip, role="val") if data.test_validates and clip.role == "test" else clip
            for clip in clips.values()
        ]
        return dataset.with_validation(chosen, recordings) if fine_tune else chosen

    def without_copies(self, clips: list[Clip]) -> list[Clip]:
        clips, doubts = dataset.with_copies_held_out(clips, self.recordings)
        self.problems += doubts
        return clips

    def corpus(self, clips: list[Clip]) -> Corpus:
        """Cache the frames of the clips that train or validate."""
        recipe, features = self.recipe, self.recipe.system.features
        only_tunes = not recipe.steps and any(clip.role == "val" for clip in clips)
        used = [
            clip
            for clip in clips
            if (clip.role == "val" and dataset.is_labelled(clip))
            or (clip.role == "train" and not only_tunes)
        ]
        with distributed.apart():
            for folder in {c.audio.parent for c in used if c.audio.suffix == spectrograms.SUFFIX}:
                spectrograms.check_folder(folder, features.of_audio or spectrograms.FEATURES)
            cache = FrameCache(features)
        jobs = {c.audio: (c.audio, known.digest) for c in used if (known := self.content_of(c))}
        frames = on_all_cores(
            "Preparing",
            partial(_frames, cache),
            lambda job: bool(cache.known(job[1])),
            list(jobs.values()),
            self.workers,
        )
        with distributed.apart():
            unlisted = [
                f"{c.audio}: is on no list under splits/" for c in clips if c.role == "unlisted"
            ]
            problems, ready = list[str](), dict[str, list[Recording]](train=[], val=[])
            for clip in used:
                found = (
                    frames[jobs[clip.audio]] if clip.audio in jobs else self.contents[clip.audio]
                )
                if not isinstance(found, StoredFrames):
                    problems.append(str(found))
                elif recording := _recording(recipe, clip, found, problems):
                    times = self.repeats[clip.source] if clip.role == "train" else 1
                    ready[clip.role] += [recording] * times
            corpus = self._summed_up(
                ready["train"], ready["val"], clips, self.problems + unlisted + problems
            )
        _refuse_disagreement(corpus)
        if not (corpus.train or (only_tunes and corpus.val)):
            corpus.report()
            places, kinds = ", ".join(map(str, self.folders)), " or ".join(self.kinds)
            raise JaxbeatError(f"{places}: no audio with {kinds} labels to train on")
        return corpus

    def _summed_up(
        self, train: list[Recording], val: list[Recording], clips: list[Clip], problems: list[str]
    ) -> Corpus:
        recipe, heads = self.recipe, self.recipe.system.heads
        tests = sum(clip.role == "test" for clip in clips)
        amount = partial(_amount, fps=recipe.system.features.fps)
        summary = [f"Found {amount(train)} to train on, {amount(val)} to validate, {tests} to test"]
        if len(self.found) > 1:
            summary += [
                f"{h}: labelled in {amount([r for r in train if r.teaches(h)])}" for h in heads
            ]
        if train and not val:
            summary.append("With no validation clips, the scores below are on training clips")
        # Validation clips that chose the weights or the decoder count as seen, if others can test.
        val_is_spent = tests and (recipe.patience or recipe.tune)
        seen = Seen.of((r.name, r.fingerprint) for r in {*train, *(val if val_is_spent else [])})
        labelled = (
            [r for r in train if any(map(r.teaches, heads))] if recipe.data.unlabelled else train
        )
        return Corpus(train, val or labelled[:_STAND_INS], seen, summary, problems)

    def _find(self, kind: str | None) -> list[Clip]:
        data, clips = self.recipe.data, list[Clip]()
        for source, folder in enumerate(self.folders):
            found, faults = dataset.find_clips(
                folder,
                kind,
                fold=data.fold,
                held_out=data.held_out_folds,
                prefer_folds=data.prefer_folds,
                arrays=[part.name for part in self.recipe.system.features.precomputed],
            )
            clips += [replace(clip, source=source) for clip in found]
            self.problems += faults
        return clips

    def _is_named(self, clip: Clip) -> bool:
        return any(fnmatchcase(clip.name, pattern) for pattern in self.recipe.data.names or "*")

    def _fingerprint(self, clip: Clip) -> Fingerprint | None:
        return content.fingerprint if (content := self.content_of(clip)) else None


def clips_of(recipe: Recipe, folders: Sequence[Path], *, fine_tune: bool = False) -> list[Clip]:
    """With the roles that a run gives them."""
    return Survey(recipe, folders).clips(fine_tune=fine_tune)


def prepare(
    recipe: Recipe, folders: Sequence[Path], *, fine_tune: bool = False, workers: int | None = None
) -> Corpus:
    """Every process of a run calls this, and all get the same corpus or an error."""
    survey = Survey(recipe, folders, workers)
    return survey.corpus(survey.clips(fine_tune=fine_tune))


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
    system, checked = recipe.system, {}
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


def _amount(recordings: list[Recording], fps: float) -> str:
    frames = [recording.frames.count for recording in set(recordings)]
    return f"{len(frames)} clips ({sum(frames) / fps / 60:.1f} min)"

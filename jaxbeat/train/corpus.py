"""Before the first step: find the clips, cache their frames, and report what is wrong."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from pathlib import Path

from jaxbeat.data import spectrograms
from jaxbeat.data.dataset import Clip, gather
from jaxbeat.data.examples import Recording
from jaxbeat.data.frame_cache import FrameCache
from jaxbeat.errors import JaxbeatError, OptionError
from jaxbeat.io.labels import Labels
from jaxbeat.metrics.onsets import merged
from jaxbeat.train import cluster
from jaxbeat.train.frames import cached_frames
from jaxbeat.train.recipe import Recipe

_PROBLEMS_SHOWN = 10
_LATE_SECONDS = 0.1  # a label may overshoot the end by this much without comment


@dataclass(frozen=True)
class Corpus:
    train: list[Recording]
    val: list[Recording]
    seen: list[str]  # the clips that a score of this model must leave out
    problems: list[str]

    def fingerprint(self) -> str:
        """Changes with the audio, the labels or the split, but not with where they are kept."""
        digest = hashlib.sha256(str(len(self.train)).encode())
        for recording in self.train + self.val:
            labels = recording.labels
            digest.update(recording.frames.path.name.encode() + labels.times.tobytes())
            digest.update(b"" if labels.positions is None else labels.positions.tobytes())
        return digest.hexdigest()[:16]


def prepare(
    recipe: Recipe,
    folders: Sequence[Path],
    say: Callable[[str], None],
    *,
    workers: int | None = None,
    all_problems: bool = False,
) -> Corpus:
    """Every process of a run calls this, and all get the same corpus or an error."""
    task, fps, data = recipe.system.task, recipe.system.features.fps, recipe.data
    repeats = data.repeats or (1,) * len(folders)
    if len(repeats) != len(folders):
        raise OptionError(
            f"data.repeats has {len(repeats)} values for {len(folders)} --data folders"
        )
    clips, problems = clips_of(recipe, folders)
    if data.test_validates:
        clips = [replace(clip, role="val") if clip.role == "test" else clip for clip in clips]
    problems += [f"{c.audio}: is on no list under splits/" for c in clips if c.role == "unlisted"]
    only_tunes = not recipe.steps and any(clip.role == "val" for clip in clips)
    used = [c for c in clips if c.role == "val" or (c.role == "train" and not only_tunes)]
    tests = sum(clip.role == "test" for clip in clips)

    for folder in {c.audio.parent for c in used if c.audio.suffix == spectrograms.SUFFIX}:
        spectrograms.check_folder(folder, recipe.system.features)
    found = cached_frames([c.audio for c in used], FrameCache(recipe.system.features), say, workers)

    recordings: dict[str, list[Recording]] = {"train": [], "val": []}
    for clip in used:
        if isinstance(frames := found[clip.audio], str):
            problems.append(frames)
            continue
        times, end = clip.labels.times, frames.count / fps
        if late := int((times > end + _LATE_SECONDS).sum()):
            problems.append(f"{clip.audio}: {late} labels lie past the end, at {end:.2f} s")
            if late > len(times) / 2:
                problems[-1] += "; that is most of them, so the clip is left out"
                continue
        copies = repeats[clip.source] if clip.role == "train" else 1
        labels = clip.labels
        if task == "onsets" and data.merge_seconds:
            labels = Labels(merged(times, data.merge_seconds), None)
        recordings[clip.role] += [Recording(clip.name, frames, labels)] * copies

    train, val = recordings["train"], recordings["val"]
    # Validation clips that chose the weights or the decoder serve for a score only failing others.
    val_is_spent = tests and (recipe.patience or recipe.tune)
    seen = [recording.name for recording in train + (val if val_is_spent else [])]
    corpus = Corpus(train, val or train[:100], seen, problems)
    _refuse_disagreement(corpus)
    say(
        f"Found {_amount(train, fps)} to train on, {_amount(val, fps)} to validate, {tests} to test"
    )
    shown = problems if all_problems else problems[:_PROBLEMS_SHOWN]
    for problem in shown:
        say(f"warning: {problem}")
    if more := len(problems) - len(shown):
        say(f"warning: {more} more, listed in the run's problems.txt")
    if not (train or (only_tunes and val)):
        raise JaxbeatError(
            f"{', '.join(map(str, folders))}: no audio with {task} labels to train on"
        )
    if not val:
        say("With no validation clips, the scores below are on training clips")
    return corpus


def clips_of(recipe: Recipe, folders: Sequence[Path]) -> tuple[list[Clip], list[str]]:
    """The clips that a recipe uses, each with its role, and what is wrong with other files."""
    data = recipe.data
    clips, problems = gather(
        folders,
        recipe.system.task,
        fold=data.fold,
        folds=data.folds,
        held_out=data.held_out_folds,
        prefer_folds=data.prefer_folds,
    )
    patterns = data.names or ("*",)
    return [clip for clip in clips if any(fnmatchcase(clip.name, p) for p in patterns)], problems


def _refuse_disagreement(corpus: Corpus) -> None:
    """Processes that drew from different corpora would train on in silence."""
    prints = cluster.exchange(corpus.fingerprint())
    odd = next((process for process, theirs in enumerate(prints) if theirs != prints[0]), None)
    if odd is None:
        return
    clips = {r.name: Corpus([r], [], [], []).fingerprint() for r in corpus.train + corpus.val}
    account = {"name": cluster.name(), "clips": clips, "problems": corpus.problems}
    accounts = cluster.exchange(account if cluster.index() in (0, odd) else None)
    first, second = accounts[0], accounts[odd]
    causes = [
        f"{one['name']} reports {problem}"
        for one, other in ((first, second), (second, first))
        for problem in one["problems"]
        if problem not in other["problems"]
    ]
    names = {name for name, _ in first["clips"].items() ^ second["clips"].items()}
    causes += [f"the clip {name} differs or is missing" for name in sorted(names)]
    raise JaxbeatError(
        f"{first['name']} and {second['name']} found different data: "
        + "; ".join(causes[:3] or ["its order or its splits differ"])
    )


def _amount(recordings: list[Recording], fps: float) -> str:
    distinct = {id(recording): recording.frames.count for recording in recordings}
    return f"{len(distinct)} clips ({sum(distinct.values()) / fps / 60:.1f} min)"

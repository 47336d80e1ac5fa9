"""Before the first step: find the clips, cache their frames, and report what is wrong."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import jax
from tqdm import tqdm

from jaxbeat.data.dataset import Clip, gather
from jaxbeat.data.examples import Recording, StoredFrames
from jaxbeat.data.frame_cache import FrameCache
from jaxbeat.errors import JaxbeatError, OptionError
from jaxbeat.io.labels import Labels
from jaxbeat.metrics.onsets import merged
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


def prepare(recipe: Recipe, folders: Sequence[Path], say: Callable[[str], None]) -> Corpus:
    task, fps, data = recipe.system.task, recipe.system.features.fps, recipe.data
    repeats = data.repeats or (1,) * len(folders)
    if len(repeats) != len(folders):
        raise OptionError(
            f"data.repeats has {len(repeats)} values for {len(folders)} --data folders"
        )
    clips, problems = gather(
        folders, task, fold=data.fold, folds=data.folds, held_out=data.held_out_folds
    )
    problems += [f"{c.audio}: is on no list under splits/" for c in clips if c.role == "unlisted"]
    only_tunes = not recipe.steps and any(clip.role == "val" for clip in clips)
    used = [c for c in clips if c.role == "val" or (c.role == "train" and not only_tunes)]
    tests = sum(clip.role == "test" for clip in clips)

    recordings: dict[str, list[Recording]] = {"train": [], "val": []}
    for clip, frames in zip(used, _cached(used, FrameCache(recipe.system.features)), strict=True):
        if isinstance(frames, str):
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
    say(
        f"Found {_amount(train, fps)} to train on, {_amount(val, fps)} to validate, {tests} to test"
    )
    for problem in problems[:_PROBLEMS_SHOWN]:
        say(f"warning: {problem}")
    if len(problems) > _PROBLEMS_SHOWN:
        say(f"warning: {len(problems) - _PROBLEMS_SHOWN} more, listed in the run's problems.txt")
    if not (train or (only_tunes and val)):
        raise JaxbeatError(
            f"{', '.join(map(str, folders))}: no audio with {task} labels to train on"
        )
    if not val:
        say("With no validation clips, the scores below are on training clips")
    # Where test clips exist, they are what a score should use.
    seen = [recording.name for recording in train + (val if tests else [])]
    return Corpus(train, val or train[:100], seen, problems)


def _cached(clips: list[Clip], cache: FrameCache) -> list[StoredFrames | str]:
    """Each clip's frames, or its fault. Processes start at different clips, to share the work."""
    first = len(clips) * jax.process_index() // jax.process_count()
    order = [*range(first, len(clips)), *range(first)]
    found: dict[int, StoredFrames | str] = {}
    for index in tqdm(order, "features", unit="clip", leave=False, disable=None, delay=1):
        try:
            found[index] = cache.frames_of(clips[index].audio)
        except JaxbeatError as error:
            if str(error).startswith(str(cache.folder)):
                raise  # the cache's fault, such as a full disk, and not the clip's
            found[index] = str(error)
    return [found[index] for index in range(len(clips))]


def _amount(recordings: list[Recording], fps: float) -> str:
    distinct = {id(recording): recording.frames.count for recording in recordings}
    return f"{len(distinct)} clips ({sum(distinct.values()) / fps / 60:.1f} min)"

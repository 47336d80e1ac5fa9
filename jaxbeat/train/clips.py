"""Which clips a recipe uses, with which labels, and in which role."""

import warnings
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path

from jaxbeat.data import contents, dataset
from jaxbeat.data.contents import Content
from jaxbeat.data.dataset import UNLABELLED, Clip, Recordings, label_kind
from jaxbeat.errors import JaxbeatWarning
from jaxbeat.train import distributed
from jaxbeat.train.all_cores import on_all_cores
from jaxbeat.train.config import Recipe


@dataclass(frozen=True)
class Survey:
    """What lies in a recipe's data folders, before the clips that no list names have roles."""

    recipe: Recipe
    folders: Sequence[Path]
    found: dict[str | None, list[Clip]]  # for each kind of labels; None has every clip
    contents: dict[Path, Content]  # of the files that can be read
    problems: list[str]

    def recordings(self, clips: Sequence[Clip]) -> list[Hashable]:
        return contents.recordings_of([self.contents.get(clip.audio) for clip in clips])

    def clips(self, *, fine_tune: bool) -> tuple[list[Clip], list[str]]:
        """With the roles that a run gives them, and any doubts about those."""
        clips, doubts = self.dealt(self.recordings, fine_tune=fine_tune)
        clips, copies = dataset.with_copies_held_out(clips, self.recordings)
        return clips, doubts + copies

    def dealt(self, recordings: Recordings, *, fine_tune: bool) -> tuple[list[Clip], list[str]]:
        """Each clip with all its labels. Those of its earliest head settle its role."""
        data, (first, *_) = self.recipe.data, self.found
        deal = partial(dataset.deal, fold=data.fold, folds=data.folds, held_out=data.held_out_folds)
        by_file, doubts = dict[tuple[int, Path], Clip](), list[str]()
        for kind, found in self.found.items():
            if kind:
                found, more = deal(found, self.folders, recordings, prefer_folds=data.prefer_folds)
                doubts += more
            for clip in (clip for clip in found if _is_wanted(clip, self.recipe)):
                key = clip.source, clip.audio
                known = by_file.setdefault(
                    key, clip if kind == first else replace(clip, labels=UNLABELLED)
                )
                if kind not in (first, None):
                    by_file[key] = replace(known, others={**known.others, str(kind): clip.labels})
        clips = [
            replace(
                clip,
                role="val" if data.test_validates and clip.role == "test" else clip.role,
                fingerprint=content.fingerprint
                if (content := self.contents.get(clip.audio))
                else None,
            )
            for clip in by_file.values()
        ]
        return dataset.with_validation(clips, recordings) if fine_tune else clips, doubts


def survey(recipe: Recipe, folders: Sequence[Path], workers: int | None = None) -> Survey:
    """Read all the labels, and listen to each clip that is new to the cache."""
    kinds = list(dict.fromkeys(map(label_kind, recipe.system.heads)))
    found, problems = dict[str | None, list[Clip]](), list[str]()
    with distributed.preparing(), warnings.catch_warnings(record=True) as remarks:
        warnings.simplefilter("always", JaxbeatWarning)  # there may be hundreds
        for kind in [*kinds, None] if recipe.data.unlabelled else kinds:
            found[kind], faults = _find(recipe, folders, kind)
            problems += faults
    clips = [clip for of_kind in found.values() for clip in of_kind]
    excused = {dataset.no_labels(clip.audio, kind) for clip in clips for kind in kinds}
    problems = [line for line in problems if line not in excused]

    wanted = [clip for clip in clips if _is_wanted(clip, recipe)]
    problems += [f"{c.audio}: is on no list under splits/" for c in wanted if c.role == "unlisted"]
    read, faults = on_all_cores(
        "Listening to",
        partial(contents.content_of, features=recipe.system.features),
        partial(contents.is_known, features=recipe.system.features),
        list(dict.fromkeys(clip.audio for clip in wanted if clip.role != "unlisted")),
        workers,
    )
    return Survey(
        recipe, folders, found, read, problems + faults + [str(r.message) for r in remarks]
    )


def clips_of(recipe: Recipe, folders: Sequence[Path], *, fine_tune: bool = False) -> list[Clip]:
    """With the roles that a run gives them."""
    return survey(recipe, folders).clips(fine_tune=fine_tune)[0]


def _find(
    recipe: Recipe, folders: Sequence[Path], kind: str | None
) -> tuple[list[Clip], list[str]]:
    clips, problems = list[Clip](), list[str]()
    for source, folder in enumerate(folders):
        found, faults = dataset.find_clips(
            folder,
            kind,
            fold=recipe.data.fold,
            held_out=recipe.data.held_out_folds,
            prefer_folds=recipe.data.prefer_folds,
            arrays=[part.name for part in recipe.system.features.precomputed],
        )
        clips += [replace(clip, source=source) for clip in found]
        problems += faults
    return clips, problems


def _is_wanted(clip: Clip, recipe: Recipe) -> bool:
    return any(fnmatchcase(clip.name, pattern) for pattern in recipe.data.names or "*")

"""Which model may score which clip: the one rule for leaving out what was seen in training."""

from collections.abc import Sequence
from functools import cache

from jaxbeat.data import dataset
from jaxbeat.study.data import Clip
from jaxbeat.study.entries import Entry, Member
from jaxbeat.study.parallel import in_parallel
from jaxbeat.systems.seen import Seen


def assigned(
    entries: Sequence[Entry], clips: Sequence[Clip]
) -> tuple[dict[str, set[Clip]], dict[Member, list[Clip]]]:
    """The clips that each entry has seen, and for each member the clips that it scores.

    A clip that any entry has seen goes to none. Another goes, for each seed, to the fold that tests
    on it, or failing that to every fold that has not seen it.
    """
    members = [member for entry in entries for member in entry.members]
    if by_sound := any(member.seen.has_sounds for member in members):
        list(in_parallel(lambda clip: clip._sound, clips))
    folds_of = _own_folds(clips, {member.fold for member in members if member.fold is not None})

    # The seeds of a sweep have seen the same clips, so one of them answers for all.
    alike = {member.seen: member.seen for member in members}
    past_of = {member: alike[member.seen] for member in members}

    @cache
    def has_seen(past: Seen, clip: Clip) -> bool:
        return past.holds(clip.name, clip._sound if by_sound else None)

    def scorers(folds: list[Member], clip: Clip) -> list[Member]:
        chosen = [fold for fold in folds if clip.name in fold.tests] or folds
        if folds[0].fold is not None and clip in folds_of:
            chosen = [fold for fold in folds if fold.fold in folds_of[clip]]
        return [fold for fold in chosen if not has_seen(past_of[fold], clip)]

    seen_by: dict[str, set[Clip]] = {entry.name: set() for entry in entries}
    wanted: dict[Member, list[Clip]] = {member: [] for member in members}
    for clip in clips:
        chosen = {e.name: [scorers(folds, clip) for folds in e.repeats.values()] for e in entries}
        if who := [name for name, seeds in chosen.items() if not all(seeds)]:
            for name in who:
                seen_by[name].add(clip)
            continue
        for member in (member for seeds in chosen.values() for folds in seeds for member in folds):
            wanted[member].append(clip)
    return seen_by, {member: own for member, own in wanted.items() if own}


def _own_folds(clips: Sequence[Clip], folds: set[int]) -> dict[Clip, set[int]]:
    """For the clips that the data's fold files name: those of `folds` that test on each."""
    by_file, found = {clip.audio: clip for clip in clips}, dict[Clip, set[int]]()
    for folder, task, arrays in {(clip.folder, clip.task, clip._set.arrays) for clip in clips}:
        for fold in folds:
            split, _ = dataset.find_clips(
                folder, task, fold=fold, held_out=1, prefer_folds=True, arrays=arrays
            )
            for listed in split:
                if listed.folds and listed.role != "unlisted" and listed.audio in by_file:
                    testing = found.setdefault(by_file[listed.audio], set())
                    testing.update([fold] if listed.role == "test" else [])
    return found

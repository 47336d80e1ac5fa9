"""Run models over the clips that they have not seen, and keep a row of scores for each."""

import json
import warnings
from collections.abc import Sequence
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from statistics import fmean

from tqdm import tqdm

from jaxbeat import scoring
from jaxbeat.errors import JaxbeatError, JaxbeatWarning, OptionError
from jaxbeat.io.audio import read_audio
from jaxbeat.io.files import write_text
from jaxbeat.metrics.matching import check_seconds
from jaxbeat.scoring import Row
from jaxbeat.study import entries, predictions, running, saved
from jaxbeat.study.data import Clip, Data
from jaxbeat.study.entries import Entry, Member
from jaxbeat.study.parallel import in_groups, in_parallel
from jaxbeat.study.scores import Scores
from jaxbeat.study.tables import Record
from jaxbeat.study.unseen import assigned

Results = dict[Clip, Row | JaxbeatError]
_CLIPS, _MODELS = 32, 12  # so many clips are decoded once for so many models


def evaluate(
    model: entries.Source = "default",
    *,
    data: Data,
    task: str | None = None,
    split: str | None = None,
    skip: float = scoring.SKIP,
) -> Scores:
    """A model's scores on the labelled clips that it has not seen.

    Args:
        model: A shipped name, a `System`, or a folder: of a run, of folds, or of predictions.
        data: A folder of audio with labels beside it, several, or a list of `Clip`s.
        task: "beats", which also scores downbeats and tempo, or "onsets". Default: the model's.
        split: Only the clips on this list under `splits/`: "val" or "test".
        skip: Seconds at the start in which no beats are scored.
    """
    task = task or entries.usual_task([model])
    entry, unfinished = entries.only_entry(entries.finds_of(task), model)
    key = {"downbeats": "downbeat_f_measure", "tempo": "acc1"}.get(task)
    (rows,), notes, _ = score_alike([entry], data, task, key, split=split, skip=skip)
    return Scores([row for each in rows.values() for row in each], notes + unfinished)


def score_alike(
    rows: Sequence[Entry], data: Data, task: str, key: str | None, *, split: str | None, skip: float
) -> tuple[list[dict[Clip, list[Record]]], list[str], list[str]]:
    """Score every entry on the same clips: those that none has seen, and that all have a `key` for.

    Returns each entry's row for each clip and seed, notes on what was left out, and the errors.
    """
    check_seconds(skip=skip)
    labelled = entries.clips_for(entries.finds_of(task), rows, data, split)
    where = ", ".join(dict.fromkeys(str(clip.folder) for clip in labelled)) or "data"
    seen_by, wanted = assigned(rows, labelled)
    seen, who = set().union(*seen_by.values()), [f"{n}: {len(c)}" for n, c in seen_by.items() if c]
    if labelled and not wanted:
        raise JaxbeatError(f"{where}: a model has seen every clip ({', '.join(who)})")

    results = _results(wanted, skip)
    found = (result for own in results.values() for result in own.values())
    errors = list(dict.fromkeys(str(error) for error in found if isinstance(error, JaxbeatError)))
    for error in errors:
        warnings.warn(error, JaxbeatWarning, stacklevel=3)
    usable = {
        member: {c: r for c, r in own.items() if isinstance(r, dict) and _has(r, key)}
        for member, own in results.items()
    }
    lacking = {clip for member, own in wanted.items() for clip in own if clip not in usable[member]}
    if not (clips := [clip for clip in labelled if clip not in seen and clip not in lacking]):
        empty = [entry.name for entry in rows if not any(map(usable.get, entry.members))]
        if 0 < len(empty) < len(rows):
            raise OptionError(f"{empty[0]}: finds no {task} in {where}, or cannot read its clips")
        raise JaxbeatError(
            f"{where}: no clip has {task} in both its labels and the models' results"
        )

    notes = [f"Scored on {len(clips)} of {len(labelled)} clips."]
    if seen:
        notes.append(f"Left out, as seen in training: {len(seen)} ({', '.join(who)}).")
    if lacking:
        cause = f"as unreadable, or without labels or predictions for {task}"
        notes.append(f"Left out, {cause}: {len(lacking)}.")
    if short := sum(0 < clip.times.max(initial=0) < skip for clip in clips if clip.task == "beats"):
        notes.append(
            f"Scored as 0, as their beats end in the {skip:g} s that are skipped: {short}."
        )
    if unknown := [e.name for e in rows if not all(member.seen.complete for member in e.members)]:
        notes.append(
            f"jaxbeat cannot know what {', '.join(unknown)} has seen in training. If that includes "
            "these clips, its scores are too high."
        )
    return [{clip: _rows(entry, clip, usable) for clip in clips} for entry in rows], notes, errors


def _has(row: Row, key: str | None) -> bool:
    return key in scoring.measures_in(row) if key else bool(row)


def _rows(entry: Entry, clip: Clip, scored: dict[Member, dict[Clip, Row]]) -> list[Record]:
    """One for each seed. A clip that several folds score gets the mean of their scores."""
    rows = []
    for seed, folds in entry.repeats.items():
        own = [scored[fold][clip] for fold in folds if clip in scored.get(fold, ())]
        mean = {name: fmean(row[name] for row in own if name in row) for name in own[0]}
        about = {"seed": seed, "set": clip.data_set, "name": clip.name, "file": str(clip.audio)}
        rows.append({"model": entry.name} | about | scoring.summary([mean]) | mean)
    return rows


def _results(wanted: dict[Member, list[Clip]], skip: float) -> dict[Member, Results]:
    results = {
        member: predictions.score(Path(str(member.source)), clips, skip)
        for member, clips in wanted.items()
        if member.is_predictions
    }
    for members in in_groups([member for member in wanted if member not in results], _MODELS):
        scorers = [_Scorer(member, wanted[member], skip) for member in members]
        to_do = list(dict.fromkeys(clip for scorer in scorers for clip in scorer.to_do))
        for group in tqdm(in_groups(to_do, _CLIPS), "scoring", leave=False, disable=None):
            read = cache(lambda path, rate: [read_audio(path, rate)])
            list(in_parallel(partial(_Scorer.score, clips=group, read=read), scorers))
        results |= {member: scorer.results for member, scorer in zip(members, scorers, strict=True)}
    return results


class _Scorer:
    """One model's rows. They are kept, and made again if the model, clip or code changes."""

    def __init__(self, member: Member, clips: list[Clip], skip: float) -> None:
        self._system, self._skip = member.load(), skip
        place = saved.place_for("scores", self._system, decoded=True)
        self._file = place and place.with_suffix(".json")
        self._kept: dict[str, Row] = {}
        with suppress(OSError, ValueError):
            self._kept = json.loads(self._file.read_bytes()) if self._file else {}
        keys = {clip: self._key(clip) for clip in clips}
        self.results: Results = {c: self._kept[key] for c, key in keys.items() if key in self._kept}
        self.to_do = {clip: key for clip, key in keys.items() if key not in self._kept}

    def score(self, clips: Sequence[Clip], read: running.Read) -> None:
        clips = [clip for clip in clips if clip in self.to_do]
        for clip, output in running.run(self._system, clips, read):
            if isinstance(output, JaxbeatError):
                self.results[clip] = output
            else:
                self.results[clip] = self._kept[self.to_do[clip]] = output.score(skip=self._skip)
        if clips and self._file:
            with suppress(JaxbeatError):  # a cache that cannot be written costs only time
                write_text(self._file, json.dumps(self._kept))

    def _key(self, clip: Clip) -> str:
        files, labels = saved.stamps(clip.audio, self._system), saved.label_values(clip._labels)
        return saved.digest([files, clip.task, labels, clip.bpm, self._skip])

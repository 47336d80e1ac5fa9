"""What the page can ask for and do. The files are the truth: each request reads the result anew.

A change names its song by a number, which stands for one sound, and its version by a revision.
"""

import base64
import os
import threading
import time
from collections import OrderedDict, deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

import msgspec

from jaxbeat.collection.corrections import Correction, Curves
from jaxbeat.collection.saved import Saved, json_line, read_file
from jaxbeat.collection.spans import joined
from jaxbeat.collection.tracking import SAID, Version, needs_tracking, revised
from jaxbeat.errors import JaxbeatError, OptionError
from jaxbeat.fingerprint import of_file
from jaxbeat.fingerprint.files import remember, stamp
from jaxbeat.io.export.names import printable, song_tags
from jaxbeat.io.files import naming, write_bytes
from jaxbeat.results import Beats
from jaxbeat.review import analyst, reference
from jaxbeat.review.analyst import Heard, Tracker
from jaxbeat.review.entries import Entry, History, revision, version_of
from jaxbeat.review.folders import Folders, Found
from jaxbeat.review.sound import Sound

_UNDO_STEPS = 200
_OPEN_SOUNDS = 4
_LOOK_SECONDS = 1.0  # between two looks at the folders; more, if a look takes long


class Conflict(JaxbeatError):
    """The song or its result is no longer the one that the page was showing."""


class Library:
    """A song's number is its place in `entries`. All methods may be called from any thread."""

    def __init__(
        self,
        folders: Folders,
        labels: Path | None,
        analyse: Callable[[Path, str], Heard],
        tracker: Tracker,
    ) -> None:
        self.entries: list[Entry] = []
        self._folders, self._labels, self._analyse, self._tracker = (
            folders,
            labels,
            analyse,
            tracker,
        )
        self._waiting: deque[Entry] = deque()
        self._in_hand: Entry | None = None
        self._sounds: OrderedDict[Entry, Sound] = OrderedDict()
        self._clock, self._closed = 0, threading.Event()
        self._lock = threading.Condition()
        with self._lock:
            self._look()

    def start(self) -> None:
        for work in (self._analyse_all, self._watch):
            threading.Thread(target=work, daemon=True).start()

    def close(self) -> None:
        """Returns once no result is being written."""
        with self._lock:
            self._closed.set()
            self._lock.notify_all()
            for sound in self._sounds.values():
                sound.close()

    def rows(self, since: int) -> dict[str, Any]:
        """The rows that changed after the clock showed `since`."""
        with self._lock:
            rows = [e.row() | {"id": at} for at, e in enumerate(self.entries) if e.changed > since]
            aside = list(map(printable, self._folders.aside))
            return {"clock": self._clock, "rows": rows, "aside": aside}

    def song(self, entry: Entry, tab: str) -> dict[str, Any]:
        """All that the page shows of a song. If it is still to be analysed, it is next."""
        with self._lock:
            song, curves = self._song(entry), self._curves(entry)
            has_result = os.path.lexists(entry.found.path) and not entry.found.damage
            state = self._state(entry, tab) if has_result else {}
            is_wanted = not entry.problem and not (state and (curves or entry.was_analysed))
            if is_wanted:
                self._hurry(entry)
            row = entry.row()
        self._tracker.prepare(curves)
        shown = ((head, curves[head]) for head in analyst.HEADS if head in curves)
        encoded = {
            head: {"fps": curve.fps, "values": base64.b64encode(analyst.as_bytes(curve)).decode()}
            for head, curve in shown
        }
        return {
            **state,
            "row": row,
            "analysing": is_wanted,
            "warning": entry.warning and printable(entry.warning),
            "tags": song_tags(str(song)),
            "curves": encoded,
            "reference": reference.for_page(entry.labels) if entry.labels else None,
        }

    def correct(self, entry: Entry, shown: str, tab: str, correction: Correction) -> dict[str, Any]:
        """`shown` is the revision that the correction was meant for."""
        with self._lock:
            if needs_tracking(correction) and not self._curves(entry):
                self._hurry(entry)
                self._lock.wait_for(lambda: entry not in (self._in_hand, *self._waiting))
            old, history = version_of(self._unchanged(entry, shown)), _history(entry, shown, tab)
            curves = self._curves(entry)
        # A gesture that goes on is made anew from where it began, and is one step to undo.
        whole = history.last and correction.after(history.last)
        *before, base = history.before if whole else (*history.before, old)
        new = revised(base, whole or correction, curves, self._tracker.track)
        with self._lock:
            if revision(new) != shown:
                self._save(entry, new, self._unchanged(entry, shown).others)
                steps = [*before, base][-_UNDO_STEPS:]
                entry.history = History(tab, revision(new), steps, [], whole or correction)
            return self._state(entry, tab)

    def undo(self, entry: Entry, shown: str, tab: str, *, redo: bool = False) -> dict[str, Any]:
        with self._lock:
            saved, history = self._unchanged(entry, shown), _history(entry, shown, tab)
            source, other = (history.before, history.after)[:: -1 if redo else 1]
            if not source:
                raise OptionError(f"there is nothing to {'redo' if redo else 'undo'} in this tab")
            self._save(entry, source[-1], saved.others)
            history.revision, history.last = revision(source.pop()), None
            other.append(version_of(saved))
            return self._state(entry, tab)

    def retry(self, entry: Entry) -> None:
        """Forget why a song failed, so that it is tried again. A damaged result is set aside."""
        with self._lock:
            was_damaged = entry.found.damage
            self._look()
            if was_damaged and entry.found.damage:
                path = entry.found.path
                names = (path.with_name(f"{path.name}.damaged-{number}") for number in count(1))
                with naming(path):
                    path.rename(next(name for name in names if not os.path.lexists(name)))
            entry.error = None
            self._look()
            self._touch(entry)
            if sound := self._sounds.pop(entry, None):
                sound.close()

    def sound(self, entry: Entry) -> Sound:
        with self._lock:
            if entry not in self._sounds:
                self._sounds[entry] = Sound(self._song(entry))
            self._sounds.move_to_end(entry)
            if len(self._sounds) > _OPEN_SOUNDS:
                self._sounds.popitem(last=False)[1].close()
            return self._sounds[entry]

    def _song(self, entry: Entry) -> Path:
        """The file that holds the entry's sound at this moment."""
        if not entry.is_gone and stamp(entry.found.song) != entry.found.stamp:
            self._look()
        if entry.is_gone:
            raise Conflict("the file was removed, or holds another sound now")
        return entry.found.song

    def _curves(self, entry: Entry) -> Curves:
        return analyst.kept_curves(self._song(entry), self._tracker.model)

    def _read(self, entry: Entry) -> Saved:
        match read_file(entry.found.path):
            case [Saved(result=Beats()) as saved]:
                return saved
        raise JaxbeatError(f"{entry.found.path}: is no longer the beats of one song")

    def _unchanged(self, entry: Entry, shown: str) -> Saved:
        self._song(entry)
        saved = self._read(entry)
        if revision(version_of(saved)) != shown:
            raise Conflict("this song was changed in another tab, or by another program")
        return saved

    def _save(self, entry: Entry, version: Version, others: dict[str, Any]) -> None:
        sound = version.result.fingerprint
        with suppress(JaxbeatError):  # earlier releases stored none
            sound = sound or str(of_file(entry.found.song))
        said = {SAID: msgspec.to_builtins(version.said)}
        self._write(entry, replace(version.result, fingerprint=sound), others | said)

    def _write(self, entry: Entry, result: Beats, others: dict[str, Any]) -> None:
        path, song = entry.found.path, entry.found.song
        write_bytes(path, json_line(replace(result, file=str(song)), path, others))
        self._folders.wrote(path)

    def _state(self, entry: Entry, tab: str = "") -> dict[str, Any]:
        """What a correction can change. The song's row is brought up to date too."""
        saved, before = self._read(entry), entry.row()
        entry.describe(saved)
        if entry.row() != before:
            self._touch(entry)
        values, said = saved.result.to_dict(), version_of(saved).said
        history = _history(entry, entry.summary["revision"], tab)
        return {
            "result": {k: v for k, v in values.items() if k not in ("onsets", "fingerprint")},
            "revision": entry.summary["revision"],
            "settled": joined(said.known, *said.kept),
            "scores": entry.scores,
            "row": entry.row(),
            "undo": len(history.before),
            "redo": len(history.after),
        }

    def _touch(self, entry: Entry) -> None:
        self._clock += 1
        entry.changed = self._clock

    def _watch(self) -> None:
        took = 0.0
        while not self._closed.wait(max(_LOOK_SECONDS, 20 * took)):
            start = time.thread_time()
            has_changed, took = self._folders.has_changed(), time.thread_time() - start
            with self._lock, suppress(JaxbeatError, OSError):  # files may still be on the move
                if has_changed and not self._closed.is_set():
                    self._look()

    def _look(self) -> None:
        """Make the entries agree with the folders. Each follows its sound."""
        songs = self._folders.find()
        labels = reference.for_songs(self._labels, songs) if self._labels else {}
        left = [entry for entry in self.entries if not entry.is_gone]
        for found, old in zip(songs, _matched(songs, left), strict=True):
            entry = old or Entry(found)
            before, is_news = (entry.row(), entry.labels), entry.found.saved is not found.saved
            entry.was_analysed &= entry.found.stamp == found.stamp
            entry.found, entry.labels = found, labels.get(found.song)
            if not old or is_news or not found.saved or entry.labels != before[1]:
                entry.describe(found.saved)
            if not old:
                self.entries.append(entry)
            if not old or (entry.row(), entry.labels) != before:
                self._touch(entry)
        present = set(map(id, songs))
        for entry in left:
            if id(entry.found) not in present:
                entry.is_gone = True
                self._touch(entry)
        due = (e for e in self.entries if not (e.summary or e.problem or e is self._in_hand))
        self._waiting = deque(e for e in dict.fromkeys([*self._waiting, *due]) if not e.is_gone)
        self._lock.notify_all()

    def _hurry(self, entry: Entry) -> None:
        if entry is not self._in_hand:
            if entry in self._waiting:
                self._waiting.remove(entry)
            self._waiting.appendleft(entry)
            self._lock.notify_all()

    def _analyse_all(self) -> None:
        while True:
            with self._lock:
                self._lock.wait_for(lambda: self._waiting or self._closed.is_set())
                if self._closed.is_set():
                    return
                entry = self._in_hand = self._waiting.popleft()
                found = entry.found
            try:
                self._take(entry, found, self._analyse(found.song, self._tracker.model))
            except Exception as error:  # whatever it is, the page shows it and the rest go on
                is_ours = isinstance(error, JaxbeatError)
                if stamp(found.song) == found.stamp:
                    entry.error = str(error) if is_ours else f"{found.song}: {error!r}"
            with self._lock:
                self._in_hand = None
                self._touch(entry)
                self._lock.notify_all()

    def _take(self, entry: Entry, found: Found, heard: Heard) -> None:
        """A result is never replaced: of a song that has one, only activations were wanted."""
        with self._lock:
            if self._closed.is_set() or entry.is_gone or stamp(found.song) != found.stamp:
                return
            analyst.keep_curves(found.song, self._tracker.model, heard.curves)
            if heard.result.fingerprint:
                remember(found.song, found.stamp, heard.result.fingerprint)
            entry.warning, entry.was_analysed = heard.warning, True
            if not os.path.lexists(entry.found.path):
                self._write(entry, heard.result, {})
            self._state(entry)


def _history(entry: Entry, revision: str, tab: str) -> History:
    """Empty once another tab or program has changed the song."""
    is_own = (entry.history.tab, entry.history.revision) == (tab, revision)
    return entry.history if is_own else History()


def _matched(songs: list[Found], entries: list[Entry]) -> list[Entry | None]:
    """For each song, the entry that stands for its sound: by an untouched file, or its result."""
    untouched = {(entry.found.song, entry.found.stamp): entry for entry in entries}
    matched = [untouched.pop((found.song, found.stamp), None) for found in songs]
    by_sound = {entry.fingerprint: entry for entry in untouched.values() if entry.fingerprint}
    return [
        entry or (by_sound.pop(found.saved.result.fingerprint, None) if found.saved else None)
        for found, entry in zip(songs, matched, strict=True)
    ]

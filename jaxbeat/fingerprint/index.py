"""Find a recording among many, without comparing it with each."""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from jaxbeat.fingerprint.marks import Fingerprint
from jaxbeat.fingerprint.matching import NEAR, PADDING_SECONDS, same_recording

_MOST_HITS = 256  # of one mark. This bounds the work for a clip, however many there are
_FEW_MARKS = 40  # of so few different ones, bits that differ in one place are looked up too
_FLIPS = np.array([0, *(1 << bit for bit in range(24))], np.uint32)
_OFFSETS = 2**32  # packs a clip's number and an offset into one integer


class Index:
    """Looks up marks by their bits, and compares the clips in which two fall at one offset."""

    def __init__(self, fingerprints: Iterable[Fingerprint]) -> None:
        self._places: dict[Fingerprint, list[int]] = {}
        for place, fingerprint in enumerate(fingerprints):
            self._places.setdefault(fingerprint, []).append(place)
        self._clips = list(self._places)
        marks = [clip.marks for clip in self._clips]
        bits = np.concatenate([np.zeros(0, np.uint32), *(each.bits for each in marks)])
        where = [number * _OFFSETS + each.times for number, each in enumerate(marks)]
        order = np.argsort(bits, kind="stable")
        self._bits, self._where = bits[order], np.concatenate([np.zeros(0, int), *where])[order]

    def matches(self, fingerprint: Fingerprint) -> list[int]:
        """The places, ascending, of those that are of the same recording, however it was cut."""
        clips = {
            clip
            for clip, offset in self._candidates(fingerprint)
            if same_recording(clip, fingerprint, offset)
        }
        return sorted(place for clip in clips for place in self._places[clip])

    def _candidates(self, fingerprint: Fingerprint) -> Iterator[tuple[Fingerprint, int]]:
        """Clips, with the offset at which most of their marks have the same bits."""
        numbers, offsets = np.divmod(votes := self._votes(fingerprint), _OFFSETS)
        offsets -= _OFFSETS // 2
        support = np.searchsorted(votes, votes + NEAR, "right") - np.arange(len(votes))
        (best,) = np.nonzero(support > 1)
        best = best[np.argsort(-support[best], kind="stable")]
        for at in best[np.unique(numbers[best], return_index=True)[1]]:
            yield self._clips[numbers[at]], int(offsets[at + support[at] // 2])
        # In a loop, the most votes need not go to the true offset. A plain copy's is zero.
        for number in np.unique(numbers[np.abs(offsets) <= NEAR]):
            if abs(self._clips[number].duration - fingerprint.duration) <= PADDING_SECONDS:
                yield self._clips[number], 0

    def _votes(self, fingerprint: Fingerprint) -> NDArray[np.int64]:
        """A clip's number and an offset for each pair of marks with the same bits, sorted."""
        times, bits = fingerprint.marks
        if len(np.unique(bits)) < _FEW_MARKS:
            times, bits = np.repeat(times, len(_FLIPS)), (bits[:, None] ^ _FLIPS).ravel()
        first = np.searchsorted(self._bits, bits)
        counts = np.minimum(np.searchsorted(self._bits, bits, "right") - first, _MOST_HITS)
        hits = np.repeat(first + counts - np.cumsum(counts), counts) + np.arange(counts.sum())
        return np.sort(self._where[hits] - np.repeat(times, counts) + _OFFSETS // 2)


def groups(fingerprints: Iterable[Fingerprint]) -> list[int]:
    """For each, the first place of its recording. Two excerpts of a third clip join its group."""
    clips = list(fingerprints)
    index, firsts = Index(clips), list(range(len(clips)))

    def first(place: int) -> int:
        while firsts[place] != place:
            place = firsts[place]
        return place

    for clip in dict.fromkeys(clips):
        joined = {first(place) for place in index.matches(clip)}
        lowest = min(joined, default=0)
        for place in joined:
            firsts[place] = lowest
    return [first(place) for place in range(len(clips))]

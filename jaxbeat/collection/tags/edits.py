"""A change to a file, as the few places where its bytes differ."""

from mmap import mmap
from typing import BinaryIO, NamedTuple

_BLOCK_BYTES = 2**22


class Unsafe(Exception):
    """Why a song is left alone."""


class Edit(NamedTuple):
    """The bytes from `start` to `end` become `new`."""

    start: int
    end: int
    new: bytes

    @property
    def growth(self) -> int:
        return len(self.new) - (self.end - self.start)


def write_edited(content: mmap, edits: list[Edit], target: BinaryIO) -> None:
    at = 0
    for start, end, new in [*sorted(edits), Edit(len(content), len(content), b"")]:
        for block in range(at, start, _BLOCK_BYTES):
            target.write(content[block : min(block + _BLOCK_BYTES, start)])
        target.write(new)
        at = end


def bpm_text(bpm: float, *, whole: bool) -> str:
    return f"{round(bpm, 0 if whole else 2):g}"

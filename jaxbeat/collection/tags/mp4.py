"""The BPM in an MP4 file, which is a tree of boxes: each a size, a name and a body."""

from collections.abc import Iterator, Sequence
from mmap import mmap
from typing import NamedTuple

import numpy as np

from jaxbeat.collection.tags.edits import Edit, Unsafe, bpm_text

_TO_TAGS = (b"moov", b"udta", b"meta", b"ilst")
_TO_TABLES = (b"moov", b"trak", b"mdia", b"minf", b"stbl")
_OFFSET_TYPES = {b"stco": ">u4", b"co64": ">u8"}  # the tables of where the sound lies in the file
_TEXT, _INTEGER = 1, 21


class Box(NamedTuple):
    name: bytes
    start: int
    body: int
    end: int


def in_mp4(content: mmap, bpm: float) -> list[Edit]:
    file = Box(b"", 0, 0, len(content))
    if any(_below(content, file, [b"mfra"])):
        raise Unsafe("it is stored in fragments, whose index would no longer fit")
    parents = [file]
    for name in _TO_TAGS:
        if (child := next(_below(content, parents[-1], [name]), None)) is None:
            break
        parents.append(child)
    children = list(_children(content, parents[-1]))
    missing = _TO_TAGS[len(parents) - 1 :]
    new = _box(b"tmpo", _value(_INTEGER, round(bpm).to_bytes(2)))
    for name in reversed(missing):
        handler = bytes(4) + _box(b"hdlr", bytes(8) + b"mdirappl" + bytes(9))
        new = _box(name, handler + new if name == b"meta" else new)
    end = children[-1].end if children else parents[-1].body
    edits = [Edit(end, end, new), *_older_bpms(content, children, bpm)]
    growth = sum(edit.growth for edit in edits)
    sizes = [_resized(content, box, growth) for box in parents[1:]]
    return [*edits, *sizes, *_moved_offsets(content, file, end, growth)]


def _older_bpms(content: mmap, tags: list[Box], bpm: float) -> Iterator[Edit]:
    """Mixxx keeps a BPM of its own, with decimals, and prefers it."""
    mixxx = _box(b"mean", bytes(4) + b"com.apple.iTunes") + _box(b"name", bytes(4) + b"BPM")
    for name, start, body, end in tags:
        if name == b"tmpo":
            yield Edit(start, end, b"")
        elif name == b"----" and content[body:end].startswith(mixxx):
            text = bpm_text(bpm, whole=False).encode()
            yield Edit(start, end, _box(name, mixxx + _value(_TEXT, text)))


def _moved_offsets(content: mmap, file: Box, after: int, growth: int) -> Iterator[Edit]:
    for name, dtype in _OFFSET_TYPES.items():
        for table in _below(content, file, [*_TO_TABLES, name]):
            first = table.body + 8  # after a version and a count
            offsets = np.frombuffer(content[first : table.end], dtype).astype(np.int64)
            yield Edit(
                first, table.end, (offsets + growth * (offsets >= after)).astype(dtype).tobytes()
            )


def _resized(content: mmap, box: Box, growth: int) -> Edit:
    is_long = content[box.start : box.start + 4] == (1).to_bytes(4)
    at, width = (box.start + 8, 8) if is_long else (box.start, 4)
    return Edit(at, at + width, (box.end - box.start + growth).to_bytes(width))


def _below(content: mmap, parent: Box, names: Sequence[bytes]) -> Iterator[Box]:
    for child in _children(content, parent):
        if child.name == names[0]:
            yield from _below(content, child, names[1:]) if names[1:] else [child]


def _children(content: mmap, parent: Box) -> Iterator[Box]:
    at = parent.body + (4 if parent.name == b"meta" else 0)  # which starts with a version
    while at + 8 <= parent.end:
        size, body = int.from_bytes(content[at : at + 4]) or parent.end - at, at + 8
        if size == 1:
            size, body = int.from_bytes(content[body : body + 8]), body + 8
        if not body <= at + size <= parent.end:
            raise Unsafe("the sizes in its header do not add up")
        yield Box(content[at + 4 : at + 8], at, body, at + size)
        at += size


def _box(name: bytes, body: bytes) -> bytes:
    return (8 + len(body)).to_bytes(4) + name + body


def _value(kind: int, value: bytes) -> bytes:
    return _box(b"data", kind.to_bytes(4) + bytes(4) + value)

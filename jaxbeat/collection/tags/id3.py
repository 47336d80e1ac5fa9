"""The BPM in an ID3v2 tag, which starts an MP3 file and is a chunk of a WAV or AIFF file."""

import re
from mmap import mmap
from typing import Literal

from jaxbeat.collection.tags.edits import Edit, Unsafe, bpm_text

_HEADER_BYTES = 10
_UNSYNCHRONISED = 0x80  # a flag: a zero byte was put after each 0xFF
_EXTENDED_OR_FOOTER = 0x50
_LATIN_1, _UTF_16 = b"\0", b"\1"
_FRAME_NAME = re.compile(rb"[A-Z0-9]{3}")
# From FFmpeg's names.
_FRAMES = {
    "title": b"TIT2",
    "artist": b"TPE1",
    "author": b"TPE1",
    "album": b"TALB",
    "date": b"TYER",
    "track": b"TRCK",
    "genre": b"TCON",
    "comment": b"COMM",
}


def in_mp3(content: mmap, bpm: float, shown: dict[str, str]) -> list[Edit]:
    """`shown` are the tags that players show so far, by FFmpeg's names."""
    end = tag_bytes(content)
    return [Edit(0, end, _with_bpm(content[:end] or _first_tag(shown), bpm))]


def in_chunk(content: mmap, bpm: float, shown: dict[str, str]) -> list[Edit]:
    order: Literal["little", "big"] = "little" if content[:4] == b"RIFF" else "big"
    stated_end = 8 + int.from_bytes(content[4:8], order)
    at, name, old = 12, b"id3 " if order == "little" else b"ID3 ", b""
    while at + 8 <= stated_end <= len(content):
        end = at + 8 + int.from_bytes(content[at + 4 : at + 8], order)
        if content[at : at + 4].lower() == b"id3 ":
            name, old = content[at : at + 4], content[at + 8 : end]
            break
        at = end + end % 2
    if not old:
        if at not in (stated_end, stated_end + 1):
            raise Unsafe("the sizes in its header do not add up")
        end = at
    tag = _with_bpm(old or _first_tag(shown), bpm)
    # Chunks start at even places, but some programs leave out the filling byte after the last.
    start = min(at, stated_end)
    chunk = bytes(at - start) + name + len(tag).to_bytes(4, order) + tag + bytes(len(tag) % 2)
    edit = Edit(start, min(end + end % 2, stated_end), chunk)
    return [Edit(4, 8, (stated_end - 8 + edit.growth).to_bytes(4, order)), edit]


def tag_bytes(content: mmap | bytes) -> int:
    """The length of the tag that `content` starts with, or 0."""
    return _HEADER_BYTES + _from_syncsafe(content[6:10]) if content[:3] == b"ID3" else 0


def _with_bpm(tag: bytes, bpm: float) -> bytes:
    """The tag in its own version, with a new first frame, and without older BPM frames."""
    end = tag_bytes(tag)
    if not 0 < end <= len(tag) or tag[3] not in (2, 3, 4) or tag[5] & _EXTENDED_OR_FOOTER:
        raise Unsafe("its ID3 tag is damaged, or has an extended header or a footer")
    version, flags, frames = tag[3], tag[5], tag[_HEADER_BYTES:end]
    if version < 4 and flags & _UNSYNCHRONISED:  # then the frames' sizes leave those zeros out
        flags, frames = flags - _UNSYNCHRONISED, frames.replace(b"\xff\0", b"\xff")
    name = b"TBP" if version == 2 else b"TBPM"
    width, header = len(name), 6 if version == 2 else 10
    kept, at = [_frame(name, _LATIN_1 + bpm_text(bpm, whole=True).encode())], 0
    while _FRAME_NAME.match(frames, at):
        size = frames[at + width : at + 2 * width]
        after = at + header + (_from_syncsafe(size) if version == 4 else int.from_bytes(size))
        if frames[at : at + width] != name:
            kept.append(frames[at:after])
        at = after
    return _tag(tag[3:5], flags, b"".join(kept) + frames[at:]) + tag[end:]


def _first_tag(shown: dict[str, str]) -> bytes:
    """Players ignore older kinds of tag once there is an ID3v2 tag, so it repeats their text."""
    frames = {}
    for key, name in _FRAMES.items():
        text = shown.get(key, "")
        if not text or re.search("[\ud800-\udfff\ufffd]", text):  # of an unknown code page
            continue
        if name == b"COMM":  # in no language, and without a description
            frames[name] = _UTF_16 + b"XXX" + "\0".encode("utf-16") + text.encode("utf-16")
        elif name != b"TYER" or re.fullmatch(r"\d{4}", text):
            frames[name] = _UTF_16 + text.encode("utf-16")
    return _tag(b"\3\0", 0, b"".join(_frame(name, body) for name, body in frames.items()))


def _tag(version: bytes, flags: int, frames: bytes) -> bytes:
    size = [len(frames) >> shift & 0x7F for shift in (21, 14, 7, 0)]
    return b"ID3" + version + bytes([flags, *size]) + frames


def _frame(name: bytes, body: bytes) -> bytes:
    """Of version 2.2 if the name has three letters. Below 128 bytes, 2.4 is written as 2.3 is."""
    flags = bytes(2) if len(name) == 4 else b""
    return name + len(body).to_bytes(len(name)) + flags + body


def _from_syncsafe(size: bytes) -> int:
    return sum(byte << 7 * place for place, byte in enumerate(reversed(size)))

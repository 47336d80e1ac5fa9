"""The BPM in a Vorbis comment, which is a block of a FLAC file and a packet of an Ogg file."""

import io
import re
from mmap import mmap

from mutagen.ogg import OggPage

from jaxbeat.collection.tags.edits import Edit, Unsafe, bpm_text
from jaxbeat.collection.tags.id3 import tag_bytes

_COMMENT_BLOCK, _LAST_BLOCK = 4, 0x80
_NO_COMMENTS = bytes(8)
_PACKET_START = re.compile(rb"\x03vorbis|OpusTags")
# Mixxx writes TEMPO, which others use for words such as Allegro.
_BPM = re.compile(rb"(?is)BPM=.*|(?P<mixxx>TEMPO=)[\d., ]*")


def in_flac(content: mmap, bpm: float) -> list[Edit]:
    at = tag_bytes(content) + len(b"fLaC")
    while at + 4 <= len(content):
        kind, end = content[at], at + 4 + int.from_bytes(content[at + 1 : at + 4])
        if kind & ~_LAST_BLOCK == _COMMENT_BLOCK:
            return [Edit(at, end, _block(kind, content[at + 4 : end], bpm))]
        if kind & _LAST_BLOCK:
            new = _block(_COMMENT_BLOCK | _LAST_BLOCK, _NO_COMMENTS, bpm)
            return [Edit(at, at + 1, bytes([kind - _LAST_BLOCK])), Edit(end, end, new)]
        at = end
    raise Unsafe("its header is damaged")


def in_ogg(content: mmap, bpm: float) -> list[Edit]:
    """The comments are the second packet. Later pages may need new numbers, so all may change."""
    file = io.BytesIO(content)
    first, pages = OggPage(file), list[OggPage]()
    while not (pages and (pages[-1].complete or len(pages[-1].packets) > 1)):
        if (page := OggPage(file)).serial == first.serial:
            pages.append(page)
    packet, *others = OggPage.to_packets(pages)
    if start := _PACKET_START.match(packet):
        packet = start[0] + _with_bpm(packet[start.end() :], bpm)
    else:
        packet = _block(packet[0], packet[4:], bpm)
    OggPage.replace(file, pages, OggPage.from_packets([packet, *others], pages[0].sequence))
    return [Edit(0, len(content), file.getvalue())]


def _block(kind: int, comments: bytes, bpm: float) -> bytes:
    new = _with_bpm(comments, bpm)
    return bytes([kind]) + len(new).to_bytes(3) + new


def _with_bpm(comments: bytes, bpm: float) -> bytes:
    """A vendor's name, a count, and as many `NAME=text`. Whatever follows them is kept."""
    source, text = io.BytesIO(comments), bpm_text(bpm, whole=False).encode()

    def number() -> int:
        if (value := int.from_bytes(source.read(4), "little")) > len(comments):
            raise Unsafe("its tags are damaged")
        return value

    def counted(count: int, value: bytes) -> bytes:
        return count.to_bytes(4, "little") + value

    vendor, entries = source.read(number()), []
    for entry in [source.read(number()) for _ in range(number())]:
        if not (old := _BPM.fullmatch(entry)):
            entries.append(entry)
        elif old["mixxx"]:
            entries.append(old["mixxx"] + text)
    entries.append(b"BPM=" + text)
    listed = b"".join(counted(len(entry), entry) for entry in entries)
    return counted(len(vendor), vendor) + counted(len(entries), listed) + source.read()

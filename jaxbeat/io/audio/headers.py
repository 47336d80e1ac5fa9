"""What a file's first and last bytes say, where the decoders do not pass it on.

FFmpeg does not tell a stated length from one that it guessed, and for a WAV, WMA or Ogg file that
is cut short it reports what is left. So the announced sizes are read here.
"""

import os
from typing import BinaryIO, Literal

_PLAYLISTS = (b"#EXTM3U", b"ffconcat", b"[playlist]", b"<ASX", b"<asx")
_UNCOMPRESSED = (b"RIFF", b"RIFX", b"RF64", b"riff", b"FORM", b".snd", b"dns.", b"caff", b"NIST")
# A program writing to a pipe cannot go back to fill in a size, and leaves one near 2 or 4 GB.
_PLACEHOLDER_SIZE = 0x7F00_0000
_ASF_HEADER = bytes.fromhex("3026b2758e66cf11")
_ASF_PROPERTIES = bytes.fromhex("a1dcab8c47a9cf118ee400c00c205365")
_LONGEST_OGG_PAGE = 65_307
_OGG_SERIAL = slice(14, 18)


def is_playlist(file: BinaryIO) -> bool:
    return _read(file, 0, 32).lstrip(b"\xef\xbb\xbf \r\n").startswith(_PLAYLISTS)


def suits_libsndfile(file: BinaryIO) -> bool:
    """Whether libsndfile can be trusted to read all of the file.

    It stops silently at the length it expects: early in an MP3 without a Xing header, in a FLAC
    file with a wrong header, and after the first link of a chained Ogg file.
    """
    head = _read(file, 0, 27)
    if head.startswith(b"OggS"):
        page = _closing_ogg_page(file)
        return page is not None and page[_OGG_SERIAL] == head[_OGG_SERIAL]
    return _read(file, _id3_bytes(file), 4) in _UNCOMPRESSED


def is_cut_short(file: BinaryIO) -> bool:
    """Whether a WAV, AIFF, AU, WMA, Ogg or MP3 file lacks bytes that it announces."""
    head = _read(file, 0, 12)
    if head.startswith(b"OggS"):
        return _closing_ogg_page(file) is None
    if head.startswith((b"RIFF", b"RIFX", b"FORM")):
        order: Literal["little", "big"] = "little" if head.startswith(b"RIFF") else "big"
        announced = int.from_bytes(head[4:8], order)
    elif head.startswith(b"RF64"):
        return int.from_bytes(_read(file, 20, 8), "little") > _size(file)
    elif head.startswith(b"riff"):
        announced = int.from_bytes(_read(file, 16, 8), "little")
    elif head.startswith(_ASF_HEADER):
        _, _, properties = _read(file, 0, 2**20).partition(_ASF_PROPERTIES)
        announced = int.from_bytes(properties[24:32], "little")
    elif head.startswith(b".snd"):
        announced = int.from_bytes(head[8:12], "big")
    else:
        announced = xing_bytes(file)
    # Writers disagree on whether the size counts the header.
    return _size(file) + 64 < announced < _PLACEHOLDER_SIZE


def has_vbri_frame(file: BinaryIO) -> bool:
    """Whether an MP3 starts with Fraunhofer's header, which FFmpeg skips without a word."""
    return _read(file, _id3_bytes(file) + 36, 4) == b"VBRI"


def _id3_bytes(file: BinaryIO) -> int:
    """The size of the tag that comes before the audio, or 0."""
    head = _read(file, 0, 10)
    if not head.startswith(b"ID3"):
        return 0
    return 10 + sum(byte << 7 * place for place, byte in enumerate(reversed(head[6:10])))


def xing_bytes(file: BinaryIO) -> int:
    """The size in an MP3's Xing header, or 0."""
    frame = _read(file, _id3_bytes(file), 64)
    at = max(frame.find(b"Xing"), frame.find(b"Info"))
    has_frames_and_bytes = at >= 0 and int.from_bytes(frame[at + 4 : at + 8], "big") & 3 == 3
    if not (frame.startswith(b"\xff") and has_frames_and_bytes):
        return 0
    return int.from_bytes(frame[at + 12 : at + 16], "big")


def _closing_ogg_page(file: BinaryIO) -> bytes | None:
    """The last page, if it is whole and marks the end of its stream."""
    tail = _read(file, max(_size(file) - _LONGEST_OGG_PAGE, 0), _LONGEST_OGG_PAGE)
    page = tail[max(tail.rfind(b"OggS\0"), 0) :]
    if not page.startswith(b"OggS") or len(page) < 27:
        return None
    body = 27 + page[26]
    return page if page[5] & 4 and len(page) >= body + sum(page[27:body]) else None


def _read(file: BinaryIO, start: int, count: int) -> bytes:
    file.seek(start)
    return file.read(count)


def _size(file: BinaryIO) -> int:
    return file.seek(0, os.SEEK_END)

"""What FFmpeg and mutagen find in a song. Neither has a part in writing its BPM."""

import hashlib
import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import av
import mutagen
from mutagen import aiff, flac, id3, mp3, mp4, oggflac, oggopus, oggvorbis, wave

from jaxbeat.collection.tags.edits import Unsafe, bpm_text
from jaxbeat.io.audio import ffmpeg
from jaxbeat.io.audio.blocks import BadAudio

_WITH_ID3 = {"mp3": mp3.MP3, "wav": wave.WAVE, "aiff": aiff.AIFF}
_OTHERS = {"mov": mp4.MP4, "flac": flac.FLAC}
_IN_OGG = {"vorbis": oggvorbis.OggVorbis, "opus": oggopus.OggOpus, "flac": oggflac.OggFLAC}
_BPM_NAMES = ("tbpm", "tbp", "tmpo", "----:com.apple.itunes:bpm", "bpm")
# mutagen merges, converts or drops some of the ID3 frames that it knows, and keeps others as bytes.
_ONLY_BPM = {"known_frames": {"TBPM": id3.TBPM, "TBP": id3.TBP}, "load_v1": False}


def format_of(song: Path) -> str:
    """FFmpeg's name for it."""
    return _format_and_reader(song)[0]


def stated_bpms(song: Path) -> list[str]:
    """The different texts of its BPM tags. Programs write 0 for a tempo that they do not know."""
    texts = (value for name, value in _tags(song) if _is_bpm(name, value))
    return list(dict.fromkeys(text for text in texts if text.strip("0., ")))


def agree(stated: list[str], bpm: float) -> bool:
    """Whether there are BPM tags, and each gives this tempo, whole or with hundredths."""
    return bool(stated) and set(stated) <= {bpm_text(bpm, whole=whole) for whole in (True, False)}


def shown_tags(song: Path) -> dict[str, str]:
    with _opened(song) as (container, _):
        return dict(container.metadata)


def check(song: Path, copy: Path, bpm: float) -> None:
    """Refuse a copy that lacks the BPM, or does not hold all else that the song does."""
    before = _holdings(song)
    try:
        after, stated = _holdings(copy), stated_bpms(copy)
    except Unsafe:
        raise Unsafe("tagging would make it unreadable") from None
    if lost := [name for name in before if before[name] != after.get(name)]:
        raise Unsafe(f"tagging would change its {lost[0]}")
    if not agree(stated, bpm):
        raise Unsafe("other programs would not find the new BPM in it")


def _holdings(song: Path) -> dict[str, list[Any]]:
    """All but the BPM, under names that a message can give."""
    held = defaultdict(list)
    with _opened(song) as (container, _):
        digests: dict[int, Any] = defaultdict(hashlib.sha256)
        for packet in container.demux():
            digest = digests[packet.stream.index]
            digest.update(repr((packet.pts, packet.duration, packet.size)).encode())
            digest.update(bytes(packet))
        tags = list(container.metadata.items())
        for stream in container.streams:
            name = {"audio": "sound", "video": "picture"}.get(stream.type, stream.type)
            setup = stream.codec_context and stream.codec_context.extradata
            held[name].append((setup, digests[stream.index].digest()))
            tags += stream.metadata.items()
    for reader, found in ("FFmpeg", tags), ("mutagen", _tags(song)):
        for name, value in found:
            if not _is_bpm(name, value):
                held[f"tag {name!r}, as {reader} reads it"].append(value)
    return held


def _tags(song: Path) -> list[tuple[str, Any]]:
    """Each value with its name; an ID3 frame as its bytes."""
    name, reader = _format_and_reader(song)
    try:
        tags = reader(song, **_ONLY_BPM if name in _WITH_ID3 else {}).tags
    except mutagen.MutagenError as error:
        raise Unsafe(f"its tags cannot be read: {error}") from None
    if isinstance(tags, id3.ID3):
        width = 3 if tags.version < (2, 3) else 4
        bpms = [("TBPM", text) for frame in tags.getall("TBPM") for text in frame.text]
        return bpms + [(frame[:width].decode("latin-1"), frame) for frame in tags.unknown_frames]
    return [
        (name, _as_text(value) if name.lower() in _BPM_NAMES else value)
        for name, values in (tags or {}).items()
        for value in (values if isinstance(values, list) else [values])
    ]


def _as_text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _is_bpm(name: str, value: Any) -> bool:
    if not isinstance(value, str):
        return False
    is_mixxx = name.lower() == "tempo" and re.fullmatch(r"[\d., ]*", value)
    return name.lower() in _BPM_NAMES or bool(is_mixxx)


def _format_and_reader(song: Path) -> tuple[str, Any]:
    with _opened(song) as (container, stream):
        name, codec = container.format.name.partition(",")[0], stream.codec_context.codec
        reader = (_WITH_ID3 | _OTHERS | {"ogg": _IN_OGG.get(codec.canonical_name)}).get(name)
    if reader is None:
        raise Unsafe("it is not MP3, M4A, FLAC, Ogg, Opus, AIFF or WAV")
    return name, reader


@contextmanager
def _opened(song: Path) -> Iterator[tuple[Any, Any]]:
    try:
        with ffmpeg.opened(song, tag_errors="surrogateescape") as opened:
            yield opened
    except BadAudio as error:
        raise Unsafe(f"it {error}") from None
    except (av.FFmpegError, IndexError):  # the last, if a stream appeared after the header
        raise Unsafe("it cannot be read to its end") from None

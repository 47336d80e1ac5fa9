"""Compressed audio and the sound of videos, through the FFmpeg libraries inside PyAV."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from itertools import chain, groupby
from pathlib import Path
from typing import Any

import av
import numpy as np

from jaxbeat.io.audio import headers
from jaxbeat.io.audio.blocks import BadAudio, Block, TooLong, block_frames, to_float
from jaxbeat.io.audio.lead_in import lead_in
from jaxbeat.io.audio.video_clock import with_gaps
from jaxbeat.io.limits import MAX_SECONDS

# Self-contained formats only, and no protocol at all: FFmpeg sees the one open file we hand it.
_OPTIONS = {
    "protocol_whitelist": "none",
    "format_whitelist": "aac,ac3,aiff,amr,ape,asf,au,avi,caf,dsf,dts,eac3,flac,flv,iff,loas,"
    "matroska,mov,mp3,mpc,mpc8,mpeg,mpegts,mxf,nut,ogg,rm,shn,tak,truehd,tta,voc,w64,wav,wv",
}
# Older PyAV refuses a file whose tags are not UTF-8, unless told otherwise; 19 dropped the option.
_IS_STRICT_ABOUT_TAGS = int(av.__version__.split(".")[0]) < 19
# Formats that state their length; for the others FFmpeg guesses it from the bit rate.
_STATE_LENGTH = ("flac", "matroska", "mov", "ape", "tta", "wv")
# A header may understate the length. Once this much is decoded, the rest is measured, so that a
# file over the limit is refused early.
_MEASURE_AFTER_SECONDS = 900


def decode(path: Path, warn: Callable[[str], None]) -> Iterator[Block]:
    with opened(path) as (container, stream):
        unwanted = lead_in(container, stream).inferred
    for samples, rate in _decoded(path, unwanted, warn):
        if (wanted := samples[:, round(unwanted * rate) :]).size:
            yield Block(wanted, rate)
        unwanted = 0


def _decoded(path: Path, lead_in: float, warn: Callable[[str], None]) -> Iterator[Block]:
    with opened(path) as (container, stream):
        stated = _stated_seconds(container, stream)
        measured = stated > MAX_SECONDS
        if measured:
            # A file with room for a day at 8 kb/s is believed: measuring it would take too long.
            if path.stat().st_size > 1000 * MAX_SECONDS:
                raise TooLong
            _refuse_if_too_long(path)
        seconds = 0.0
        frames = _frames(container, stream, warn)
        if film := _film(container):
            played = with_gaps(frames, film, lead_in)
            frames = (one for gap, frame in played for one in chain(_silence(frame, gap), [frame]))
        for block in _blocks(frames):
            seconds += block.samples.shape[1] / block.rate
            if seconds > MAX_SECONDS + 1:
                raise TooLong
            if seconds > _MEASURE_AFTER_SECONDS and not measured:
                _refuse_if_too_long(path)
                measured = True
            yield block
        # Other lengths include the encoder's padding, but FLAC's is exact.
        slack = 0.001 if container.format.name == "flac" else 0.5
        if 0 < seconds < stated - slack:
            warn(f"is damaged or cut short: only {seconds:.1f} of {stated:.1f} s could be read")


def stated_duration(path: Path) -> float | None:
    """The sound's seconds, without decoding it; None if the file does not say."""
    with suppress(BadAudio, OSError), opened(path) as (container, stream), path.open("rb") as file:
        is_counted = container.format.name in ("wav", "aiff", "ogg") or headers.xing_bytes(file)
        if is_counted and stream.duration:
            return float(stream.duration * stream.time_base)
        return None if _film(container) else _stated_seconds(container, stream) or None
    return None


def read_tags(path: Path) -> dict[str, str]:
    """The file's tags under lower-case names; none if it cannot be opened."""
    try:
        with opened(path) as (container, stream):
            tags = container.metadata
            if container.format.name == "ogg":
                tags = tags | stream.metadata
            return {name.lower(): value for name, value in tags.items()}
    except (BadAudio, OSError):
        return {}


@contextmanager
def opened(path: Path, *, tag_errors: str = "replace") -> Iterator[tuple[Any, Any]]:
    """The container, and the audio stream to play. `tag_errors` is for tags that are not UTF-8."""
    lenient: dict[str, Any] = {"metadata_errors": tag_errors} if _IS_STRICT_ABOUT_TAGS else {}
    # Opened again by descriptor, the file has no name whose extension could mislead FFmpeg.
    with path.open("rb") as named, open(named.fileno(), "rb", closefd=False) as file:
        try:
            container = av.open(file, "r", container_options=_OPTIONS, **lenient)
        except (av.FFmpegError, OSError) as error:
            raise BadAudio("cannot be decoded: not audio, or damaged or cut short") from error
        with container:
            if not container.streams.audio:
                raise BadAudio("has no audio stream")
            playable = [stream for stream in container.streams.audio if stream.codec_context]
            if not playable:
                raise BadAudio("cannot be decoded: its audio codec is unknown or encrypted")
            default = av.stream.Disposition.default
            yield container, max(playable, key=lambda stream: default in stream.disposition)


def _film(container: Any) -> Any:
    """The stream of moving pictures, if there is one. Cover art is none."""
    cover = av.stream.Disposition.attached_pic
    return next((each for each in container.streams.video if cover not in each.disposition), None)


def _stated_seconds(container: Any, stream: Any) -> float:
    """The length of the sound according to the header, or 0."""
    if not container.format.name.startswith(_STATE_LENGTH):
        return 0.0
    # Only MP4 gives each stream a length of its own, and a picture may outlast its sound.
    has_film = _film(container) is not None
    if stream.duration and (container.format.name.startswith("mov") or not has_film):
        return float(stream.duration * stream.time_base)
    start = float((stream.start_time or 0) * stream.time_base)
    hours, _, rest = stream.metadata.get("DURATION", "").partition(":")  # Matroska's tag
    minutes, _, seconds = rest.partition(":")
    try:
        return 3600 * int(hours) + 60 * int(minutes) + float(seconds) - start
    except ValueError:
        alone = len(container.streams.audio) == 1 and not has_film
        return (container.duration or 0) / av.time_base - start if alone else 0.0


def _refuse_if_too_long(path: Path) -> None:
    """Add up the packets' durations, which is far quicker than decoding them."""
    with opened(path) as (container, stream):
        ticks, limit = 0, int((MAX_SECONDS + 1) / stream.time_base)
        for packet in _packets(container, stream, lambda _: None):
            ticks += packet.duration or 0
            if ticks > limit:
                raise TooLong


def _packets(container: Any, stream: Any, warn: Callable[[str], None]) -> Iterator[Any]:
    try:
        yield from container.demux(stream)
    except av.FFmpegError:
        warn("is damaged or cut short: its end could not be read")
    except IndexError:
        return  # PyAV, at the very end, if a stream appeared after the header


def _frames(container: Any, stream: Any, warn: Callable[[str], None]) -> Iterator[Any]:
    """Decoded frames, with silence in place of damaged packets so that later times hold."""
    last, lost_ticks, has_lost = None, 0, False
    for packet in _packets(container, stream, warn):
        try:
            frames = packet.decode()
        except av.FFmpegError:
            # Not yet a loss: tags after the last frame of an MP3 fail in the same way.
            lost_ticks, has_lost = lost_ticks + (packet.duration or 0), True
            continue
        if frames and has_lost and last is not None:
            warn("is damaged or cut short: parts of it could not be decoded")
            yield from _silence(last, float(lost_ticks * stream.time_base))
        if frames and last is None and _lacks_first_frame(container, stream):
            yield from _silence(frames[0], frames[0].samples / frames[0].rate)
        for last in frames:
            lost_ticks, has_lost = 0, False
            yield last


def _lacks_first_frame(container: Any, stream: Any) -> bool:
    """Decoders drop a WMA file's lead-in, but FFmpeg's encoder makes it one frame too short."""
    is_wma = stream.codec_context.name in ("wmav1", "wmav2")
    return is_wma and container.metadata.get("encoder", "").startswith("Lavf")


def _silence(like: Any, seconds: float) -> Iterator[Any]:
    count = round(min(seconds, MAX_SECONDS) * like.rate)
    for start in range(0, count, 2**16):
        frame = av.AudioFrame(like.format.name, like.layout, min(2**16, count - start))
        frame.rate = like.rate
        for plane in frame.planes:
            plane.update((b"\x80" if like.format.name[0] == "u" else b"\0") * plane.buffer_size)
        yield frame


def _blocks(frames: Iterator[Any]) -> Iterator[Block]:
    # Gathering frames inside FFmpeg takes half the time of making an array of each.
    for (rate, channels, _), run in groupby(
        frames, lambda frame: (frame.rate, frame.layout.nb_channels, frame.format.name)
    ):
        size, queue = block_frames(rate, channels), av.AudioFifo()
        for frame in run:
            frame.pts = None
            queue.write(frame)
            while queue.samples >= size:
                yield _block(queue.read(size))
        if queue.samples:
            yield _block(queue.read())


def _block(frame: Any) -> Block:
    dtype = np.dtype(av.audio.frame.format_dtypes[frame.format.name])
    channels = frame.layout.nb_channels
    if frame.format.is_planar:
        samples = np.stack([np.frombuffer(plane, dtype, frame.samples) for plane in frame.planes])
    else:
        interleaved = np.frombuffer(frame.planes[0], dtype, frame.samples * channels)
        samples = interleaved.reshape(-1, channels).T
    return Block(to_float(samples), frame.rate)

"""Writing a song's BPM tag without harm. Needs mutagen, which the `tags` extra installs.

Tag libraries write back what they understood, which loses the rest. So the BPM is spliced in as
bytes, into a copy. FFmpeg and mutagen then read both files, and the copy takes the song's place
only if they find all else the same.
"""

import mmap
import os
import shutil
import uuid
import zlib
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

import mutagen

from jaxbeat.collection.tags import id3, mp4, readers, vorbis
from jaxbeat.collection.tags.edits import Edit, Unsafe, bpm_text, write_edited
from jaxbeat.collection.tags.readers import agree, stated_bpms
from jaxbeat.errors import JaxbeatError

__all__ = ["Unsafe", "agree", "stated_bpms", "text_to_write", "write_bpm"]


def text_to_write(song: Path, bpm: float) -> str:
    """Only the tags of FLAC and Ogg files hold hundredths."""
    return bpm_text(bpm, whole=readers.format_of(song) not in ("flac", "ogg"))


def write_bpm(song: Path, bpm: float, *, dry_run: bool = False) -> None:
    """Raises `Unsafe`, with the song untouched, if anything else in it would change.

    A dry run makes and checks the copy too, so that it foretells a refusal.
    """
    real = song.resolve()  # a link stays a link
    try:
        before = real.stat()
        if not (before.st_mode & 0o222 and os.access(real, os.W_OK)):
            raise JaxbeatError(f"{song}: is read-only")
        with _name_for_copy(real) as copy:
            _write_copy(real, copy, bpm)
            readers.check(real, copy, bpm)
            now = real.stat()
            if (now.st_mtime_ns, now.st_size) != (before.st_mtime_ns, before.st_size):
                raise Unsafe("another program changed it meanwhile")
            if dry_run:
                return
            if before.st_nlink == 1 and _took_over_access(real, copy):
                copy.replace(real)
            else:
                with ThreadPoolExecutor(1) as thread:  # which Ctrl-C does not cut short
                    thread.submit(_overwrite, real, copy).result()
    except OSError as error:
        raise JaxbeatError(f"{song}: cannot be written: {error.strerror or error}") from None


@contextmanager
def _name_for_copy(song: Path) -> Iterator[Path]:
    """A hidden name beside the song. Copies that a killed run left are removed too."""
    start = f".jaxbeat-{zlib.crc32(os.fsencode(song.name)):08x}-"
    try:
        yield song.with_name(f"{start}{uuid.uuid4().hex}{song.suffix}")
    finally:
        for copy in song.parent.glob(f"{start}*"):
            copy.unlink(missing_ok=True)


def _write_copy(song: Path, copy: Path, bpm: float) -> None:
    with (
        song.open("rb") as source,
        mmap.mmap(source.fileno(), 0, access=mmap.ACCESS_READ) as content,
        copy.open("xb") as target,
    ):
        shutil.copymode(song, copy)
        try:
            edits = _edits(song, content, bpm)
        except (EOFError, OverflowError, ValueError, mutagen.MutagenError) as error:
            raise Unsafe("its header is damaged, or has no room to grow") from error
        write_edited(content, edits, target)
        target.flush()
        os.fsync(target.fileno())  # the only other copy of the song is about to go


def _edits(song: Path, content: mmap.mmap, bpm: float) -> list[Edit]:
    match readers.format_of(song):
        case "mp3":
            return id3.in_mp3(content, bpm, readers.shown_tags(song))
        case "wav" | "aiff":
            return id3.in_chunk(content, bpm, readers.shown_tags(song))
        case "flac":
            return vorbis.in_flac(content, bpm)
        case "ogg":
            return vorbis.in_ogg(content, bpm)
        case _:
            return mp4.in_mp4(content, bpm)


def _took_over_access(song: Path, copy: Path) -> bool:
    """Whether the copy could be given the song's owner, permissions and extended attributes."""
    with suppress(PermissionError):  # only root can give a file away
        if hasattr(os, "chown"):
            os.chown(copy, song.stat().st_uid, song.stat().st_gid)
        shutil.copystat(song, copy)
        os.utime(copy)  # libraries read the tags again when this time changes
        return True
    return False


def _overwrite(song: Path, copy: Path) -> None:
    """Write into the song's own file, which its hard links share.

    This cannot be one step, so until it is done the checked copy stands beside it, in plain sight.
    """
    spare, size = song.with_name(f"tagged-{uuid.uuid4().hex[:8]}{song.suffix}"), song.stat().st_size
    try:  # a full disk must show before anything is overwritten
        with song.open("ab") as end:
            end.write(bytes(max(copy.stat().st_size - size, 0)))
    except OSError:
        os.truncate(song, size)
        raise
    copy.rename(spare)
    try:
        with spare.open("rb") as source, song.open("r+b") as target:
            shutil.copyfileobj(source, target)
            target.truncate()
            target.flush()
            os.fsync(target.fileno())
    except OSError as error:
        cause = f"cannot be written: {error.strerror}; put its whole copy, {spare}, in its place"
        raise JaxbeatError(f"{song}: {cause}") from None
    spare.unlink()

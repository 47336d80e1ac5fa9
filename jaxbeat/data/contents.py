"""What a clip's files hold, whatever they are called: their hash, and the sound's fingerprint."""

import hashlib
import os
import re
from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from jaxbeat import fingerprint
from jaxbeat.cache import cache_folder
from jaxbeat.data.dataset import NO_AUDIO
from jaxbeat.errors import JaxbeatError
from jaxbeat.features import Frontend
from jaxbeat.fingerprint import Fingerprint
from jaxbeat.io.files import naming, write_text
from jaxbeat.run.arrays import path_of

_hash = partial(hashlib.blake2b, digest_size=16)


@dataclass(frozen=True)
class Content:
    digest: str  # of the files that the front end reads
    fingerprint: Fingerprint | None  # None without audio


def content_of(audio: Path, features: Frontend) -> Content:
    digests = [_noted(path) or _hashed(path) for path in _files(audio, features)]
    digest = digests[0] if len(digests) == 1 else _hash(" ".join(digests).encode()).hexdigest()
    return Content(digest, None if audio.suffix == NO_AUDIO else fingerprint.of_file(audio))


def is_known(audio: Path, features: Frontend) -> bool:
    """Whether `content_of` has read these very files before."""
    return all(map(_noted, _files(audio, features)))


def recordings_of(contents: Sequence[Content | None]) -> list[Hashable]:
    """A value for each, which it shares with those of the same recording or the same bytes."""
    sounds = {c.digest: c.fingerprint for c in contents if c and c.fingerprint}
    groups = dict(zip(sounds, fingerprint.groups(sounds.values()), strict=True))
    return [groups.get(c.digest, c.digest) if c else object() for c in contents]


def stamp(path: Path) -> str:
    """Tools can set the time of modification back, but not that of the last change."""
    status = path.stat()
    return f"{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"


def _files(audio: Path, features: Frontend) -> list[Path]:
    arrays = [path_of(audio.with_suffix(NO_AUDIO), part) for part in features.precomputed]
    return [audio, *arrays] if features.of_audio else arrays


def _hashed(path: Path) -> str:
    with naming(path), path.open("rb") as file:
        note, digest = _note(path), hashlib.file_digest(file, _hash).hexdigest()
    with suppress(JaxbeatError):  # a cache that is only readable still serves
        write_text(note, digest)
    return digest


def _noted(path: Path) -> str | None:
    with suppress(OSError, ValueError):
        return digest if re.fullmatch("[0-9a-f]{32}", digest := _note(path).read_text()) else None
    return None


def _note(path: Path) -> Path:
    """Where a file's hash is kept, under a name that any edit changes."""
    name = os.fsencode(path.absolute()) + f" {stamp(path)}".encode()
    return cache_folder() / "contents" / _hash(name).hexdigest()

"""Finding files among what a user has downloaded, packed or not."""

import lzma
import re
import shutil
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from jaxbeat.errors import JaxbeatError

# GTZAN-Rhythm's archive really is named *.tar_.gz.
_ARCHIVES = (".zip", ".tar", ".tgz", ".tar.gz", ".tar_.gz", ".tar.bz2", ".tar.xz")
DAMAGED = (tarfile.TarError, zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError)


def files_in(source: Path, scratch: Path) -> list[Path]:
    """Every file under `source`. Archives are unpacked under `scratch`, and give their members."""
    if not source.exists():
        raise JaxbeatError(f"{source}: no such file or folder")
    files = []
    for index, path in enumerate(visible_files(source) if source.is_dir() else [source]):
        if path.name.lower().endswith(_ARCHIVES):
            folder = scratch / str(index) / path.name
            unpack(path, folder)
            files += visible_files(folder)
        else:
            files.append(path)
    return files


def holds(folder: Path, name: str) -> bool:
    """Whether a file whose name fits this pattern is under `folder`, packed or not."""
    for path in visible_files(folder):
        with suppress(*DAMAGED, OSError):
            names = _members(path) if path.name.lower().endswith(_ARCHIVES) else [path.name]
            if any(re.fullmatch(name, Path(each).name) for each in names):
                return True
    return False


def _members(archive: Path) -> Iterator[str]:
    if archive.suffix.lower() == ".zip":
        with zipfile.ZipFile(archive) as zipped:
            yield from zipped.namelist()
    else:
        with tarfile.open(archive) as tarred:
            yield from (member.name for member in tarred)


def unpack(archive: Path, folder: Path) -> None:
    """Nothing lands outside `folder`: zipfile rewrites such names, and in tar they are refused."""
    try:
        if archive.suffix.lower() == ".zip":
            with zipfile.ZipFile(archive) as zipped:
                zipped.extractall(folder)
        else:
            _untar(archive, folder)
    except DAMAGED as error:
        raise JaxbeatError(f"{archive}: damaged, cut short or not an archive") from error
    except OSError as error:
        raise JaxbeatError(f"{archive}: cannot be unpacked: {error.strerror or error}") from error


def _untar(archive: Path, folder: Path) -> None:
    """Only files' contents. tarfile's own safe way, `filter`, came after Debian 12's Python."""
    with tarfile.open(archive) as tarred:
        for member in tarred:
            target = folder / member.name
            if not target.resolve().is_relative_to(folder.resolve()):
                raise JaxbeatError(f"{archive}: unsafe to unpack: {member.name!r} lies outside it")
            if (member.isfile() or member.islnk()) and (content := tarred.extractfile(member)):
                target.parent.mkdir(parents=True, exist_ok=True)
                with target.open("wb") as file:
                    shutil.copyfileobj(content, file)


def visible_files(folder: Path) -> list[Path]:
    """Hidden files are left out: archives made on a Mac have a `._` twin of each file."""
    return sorted(
        path
        for path in folder.rglob("*")
        if path.is_file() and not any(p.startswith(".") for p in path.relative_to(folder).parts)
    )

"""Finding files, and writing them so that a reader sees the old or the new, never a part."""

import os
import uuid
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from jaxbeat.errors import JaxbeatError, JaxbeatWarning


@contextmanager
def naming(source: Path | str, *faults: type[Exception]) -> Iterator[None]:
    """Turn a failed read, or one of `faults`, into an error that names `source`."""
    try:
        yield
    except faults as error:
        raise JaxbeatError(f"{source}: {error}") from None
    except OSError as error:
        raise JaxbeatError(f"{source}: cannot be read: {error.strerror or error}") from None


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary name, with `path`'s suffix, that becomes `path` if the block succeeds."""
    temporary = path.with_name(f".{uuid.uuid4().hex}.part{path.suffix}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        temporary.replace(path)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error
        raise JaxbeatError(f"{path}: cannot be written: {cause}") from error
    finally:
        with suppress(OSError):
            temporary.unlink()


def write_text(path: Path, text: str) -> None:
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="\n")


def write_bytes(path: Path, content: bytes) -> None:
    with replacing(path) as temporary:
        temporary.write_bytes(content)


def find_files(folder: Path) -> list[Path]:
    """Every file below `folder` that is not hidden, sorted. Links to folders are followed."""

    def report(error: OSError) -> None:
        message = f"{error.filename}: cannot be searched: {error.strerror}"
        warnings.warn(message, JaxbeatWarning, stacklevel=2)

    found: list[Path] = []
    for parent, folders, names in os.walk(folder, onerror=report, followlinks=True):
        here = Path(parent)
        above = {path.resolve() for path in (here, *here.parents)} if folders else set()
        folders[:] = [
            name
            for name in folders
            if not name.startswith(".") and (here / name).resolve() not in above
        ]
        found += [here / name for name in names if not name.startswith(".")]
    return sorted(found)

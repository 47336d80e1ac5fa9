"""Which version of the Beat This! labels a data folder gets. Each set records its own."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from data_prep.download import catalog
from data_prep.download.catalog import PublicSet
from data_prep.download.remotes import Repository
from data_prep.importers.folder import Report
from jaxbeat.errors import JaxbeatError, OptionError
from jaxbeat.io.files import naming, write_text

LABELS_FILE = "LABELS"
GROUP = "beat-this"


class Version(NamedTuple):
    name: str
    commit: str


def chosen(corpus: Path, name: str | None) -> Version:
    """The version of that name, or else that of the sets in `corpus`. They are never mixed."""
    papers = Version("v1.0", catalog.BEAT_THIS_LABELS.commit)
    folders = sorted(path.parent for path in corpus.glob("*/splits"))
    held = [_recorded(folder) or papers for folder in folders]  # the first releases had no other
    if name is None:
        return held[0] if held else papers
    is_papers = name == papers.name
    version = papers if is_papers else Version(name, catalog.BEAT_THIS_LABELS.commit_of(name))
    for folder, other in zip(folders, held, strict=True):
        if other.commit != version.commit:
            raise OptionError(
                f"{folder}: has the labels {other.name} (commit {other.commit[:7]}). For {name}, "
                f"move {corpus} away; spectrograms that are still in .downloads are used again"
            )
    return version


def applied(public: PublicSet, version: Version) -> PublicSet:
    remotes = tuple(
        replace(remote, commit=version.commit) if isinstance(remote, Repository) else remote
        for remote in public.remotes
    )

    def install(downloads: Path, out: Path) -> Report:
        url = catalog.BEAT_THIS_LABELS.url
        write_text(out / LABELS_FILE, f"{url} {version.name} {version.commit}\n")
        return public.install(downloads, out)

    return replace(public, remotes=remotes, install=install)


def _recorded(folder: Path) -> Version | None:
    if not (path := folder / LABELS_FILE).exists():
        return None
    with naming(path, UnicodeError):
        match path.read_text(encoding="utf-8").split():
            case [_, name, commit]:
                return Version(name, commit)
    raise JaxbeatError(f"{path}: should hold an address, a version and a commit")

"""Filling a data folder with public sets."""

import shutil
import sys
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from data_prep.download import versions
from data_prep.download.catalog import PublicSet, choose
from data_prep.download.remotes import Remote, WebFile
from data_prep.importers.downloads import holds
from jaxbeat.errors import JaxbeatError, OptionError
from jaxbeat.io.files import write_text

TERMS_FILE = "TERMS"  # written last, so it also says that a set is whole
_DOWNLOADS = ".downloads"  # hidden, so that nothing takes it for a data set
_UNPACKED = 1.3  # an archive's contents, as a multiple of its size


class _Size(NamedTuple):
    """Of a set's downloads, in bytes."""

    here: int
    to_come: int
    is_known: bool


def get_sets(
    data: Path,
    names: Sequence[str],
    *,
    labels: str | None = None,
    confirm: Callable[[], bool] = lambda: True,
) -> None:
    """Show the sizes and terms of the sets that `data` lacks, then download and import them.

    `labels` is a version of the Beat This! labels. A set that fails does not stop the others.
    """
    sets = [
        _without_own_copies(public, data / _DOWNLOADS / public.name)
        for public in _with_labels(data, choose(names), labels)
        if not (data / public.name / TERMS_FILE).exists()
        if not (data / f"{public.name}.tar.xz").exists()  # the renderer reads MIDI from that too
    ]
    if not sets:
        _say(f"{data}: has these sets already")
        return
    sizes = [_size(public, data / _DOWNLOADS / public.name) for public in sets]
    _say(_table(sets, sizes))
    _check_disk(data, sets, sizes)
    if not confirm():
        return
    faults = {public.name: _get(data, public) for public in sets}
    if failed := [name for name in faults if faults[name]]:
        lines = [f"  {name}: {fault}" for name in failed for fault in faults[name]]
        lines.append("The same command goes on from here, and keeps what has arrived.")
        raise JaxbeatError("\n".join([f"{data}: still lacks {', '.join(failed)}", *lines]))


def _with_labels(data: Path, sets: list[PublicSet], labels: str | None) -> list[PublicSet]:
    corpus = [public for public in sets if public.name.startswith(versions.GROUP)]
    if not corpus:
        if labels:
            raise OptionError(f"a version of the labels is for {versions.GROUP}; name that set too")
        return sets
    version = versions.chosen(data / versions.GROUP, labels)
    _say(f"{versions.GROUP}: labels {version.name}, commit {version.commit[:7]}")
    return [versions.applied(public, version) if public in corpus else public for public in sets]


def _without_own_copies(public: PublicSet, downloads: Path) -> PublicSet:
    def is_here(remote: Remote) -> bool:
        return isinstance(remote, WebFile) and bool(remote.clips) and holds(downloads, remote.clips)

    return replace(public, remotes=tuple(each for each in public.remotes if not is_here(each)))


def _size(public: PublicSet, downloads: Path) -> _Size:
    here = sum(path.stat().st_size for path in downloads.rglob("*") if path.is_file())
    try:
        return _Size(here, max(sum(remote.size() for remote in public.remotes) - here, 0), True)
    except JaxbeatError:
        return _Size(here, 0, False)


def _table(sets: list[PublicSet], sizes: list[_Size]) -> str:
    rows = [("Set", "Download", "Commercial use", "Terms")]
    for public, size in zip(sets, sizes, strict=True):
        amount = _amount(size.to_come) if size.is_known else "unknown"
        rows.append((public.name, amount, "yes" if public.commercial else "no", public.terms))
    width = max(len(row[0]) for row in rows)
    return "\n".join(
        f"{name:{width}}  {size:>9}  {use:14}  {terms}" for name, size, use, terms in rows
    )


def _check_disk(data: Path, sets: list[PublicSet], sizes: list[_Size]) -> None:
    """Downloads and imported sets stay. Each set is unpacked only while it is imported."""
    used = peak = 0.0
    for public, (here, to_come, _) in zip(sets, sizes, strict=True):
        used += to_come + public.kept * (here + to_come)
        peak = max(peak, used + _UNPACKED * (here + to_come))
    existing = next(path for path in (data, *data.absolute().parents) if path.exists())
    free, download = shutil.disk_usage(existing).free, sum(size.to_come for size in sizes)
    need = f"about {_amount(peak)} of disk at the peak, and {_amount(free)} are free"
    if peak > free:
        raise JaxbeatError(
            f"{data}: these sets need {need}. Choose another folder; or get a few at a time, and "
            f"empty {data / _DOWNLOADS} in between"
        )
    unknown = "" if all(size.is_known for size in sizes) else ", besides those of unknown size"
    _say(f"In all {_amount(download)} to download{unknown}. That needs {need}.")


def _amount(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{max(size / 1e6, 1):.0f} MB"


def _get(data: Path, public: PublicSet) -> list[str]:
    """What went wrong, if anything. Every source is tried, so that one run names all faults."""
    downloads, faults = data / _DOWNLOADS / public.name, list[str]()

    def attempt(step: Callable[[Path], None]) -> None:
        try:
            downloads.mkdir(parents=True, exist_ok=True)
            step(downloads)
        except Exception as error:  # whatever it is, hours of other downloads should go on
            faults.append(str(error) if isinstance(error, JaxbeatError | OSError) else repr(error))
            _say(f"{public.name}: failed; the summary will say why")

    for remote in public.remotes:
        attempt(remote.fetch)
    if not faults:
        attempt(lambda downloads: _install(public, downloads, data / public.name))
    return faults


def _install(public: PublicSet, downloads: Path, out: Path) -> None:
    report = public.install(downloads, out)
    for failure in report.failures:
        _say(f"warning: {failure}")
    few = max(len(report.imported) // 100, 1)  # the published sets have a bad track or two
    if not report.imported and not report.failures:
        advice = f"add {public.bring}" if public.bring else "delete it, and try again"
        raise JaxbeatError(f"{downloads}: holds no music; {advice}")
    if not report.imported or len(report.failures) > few:
        raise JaxbeatError(f"{len(report.failures)} errors, first {report.failures[0]}")
    _say(f"{out}: {len(report.imported)} tracks")
    if len(report.without_audio) > (0 if public.bring else few):
        _say(f"{out}: lacks the audio of {len(report.without_audio)} more; add it to {downloads}")
    else:
        use = "allowed" if public.commercial else "not allowed, or not clearly"
        write_text(out / TERMS_FILE, f"Terms: {public.terms}\nCommercial use: {use}\n")


def _say(message: str) -> None:
    print(message, file=sys.stderr)

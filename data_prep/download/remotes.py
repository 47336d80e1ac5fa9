"""The kinds of address that a set comes from. Each knows its size, and checks what it fetches."""

import hashlib
import os
import re
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any, Protocol
from urllib.parse import unquote, urlsplit

import requests
from requests.adapters import HTTPAdapter, Retry
from tqdm import tqdm

from jaxbeat import __version__
from jaxbeat.errors import JaxbeatError, OptionError

_PATIENCE = 30  # seconds of silence before a connection counts as cut
_HEADERS = {
    "User-Agent": f"jaxbeat/{__version__} (make data)",  # Zenodo refuses that of requests
    "Accept-Encoding": "identity",  # so that a range counts the file's own bytes
}


class _Waiting(Retry):
    """Waits as long as a busy server asks, and says so."""

    def get_retry_after(self, response: Any) -> float | None:
        seconds, reset = (
            super().get_retry_after(response),
            response.headers.get("X-RateLimit-Reset"),
        )
        if seconds is None and response.status == 429 and reset and reset.isdigit():
            seconds = max(int(reset) - time.time(), 0)  # Zenodo's documented way to ask
        if seconds:
            print(f"the server is busy; waiting {seconds:.0f} s, as it asks", file=sys.stderr)
        return seconds


@cache
def _session() -> requests.Session:
    retry = _Waiting(
        connect=1,
        read=1,
        status=7,
        status_forcelist=(429, 502, 503, 504),
        backoff_factor=1,  # where it names no time: two minutes in all
        raise_on_status=False,
    )
    session = requests.Session()
    session.headers.update(_HEADERS)
    for scheme in ("http://", "https://"):
        session.mount(scheme, HTTPAdapter(max_retries=retry))
    return session


class Remote(Protocol):
    def size(self) -> int:
        """In bytes. Raises JaxbeatError if the owner does not say."""

    def fetch(self, folder: Path) -> None:
        """Put it into `folder`, unless it is there already."""


@dataclass(frozen=True)
class WebFile:
    url: str
    checksum: str  # as `md5:...` or `sha256:...`
    # A pattern for the names of its clips. A user's own copy of those stands in for the file.
    clips: str = field(default="", compare=False)

    def size(self) -> int:
        try:
            head = _session().head(self.url, allow_redirects=True, timeout=10)
            head.raise_for_status()
            return int(head.headers["Content-Length"])
        except (requests.RequestException, KeyError, ValueError) as error:
            raise JaxbeatError(f"{self.url}: does not tell its size") from error

    def fetch(self, folder: Path) -> None:
        path = folder / unquote(Path(urlsplit(self.url).path).name)
        if path.exists():
            if not self._is_in(path):
                cause = f"does not have the checksum {self.checksum}"
                raise JaxbeatError(f"{path}: {cause}. Move it away, and try again")
            return
        part = path.with_name(f".{path.name}.part")
        own = f"of the clips, packed or not, into {folder}" if self.clips else f"at {path}"
        try:
            _download(self.url, part)
        except requests.RequestException as error:
            cause = _cause(error)
        else:
            if self._is_in(part):
                part.replace(path)
                return
            part.unlink()
            cause = f"does not have the checksum {self.checksum}, and was deleted"
        raise JaxbeatError(f"{self.url}: {cause}. Try again, or put your own copy {own}")

    def _is_in(self, path: Path) -> bool:
        algorithm, _, digest = self.checksum.partition(":")
        with path.open("rb") as file:
            return hashlib.file_digest(file, algorithm).hexdigest() == digest


def _download(url: str, part: Path) -> None:
    """Go on after each cut, for as long as the file grows."""
    part.touch()
    while True:
        before = part.stat().st_size
        try:
            return _download_rest(url, part, before)
        except requests.RequestException:
            if part.stat().st_size <= before:
                raise


def _download_rest(url: str, part: Path, start: int) -> None:
    headers = {"Range": f"bytes={start}-"}
    with _session().get(url, headers=headers, stream=True, timeout=_PATIENCE) as response:
        if response.status_code == requests.codes.range_not_satisfiable:
            return  # nothing is left to get
        response.raise_for_status()
        if response.status_code != requests.codes.partial_content:
            start = 0
        left = response.headers.get("Content-Length")
        total = start + int(left) if left else None
        bar = tqdm(total=total, initial=start, unit="B", unit_scale=True, leave=False, disable=None)
        with bar, part.open("ab" if start else "wb") as file:
            for chunk in response.iter_content(1 << 16):
                bar.update(file.write(chunk))


def _cause(error: requests.RequestException) -> str:
    if error.response is not None:
        return f"the server answers {error.response.status_code} {error.response.reason}"
    return "the connection failed or was cut"


@dataclass(frozen=True)
class ZenodoFile:
    """A file of a published record, which never changes, and states its files' checksums."""

    record: int
    name: str
    site: str = "https://zenodo.org"

    def size(self) -> int:
        return self._listed()[0]

    def fetch(self, folder: Path) -> None:
        url = f"{self.site}/records/{self.record}/files/{self.name}?download=1"
        WebFile(url, self._listed()[1]).fetch(folder)

    def _listed(self) -> tuple[int, str]:
        url = f"{self.site}/api/records/{self.record}"
        try:
            entry = _record(url)[self.name]
            return entry["size"], entry["checksum"]
        except (KeyError, TypeError, requests.JSONDecodeError) as error:
            raise JaxbeatError(f"{url}: does not list {self.name}") from error
        except requests.RequestException as error:
            raise JaxbeatError(f"{url}: {_cause(error)}. Try again later") from error


@cache
def _record(url: str) -> dict[str, Any]:
    """Asked for once, since Zenodo counts requests."""
    response = _session().get(url, timeout=_PATIENCE)
    response.raise_for_status()
    return {file["key"]: file for file in response.json()["files"]}


@dataclass(frozen=True)
class Repository:
    """Some files of one commit. A commit's name is a checksum of its files, which git checks."""

    url: str
    commit: str
    patterns: tuple[str, ...]  # as in .gitignore
    megabytes: float  # of those files

    def size(self) -> int:
        return round(self.megabytes * 1e6)

    def fetch(self, folder: Path) -> None:
        checkout = folder / Path(self.url).name
        if checkout.exists():
            if (checkout / ".git/info/sparse-checkout").exists():  # a user's own is left as it is
                self._switch(checkout)
            return
        with tempfile.TemporaryDirectory(prefix=".", dir=folder) as scratch:
            try:
                self._clone(Path(scratch, checkout.name))
            except JaxbeatError as error:
                advice = f"Try again, or put your own copy at {checkout}"
                raise JaxbeatError(f"{error}. {advice}") from error
            Path(scratch, checkout.name).rename(checkout)

    def commit_of(self, version: str) -> str:
        """Of a tag or a branch. A whole commit stands for itself."""
        if re.fullmatch("[0-9a-f]{40}", version):
            return version
        names = [f"refs/heads/{version}", f"refs/tags/{version}", f"refs/tags/{version}^{{}}"]
        listed = run_tool(["git", "ls-remote", self.url], self.url).splitlines()
        commits = {name: commit for commit, name in map(str.split, listed)}
        if found := [commits[name] for name in names if name in commits]:
            return found[-1]
        known = re.findall(r"(?m)^refs/(?:heads|tags)/([^^\n]+)$", "\n".join(commits))
        raise OptionError(f"{self.url}: has no version {version}; choose from {', '.join(known)}")

    def _clone(self, checkout: Path) -> None:
        checkout.mkdir()
        self._git(checkout, "init", "--quiet")
        self._git(checkout, "remote", "add", "origin", self.url)
        self._git(checkout, "sparse-checkout", "set", "--no-cone", *self.patterns)
        self._switch(checkout)

    def _switch(self, checkout: Path) -> None:
        if (checkout / ".git" / "HEAD").read_text().strip() != self.commit:
            only_this = ("--depth=1", "--filter=blob:none")
            self._git(checkout, "fetch", "--quiet", *only_this, "origin", self.commit)
            self._git(checkout, "-c", "core.autocrlf=false", "checkout", "--quiet", self.commit)

    def _git(self, checkout: Path, *words: str) -> None:
        run_tool(["git", *words], self.url, cwd=checkout)


@dataclass(frozen=True)
class DebianPackage:
    """From the user's own mirror. apt checks it against Debian's signed index."""

    name: str  # or one of apt's patterns

    def size(self) -> int:
        listed = run_tool(["apt-get", "download", "--print-uris", self.name], self.name)
        if not (sizes := re.findall(r"\.deb (\d+)", listed)):
            raise JaxbeatError(f"{self.name}: apt knows no such package; run `apt-get update`")
        return sum(map(int, sizes))

    def fetch(self, folder: Path) -> None:
        if any(folder.glob("*.deb")):
            return
        self.size()  # apt passes over a pattern that matches nothing
        with tempfile.TemporaryDirectory(prefix=".", dir=folder) as scratch:
            run_tool(["apt-get", "download", self.name], self.name, cwd=scratch)
            for package in Path(scratch).glob("*.deb"):
                package.rename(folder / package.name)


def run_tool(command: list[str], source: object, cwd: Path | str | None = None) -> str:
    """What a program prints. Its failure is an error that names `source`."""
    # A repository that has gone would otherwise ask for a password.
    environment = os.environ | {"GIT_TERMINAL_PROMPT": "0"}
    environment |= {"GIT_HTTP_LOW_SPEED_LIMIT": "1", "GIT_HTTP_LOW_SPEED_TIME": str(2 * _PATIENCE)}
    try:
        done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    except FileNotFoundError:
        raise JaxbeatError(
            f"{source}: needs the program {command[0]}; see docs/importing.md"
        ) from None
    if done.returncode:
        raise JaxbeatError(f"{source}: {command[0]} failed: {' '.join(done.stderr.split())}")
    return done.stdout

"""Standard output for results; standard error for one-line messages and progress."""

import os
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from jaxbeat.errors import JaxbeatError, JaxbeatWarning
from jaxbeat.io.export.names import printable

Fail = Callable[[str], None]

PROGRESS_AFTER_SECONDS = 1.0
_PROGRESS_FORMAT = "{l_bar}{bar}| {n_fmt}/{total_fmt} files{postfix} [{elapsed}<{remaining}]"


def emit(content: bytes) -> None:
    try:
        with _above_progress():
            sys.stdout.flush()
            sys.stdout.buffer.write(content)
            sys.stdout.buffer.flush()
    except BrokenPipeError:
        raise
    except OSError as error:
        raise JaxbeatError(f"standard output cannot be written: {error.strerror}") from error


def drop_output() -> None:
    """After the reader has gone: Python flushes as it exits, and would complain again."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def say(message: str) -> None:
    with _above_progress():
        print(f"jaxbeat: {printable(message)}", file=sys.stderr, flush=True)


class Failures:
    """Call it to report an input that failed, where the others are still to be done."""

    status = 0

    def __call__(self, message: str) -> None:
        self.status = 1
        say(message)


@contextmanager
def one_line_warnings(reword: Callable[[str], str] = str) -> Iterator[None]:
    """Show each distinct warning once, from any thread."""
    shown = set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if (text := reword(str(message))) not in shown:
            shown.add(text)
            say(f"warning: {' '.join(text.splitlines())}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", JaxbeatWarning)
        warnings.showwarning = show
        yield


class Progress:
    """A bar of files done and audio heard, on a terminal, once the work proves long."""

    def __init__(self, files: int) -> None:
        self._files, self._done, self._seconds = files, 0, 0.0
        self._start = time.monotonic()
        self._bar: Any = None

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def add_file(self) -> None:
        self._done += 1
        self._show()

    def add_audio(self, seconds: float) -> None:
        self._seconds += seconds
        self._show()

    def _show(self) -> None:
        if self._bar is None:
            if time.monotonic() - self._start < PROGRESS_AFTER_SECONDS or not sys.stderr.isatty():
                return
            from tqdm import tqdm

            layout = _PROGRESS_FORMAT if self._files > 1 else "working{postfix} [{elapsed}]"
            self._bar = tqdm(
                total=self._files, initial=self._done, leave=False, miniters=0, bar_format=layout
            )
        if self._seconds:
            heard = self._bar.format_interval(self._seconds)
            self._bar.set_postfix_str(f"{heard} of audio", refresh=False)
        self._bar.update(self._done - self._bar.n)


@contextmanager
def _above_progress() -> Iterator[None]:
    """Take a progress bar off the screen while something else is printed."""
    if tqdm := getattr(sys.modules.get("tqdm"), "tqdm", None):
        with tqdm.external_write_mode():
            yield
    else:
        yield

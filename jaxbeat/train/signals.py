"""What SIGTERM, SIGUSR1 and Ctrl-C do, in each part of a run."""

import os
import signal
import threading
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import Any

# MPI launchers pass SIGUSR1 on, while they follow SIGTERM with a kill.
STOP_SIGNALS = frozenset(
    getattr(signal, name) for name in ("SIGTERM", "SIGINT", "SIGUSR1") if hasattr(signal, name)
)
_LAST_RESORT_SECONDS = 30

_received: ContextVar[list[int]] = ContextVar("received")


def fatal() -> AbstractContextManager[None]:
    """The process dies at once."""
    return _handled(STOP_SIGNALS, signal.SIG_DFL)


@contextmanager
def exiting() -> Iterator[None]:
    """The process tidies up and exits, also for a signal that `collected` holds already."""

    def leave(number: int, _: Any) -> None:
        if number != signal.SIGINT:
            # Python drops an exception that is raised while it collects garbage.
            timer = threading.Timer(_LAST_RESORT_SECONDS, os._exit, [128 + number])
            timer.daemon = True
            timer.start()
            os.write(2, b"Stopped, and nothing is lost: the same command goes on from here\n")
        raise exception_for([number])

    with _handled(STOP_SIGNALS, leave):
        for number in _received.get(()):
            leave(number, None)
        yield


def exception_for(received: list[int]) -> BaseException:
    """What ends a stopped run. Without a signal of its own, it is one that another process got."""
    number = (received or [signal.SIGTERM])[0]
    return KeyboardInterrupt() if number == signal.SIGINT else SystemExit(128 + number)


@contextmanager
def collected() -> Iterator[list[int]]:
    """The signals are listed, for the caller to act on. A second Ctrl-C is obeyed at once."""
    received: list[int] = []

    def note(number: int, _: Any) -> None:
        if number == signal.SIGINT and number in received:
            raise KeyboardInterrupt
        received.append(number)

    token = _received.set(received)
    try:
        with _handled(STOP_SIGNALS, note):
            yield received
    finally:
        _received.reset(token)


@contextmanager
def _handled(numbers: Iterable[int], handler: Any) -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        numbers = ()  # signals belong to the main thread
    before = {number: signal.signal(number, handler) for number in numbers}
    try:
        yield
    finally:
        for number, earlier in before.items():
            signal.signal(number, earlier or signal.SIG_DFL)

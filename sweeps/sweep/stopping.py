"""The ways in which a run ends early. In each, what was finished is in the store."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import FrameType

RESUME = "Finished work is saved; run the same command again to resume."


class Interrupted(KeyboardInterrupt):
    """Ctrl-C or SIGTERM."""

    def __init__(self, number: int) -> None:
        super().__init__(f"Stopped by {signal.Signals(number).name}. {RESUME}")
        self.number = number


class RunError(RuntimeError):
    """The disk or the cluster let the run down."""


@contextmanager
def signals_handled(handler: Callable[[int], None]) -> Iterator[None]:
    """Call `handler` on Ctrl-C, SIGTERM and a closed terminal, unless they are being ignored."""

    def handle(number: int, frame: FrameType | None) -> None:
        handler(number)

    names = ("SIGINT", "SIGTERM", "SIGHUP")
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    if threading.current_thread() is not threading.main_thread():
        numbers = []
    before = {
        number: signal.signal(number, handle)
        for number in numbers
        if signal.getsignal(number) not in (signal.SIG_IGN, None)
    }
    try:
        yield
    finally:
        for number, previous in before.items():
            signal.signal(number, previous)


def interrupt(number: int) -> None:
    """A handler that stops at once, for the times when no result is waiting to be written."""
    raise Interrupted(number)


@contextmanager
def signals_deferred() -> Iterator[list[int]]:
    """Collect a signal in the list yielded, and raise at the end. A second one raises at once."""
    received: list[int] = []

    def note(number: int) -> None:
        if received and number == signal.SIGINT:
            interrupt(number)
        received.append(number)

    with signals_handled(note):
        yield received
    if received:
        interrupt(received[0])


@contextmanager
def disk_errors_explained(store: Path) -> Iterator[None]:
    """Turn the failure of a write to `store` into advice."""
    try:
        yield
    except OSError as error:
        if error.errno is None:
            raise
        raise RunError(
            f"Cannot write to {store}: {error.strerror}. What was written before is intact; "
            "make room or correct the cause, then run the same command again to resume."
        ) from error

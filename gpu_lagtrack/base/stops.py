"""Ctrl-C and SIGTERM as requests, which a run meets where its state is whole."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

StopRequest = Callable[[], bool]


class StoppedError(Exception):
    """The run has met a request to stop, in the middle of a step."""


def never() -> bool:
    return False


@contextmanager
def stop_requests(*signals: int) -> Iterator[StopRequest]:
    """Yields a function that tells whether one of these signals has come. A second one acts at once."""
    received: list[int] = []
    previous: dict[int, Any] = {}

    def restore() -> None:
        for number, handler in previous.items():
            signal.signal(number, handler or signal.SIG_DFL)

    def note(number: int, frame: object) -> None:
        received.append(number)
        restore()

    if threading.current_thread() is threading.main_thread():
        previous.update({number: signal.signal(number, note) for number in signals})
    try:
        yield lambda: bool(received)
    finally:
        restore()


@contextmanager
def deferred_ctrl_c() -> Iterator[StopRequest]:
    """``KeyboardInterrupt`` is raised on leaving the block. A handler that the user has set stays in charge."""
    is_default = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    with stop_requests(*[signal.SIGINT] * is_default) as asked:
        yield asked
    if asked():
        raise KeyboardInterrupt

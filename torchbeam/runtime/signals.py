"""The signals that ask a command to stop. Free of torch."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any


def _stopping_signals() -> list[int]:
    """Ctrl-C, a plain kill and a closed terminal, which Windows lacks and nohup ignores."""
    if threading.current_thread() is not threading.main_thread():
        return []
    optional = [signal.SIGINT, getattr(signal, "SIGHUP", None)]
    heeded = [
        number for number in optional if number and signal.getsignal(number) != signal.SIG_IGN
    ]
    return [signal.SIGTERM, *heeded]


@contextmanager
def _handled_by(handler: Any) -> Iterator[None]:
    with ExitStack() as stack:
        for number in _stopping_signals():
            stack.callback(signal.signal, number, signal.signal(number, handler))
        yield


@contextmanager
def stopping_cleanly() -> Iterator[None]:
    """So that each of them cleans up as Ctrl-C does."""
    with _handled_by(signal.default_int_handler):
        yield


@contextmanager
def interruptible_once() -> Iterator[Callable[[], None]]:
    """Only the first interrupts, and none once the function that this gives was called.

    A closed terminal sends two, and the second must not stop what the first has begun to save.
    """
    is_shielded = False

    def shield() -> None:
        nonlocal is_shielded
        is_shielded = True

    def interrupt(*_: object) -> None:
        if not is_shielded:
            shield()
            raise KeyboardInterrupt

    with _handled_by(interrupt):
        yield shield

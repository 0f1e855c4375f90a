"""Sharing work among the cores with plain threads.

Torch's own threads spin while they wait for each other, which is ruinous beside a busy process.
These sleep, and each takes the next piece when it is free.
"""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache
from typing import TypeVar

import torch

_T = TypeVar("_T")
_lock = threading.Lock()
# The user's setting, for each thread that is inside `torch_threads`.
_settings: dict[int, int] = {}


def count() -> int:
    """How many threads the user has given torch."""
    with _lock:
        return next(iter(_settings.values()), None) or torch.get_num_threads()


@contextmanager
def torch_threads(number: int) -> Iterator[None]:
    """Run torch's operators on this many threads, then put the setting back."""
    me, users = threading.get_ident(), count()
    with _lock:
        outermost = me not in _settings
        before = users if outermost else torch.get_num_threads()
        _settings[me] = users
    torch.set_num_threads(number)
    try:
        yield
    finally:
        torch.set_num_threads(before)
        if outermost:
            with _lock:
                del _settings[me]


@cache
def _pool(process: int, helpers: int) -> ThreadPoolExecutor:
    """One for each process, because threads do not survive a fork."""
    return ThreadPoolExecutor(helpers, "torchbeam")


def share_out(work: Callable[[_T], None], pieces: Iterable[_T], parallel: bool = True) -> None:
    """Do every piece, in any order. This thread joins in, and sees Ctrl-C between pieces."""
    waiting, threads = deque(pieces), count()
    if threads == 1 or len(waiting) < 2 or not parallel:
        for piece in waiting:
            work(piece)
        return

    def drain() -> None:
        try:
            while True:
                try:
                    piece = waiting.popleft()
                except IndexError:
                    return
                work(piece)
        finally:
            waiting.clear()

    def help_out() -> None:
        # Or BLAS starts a second OpenMP team here, which slows all of torch's operators for good.
        torch.set_num_threads(1)
        with torch.inference_mode():
            drain()

    with torch_threads(1):
        pool = _pool(os.getpid(), threads - 1)
        helpers = [pool.submit(help_out) for _ in range(min(threads, len(waiting)) - 1)]
        try:
            drain()
        finally:
            started = [helper for helper in helpers if not helper.cancel()]
            wait(started)
    for helper in started:
        helper.result()

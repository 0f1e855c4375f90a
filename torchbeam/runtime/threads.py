"""Sharing work among the cores with plain threads.

Torch's own threads spin while they wait for each other, which is ruinous beside a busy process.
These sleep, and each takes the next piece when it is free.
"""

import multiprocessing
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, wait
from contextlib import contextmanager, suppress
from contextvars import copy_context
from functools import cache
from pathlib import Path
from typing import TypeVar

import torch

_T = TypeVar("_T")
_R = TypeVar("_R")
_FIRST_PROCESS = os.getpid()
_FORKED_WITHOUT_EXEC = 0x40  # Linux's PF_FORKNOEXEC
_lock = threading.Lock()
# The user's setting, for each thread that is inside `torch_threads`.
_settings: dict[int, int] = {}


def _after_fork() -> None:
    """The other threads have not come along, and must not overrule the child's own setting."""
    global _lock
    _lock = threading.Lock()
    _settings.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


@cache
def _can_be_set_again() -> bool:
    """torch's native pool, unlike OpenMP, takes a size only once."""
    return "backend: OpenMP" in torch.__config__.parallel_info()


@cache
def _was_forked(process: int) -> bool:
    if process != _FIRST_PROCESS:
        return True
    # The fork may have come before this module was loaded.
    if multiprocessing.parent_process() and multiprocessing.get_start_method(True) == "fork":
        return True
    with suppress(OSError, ValueError, IndexError):
        flags = Path("/proc/self/stat").read_bytes().rpartition(b")")[2].split()[6]
        return bool(int(flags) & _FORKED_WITHOUT_EXEC)
    return False


def is_forked() -> bool:
    """torch's threads do not come along in a fork, and the child would wait for them for ever."""
    return _was_forked(os.getpid())


def _set(number: int) -> None:
    if _can_be_set_again():
        torch.set_num_threads(number)


def count() -> int:
    """How many threads the user has given torch."""
    with _lock:
        return next(iter(_settings.values()), None) or torch.get_num_threads()


@contextmanager
def torch_threads(number: int) -> Iterator[None]:
    """Run torch's operators on this many threads, or on one after a fork. Then put it back."""
    me, users = threading.get_ident(), count()
    with _lock:
        outermost = me not in _settings
        before = users if outermost else torch.get_num_threads()
        _settings[me] = users
    _set(1 if is_forked() else number)
    try:
        yield
    finally:
        _set(before)
        if outermost:
            with _lock:
                _settings.pop(me, None)


@cache
def _pool(process: int, helpers: int) -> Executor:
    """One for each process, because threads do not survive a fork."""
    from concurrent.futures import ThreadPoolExecutor

    return ThreadPoolExecutor(helpers, "torchbeam")


def share_out(
    work: Callable[[_T], None], pieces: Iterable[_T], most: int | None = None, nested: bool = False
) -> None:
    """Do every piece, in any order, and at `most` so many at once.

    This thread joins in, and sees Ctrl-C between pieces. `nested` pieces share out work of their
    own. They are left to the helpers, since only a helper that is free can lend another a hand.
    """
    waiting, threads = deque(pieces), count()
    at_once = min(threads, len(waiting), most or threads)
    if at_once < 2:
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
        _set(1)
        me = threading.get_ident()
        with _lock:
            _settings[me] = threads  # So that `torch_threads` comes back to 1.
        try:
            with torch.inference_mode():
                drain()
        finally:
            with _lock:
                _settings.pop(me, None)

    with torch_threads(1):
        helpers = []
        # Once the main thread has ended, Python starts no helpers, and this thread works alone.
        with suppress(RuntimeError):
            for _ in range(at_once if nested else at_once - 1):
                helpers.append(_pool(os.getpid(), threads).submit(help_out))
        try:
            if nested:
                wait(helpers)
            drain()
        finally:
            waiting.clear()
            started = [helper for helper in helpers if not helper.cancel()]
            wait(started)
    for helper in started:
        helper.result()


def ahead(work: Callable[[_T], _R], pieces: Iterable[_T]) -> Iterator[_R]:
    """Like `map`, with the next piece under way on another core while the caller has this one."""
    pieces = list(pieces)
    if count() == 1 or len(pieces) < 3 or not threading.main_thread().is_alive():
        yield from map(work, pieces)
        return
    from concurrent.futures import ThreadPoolExecutor

    with ThreadPoolExecutor(1, "torchbeam") as helper:
        coming = helper.submit(copy_context().run, work, pieces[0])
        for piece in pieces[1:]:
            done, coming = coming.result(), helper.submit(copy_context().run, work, piece)
            yield done
        yield coming.result()


@contextmanager
def behind(work: Callable[[_T], None]) -> Iterator[Callable[[_T], None]]:
    """Gives a function that hands a piece to another core, once the one before is done.

    An error of the work is raised at the next piece, or at the end.
    """
    if count() == 1 or not threading.main_thread().is_alive():
        yield work
        return
    from concurrent.futures import Future, ThreadPoolExecutor

    under_way: list[Future[None]] = []

    def wait_for_last() -> None:
        if under_way:
            under_way.pop().result()

    def hand_over(piece: _T) -> None:
        wait_for_last()
        under_way.append(helper.submit(copy_context().run, work, piece))

    with ThreadPoolExecutor(1, "torchbeam") as helper:
        yield hand_over
        wait_for_last()

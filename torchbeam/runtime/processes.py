"""Sharing work that holds the GIL, such as drawing and compiling, with forked children.

Only a command forks: a user's own process is not ours to copy. A child is a short cut and no more.
It says nothing, and whatever it fails at or would warn of, the parent does again in its turn.
"""

import io
import os
import pickle
import signal
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import IO, Any, TypeVar

import torch

from torchbeam.runtime import threads
from torchbeam.settings import notices

_T = TypeVar("_T")
_MOST_PROCESSES = 8
Tasks = Sequence[Callable[[], _T]]


def count() -> int:
    """How many processes may share work here."""
    may_fork = sys.platform == "linux" and notices.is_command.get()
    return min(threads.count(), _MOST_PROCESSES) if may_fork else 1


def _claims(counter: IO[bytes], tasks: int) -> Iterator[int]:
    """All the processes share one position in an open file, and each move of it is atomic."""
    while (number := os.lseek(counter.fileno(), 1, os.SEEK_CUR) - 1) < tasks:
        yield number


def _serve(tasks: Tasks[Any], claims: Iterator[int], results: IO[bytes]) -> None:
    sys.stdout = sys.stderr = said = io.StringIO()
    with warnings.catch_warnings(record=True) as raised:
        for number in claims:
            result = tasks[number]()
            if raised or said.tell():
                return
            pickle.dump((number, result), results)
            results.flush()


def _wait_for(child: int) -> None:
    with suppress(ChildProcessError):  # A parent that ignores SIGCHLD is not told how it ended.
        os.waitpid(child, 0)


@contextmanager
def _child(tasks: Tasks[_T], counter: IO[bytes], done: dict[int, _T]) -> Iterator[None]:
    """It works while the block runs. Afterwards its results are in `done`."""
    with tempfile.TemporaryFile() as results:
        with warnings.catch_warnings():
            # Python warns of our threads. The child needs none of them.
            warnings.simplefilter("ignore", DeprecationWarning)
            child = os.fork()
        if not child:
            try:
                _serve(tasks, _claims(counter, len(tasks)), results)
            finally:
                os._exit(0)
        try:
            yield
            _wait_for(child)
        except BaseException:
            with suppress(ProcessLookupError):
                os.kill(child, signal.SIGKILL)
            _wait_for(child)
            raise
        results.seek(0)
        with suppress(EOFError, pickle.UnpicklingError):  # A killed child leaves half a record.
            while True:
                done.update([pickle.load(results)])


def share_out(tasks: Tasks[_T], meanwhile: Callable[[], None] | None = None) -> list[_T]:
    """The result of each task. This process calls `meanwhile`, and then joins in.

    Tasks are taken in their order, so the longest should come first.
    """
    done: dict[int, _T] = {}
    children = min(count() - 1, len(tasks) - (meanwhile is None))
    claims: Iterator[int] = iter(())
    with threads.torch_threads(1), ExitStack() as stack:
        # A child would wait for ever for threads of torch's that have not come along.
        if children > 0 and torch.get_num_threads() == 1:
            with suppress(OSError):  # no temporary folder, or no room for a process
                counter = stack.enter_context(tempfile.TemporaryFile())
                claims = _claims(counter, len(tasks))
                for _ in range(children):
                    stack.enter_context(_child(tasks, counter, done))
        if meanwhile:
            meanwhile()
        for number in claims:
            done[number] = tasks[number]()
    return [done[number] if number in done else task() for number, task in enumerate(tasks)]

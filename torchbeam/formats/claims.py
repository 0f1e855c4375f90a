"""Taking the names of new files before the work, so that no two writers can have one."""

import hashlib
import os
import secrets
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

if sys.platform != "win32":
    import fcntl


def _lock_for(path: Path) -> Path:
    """Hidden, and of a fixed length however long the name is."""
    digest = hashlib.sha256(os.fsencode(path.name)).hexdigest()[:12]
    return path.with_name(f".claim-{digest}")


def _is_free(lock: Path, descriptor: int) -> bool:
    """The system lets go of a killed writer's lock. Where it has none, publishing decides."""
    if sys.platform == "win32":
        return True
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        return os.path.samestat(os.fstat(descriptor), lock.stat())
    except (BlockingIOError, FileNotFoundError):
        return False
    except OSError:
        return True


def _taken(path: Path, why: str) -> ValueError:
    return ValueError(f"output must be a new file in a folder that exists; {path} {why}")


@contextmanager
def _claimed_name(path: Path) -> Iterator[Path]:
    if not path.parent.is_dir():
        raise _taken(path, "has no such folder")
    lock = _lock_for(path)
    with ExitStack() as stack:
        descriptor = os.open(lock, os.O_CREAT | os.O_WRONLY, 0o666)
        stack.callback(os.close, descriptor)
        if not _is_free(lock, descriptor):
            raise _taken(path, "is being written by another call")
        stack.callback(_remove, lock)
        if os.path.lexists(path):
            raise _taken(path, "exists")
        draft = path.with_name(f".partial-{secrets.token_hex(4)}")
        stack.callback(_remove, draft)
        yield draft


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()


def _publish(draft: Path, path: Path) -> None:
    """A link, unlike a rename, never replaces a file that another program has put there."""
    try:
        path.hardlink_to(draft)
    except OSError:  # It exists, or this file system has no links.
        if os.path.lexists(path):
            raise _taken(path, "exists") from None
        draft.rename(path)


@contextmanager
def claimed(paths: Sequence[Path]) -> Iterator[list[Path]]:
    """Gives a hidden draft to write for each path. On success all get their names, or none does."""
    with ExitStack() as claims:
        drafts = [claims.enter_context(_claimed_name(path)) for path in paths]
        yield drafts
        with ExitStack() as undo:
            for draft, path in zip(drafts, paths, strict=True):
                _publish(draft, path)
                undo.callback(_remove, path)
            undo.pop_all()

"""Compiling a kernel once for each precision, and keeping it on disk."""

import hashlib
import os
import pickle
import sys
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm
import numba
from numba import types
from numba.core import event
from numba.extending import register_jitable

# Kernels allocate nothing, and counting references to array views would cost more than an update.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_NOT_KEPT = "Compiling kernels that cannot be kept; set NUMBA_CACHE_DIR to a writable folder."
_lock = threading.Lock()
_ready: dict[str, Callable[..., None]] = {}

# A piece of a kernel. It stays a plain function, so that a closure over it can be cached.
part: Callable[[Any], Any] = register_jitable(forceinline=True, **_OPTIONS)
# One that is not worth the time that it takes to compile a copy for each caller.
rare_part: Callable[[Any], Any] = register_jitable(**_OPTIONS)


def _after_fork() -> None:
    global _lock
    _lock = threading.Lock()  # The thread that held it has not come along.


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


@cache
def _say_once(notice: str) -> None:
    print(notice, file=sys.stderr, flush=True)


def announce() -> None:
    _say_once("Compiling kernels for this CPU; later runs reuse them.")


class _Notice(event.Listener):
    def on_start(self, _: Any) -> None:
        announce()

    def on_end(self, _: Any) -> None:
        pass


@cache
def _sources_digest() -> str:
    """Numba would notice an edit only in the file of the outermost function.

    The CPU counts too: unlike machines that share a folder must never write to one name.
    """
    config = vars(numba.config)
    host = llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    cpu = repr((host, config["CPU_NAME"], config["CPU_FEATURES"], config["ENABLE_AVX"])).encode()
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    return hashlib.sha256(sources + cpu).hexdigest()[:10]


def _type_of(value: Any) -> Any:
    """Any strides will do, so that one compiled form serves every caller."""
    if isinstance(value, tuple):
        return types.BaseTuple.from_types([_type_of(item) for item in value], type(value))
    kind = numba.typeof(value)
    return kind.copy(layout="A") if isinstance(kind, types.Array) else kind


def _entry_name(name: str) -> str:
    return f"{name}_{_sources_digest()}{'_checked' * bool(vars(numba.config)['BOUNDSCHECK'])}"


def is_yet_to_be_kept(function: Any, name: str) -> bool:
    """Whether `compiled` would add to the cache on disk, as far as the names of its files tell."""
    if (name := _entry_name(name)) in _ready:
        return False
    try:
        folder = numba.njit(cache=True)(function).stats.cache_path
    except (RuntimeError, OSError):
        return False
    return folder is not None and not any(Path(folder).glob(f"*.{name}-*.nbi"))


def compiled(function: Any, name: str, arguments: tuple[Any, ...]) -> Callable[..., None]:
    """`function` for arguments of these types, which `name` must tell from any others."""
    name = _entry_name(name)
    with _lock:
        if name not in _ready:
            # One cache entry to a file name: workers that compile at once cannot mix them up.
            function.__qualname__ = name
            signature = tuple(map(_type_of, arguments))
            try:
                dispatcher = numba.njit(cache=True, nogil=True, **_OPTIONS)(function)
                with event.install_listener("numba:compile", _Notice()):
                    try:
                        _ready[name] = dispatcher.compile(signature)
                    except (EOFError, pickle.UnpicklingError):  # A crash has cut the file short.
                        dispatcher.recompile()  # This forgets the entry.
                        _ready[name] = dispatcher.compile(signature)
            except (RuntimeError, OSError):
                _say_once(_NOT_KEPT)
                _ready[name] = numba.njit(nogil=True, **_OPTIONS)(function).compile(signature)
        return _ready[name]

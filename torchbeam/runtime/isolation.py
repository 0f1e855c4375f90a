"""Keeps whatever the caller has set for torch out of our results.

Every public call that computes is `@isolated`. It then runs on torch's factory settings, and
leaves the caller's as they were.
"""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import torch
from torch.utils._device import DeviceContext

from torchbeam.runtime import threads
from torchbeam.settings import notices

_P = ParamSpec("_P")
_R = TypeVar("_R")


def _switch_off_short_products(undo: ExitStack) -> None:
    """TF32 and bfloat16.

    Since 2.9 torch keeps one setting for each back end beside the old one for all, and refuses to
    read the old one while they disagree.
    """
    backends: list[Any] = [torch.backends.cuda.matmul, getattr(torch.backends.mkldnn, "matmul", 0)]
    for backend in backends if hasattr(torch.backends, "fp32_precision") else ():
        setting = backend.fp32_precision
        backend.fp32_precision = "none"
        # One that only follows its parent must go on following it.
        follows_parent = backend.fp32_precision == setting
        undo.callback(setattr, backend, "fp32_precision", "none" if follows_parent else setting)
        backend.fp32_precision = "ieee"
    undo.callback(torch.set_float32_matmul_precision, torch.get_float32_matmul_precision())
    torch.set_float32_matmul_precision("highest")


def _set_default_dtype(dtype: torch.dtype, undo: ExitStack) -> None:
    if torch.get_default_dtype() != dtype:
        undo.callback(torch.set_default_dtype, torch.get_default_dtype())
        torch.set_default_dtype(dtype)


def _soften_determinism(undo: ExitStack) -> None:
    """On CUDA the strict form refuses every running sum and median. This one warns of them."""
    is_soft = torch.is_deterministic_algorithms_warn_only_enabled()
    if torch.are_deterministic_algorithms_enabled() and not is_soft:
        undo.callback(torch.use_deterministic_algorithms, True)
        torch.use_deterministic_algorithms(True, warn_only=True)


class _ProcessSettings:
    """Those that all threads share. The last of our calls to end puts the caller's back."""

    def __init__(self) -> None:
        self._calls = 0
        self._undo = ExitStack()
        self.callers_dtype = torch.float32
        self._renew_lock()
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self._renew_lock)

    def _renew_lock(self) -> None:
        self._lock = threading.Lock()

    def __enter__(self) -> None:
        with self._lock:
            if not self._calls:
                self.callers_dtype = torch.get_default_dtype()
                _switch_off_short_products(self._undo)
                _set_default_dtype(torch.float32, self._undo)
                _soften_determinism(self._undo)
            self._calls += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._calls -= 1
            if not self._calls:
                self._undo.close()


_process_settings = _ProcessSettings()


def _has_default_device() -> bool:
    """Whether the caller has chosen one. torch's own way to ask would start CUDA."""
    modes = torch.overrides._get_current_function_mode_stack()
    return any(isinstance(mode, DeviceContext) for mode in modes)


def _switch_off_autocast(undo: ExitStack) -> None:
    for kind in ("cpu", "cuda"):
        if torch.is_autocast_enabled(kind):
            undo.callback(torch.set_autocast_enabled, kind, True)
            torch.set_autocast_enabled(kind, False)


@contextmanager
def factory_settings() -> Iterator[None]:
    with ExitStack() as undo:
        undo.enter_context(notices.one_call())
        undo.enter_context(_process_settings)
        _switch_off_autocast(undo)
        if _has_default_device():
            undo.enter_context(torch.device("cpu"))
        if threads.is_forked():
            undo.enter_context(threads.torch_threads(1))
        yield


def isolated(call: Callable[_P, _R]) -> Callable[_P, _R]:
    @wraps(call)
    def on_factory_settings(*arguments: _P.args, **keywords: _P.kwargs) -> _R:
        with factory_settings():
            return call(*arguments, **keywords)

    return on_factory_settings


@contextmanager
def callers_defaults(device: torch.device) -> Iterator[None]:
    """For a user's own class, whose hooks may count on the defaults of the user's script.

    If that has chosen a default device, their new tensors are on `device`, with the data.
    """
    with ExitStack() as undo:
        _set_default_dtype(_process_settings.callers_dtype, undo)
        if _has_default_device():
            undo.enter_context(device)
        yield

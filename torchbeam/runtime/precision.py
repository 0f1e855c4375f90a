"""Keeping TF32 and bfloat16 products out of our results, whatever the user has set for torch."""

import os
import threading
from collections.abc import Callable
from contextlib import ContextDecorator
from typing import Any

import torch


def _switch_off() -> Callable[[], None]:
    """Returns what puts the settings back.

    Since 2.9 torch keeps one for each back end beside the old one for all, and refuses to read the
    old one while they disagree.
    """
    backends: list[Any] = [torch.backends.cuda.matmul, getattr(torch.backends.mkldnn, "matmul", 0)]
    own = {}
    for backend in backends if hasattr(torch.backends, "fp32_precision") else ():
        setting, backend.fp32_precision = backend.fp32_precision, "none"
        # One that only follows its parent must go on following it.
        own[backend] = "none" if backend.fp32_precision == setting else setting
        backend.fp32_precision = "ieee"
    for_all = torch.get_float32_matmul_precision()
    torch.set_float32_matmul_precision("highest")

    def put_back() -> None:
        torch.set_float32_matmul_precision(for_all)
        for backend, setting in own.items():
            backend.fp32_precision = setting

    return put_back


class _FullPrecision(ContextDecorator):
    """The setting is the whole process's, so the last of our calls to end puts it back."""

    def __init__(self) -> None:
        self._lock, self._calls = threading.Lock(), 0
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=lambda: setattr(self, "_lock", threading.Lock()))

    def __enter__(self) -> None:
        with self._lock:
            if not self._calls:
                self._put_back = _switch_off()
            self._calls += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._calls -= 1
            if not self._calls:
                self._put_back()


full_precision = _FullPrecision()

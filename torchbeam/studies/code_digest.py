"""A digest of a user's class or value, and of all the user's own code that it reaches.

It is taken from the code as loaded, not from a file: that is what runs, in a notebook too. So
comments, docstrings and the rest of a script do not count, while constants and helpers do.
"""

import dataclasses
import dis
import functools
import hashlib
import importlib.util
import pickle
import sys
from argparse import Namespace
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path, PurePath
from types import CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np
import torch

_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, slice, PurePath, torch.dtype)
# Python writes the other special attributes of a class by itself, and some only later.
_SPECIAL = ("__init__", "__post_init__", "__new__", "__call__")
_LIBRARY_FOLDERS = {"site-packages", "dist-packages"}
_DIGITS = 12


def _all_code(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _all_code(constant)


class _Walk:
    def __init__(self, home: str, tells_all_apart: bool) -> None:
        """The package `home` counts as the user's own, even if it is installed."""
        self._tells_all_apart = tells_all_apart
        self._home = home.partition(".")[0]
        self.hash = hashlib.sha256()
        self._seen: dict[int, Any] = {}  # The values are held, so that no id is used again.

    def _note(self, *words: object) -> None:
        self.hash.update(repr(words).encode(errors="backslashreplace"))

    def _is_own(self, module: str | None, file: str | None = None) -> bool:
        package = (module or "__main__").partition(".")[0]
        if package == "torchbeam" or package in sys.stdlib_module_names:
            return False
        file = file or getattr(sys.modules.get(package), "__file__", None) or ""
        return package == self._home or not _LIBRARY_FOLDERS & set(Path(file).parts)

    def _is_new(self, value: Any) -> bool:
        is_new = id(value) not in self._seen
        self._seen[id(value)] = value
        return is_new

    def add(self, value: Any) -> None:
        self._note(type(value).__name__)
        if isinstance(value, bytes):
            self._note(hashlib.sha256(value).digest())
        elif isinstance(value, _PLAIN):
            self._note(value)
        elif isinstance(value, torch.Tensor):
            with suppress(TypeError, RuntimeError):  # sparse, or of a type that NumPy lacks
                self.add(value.numpy(force=True))
        elif isinstance(value, np.ndarray | np.generic):
            self._note(value.dtype.str, value.shape)
            self.add(value.tolist() if value.dtype.hasobject else value.tobytes())
        elif isinstance(value, tuple):
            self._add_all(value)
        elif isinstance(value, set | frozenset):
            self._note(sorted(repr(entry) for entry in value if isinstance(entry, _PLAIN)))
        elif isinstance(value, ModuleType):
            self._note(value.__name__)
        elif self._is_new(value):
            self._add_object(value)

    def _add_all(self, values: Any) -> None:
        values = list(values)
        self._note(len(values))
        for value in values:
            self.add(value)

    def _add_object(self, value: Any) -> None:
        if isinstance(value, type):
            self._add_class(value)
        elif isinstance(value, list):
            self._add_all(value)
        elif isinstance(value, Mapping):
            self._add_all(value.items())
        elif isinstance(value, CodeType):
            self._add_all((op.opname, op.argval) for op in dis.get_instructions(value))
        elif isinstance(value, property):
            self.add(value.fget)
        elif isinstance(value, functools.cached_property):
            self.add(value.func)
        elif isinstance(value, functools.partial):
            self.add((value.func, value.args, value.keywords))
        elif isinstance(value, MethodType):
            self.add((value.__func__, value.__self__))
        elif isinstance(value, FunctionType):
            self._add_function(value)
        elif isinstance(value, classmethod) or (callable(value) and hasattr(value, "__wrapped__")):
            self.add(value.__wrapped__)
        else:
            self._add_instance(value)

    def _add_instance(self, value: Any) -> None:
        kind = type(value)
        self.add(kind)
        is_ours = kind.__module__.startswith("torchbeam.")
        if isinstance(value, torch.nn.Module):
            self.add((repr(value), value.state_dict()))
        elif dataclasses.is_dataclass(value) and (is_ours or self._is_own(kind.__module__)):
            self._add_all(getattr(value, field.name, None) for field in dataclasses.fields(value))
        elif is_ours or self._is_own(kind.__module__) or kind in (Namespace, SimpleNamespace):
            self.add(getattr(value, "__dict__", None))
        elif self._tells_all_apart:
            try:
                self.add(pickle.dumps(value))
            except Exception:  # Pickling runs the library's own code.
                self._note(id(value))
        elif callable(value):
            self._note(getattr(value, "__name__", ""))

    def _add_class(self, kind: type) -> None:
        self._note(kind.__name__)
        if not self._is_own(kind.__module__):
            return
        self._add_all(kind.__bases__)
        for name, member in sorted(vars(kind).items()):
            if name in _SPECIAL or not name.startswith(("__", "_abc_")):
                self.add((name, member))
        if dataclasses.is_dataclass(kind):
            self._add_all(field.default_factory for field in dataclasses.fields(kind))

    def _add_function(self, function: FunctionType) -> None:
        self._note(function.__name__)
        if not self._is_own(function.__module__):
            self._note((function.__module__ or "").partition(".")[0])
            if self._tells_all_apart and function.__closure__:
                self._note(id(function))
            return
        self.add((function.__code__, function.__defaults__, function.__kwdefaults__))
        for cell in function.__closure__ or ():
            with suppress(ValueError):  # It is yet to be filled.
                self.add(cell.cell_contents)
        steps = [op for code in _all_code(function.__code__) for op in dis.get_instructions(code)]
        attributes = [op.argval for op in steps if op.opname in ("LOAD_ATTR", "LOAD_METHOD")]
        for op in steps:
            if op.opname == "LOAD_GLOBAL" and op.argval in function.__globals__:
                self._add_global(function.__globals__[op.argval], attributes)
            elif op.opname == "IMPORT_NAME":
                self._add_late_import(op.argval)

    def _add_global(self, value: Any, attributes: list[str]) -> None:
        """Of a module, what the function may take from it."""
        self.add(value)
        if isinstance(value, ModuleType) and self._is_own(value.__name__):
            for name in dict.fromkeys(attributes):
                if name in vars(value):
                    others = [other for other in attributes if other != name]
                    self._add_global(vars(value)[name], others)

    def _add_late_import(self, module: str) -> None:
        """It may not be loaded yet, so its file stands for it."""
        with suppress(ImportError, ValueError, OSError):
            package = importlib.util.find_spec(module.partition(".")[0])
            if package and self._is_own(module, package.origin):
                found = importlib.util.find_spec(module)
                self.add(Path(found.origin).read_bytes() if found and found.origin else None)


def digest_of(value: Any, is_code: bool = False) -> str:
    """That of code leaves out the state of the libraries' objects that it uses, such as a logger's.

    That of a setting has it, since two settings must never pass for one.
    """
    is_code = is_code or isinstance(value, type)
    walk = _Walk(value.__module__ or "" if is_code else "__main__", tells_all_apart=not is_code)
    with suppress(RecursionError):  # What lies that deep is no setting.
        walk.add(value)
    return walk.hash.hexdigest()[:_DIGITS]

"""Whether Triton can run here, and the one place where a kernel is launched."""

import os
import re
import shutil
import sysconfig
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

OLDEST_TRITON = (3, 7)


def is_interpreted() -> bool:
    return os.environ.get("TRITON_INTERPRET", "").lower() in ("1", "true", "on", "yes", "y")


def _has_python_headers() -> bool:
    """Where Triton looks. Debian's own scheme names a folder that does not hold them."""
    scheme = sysconfig.get_default_scheme().replace("posix_local", "posix_prefix")
    return Path(sysconfig.get_paths(scheme=scheme)["include"], "Python.h").is_file()


def why_no_triton() -> str | None:
    try:
        version = import_module("triton").__version__
    except (ImportError, OSError, AttributeError):
        return "Triton is not installed (it comes with torch's CUDA builds for Linux)"
    if tuple(map(int, re.findall(r"\d+", version)[:2])) < OLDEST_TRITON:
        oldest = ".".join(map(str, OLDEST_TRITON))
        return f"Triton {version} is older than {oldest} (a newer torch brings a newer one)"
    if is_interpreted():
        return None
    # Triton builds a Python extension for each launcher.
    compilers = [os.environ["CC"]] if os.environ.get("CC") else ["gcc", "clang"]
    if not any(map(shutil.which, compilers)):
        return "Triton finds no C compiler (install gcc, or name one in CC)"
    if not _has_python_headers():
        return "Triton finds no Python.h (install python3-dev, or python3-devel)"
    return None


def launch(kernel: Any, programs: int, warps: int, *arguments: Any) -> None:
    """On the current device. It does not wait."""
    # The interpreter computes with NumPy, which would warn of each 1/0 that is masked anyway.
    with np.errstate(all="ignore"):
        # Fused products could give the threads of a trial sums that differ in the last bit, and
        # send them down different branches.
        kernel[(programs,)](*arguments, num_warps=warps, enable_fp_fusion=False)

"""Starting a Hydra command, and turning whatever goes wrong into one message."""

import atexit
import gc
import logging
import os
import re
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NoReturn

import hydra
import yaml
from hydra.errors import HydraException, OverrideParseException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from torchbeam.cli import hydra_setup
from torchbeam.reporting import files, terminal
from torchbeam.runtime.signals import stopping_cleanly
from torchbeam.settings import checks, messages, notices
from torchbeam.settings.text import printable

CONFIGS = "pkg://torchbeam.conf"
# Failures that the user can mend; any other is a fault, and keeps its traceback.
MENDABLE = (
    ValueError,
    OSError,
    MemoryError,
    HydraException,
    OmegaConfBaseException,
    yaml.YAMLError,
)
_EXTRAS = {"joblib": "joblib", "submitit_local": "slurm", "submitit_slurm": "slurm"}


def fail(message: str, status: int = 1) -> NoReturn:
    print(printable(f"error: {message}"), file=sys.stderr)
    raise SystemExit(status)


def _require_key(config_name: str, key: str) -> None:
    """Refuse a mistyped key with its nearest match, in the config that the arguments choose."""
    choices = [a for a in sys.argv[1:] if re.fullmatch(r"(experiment|beamformer|sweep)=\w+", a)]
    with hydra.initialize_config_module("torchbeam.conf", version_base="1.3"):
        try:
            node: Any = OmegaConf.to_container(hydra.compose(config_name, choices))
        except HydraException:
            node = OmegaConf.to_container(hydra.compose(config_name))
    prefix, parts = "", key.split(".")
    while len(parts) > 1 and isinstance(node.get(parts[0]), dict):
        node, prefix = node[parts[0]], f"{prefix}{parts.pop(0)}."
    groups = ("experiment", "sweep", "launcher") if not prefix and "trials" in node else ()
    with checks.within(prefix):
        checks.require_known(parts[:1], [*(k for k in node if k != "_target_"), *groups])


def explain(error: BaseException, config_name: str = "") -> str:
    text = str(error).strip()
    if isinstance(error, OverrideParseException):
        key, _, value = error.override.partition("=")
        if not value:
            return f"arguments have the form key=value; got {error.override!r}"
        quoted = f"\"{key}='{value}'\""
        if value.startswith("["):
            entries = ",".join(f"'{entry}'" for entry in value.strip("[]").split(","))
            quoted = f'"{key}=[{entries}]"'
        return f"cannot parse {error.override}. Text needs quotes inside the shell's: {quoted}"
    if unknown := re.match(r"Could not override '([^']+)'\.\s+To append", text):
        try:
            _require_key(config_name, unknown[1])
        except ValueError as known:
            return str(known)
    if missing := re.search(
        r"Could not find '([^']+)/([^'/]+)'\s+Available options in '.*?':(.*?)Config search",
        text,
        re.S,
    ):
        group, name, options = missing.groups()
        if group == "hydra/launcher" and name in _EXTRAS:
            return checks.missing_extra(f"the {name} launcher", _EXTRAS[name])
        if (group, name) == ("hydra/sweeper", "optuna"):
            return checks.missing_extra("the Optuna sweeper", "optuna")
        return f"{group}={name} does not exist; {checks.suggest(name, options.split())}"
    if isinstance(error, MemoryError):
        return "out of memory; lower memory_gb or the size of the problem"
    if isinstance(error, HydraException | OmegaConfBaseException | yaml.YAMLError):
        cause = f": {error.__cause__}" if error.__cause__ else ""
        text = re.split(r"\n\s*(?:Config search path|full_key):", text + cause)[0]
        place = getattr(error, "full_key", None)
        return (f"{place}: " if place else "") + " ".join(text.split())
    return text


@contextmanager
def plain_warnings() -> Iterator[None]:
    terminal.forget_warnings()
    token = notices.is_command.set(True)
    with warnings.catch_warnings(), notices.one_call(), ExitStack() as stack:
        stack.callback(notices.is_command.reset, token)
        stack.enter_context(messages.addressed_to(messages.COMMAND))
        # Python would keep quiet about what an earlier job of this process was warned of.
        warnings.filterwarnings("always", category=UserWarning, module="torchbeam")
        warnings.filterwarnings("always", category=RuntimeWarning, module="torchbeam.settings")
        warnings.showwarning = lambda message, *_, **__: terminal.warn(message)
        yield


@contextmanager
def _one_message(config_name: str = "") -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        # The reader, such as head, has what it wanted. Python would complain again as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise SystemExit(141) from None
    except MENDABLE as error:
        if os.environ.get("TORCHBEAM_TRACEBACK"):
            raise
        fail(explain(error, config_name))


@contextmanager
def _seldom_collecting() -> Iterator[None]:
    """Searching the objects of torch, Numba and matplotlib for garbage takes two seconds a run."""
    thresholds = gc.get_threshold()
    gc.set_threshold(500_000)
    atexit.register(gc.freeze)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


@contextmanager
def guarded(config_name: str = "") -> Iterator[None]:
    """Around a whole command."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        with stopping_cleanly(), _seldom_collecting(), plain_warnings(), _one_message(config_name):
            yield
            sys.stdout.flush()
    except KeyboardInterrupt:
        fail("interrupted; no unfinished result was kept", 130)


class PrintableFormatter(logging.Formatter):
    """For Hydra's own lines, which repeat a job's overrides."""

    def format(self, record: logging.LogRecord) -> str:
        return printable(super().format(record))


def run_hydra(task: Callable[[DictConfig], float | None], config_name: str) -> None:
    os.environ["HYDRA_FULL_ERROR"] = "1"  # Hydra then raises its errors, and does not print them.
    logging.raiseExceptions = False  # Hydra logs its --info, to a pipe that may have closed.
    # Hydra's parser refuses -m between two overrides, so it goes first.
    arguments = sorted(sys.argv[1:], key=lambda argument: argument not in ("-m", "--multirun"))
    sys.argv[1:] = map(hydra_setup.quote_path, arguments)

    def guarded_task(config: DictConfig) -> float | None:
        # In here too, or Hydra would print a line of its own before the message.
        with _one_message():
            return task(config)

    try:
        hydra.main(CONFIGS, config_name, version_base="1.3")(guarded_task)()
    except OSError as error:
        if not error.filename:
            raise
        # All that Hydra itself writes is the output folder.
        raise files.unwritable(Path(error.filename), error, "hydra.run.dir") from None

"""Every remedy is applied through the entry point that gave it. Its message must then be gone."""

import ast
import inspect
import itertools
import warnings
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from remedy_cases import CASES, ONLY_FOR_PYTHON, ONLY_FOR_THE_COMMAND, Unguarded

import torchbeam as tb
from torchbeam.recordings import keys as key_classes
from torchbeam.settings import messages

PACKAGE = Path(tb.__file__).parent
FOR_THE_COMMAND = [name for name in CASES if name not in ONLY_FOR_PYTHON]
FOR_PYTHON = [name for name in CASES if name not in ONLY_FOR_THE_COMMAND]
_BEAMFORMERS = {"rls": tb.Rls, "block_smi": partial(tb.Smi, refresh=4096)}


@pytest.fixture
def made(monkeypatch):
    """The messages with remedies that are made, and the lines that make those remedies."""
    seen = SimpleNamespace(messages=[], lines=set())
    make_message = messages._WithRemedies.__init__
    make_remedy = messages.Remedy.__init__

    def noting_message(self, *arguments):
        make_message(self, *arguments)
        seen.messages.append(self)

    def noting_remedy(self, *arguments):
        make_remedy(self, *arguments)
        frame = inspect.currentframe().f_back
        while frame.f_code.co_filename == messages.__file__:
            frame = frame.f_back
        seen.lines.add((Path(frame.f_code.co_filename), frame.f_lineno))

    monkeypatch.setattr(messages._WithRemedies, "__init__", noting_message)
    monkeypatch.setattr(messages.Remedy, "__init__", noting_remedy)
    return seen


def with_files(keys):
    for name in ("input", "gains"):
        if callable(keys.get(name)):
            keys[name] = keys[name]()
        elif isinstance(keys.get(name), np.ndarray):
            np.save(f"{name}.npy", keys[name])
            keys[name] = f"{name}.npy"
    return keys


@pytest.fixture
def by_command(command, made, monkeypatch, no_drawing):
    """Gives the refusal's text, if any, and the messages with remedies that were shown."""
    numbers = itertools.count()

    def run(keys):
        made.messages.clear()
        with ExitStack() as stack:
            if isinstance(keys["input"], bytes):
                Path("pipe").write_bytes(keys["input"])
                pipe = stack.enter_context(Path("pipe").open("rb"))
                monkeypatch.setattr("torchbeam.cli.live._STANDARD_INPUT", pipe.fileno())
                keys = keys | {"input": "-"}
            typed = [messages.setting(name, value) for name, value in keys.items()]
            result = command("apply", *typed, f"hydra.run.dir=out{next(numbers)}")
        shown = [message for message in made.messages if str(message) in result.err]
        return result.err if result.status else None, [m for m in shown if m.remedies]

    return run


def _call_library(keys):
    with messages.addressed_to(messages.LIBRARY):
        given = {messages.key(name): value for name, value in keys.items()}
    if name := given.get("beamformer"):
        given["beamformer"] = _BEAMFORMERS[name]()
    if given.pop("beamformer._target_", None):
        given["beamformer"] = Unguarded()
    later = {*key_classes.Listening.rules(), *key_classes.Locating.rules()}
    later |= {"method", "distance_m", "nulls_deg", "beamformer", "output"}
    capture = tb.load(**{name: value for name, value in given.items() if name not in later})
    asked = {name: value for name, value in given.items() if name in later}
    if asked.pop("track", False):
        tb.track(capture, **asked)
    else:
        (tb.listen if "look" in asked else tb.locate)(capture, **asked)


def by_python(keys):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            _call_library(keys)
        except ValueError as refusal:
            return str(refusal), [refusal] if getattr(refusal, "remedies", None) else []
    return None, [w.message for w in caught if getattr(w.message, "remedies", None)]


def applied(remedy, keys):
    def is_left_out(name):
        return any(name == gone or name.startswith(f"{gone}.") for gone in remedy.left_out)

    return {name: value for name, value in keys.items() if not is_left_out(name)} | remedy.settings


def assert_remedies_work(run, name):
    keys = with_files(CASES[name]())
    refusal, given = run(keys)
    assert given, refusal
    for message in given:
        for remedy in message.remedies:
            refusal, left = run(applied(remedy, keys))
            assert refusal is None, f"{remedy}, after: {message}"
            assert str(message) not in map(str, left), str(remedy)


@pytest.mark.parametrize("name", FOR_THE_COMMAND)
def test_through_the_command(by_command, name):
    assert_remedies_work(by_command, name)


@pytest.mark.parametrize("name", FOR_PYTHON)
def test_through_python(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert_remedies_work(by_python, name)


def places_that_make_remedies():
    makers = ("Remedy", "Remedy.to_set", "Remedy.to_leave_out", "needless", "pointless")
    for path in set(PACKAGE.rglob("*.py")) - {Path(messages.__file__)}:
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            called = ast.unparse(node.func) if isinstance(node, ast.Call) else ""
            if called.removeprefix("messages.") in makers:
                yield path, range(node.lineno, node.end_lineno + 1)


def test_every_remedy_in_the_code_has_a_case(by_command, made):
    for name, case in CASES.items():
        (by_command if name in ONLY_FOR_THE_COMMAND else by_python)(with_files(case()))
    assert not [
        f"{path.relative_to(PACKAGE)}:{lines[0]}"
        for path, lines in places_that_make_remedies()
        if not any((path, line) in made.lines for line in lines)
    ]

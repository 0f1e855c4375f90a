"""What help(), an editor and a type checker show of the public calls."""

import inspect
import pydoc
import re
import subprocess
import sys
import typing

import numpy as np
import pytest
from manual import ROOT, defaults_in

import torchbeam as tb
from experiments.examples.make_recording import jammed_bpsk
from torchbeam.reporting.files import flatten
from torchbeam.settings.messages import KEYWORDS

X = jammed_bpsk(tb.Array.ula(4), 600)[0]
SCENE = tb.Scenario(sensors=4, sources=2)
FORMERS = {"rls": tb.Rls()}
SIZE = {"trials": 2, "snapshots": 5}
GRID = {"scenario.snr_db": [0]}


def keywords_of(*calls):
    parameters = (p for call in calls for p in inspect.signature(call).parameters.values())
    return {p.name: flatten({"value": p.default})["value"] for p in parameters if has_value(p)}


def has_value(parameter):
    return parameter.default is not parameter.empty and not callable(parameter.default)


def test_every_key_of_a_recording_is_a_keyword_with_the_same_default():
    keywords = keywords_of(tb.load, tb.track, tb.listen)
    keys = flatten(defaults_in("apply", "constraints"))
    # These are arguments without a default, or other calls.
    for key in ("input", "look", "track", "tune.offset_hz", "tune.bandwidth_hz", "max_jobs"):
        del keys[key]
    keys["array.speed"] = "null"  # Its default depends on the samples.
    for key, default in keys.items():
        of_locate = key in ("locate", "sources", "smoothing", "by_frequency")
        known = keywords_of(tb.locate) if of_locate else keywords
        assert known[KEYWORDS.get(key, key.rpartition(".")[2])] == default, key


@pytest.mark.parametrize("call", [tb.simulate, tb.sweep])
def test_every_key_of_a_study_is_a_keyword_with_the_same_default(call):
    of_the_command = ("only", "angles", "objective", "report", "max_jobs", "figure.")
    keys = flatten(defaults_in("simulate"))
    keys = {k: v for k, v in keys.items() if not k.startswith(of_the_command)}
    assert len(keys) > 15
    assert keys.items() <= keywords_of(call).items()
    assert "tune_search" in keywords_of(call)


@pytest.mark.parametrize("name", [n for n in tb.__all__ if inspect.isfunction(getattr(tb, n))])
def test_help_shows_every_keyword(name):
    call = getattr(tb, name)
    shown = pydoc.render_doc(call, renderer=pydoc.plaintext)
    for parameter in inspect.signature(call).parameters.values():
        assert parameter.kind is not parameter.VAR_KEYWORD
        assert re.search(rf"\b{parameter.name}: ", shown)


@pytest.fixture(scope="module")
def uses():
    capture = tb.load(X, tb.Array.ula(4))
    return {
        tb.load: lambda **given: tb.load(X, **{"sensors": 4, **given}),
        tb.listen: lambda **given: tb.listen(capture, 61, **given),
        tb.simulate: lambda **given: tb.simulate(FORMERS, SCENE, **SIZE | given),
        tb.sweep: lambda **given: tb.sweep(FORMERS, SCENE, GRID, **SIZE | given),
    }


@pytest.mark.parametrize("call", [tb.load, tb.listen, tb.simulate, tb.sweep])
def test_no_keyword_is_ignored_and_a_misspelt_one_is_named(call, uses):
    for name, parameter in inspect.signature(call).parameters.items():
        if parameter.kind is parameter.KEYWORD_ONLY and name not in ("progress", "constraints"):
            with pytest.raises((ValueError, TypeError)):
                uses[call](**{name: -1j})
            with pytest.raises(ValueError, match=f"{name}x is not a known key; did you mean"):
                uses[call](**{f"{name}x": 1})


@pytest.mark.parametrize("seed", [0, 7])
def test_a_keyword_that_is_swept_too_is_refused_even_at_its_default(seed):
    with pytest.raises(ValueError, match="seed is given both as a setting and in the grid"):
        tb.sweep(FORMERS, SCENE, {"seed": [1, 2]}, seed=seed, **SIZE)


@pytest.mark.parametrize("call", [tb.load, tb.listen, tb.simulate, tb.sweep])
def test_to_spell_out_every_default_changes_nothing(call, uses):
    parameters = inspect.signature(call).parameters.values()
    defaults = {p.name: p.default for p in parameters if p.kind is p.KEYWORD_ONLY}
    for name in ("sensors", *SIZE):
        defaults.pop(name, None)
    spelled, plain = uses[call](**defaults), uses[call]()
    if call is tb.simulate:
        assert spelled.config == plain.config
    else:
        assert repr(spelled) == repr(plain)


def test_every_result_has_an_exported_type():
    capture = tb.load(X, tb.Array.ula(4))
    run = tb.simulate(FORMERS, SCENE, **SIZE)
    sound = np.random.default_rng(0).standard_normal((2000, 2))
    results = {
        tb.load: capture,
        tb.Capture.tune: capture.tune(0, 0.5),
        tb.locate: tb.locate(capture),
        tb.track: tb.track(capture),
        tb.listen: tb.listen(capture, 61),
        tb.beamform: tb.beamform(tb.Rls(), X, np.ones(4)),
        tb.beamform_wideband: tb.beamform_wideband(sound, 8000, [[0, 0], [0.1, 0]], 60),
        tb.draw: tb.draw(SCENE, 2, 5),
        tb.simulate: run,
        tb.Run.compare: run.compare("rls", "rls"),
        tb.sweep: tb.sweep(FORMERS, SCENE, {"seed": [0]}, **SIZE),
        tb.tune: tb.tune(tb.Rls(), SCENE, {"forgetting": [1.0]}, at=5, trials=2),
    }
    for call, result in results.items():
        assert getattr(tb, type(result).__name__) is type(result)
        assert typing.get_type_hints(call)["return"] is type(result)
    assert type(run.beamformers["rls"]) is tb.Curves


PROGRAM = """\
import torchbeam as tb
capture: tb.Capture = tb.load("a.bin", tb.Array.ula(4), datatype="cu8", drop=[1]).tune(0, 0.1)
heard: tb.Listened = tb.listen(capture, tb.locate(capture).look_deg[0], nulls_deg=[40])
formers = {"a": tb.SmDuvall("auto"), "b": tb.SmLowRank(modulation="auto")}
run: tb.Run = tb.simulate(formers, trials=10, tune=True, tune_search={"a": {"rank": [2]}})
lead: tb.Lead = run.compare("a", "b")
tb.load("a.bin", data_type="cu8")  # wrong
tb.listen(capture, 60, method="voise")  # wrong
tb.simulate(formers, trials="ten")  # wrong
tb.simulat(formers)  # wrong
run.beamformers["a"].sinr_dB  # wrong
"""


@pytest.mark.slow
def test_a_type_checker_finds_just_the_mistakes_in_a_users_program(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)
    command = [sys.executable, "-m", "mypy", tmp_path / "program.py"]
    printed = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout
    wrong = [str(n) for n, line in enumerate(PROGRAM.splitlines(), 1) if line.endswith("# wrong")]
    assert re.findall(r"program\.py:(\d+): error", printed) == wrong, printed

"""Imports point one way. Those inside functions, and those for type checking, count too."""

import ast
import graphlib
from pathlib import Path

import torchbeam as tb

ROOT = Path(tb.__file__).parent
LAYERS = [
    "settings",
    "runtime",
    "the mathematics",
    "beamformers",
    "kernels",
    "engine",
    "beamforming",
    "wideband",
    "doa",
    "formats",
    "reporting",
    "simulation",
    "recordings",
    "studies",
    "cli",
    "__main__",
]
FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in ROOT.rglob("*.py")
    if path != ROOT / "__init__.py"
}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            for name in (f"{node.module}.{alias.name}" for alias in node.names):
                yield name if name.removeprefix("torchbeam.") in FILES else node.module


GRAPH = {
    module: {name[10:] for name in imports(path) if name.startswith("torchbeam.")}
    for module, path in FILES.items()
}


def layer(module):
    top = module.partition(".")[0]
    assert top in LAYERS or (ROOT / f"{top}.py").is_file()
    return LAYERS.index(top if top in LAYERS else "the mathematics")


def test_nothing_imports_upward():
    assert not [(a, b) for a, used in GRAPH.items() for b in used if layer(b) > layer(a)]


def test_there_is_no_circle():
    assert len(list(graphlib.TopologicalSorter(GRAPH).static_order())) == len(FILES)


def test_only_the_commands_know_hydra_and_they_process_no_signal():
    for module, path in FILES.items():
        libraries = {name.partition(".")[0] for name in imports(path)}
        barred = {"torch", "numpy"} if layer(module) >= layer("cli") else {"hydra", "omegaconf"}
        assert not libraries & barred, module


def test_the_algorithms_know_no_key_file_or_warning():
    barred = ("settings.notices", "settings.messages", "formats", "recordings")
    algorithms = [module for module in FILES if module.startswith(("doa.", "wideband."))]
    assert "doa.music" in algorithms and "wideband.wpe" in algorithms
    for module in algorithms:
        assert not [name for name in GRAPH[module] if name.startswith(barred)], module
        assert "warnings" not in set(imports(FILES[module])), module

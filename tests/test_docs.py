"""The manual's examples run, and print what it shows. Its links and paths lead somewhere."""

import re
import runpy
import shlex
import shutil
import sys
import tomllib
from pathlib import Path

import manual
import pytest
from manual import PAGES, ROOT, text_of
from matplotlib import pyplot
from recording_formats import kraken_frame, pairs

import torchbeam as tb
from experiments.examples.make_recording import jammed_bpsk

COMMANDS = {"torchbeam": "simulate", "torchbeam-apply": "apply", "torchbeam-report": "report"}
WITH_CODE = [page for page in PAGES if re.search("```(sh|python)", text_of(page))]
AS_WRITTEN = [page for page in WITH_CODE if page == "README.md" or "gallery" in page]
SIZE_KEYS = ("trials", "snapshots", "ber_after")


@pytest.mark.parametrize("page", AS_WRITTEN)
def test_it_runs_as_written_with_what_make_run_installs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    manual.lay_out_clone(tmp_path)
    for shown, made in manual.run_as_written(page).items():
        assert pyplot.imread(shown).shape == pyplot.imread(made).shape, f"{shown} is stale"


def make_receivers_files():
    """They stand for the reader's own."""
    x = {m: jammed_bpsk(tb.Array.ula(m), 1024)[0] for m in (4, 5)}
    pairs(x[4] * 100, "<i2").tofile("adc_data.bin")
    Path("frame_0.iqf").write_bytes(kraken_frame(x[5]))
    Path("iq.bin").write_bytes(bytes(1024) + x[5].T.astype("<c8").tobytes())


def cut_short(words):
    at = next((k for k, word in enumerate(words) if "=" in word), len(words))
    keys = [word.partition("=")[0] for word in words]
    small = ["trials=2", "snapshots=3", *(["ber_after=1"] if "ber_after" in keys else [])]
    kept = [word for word, key in zip(words[at:], keys[at:], strict=True) if key not in SIZE_KEYS]
    return [*words[:at], *small, *kept]


@pytest.fixture
def run_line(command, capsys, monkeypatch, request):
    """In this process where it can, since a new one takes seconds to import torch."""

    def run(line, is_output_shown):
        program, *words = shlex.split(line, comments=True)
        if program == "TRITON_INTERPRET=1":
            request.getfixturevalue("triton")
            program, *words = words
        if words[:1] == ["-m"] and words[1].startswith("experiments."):
            monkeypatch.setattr(sys, "argv", words[1:])
            runpy.run_path(f"{words[1].replace('.', '/')}.py", run_name="__main__")
            return capsys.readouterr().out
        if program not in COMMANDS:
            return manual.shell(line)
        for name in re.findall(r"input=(rs509\S+|ubilocate\S+)", line):
            shutil.copy(next(request.getfixturevalue("public_data").rglob(name)), name)
        if program == "torchbeam" and not is_output_shown:
            words = cut_short(words)
        result = command(COMMANDS[program], *words)
        assert result.status == 0, (line, result.err)
        return result.out

    return run


@pytest.mark.usefixtures("no_drawing")
@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::DeprecationWarning:optuna")
@pytest.mark.parametrize("page", [page for page in WITH_CODE if page not in AS_WRITTEN])
def test_every_block_runs_and_prints_what_is_shown(page, run_line, capsys):
    manual.lay_out_clone(Path())
    if page == "docs/reference/inputs.md":
        make_receivers_files()
    names = {}
    for block in manual.blocks_of(page):
        is_file = manual.is_saved(block)
        if block.kind == "python":
            exec(block.text, names)
            printed = capsys.readouterr().out
            assert bool(printed) == bool(block.prints), f"show what this prints:\n{printed}"
        elif block.kind == "sh":
            lines = [line for line in block.text.splitlines() if not line.startswith("#")]
            printed = "".join(run_line(line, bool(block.prints)) for line in lines)
        else:
            assert is_file
            continue
        manual.check_printed(block, printed)
    pyplot.close("all")


@pytest.mark.parametrize(
    ("printed", "is_alike"),
    [
        ("sg  ---\n-1.25 dB in 30, 2e-05\nFiles: a\nb", True),
        ("sg --\n-1.26 dB in 30, 3e-05\nFiles: c\n", True),
        ("sg --\n-1.27 dB in 30, 2e-05\nFiles: c", False),
        ("sg --\n1.25 dB in 30, 2e-05\nFiles: c", False),
        ("sg --\n-1.25 dB in 31, 2e-05\nFiles: c", False),
        ("sg --\n-1.25 dB in 30, 2e-04\nFiles: c", False),
        ("rls --\n-1.25 dB in 30, 2e-05\nFiles: c", False),
        ("sg --\nnan dB in 30, 2e-05\nFiles: c", False),
        ("", False),
    ],
)
def test_what_counts_as_the_same_output(printed, is_alike):
    assert manual.is_printed("sg --\n-1.25 dB in 30, 2e-05\nFiles: …", printed) == is_alike


def prose_of(page):
    return re.sub(r"```.*?```", "", text_of(page), flags=re.S)


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", prose_of(page), re.M)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", PAGES)
def test_links_and_paths_work_in_the_plain_files(page):
    for link in re.findall(r'(?:\]\(|src=")([^)"]+)', prose_of(page)):
        name, _, anchor = link.partition("#")
        target = (ROOT / page).parent / name if name else ROOT / page
        assert target.exists(), link
        assert not anchor or anchor in anchors_of(target), link
    for path in re.findall(r"`((?:torchbeam|experiments|tests|conf|\.ci)/[\w./]*)`", text_of(page)):
        assert (ROOT / path).exists(), path
    for module in re.findall(r"python -m ((?:experiments|tests)\.[\w.]+)", text_of(page)):
        assert (ROOT / f"{module.replace('.', '/')}.py").exists(), module


def test_the_code_names_no_page_that_is_gone():
    sources = [*ROOT.glob("torchbeam/**/*.py"), *ROOT.glob("experiments/**/*.py")]
    named = {name for path in sources for name in re.findall(r"docs/[\w/]+\.\w+", text_of(path))}
    assert named
    assert not [name for name in named if not (ROOT / name).exists()]


def test_the_site_lists_every_page_once_and_every_figure_is_shown():
    listed = re.findall(r"[\w/-]+\.md", str(tomllib.loads(text_of("zensical.toml"))["project"]))
    assert sorted(f"docs/{name}" for name in listed) == PAGES[1:]
    shown = {name for page in PAGES for name in re.findall(r"figures/(\w+\.png)", text_of(page))}
    assert shown == {path.name for path in ROOT.glob("docs/figures/*")}

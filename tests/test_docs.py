"""Every code block of the manual runs, page by page, on small made-up files."""

import re
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import soundfile
from matplotlib import pyplot
from recording_formats import kraken_frame, pairs

import torchbeam as tb
from experiments.examples.make_recording import jammed_bpsk
from experiments.examples.make_talk import RING, talk

ROOT = Path(__file__).parents[1]
PAGES = ["README.md", *sorted(f"docs/{path.name}" for path in ROOT.glob("docs/*.md"))]
COMMANDS = {"torchbeam": "simulate", "torchbeam-apply": "apply", "torchbeam-report": "report"}
pytestmark = [
    pytest.mark.usefixtures("no_drawing"),
    pytest.mark.filterwarnings("ignore::UserWarning"),
    pytest.mark.filterwarnings("ignore::DeprecationWarning:optuna"),
]


def make_files():
    x = {m: jammed_bpsk(tb.Array.ula(m), 1024)[0] for m in (4, 5, 6)}
    np.save("capture.npy", x[6])
    scipy.io.savemat("capture.mat", {"x": x[6]})
    soundfile.write("talk.wav", talk(seconds=1)[0], 16_000)
    np.savetxt("mics.csv", RING, delimiter=",")
    pairs(x[4] * 100, "<i2").tofile("adc_data.bin")
    Path("frame_0.iqf").write_bytes(kraken_frame(x[5]))
    Path("iq.bin").write_bytes(bytes(1024) + x[5].T.astype("<c8").tobytes())
    x[5].astype("<c8").tofile("stream.bin")


def run_line(line, command, monkeypatch, request):
    program, *words = shlex.split(line, comments=True)
    if program == "TRITON_INTERPRET=1":
        request.getfixturevalue("triton")
        program, *words = words[:1] + ["trials=1", "snapshots=1", *words[1:2]]
    if "|" in words:
        scripts = Path(sys.executable).parent
        subprocess.run(
            ["bash", "-o", "pipefail", "-c", f"PATH={shlex.quote(str(scripts))}:$PATH; {line}"],
            check=True,
        )
    elif program in COMMANDS:
        for name in re.findall(r"input=(rs509\S+|ubilocate\S+)", line):
            shutil.copy(next(request.getfixturevalue("public_data").rglob(name)), name)
        if program == "torchbeam":
            at = next((k for k, word in enumerate(words) if "=" in word), len(words))
            small = ["trials=2", "snapshots=3"] + ["ber_after=1"] * ("ber_after" in line)
            kept = [
                w
                for w in words[at:]
                if w.partition("=")[0] not in ("trials", "snapshots", "ber_after")
            ]
            words = [*words[:at], *small, *kept]
        result = command(COMMANDS[program], *words)
        assert result.status == 0, (line, result.err)
    elif program == "make":
        # These run the whole suite, or install. .ci/run does both, so here they are only rehearsed.
        subprocess.run(["make", "--dry-run", "-C", ROOT, *words], check=True, capture_output=True)
    elif words[:1] == ["-m"] and words[1].startswith("experiments."):
        monkeypatch.setattr(sys, "argv", words[1:])
        runpy.run_path(ROOT / f"{words[1].replace('.', '/')}.py", run_name="__main__")
    else:
        assert re.match(r"python -m (venv|pip install)|\. \.venv", line), f"nothing runs {line}"


@pytest.mark.parametrize("page", PAGES)
def test_every_block_runs(page, command, monkeypatch, request):
    make_files()
    blocks, names = (
        re.findall(r"([^\n]*)\n\n```(\w*)\n(.*?)```", (ROOT / page).read_text("utf-8"), re.S),
        {},
    )
    assert 2 * len(blocks) == (ROOT / page).read_text("utf-8").count("```")
    for lead, kind, block in blocks:
        if named := re.search(r"`(\S+\.(?:py|yaml))`:$", lead):
            Path(named[1]).parent.mkdir(parents=True, exist_ok=True)
            Path(named[1]).write_text(block, "utf-8")
        if kind == "python":
            exec(block, names)
        elif kind == "sh":
            for line in block.splitlines():
                if not line.startswith("#"):
                    run_line(line, command, monkeypatch, request)
        else:
            assert kind == "text" or named
    pyplot.close("all")

"""Through real pipes."""

import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import read_summary
from recording_formats import kraken_frame, pairs

import torchbeam as tb
from experiments.make_recording import jammed_bpsk
from experiments.make_talk import RING, talk

X, SYMBOLS = jammed_bpsk(tb.Array.ula(5), 8192)
RAW = ("array.sensors=5", "read.datatype=cf32_le")


def start(folder, *keys):
    program = Path(sys.executable).with_name("torchbeam-apply")
    words = [program, "input=-", "output=-", "look=61", "hydra.run.dir=out", *keys]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    return subprocess.Popen(words, cwd=folder, **pipes)


@pytest.mark.parametrize("kind", ["ci16_le", "kraken"])
def test_the_beam_comes_out_in_the_inputs_kind(tmp_path, kind):
    if kind == "kraken":
        frames = kraken_frame(X[:4096]), kraken_frame(X[:99], kind=3), kraken_frame(X[4096:])
        content, keys, part = b"".join(frames), (), "<f4"
    else:
        content, keys, part = pairs(X * 100, "<i2").tobytes(), (f"read.datatype={kind}",), "<i2"
    output, said = start(tmp_path, "array.sensors=5", *keys).communicate(content + b"cut")
    y = np.frombuffer(output, part).astype(float).view(complex)
    assert abs(np.corrcoef(y, SYMBOLS)[0, 1]) > 0.98 and b"3 bytes are left out" in said
    assert read_summary(tmp_path / "out")["snapshots"] == len(X)


def test_sound_equals_the_causal_beam_of_a_file(tmp_path):
    x = talk(seconds=1)[0].astype("<f4")
    np.savetxt(tmp_path / "mics.csv", RING, delimiter=",")
    keys = ("read.datatype=rf32_le", "read.sample_rate=16000", "array.positions=mics.csv")
    y = np.frombuffer(start(tmp_path, *keys).communicate(x.tobytes())[0], "<f4")
    whole = tb.beamform_wideband(x, 16_000, RING, 61, causal=True).output
    np.testing.assert_allclose(y, whole, atol=1e-3 * np.abs(whole).max())


@pytest.mark.skipif(sys.platform == "win32", reason="it has no such signals")
@pytest.mark.parametrize("ending", ["an interruption", "the reader"])
def test_it_writes_as_it_goes_and_ends_cleanly(tmp_path, ending):
    content = X[:2048].astype("<c8").tobytes()
    with start(tmp_path, *RAW) as child:
        child.stdin.write(content)
        child.stdin.flush()
        assert len(child.stdout.read(8 * 2048)) == 8 * 2048
        if ending == "the reader":
            child.stdout.close()
            child.stdin.write(content[:4000])
            child.stdin.flush()
        else:
            child.send_signal(signal.SIGINT)
        assert child.wait(60) == 0 and b"Traceback" not in child.stderr.read()
    assert read_summary(tmp_path / "out")["ended_by"] == ending

"""Through real pipes."""

import io
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import soundfile
from helpers import read_summary
from recording_formats import kraken_frame, pairs

import torchbeam as tb
from experiments.examples.make_recording import jammed_bpsk
from experiments.examples.make_talk import RING, talk

X, SYMBOLS = jammed_bpsk(tb.Array.ula(5), 8192)
RAW = ("array.sensors=5", "read.datatype=cf32_le")


def start(folder, *keys, **options):
    program = Path(sys.executable).with_name("torchbeam-apply")
    words = [program, "input=-", "output=-", "look=61", "hydra.run.dir=out", *keys]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    return subprocess.Popen(words, cwd=folder, **pipes, **options)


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


def beam_of(folder):
    return np.fromfile(folder / "out" / "output.bin", "<c8")


def assert_kept(folder, snapshots, ending):
    """What was written is the beam, under its name, and the summary counts it."""
    y = beam_of(folder)
    summary = read_summary(folder / "out")
    assert (len(y), summary["snapshots"], summary["ended_by"]) == (snapshots, snapshots, ending)
    assert abs(np.corrcoef(y, SYMBOLS[:snapshots])[0, 1]) > 0.98


def test_a_bad_sample_ends_the_beam_and_all_before_it_is_kept(tmp_path):
    x = X.astype("<c8")
    x[7000, 2] = np.nan
    child = start(tmp_path, *RAW, "output=null")
    said = child.communicate(x.tobytes())[1].decode()
    assert child.returncode and "7000 snapshots before it are in" in said
    assert_kept(tmp_path, 7000, "an error")


@pytest.mark.skipif(sys.platform != "linux", reason="it needs Linux's limit on a file's size")
def test_a_full_disk_leaves_whole_samples_and_a_summary(tmp_path):
    import resource

    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (8 * 6000 + 3,) * 2)

    child = start(tmp_path, *RAW, "output=null", preexec_fn=limit_files)
    said = child.communicate(X.astype("<c8").tobytes())[1].decode()
    assert child.returncode and "Traceback" not in said
    assert_kept(tmp_path, 6000, "an error")


@pytest.mark.skipif(sys.platform == "win32", reason="it has no such signals")
@pytest.mark.parametrize("name", ["SIGHUP", "SIGTERM", "SIGKILL"])
def test_a_signal_leaves_the_beam_under_its_name(tmp_path, name):
    with start(tmp_path, *RAW, "output=null") as child:
        child.stdin.write(X.astype("<c8").tobytes())
        child.stdin.flush()
        beam = tmp_path / "out" / "output.bin"
        while child.poll() is None and not (beam.exists() and beam.stat().st_size == 8 * len(X)):
            time.sleep(0.05)
        child.send_signal(getattr(signal, name))
        child.wait(60)
    if name == "SIGKILL":
        assert len(beam_of(tmp_path)) == len(X)
        assert read_summary(tmp_path / "out")["ended_by"] is None
    else:
        assert_kept(tmp_path, len(X), "an interruption")


def test_a_wav_header_on_the_pipe_is_read_and_not_heard(tmp_path):
    x = talk(seconds=1)[0].astype("<f4")
    soundfile.write(wav := io.BytesIO(), x, 16_000, "FLOAT", format="WAV")
    np.savetxt(tmp_path / "mics.csv", RING, delimiter=",")
    output = start(tmp_path, "array.positions=mics.csv").communicate(wav.getvalue())[0]
    whole = tb.beamform_wideband(x, 16_000, RING, 61, causal=True).output
    np.testing.assert_allclose(np.frombuffer(output, "<f4"), whole, atol=1e-3 * np.abs(whole).max())

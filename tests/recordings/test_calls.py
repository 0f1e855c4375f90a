"""`tb.load`, `tb.locate` and `tb.listen`: what the command gives, from Python."""

import pickle
import subprocess
import sys
import tracemalloc
import warnings
from pathlib import Path

import h5py
import numpy as np
import pytest
import sigmf
import soundfile
import torch
from helpers import read_summary
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal

import torchbeam as tb
from experiments.examples.make_recording import jammed_bpsk
from experiments.examples.make_talk import RING, talk
from torchbeam.formats.table import Table

LINE = tb.Array.ula(6)
X = jammed_bpsk(LINE, 3000)[0]
SOUND = talk(seconds=2)[0]
DEAD = np.array([1, 1, 0, 1, 1, 1])


@pytest.mark.parametrize(
    ("x", "keys", "loading", "listening"),
    [
        (X * DEAD, "array.sensors=6", {"array": LINE}, {}),
        (
            X.T,
            "array.sensors=6 angles=broadside beamformer=smi constraints.nulls_deg=[20] start=9",
            {"sensors": 6, "angles": "broadside", "start": 9},
            {"beamformer": tb.Smi(), "nulls_deg": (20,)},
        ),
        (
            X * DEAD,
            "array.sensors=6 beamformer=self_calibrating",
            {"array": LINE},
            {"beamformer": tb.SelfCalibrating(LINE)},
        ),
        (
            SOUND * DEAD,
            "array.positions=mics.csv read.sample_rate=16000 look_elevation=5 method=causal",
            {"positions_m": RING, "sample_rate": 16000},
            {"elevation_deg": 5, "method": "causal"},
        ),
    ],
)
def test_they_give_what_the_command_gives(apply, no_drawing, x, keys, loading, listening):
    np.savetxt("mics.csv", RING)
    assert apply(x, "look=60", *keys.split()).status == 0
    summary = read_summary(Path("out"))
    for source in (Path("capture.npy"), x, torch.from_numpy(x)):
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            capture = tb.load(source, **loading)
            found, heard = tb.locate(capture), tb.listen(capture, 60, **listening)
        assert [str(w.message) for w in said] == heard.warnings
        assert len(said) == len(summary["warnings"]) and all(w.filename == __file__ for w in said)
        assert_allclose(found.azimuth_deg, summary["peaks_deg"], atol=1e-3)
        assert_allclose(heard.output, np.load("out/output.npy"), atol=1e-9)
        assert_allclose(heard.weights, np.load("out/weights.npy"), atol=1e-9)
    pickle.loads(pickle.dumps(heard)).save("saved")
    names = [{path.name for path in Path(folder).iterdir()} for folder in ("saved", "out")]
    assert names[0] == names[1] - {"config.yaml"}
    assert read_summary(Path("saved")).keys() == summary.keys() - {"config"}
    with pytest.raises(ValueError, match="already holds"):
        found.save("saved")


def test_loading_is_lazy_and_a_capture_is_surveyed_once(monkeypatch):
    read, counts = Table.read, []
    monkeypatch.setattr(Table, "read", lambda *a: (counts.append(a[2] - a[1]), read(*a))[1])
    capture = tb.load(X, LINE)
    assert sum(counts) < len(X) / 4
    tb.locate(capture)
    first = sum(counts)
    tb.locate(capture), tb.listen(capture, 60)
    assert sum(counts) == first + len(X)


@pytest.mark.parametrize("name", ["a.npy", "a.wav", "a.sigmf-meta", "a.f32"])
def test_it_writes_a_file_and_overwrites_none(tmp_path, name):
    capture = tb.load(SOUND.astype("f4"), positions_m=RING, sample_rate=16_000)
    expected, path = tb.listen(capture, 180).output, tmp_path / name
    assert_array_equal(tb.listen(capture, 180, output=path).output, expected)
    readers = {
        "a.npy": np.load,
        "a.wav": lambda p: soundfile.read(p)[0],
        "a.f32": lambda p: np.fromfile(p, "f4"),
        "a.sigmf-meta": lambda p: sigmf.sigmffile.fromfile(p).read_samples(),
    }
    assert_array_equal(readers[name](path), expected)
    with pytest.raises(ValueError, match="new file"):
        tb.listen(capture, 70, output=path)


def test_a_failed_run_leaves_no_file(tmp_path):
    with pytest.raises(ValueError, match="diverged"):
        tb.listen(tb.load(1e6 * X, LINE), 60, beamformer=tb.Sg(), output=tmp_path / "a.npy")
    assert not list(tmp_path.iterdir())


def test_writing_to_a_file_holds_no_whole_output(tmp_path):
    x = np.tile(X[:, :2].astype("c8"), (2000, 1))
    tracemalloc.start()
    with warnings.catch_warnings(action="ignore"):
        tb.listen(tb.load(x, sensors=2), 110, output=tmp_path / "a.npy")
    assert tracemalloc.get_traced_memory()[1] < x.nbytes / 3
    tracemalloc.stop()


def test_results_print_and_plot():
    capture = tb.load(X, LINE)
    found, heard = tb.locate(capture), tb.listen(capture, 60)
    assert "110.0" in repr(found) and "Robust Capon at 60 deg" in repr(heard)
    assert found.plot().axes[0].get_xlabel() == "Azimuth (°)"
    assert heard.plot("beampattern").number in pyplot.get_fignums()
    pyplot.close("all")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: tb.load(X.real, LINE), "set analytic=True; if sound, give sample_rate"),
        (lambda: tb.load(X[:6], LINE), 'set layout="sensors_first"'),
        (lambda: tb.load(X), "^x: sensors is missing"),
        (lambda: tb.load(X, LINE, varable="x"), "did you mean variable"),
        (lambda: tb.load(X, LINE, variable="x"), "variable has no meaning"),
        (lambda: tb.load(X, LINE, positions_m=RING), "only one"),
        (lambda: tb.load(X, 6), "array must be a tb.Array"),
        (lambda: tb.load("my read.layout.npy", LINE), "my read.layout.npy: it does not exist"),
        (lambda: tb.locate(X), "what tb.load gives"),
        (lambda: tb.listen(tb.load(X, LINE), 60, 100), "^elevation_deg must be"),
        (lambda: tb.listen(tb.load(X, LINE), None), "^look must be"),
        (lambda: tb.listen(tb.load(X, LINE), 60, beamformer=tb.Rls), "an instance"),
    ],
)
def test_a_message_spells_keys_as_python_does(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_an_hdf5_file_that_is_open_and_its_links(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["x"], file["soft"] = X, h5py.SoftLink("/x")
        file["z/hard"] = file["x"]
    with h5py.File(tmp_path / "a.h5"):
        for name in (None, "soft", "/z/hard"):
            found = tb.locate(tb.load(tmp_path / "a.h5", LINE, variable=name))
            assert_allclose(found.azimuth_deg, [110, 61], atol=0.1)


def test_they_load_neither_hydra_nor_matplotlib():
    script = """
import sys, numpy as np, torchbeam as tb
x = np.random.default_rng(0).normal(size=(4000, 3))
radio = tb.load(x + 1j * x[::-1], sensors=3)
for capture in radio, tb.load(x, sensors=3, spacing=0.1, sample_rate=8e3):
    repr(tb.locate(capture)), repr(tb.listen(capture, 60))
assert not {"hydra", "omegaconf", "matplotlib", "tensorboard"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-W", "ignore", "-c", script], check=True)

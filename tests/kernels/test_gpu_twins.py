"""Every Triton kernel against its torch class: on a GPU, or else in Triton's slow interpreter."""

import dataclasses
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import FORMERS, A, assert_twins, data, gaussian, on_a_line, read_summary, steering
from numpy.testing import assert_allclose, assert_array_equal

import torchbeam as tb
from torchbeam.engine.backends import has_kernel
from torchbeam.tensors import as_tensor

pytestmark = pytest.mark.usefixtures("triton")
DEVICE = "cuda" if torch.cuda.is_available() else "cpu"
FUSED = {name: former for name, former in FORMERS.items() if has_kernel(former, "triton")}
ONE_OF_EACH = {type(former).__name__: former for former in reversed(FUSED.values())}
every_kernel = pytest.mark.parametrize("former", FUSED.values(), ids=FUSED)
every_class = pytest.mark.parametrize("former", ONE_OF_EACH.values(), ids=ONE_OF_EACH)


def assert_fused(former, x, a, **options):
    return assert_twins(former, torch.as_tensor(x).to(DEVICE), a, "triton", **options)


def test_the_light_recursions_have_kernels():
    assert set(ONE_OF_EACH) >= {"Sg", "SmSg", "JioSg", "JioSmSg", "MswfSg"}


@every_kernel
def test_through_silence_nan_and_infinity(former):
    x = data(4, 7)
    x[0, :2] = x[0, 4] = x[1] = 0
    x[2, 4, 1], x[3, 4, 1] = np.nan, np.inf
    assert assert_fused(former, x, 2j * A, gamma=0.5 - 1j).diverged.tolist() == [0, 0, 1, 1]


@every_kernel
def test_a_state_goes_round_the_three_back_ends(former):
    x, state, updated = torch.from_numpy(data(1, 60)), None, []
    turns = ("triton", "numba", "triton", "triton", "torch", "triton")
    for backend, piece in zip(turns, x.tensor_split([2, 30, 30, 38, 54], 1), strict=True):
        piece = piece.to(DEVICE if backend == "triton" else "cpu")
        result = tb.beamform(former, piece, A, state=state, backend=backend)
        assert result.backend == backend
        state, updated = result.state, [*updated, result.updated.cpu()]
    whole = tb.beamform(former, x, A, backend="torch")
    assert_array_equal(np.hstack(updated), whole.updated)
    assert_allclose(result.weights.cpu(), whole.weights, atol=1e-9)


@every_class
@pytest.mark.parametrize("seed", range(2))
def test_any_size_with_several_constraints_for_each_trial(former, seed):
    rng = np.random.default_rng(seed)
    m, count = rng.integers(6, 70), 2 + seed
    if hasattr(former, "rank"):
        former = dataclasses.replace(former, rank=int(rng.integers(count + 1, 6)))
    former, count = on_a_line(former, m, rng), 1 if isinstance(former, tb.SmDuvall) else count
    constraints = tb.Constraints(gaussian(rng, 2, m, count), gaussian(rng, count))
    assert_fused(former, 20 * gaussian(rng, 2, 6, m), constraints)


@every_class
def test_the_smallest_array(former):
    former = dataclasses.replace(former, rank=1) if hasattr(former, "rank") else former
    for m in (4, 5) if isinstance(former, tb.SmDuvall) else (1,):
        assert_fused(on_a_line(former, m), data(1, 4)[..., :m], steering(70, m))


@every_class
def test_single_precision(former):
    assert_fused(former, data(2, 8).astype(np.complex64), A, tolerance=1e-4)


@pytest.mark.parametrize("scale", [1e-25, 1e25])
def test_squares_beyond_single_precision(scale):
    former, x = tb.JioSmSg(3, tb.RateBound(0.5)), data(1, 8)
    scaled = torch.from_numpy(x * scale).to(DEVICE, torch.complex64)
    weights = tb.beamform(former, scaled, A, backend="triton").weights
    assert_allclose(weights.cpu(), tb.beamform(former, x, A).weights, atol=1e-4)


def test_any_layout_in_memory_and_several_launches(monkeypatch, tmp_path):
    monkeypatch.setattr("torchbeam.engine.fused._MOST_SNAPSHOTS", 2)
    x = data(2, 5)
    np.save(tmp_path / "x.npy", x)
    layouts = [np.asfortranarray(x), torch.from_numpy(x).conj(), np.repeat(x, 2, 1)[:, ::2]]
    for awkward in [*layouts, as_tensor(np.load(tmp_path / "x.npy", mmap_mode="r"), "x")]:
        assert_fused(tb.Sg(1e-3), awkward, A)
    assert_fused(tb.Sg(1e-3), x[0], np.stack([A, steering(60)]))


def test_the_papers_study_gives_the_cpus_curves(command, no_drawing):
    size = ("trials=2", "snapshots=6", "ber=true")
    for backend, device in (("triton", DEVICE), ("numba", "cpu")):
        arguments = (f"backend={backend}", f"device={device}", f"hydra.run.dir={backend}")
        assert command("simulate", *size, *arguments).status == 0
    fused, compiled = (read_summary(Path(name)) for name in ("triton", "numba"))
    assert (fused["draws"], compiled["draws"]) == ("triton", "host")
    for label, entry in fused["beamformers"].items():
        expected = compiled["beamformers"][label]
        assert entry["backend"] == ("torch" if label == "avf" else "triton")
        assert entry["final_sinr_db"] == pytest.approx(expected["final_sinr_db"], abs=1e-3)
        assert (entry["update_rate"], entry["ber"]) == (expected["update_rate"], expected["ber"])


def test_a_recording(apply, no_drawing):
    keys = ("array.sensors=8", "look=80", "beamformer=sg", "lead_in=5")
    assert apply(data(40), *keys, "backend=triton", f"device={DEVICE}").status == 0
    assert read_summary(Path("out"))["backend"] == "triton"
    assert apply(data(40), *keys, "hydra.run.dir=cpu").status == 0
    assert_allclose(np.load("out/output.npy"), np.load("cpu/output.npy"), atol=1e-9)

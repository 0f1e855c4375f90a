"""The draws on the device against torch's CPU generator, on whose internals they rest."""

import pytest
import torch
from numpy.testing import assert_allclose

import torchbeam as tb
from torchbeam.runtime import threads
from torchbeam.simulation.draws import HostGenerators
from torchbeam.simulation.scene import Scene

DEVICE = torch.device("cuda" if torch.cuda.is_available() else "cpu")


def test_the_stream_is_torchs_for_any_counts(triton):
    from torchbeam.simulation.device_draws import DeviceGenerators

    seeds = [3, 2**64 - 1]
    ours, theirs = (
        DeviceGenerators(seeds, DEVICE),
        [torch.Generator().manual_seed(s) for s in seeds],
    )
    for count in (16, 17, 31, 227, 623, 624, 625, 2000):
        uniform = torch.stack([torch.rand(count, generator=g) for g in theirs])
        normal = torch.stack([torch.randn(count, generator=g) for g in theirs])
        assert torch.equal(ours.uniform(count).cpu(), uniform)
        assert_allclose(ours.normal(count).cpu(), normal, atol=3e-6, rtol=0)


@pytest.mark.parametrize(
    "fields",
    [
        {"doas": "random", "gain_error_db": 1, "look_spread_deg": 2},
        {"modulation": "qpsk", "wavefront_deg": 3, "scattering": "incoherent"},
    ],
)
def test_a_seed_gives_the_cpus_data(triton, fields):
    scenario = tb.Scenario(sensors=3, sources=2, **fields)
    scene = Scene(scenario, 7, range(27), DEVICE, "triton")
    x = torch.cat([block.x.clone() for block in scene.blocks(30, torch.complex64)])
    expected = tb.draw(scenario, 27, 30, seed=7, device="cpu").x
    assert_allclose(x.cpu().transpose(0, 1), expected, atol=1e-5)


def test_the_host_draws_for_a_device_on_all_its_threads(monkeypatch):
    shared = []
    monkeypatch.setattr(threads, "share_out", lambda _, some, most: shared.append((some, most)))
    assert HostGenerators([1, 2, 3], torch.device("meta")).normal(50).shape == (3, 50)
    assert shared == [(range(3), None)]

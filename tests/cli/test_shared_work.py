"""The short cuts of whole commands change no result."""

import threading
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import assert_refused, read_summary
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from matplotlib.image import imread

import torchbeam as tb
from torchbeam.beamformers import spatial
from torchbeam.engine import solving
from torchbeam.runtime import threads
from torchbeam.simulation import monte_carlo

SMALL = ("trials=30", "snapshots=60", "scenario.sensors=8", "scenario.sources=3", "only=[sg,rls]")
BARE = (*SMALL, "figure.formats=[]")


@pytest.fixture
def passes(monkeypatch):
    seen, simulate = [], monte_carlo.run_pass

    def counting(formers, *others, **settings):
        seen.append(len(formers))
        return simulate(formers, *others, **settings)

    monkeypatch.setattr(monte_carlo, "run_pass", counting)
    return seen


def test_jobs_with_the_same_data_share_a_pass_and_equal_lone_runs(command, passes):
    swept = ("beamformers.sg.step=0.001,0.002,0.003", "seed=1,2", "hydra.sweep.dir=s")
    assert command("simulate", "-m", *BARE, *swept).status == 0
    assert passes == [4, 4]  # The one RLS serves all three jobs.
    for number, job in enumerate(Path("s").glob("step*")):
        keys = read_summary(job)["overrides"]
        command("simulate", *keys, f"hydra.run.dir=alone{number}")
        assert (job / "curves.csv").read_text() == Path(f"alone{number}/curves.csv").read_text()
    assert number == 5


@pytest.mark.filterwarnings("default::RuntimeWarning")
def test_in_company_a_job_still_fails_or_warns_alone(command):
    keys = ("-m", *BARE, "only=[sg]")
    assert command("simulate", *keys, "beamformers.sg.step=0.001,-1", "hydra.sweep.dir=a").status
    assert len(list(Path("a").glob("*/summary.json"))) == len(list(Path("a").glob("*/error*"))) == 1
    command("simulate", *keys, "beamformers.sg.step=0.001,50", "hydra.sweep.dir=b")
    calm, wild = (read_summary(job)["warnings"] for job in sorted(Path("b").glob("step*")))
    assert not calm and wild[0].startswith("sg: 30 of 30 trials diverged")


def test_figures_left_to_the_report_are_the_same(command):
    command("simulate", *SMALL, "angles=broadside", "hydra.run.dir=drawn")
    command("simulate", *BARE, "angles=broadside", "hydra.run.dir=bare")
    assert not list(Path("bare").glob("*.p[nd][gf]"))
    assert command("report", "bare").status == 0
    for name in ("beampattern.png", "sinr.png"):
        assert np.abs(imread(f"bare/report/{name}") - imread(f"drawn/{name}")).mean() < 1e-4
    Path("bare/beampattern.npz").write_bytes(b"PK\3\4 cut")
    assert_refused(command("report", "bare"), "is damaged")


def test_figures_drawn_in_company_are_each_jobs_own(command):
    swept = "beamformers.sg.step=0.001,0.004"
    command("simulate", "-m", *SMALL, swept, "figure.formats=[png]", "hydra.sweep.dir=s")
    jobs = sorted(Path("s").glob("step*"))
    for number, job in enumerate(jobs):
        command("simulate", *read_summary(job)["overrides"], f"hydra.run.dir=alone{number}")
    for name in ("beampattern.png", "sinr.png"):
        first, second = ((job / name).read_bytes() for job in jobs)
        assert first == Path("alone0", name).read_bytes() != second
        assert second == Path("alone1", name).read_bytes()


def test_a_serial_sweep_composes_each_job_once(command, monkeypatch):
    seen, compose = [], ConfigLoaderImpl.load_sweep_config
    monkeypatch.setattr(
        ConfigLoaderImpl, "load_sweep_config", lambda *a: seen.append(a) or compose(*a)
    )
    assert command("simulate", "-m", *BARE, "seed=1,2,1", "hydra.sweep.dir=s").status == 0
    assert len(seen) == 2
    assert sorted(read_summary(job)["seed"] for job in Path("s").glob("seed*")) == [1, 2]


@pytest.mark.filterwarnings("ignore:the grid of Reconstruction")
@pytest.mark.parametrize("inr_db", [10, 70])
@pytest.mark.parametrize("array", [tb.Array.ula(12), tb.Array.rectangular(4, 4)])
def test_sums_over_lags_equal_the_plain_sums(monkeypatch, array, inr_db):
    torch.manual_seed(0)
    x = torch.randn(3, 80, array.sensors, dtype=torch.complex128)
    x += 10 ** (inr_db / 20) * torch.randn(3, 80, 2, dtype=x.dtype) @ array.steering([40.0, 130.0])
    formers = tb.SmIaa(array), tb.Reconstruction(array, correct_steering=True, refresh=40)
    fast = [tb.beamform(former, x, array.steering(80.0)).weights for former in formers]
    monkeypatch.setattr(spatial, "lag_tables", lambda *_: {})
    for former, weights in zip(formers, fast, strict=True):
        plain = tb.beamform(former, x, array.steering(80.0)).weights
        torch.testing.assert_close(weights, plain, atol=1e-4, rtol=0)


def test_reading_ahead_keeps_the_order_and_raises_in_its_place():
    results = threads.ahead(lambda n: 6 // n, [6, 3, 2, 0, 1])
    assert [next(results) for _ in range(3)] == [1, 2, 3]
    with pytest.raises(ZeroDivisionError):
        next(results)


def solvers(array):
    return {
        "smi": tb.Smi(),
        "capon": tb.RobustCapon(),
        "corrected": tb.Reconstruction(array, correct_steering=True),
        "iaa": tb.SmIaa(array),
        "calibrating": tb.SelfCalibrating(array),
    }


def test_beamformers_side_by_side_and_in_shares_give_what_one_thread_gives(monkeypatch):
    scenario = tb.Scenario(sensors=12, sources=4)
    formers, settings = solvers(scenario.array()), {"trials": 9, "snapshots": 40, "ber": True}
    with threads.torch_threads(1), monkeypatch.context() as patched:
        patched.setattr(threads, "count", lambda: 1)
        plain = tb.simulate(formers, scenario, **settings).beamformers
    seen, update = set(), tb.SmIaa.update

    def watched(self, state, snapshot, feasible):
        seen.add((threading.current_thread().name, len(snapshot.x), torch.get_num_threads()))
        return update(self, state, snapshot, feasible)

    monkeypatch.setattr(tb.SmIaa, "update", watched)
    monkeypatch.setattr(threads, "count", lambda: 3)
    monkeypatch.setattr(solving, "_LEAST_SHARE", 2 * 12**2)
    before = torch.get_num_threads()
    try:
        together = tb.simulate(formers, scenario, **settings).beamformers
        names, sizes, teams = zip(*seen, strict=True)
        assert "MainThread" not in names and max(sizes) == 3 and set(teams) == {1}
        for label, former in formers.items():
            alone = tb.simulate({label: former}, scenario, **settings).beamformers[label]
            np.testing.assert_array_equal(together[label].sinr_db, alone.sinr_db)
            np.testing.assert_allclose(alone.sinr_db, plain[label].sinr_db, atol=1e-4)
            np.testing.assert_array_equal(alone.update_rate, plain[label].update_rate)
    finally:
        torch.set_num_threads(before)


def test_a_failure_on_a_helper_thread_names_its_beamformer(monkeypatch):
    def refuse(*_):
        raise ValueError("no")

    monkeypatch.setattr(tb.RobustCapon, "solve_shared", refuse)
    scenario = tb.Scenario(sensors=8, sources=2)
    with pytest.raises(ValueError, match="beamformers.capon: no"):
        tb.simulate(solvers(scenario.array()), scenario, trials=2, snapshots=10)

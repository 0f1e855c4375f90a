"""`FromCovariance`, `PerTrial`, the other hooks, and the work that methods share."""

import sys
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import ARRAY, SMALL, A, M, assert_refused, data, read_summary, steering
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import torchbeam as tb
from experiments.benchmarks.sharing import OwnLoading, OwnSmi
from torchbeam.engine import solving
from torchbeam.runtime import threads

SCENE = tb.Scenario(sensors=M, sources=3)
SIZE = {"trials": 6, "snapshots": 40}
X = data(2, 50)


def loaded_smi(r, a, level=0.03):
    w = np.linalg.solve(r + level * np.trace(r).real / len(a) * np.eye(len(a)), a)
    r[:] = a[:] = 0  # They are its own.
    return w / (steering(90 if level == 0.03 else 80).conj() @ w)


def test_the_sample_is_what_it_says():
    seen = {}

    @dataclass(frozen=True)
    class Reader(tb.FromCovariance):
        def weights_from(self, sample, feasible):
            names = ("covariance", "eigenvalues", "eigenvectors", "fourth_moment")
            seen[sample.snapshots] = {name: getattr(sample, name).numpy() for name in names}
            assert_allclose(feasible.steering, [2j * A])
            assert_allclose(sample.effective_snapshots, sum(0.9 ** np.arange(sample.snapshots)))
            return feasible.quiescent

    tb.beamform(Reader(forgetting=0.9, refresh=10), X, 2j * A)
    assert list(seen) == [1, 2, 4, 8, 10, 20, 30, 40, 50]
    last, aged = seen[50], 0.9 ** np.arange(50)[::-1]
    expected = np.einsum("n,tni,tnj->tij", aged / aged.sum(), X, X.conj())
    assert_allclose(last["covariance"], expected, atol=1e-10)
    assert_allclose(last["eigenvalues"], np.linalg.eigvalsh(expected)[:, ::-1], atol=1e-10)
    vectors = last["eigenvectors"]
    assert_allclose(expected @ vectors, vectors * last["eigenvalues"][:, None], atol=1e-9)
    assert_allclose(last["fourth_moment"], np.average(np.linalg.norm(X, axis=2) ** 4, 1, aged))


def test_a_simulation_calls_it_only_where_it_reads_the_weights(monkeypatch):
    calls = []

    @dataclass(frozen=True)
    class Counting(tb.FromCovariance):
        def weights_from(self, sample, feasible):
            calls.append(sample.snapshots)
            return feasible.quiescent

    monkeypatch.setattr(torch.linalg, "eigh", pytest.fail)
    run = tb.simulate({"a": Counting(), "smi": tb.Smi()}, SCENE, evaluate_every=15, **SIZE)
    assert calls == run.snapshots == [1, 15, 30, 40]


@pytest.mark.parametrize("keys", [{}, {"forgetting": 0.95, "refresh": 7}])
def test_a_users_smi_is_ours_on_data_on_recordings_and_on_covariances(keys):
    pair = OwnSmi(**keys), tb.Smi(**keys)
    x = np.vstack([np.zeros((5, M)), data(600)])
    assert_allclose(*(tb.beamform(f, x, A, gamma=2j).output for f in pair), atol=1e-8)
    capture = tb.load(x[5:], ARRAY)
    assert_allclose(*(tb.listen(capture, 80, beamformer=f).output for f in pair), atol=1e-8)
    covariance = tb.load(x.T @ x.conj() / 600, ARRAY, layout="covariance")
    assert_allclose(*(tb.listen(covariance, 80, beamformer=f).weights for f in pair), atol=1e-8)


@pytest.mark.parametrize(
    "former", [tb.Eigenspace(), tb.Shrinkage(), tb.Smi(10, loading_per="noise")], ids=type
)
def test_those_that_count_work_on_a_covariance_as_on_its_samples(former):
    x = data(800) * 1e3
    inputs = tb.load(x, ARRAY), tb.load(x.T @ x.conj() / 800, ARRAY, layout="covariance")
    former = replace(former, refresh=4096)
    assert_allclose(*(tb.listen(one, 80, beamformer=former).weights for one in inputs), atol=0.01)


def test_a_wrong_result_or_a_failed_solve_is_named():
    @dataclass(frozen=True)
    class Flat(tb.FromCovariance):
        def weights_from(self, sample, feasible):
            return sample.eigenvalues

    @dataclass(frozen=True)
    class Unloaded(tb.FromCovariance):
        def weights_from(self, sample, feasible):
            return torch.linalg.cholesky(sample.covariance)[:, 0]

    for former, message in ((Flat(), "complex tensor"), (Unloaded(), "at snapshot 1: .* singular")):
        for company in ({}, {"smi": tb.Smi()}):
            with pytest.raises(ValueError, match=f"^beamformers.mine: .*{message}"):
                tb.simulate({"mine": former} | company, SCENE, **SIZE)


def test_a_numpy_function_runs_on_its_rivals_data():
    formers = {"own": tb.PerTrial(loaded_smi), "smi": tb.Smi()}
    run = tb.simulate(formers, SCENE, dtype="complex128", ber=True, **SIZE)
    assert_allclose(run.compare("own", "smi").lead_db, 0, atol=1e-8)
    assert_array_equal(run.beamformers["own"].ber, run.beamformers["smi"].ber)
    pair = tb.PerTrial(loaded_smi, {"level": 0.5}), tb.Smi(0.5)
    assert_allclose(*(tb.beamform(f, X, A, gamma=1 - 2j).weights for f in pair), atol=1e-9)


@pytest.mark.parametrize("bad", [lambda: 1 / 0, lambda: None, lambda: np.ones(3)])
def test_its_failure_names_the_label_the_trial_and_the_snapshot(bad):
    x = tb.draw(SCENE, 40, 20).x[37].numpy()

    def function(r, a):
        return bad() if np.allclose(r, x.T @ x.conj() / 20, atol=1e-3) else a

    keys = {"trials": 40, "snapshots": 40, "memory_gb": 0.0006}
    assert tb.simulate({"a": tb.PerTrial(lambda r, a: a)}, SCENE, **keys).chunk_trials == 25
    with pytest.raises(ValueError, match="beamformers.mine: function .* trial 37, snapshot 20"):
        tb.simulate({"mine": tb.PerTrial(function)}, SCENE, **keys)


@pytest.mark.usefixtures("no_drawing")
def test_the_command_takes_a_function_by_its_name(command, monkeypatch):
    def launch(result):
        monkeypatch.delitem(sys.modules, "script", raising=False)
        Path("script.py").write_text(f"def mvdr(R, a, gain):\n    return {result}\n")
        node = (
            "+beamformers.mine={_target_:torchbeam.PerTrial,function:script.mvdr,settings:{gain:1}}"
        )
        keys = ("only=[mine,delay_and_sum]", "beamformers.mine.settings.gain=1,2")
        return command("simulate", "-m", *SMALL, node, *keys, "hydra.sweep.dir=s")

    assert launch("gain * a").status == 0
    mine, plain = read_summary(next(Path("s").glob("gain=2*")))["beamformers"].values()
    assert mine["final_sinr_db"] == pytest.approx(plain["final_sinr_db"], abs=1e-5)
    assert_refused(launch("gain * R @ a"), "the function script.mvdr has changed")


@pytest.mark.parametrize("masking", ["dense", "gather"])
def test_a_selective_method_works_on_the_snapshots_that_it_skips(masking):
    @dataclass(frozen=True)
    class Tallying(tb.Beamformer):
        bound: tb.Bound = tb.FixedBound(2.0)

        def start(self, feasible, trials):
            sums = {name: torch.zeros(trials, dtype=torch.float64) for name in ("used", "skipped")}
            return super().start(feasible, trials) | sums

        def update(self, state, snapshot, feasible):
            assert_allclose(feasible.steering, [A])
            return {"used": state["used"] + snapshot.y.abs()}

        def skip(self, state, snapshot, feasible):
            state["skipped"] += snapshot.y.abs()
            return {}

    result = tb.beamform(Tallying(), X, A, masking=masking)
    sums = result.state["beamformer"]
    assert 0 < result.updated.mean() < 1
    assert_allclose(sums["used"], (abs(result.output) * result.updated).sum(1))
    assert_allclose(sums["skipped"], (abs(result.output) * ~result.updated).sum(1))


@dataclass(frozen=True)
class Vandal(tb.FromCovariance):
    def weights_from(self, sample, feasible):
        w = feasible.quiescent.clone()
        for part in (sample.covariance, sample.eigenvalues, sample.eigenvectors, feasible.steering):
            part.zero_()
        return w


COMPANY = {
    "vandal": Vandal(),
    "smi": tb.Smi(),
    "by_noise": tb.Smi(10, loading_per="noise"),
    "capon": tb.RobustCapon(),
    "worst": tb.WorstCase(0.6),
    "eigenspace": tb.Eigenspace(3),
    "dmr": tb.DominantModeRejection(2),
    "shrinkage": tb.Shrinkage(),
    "reconstruction": tb.Reconstruction("auto"),
    "own": OwnLoading(),
    "slow": tb.RobustCapon(forgetting=0.9, refresh=6),
    "slow_too": tb.Mswf(3, forgetting=0.9, refresh=6),
}


@settings(max_examples=12)
@given(st.lists(st.sampled_from(list(COMPANY)), min_size=2, unique=True), st.booleans())
def test_a_result_depends_on_its_company_by_rounding_only(labels, ber):
    keys = SIZE | {"ber": ber, "ber_after": M * ber, "dtype": "complex128"}
    together = tb.simulate({label: COMPANY[label] for label in labels}, SCENE, **keys)
    for label, curves in together.beamformers.items():
        alone = tb.simulate({label: COMPANY[label]}, SCENE, **keys).beamformers[label]
        assert_allclose(curves.sinr_db, alone.sinr_db, atol=1e-4)
        assert_array_equal(curves.ber, alone.ber)
        assert curves.seconds > 0


def test_the_covariance_and_its_eigenvectors_are_made_once_on_any_threads(monkeypatch):
    formers = {label: former for label, former in COMPANY.items() if "slow" not in label}
    plain = tb.simulate(formers, SCENE, **SIZE)
    decomposed, absorbed = [], []
    eigh, baddbmm = torch.linalg.eigh, torch.Tensor.baddbmm_
    monkeypatch.setattr(torch.linalg, "eigh", lambda r: decomposed.append(len(r)) or eigh(r))
    monkeypatch.setattr(
        torch.Tensor,
        "baddbmm_",
        lambda r, x, *a, **k: absorbed.append(len(r) * x.shape[-1]) or baddbmm(r, x, *a, **k),
    )
    monkeypatch.setattr(threads, "count", lambda: 3)
    monkeypatch.setattr(solving, "_LEAST_SHARE", 2 * M**2)
    before = torch.get_num_threads()
    try:
        run = tb.simulate(formers, SCENE, **SIZE)
    finally:
        torch.set_num_threads(before)
    assert (sum(decomposed), max(decomposed)) == (6 * len(run.snapshots), 2)
    assert sum(absorbed) == 6 * 40
    for label in formers:
        assert_allclose(run.beamformers[label].sinr_db, plain.beamformers[label].sinr_db, atol=1e-3)


def test_unloaded_smi_is_still_refused_by_name_in_company():
    with pytest.raises(ValueError, match="beamformers.bare: the covariance is singular"):
        tb.simulate({"a": tb.Shrinkage(), "bare": tb.Smi(0)}, SCENE, trials=2, snapshots=3)

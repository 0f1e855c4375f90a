"""Scenes and Monte Carlo statistics."""

import numpy as np
import pytest
import scipy.stats
import torch
from helpers import FORMERS, A, M, steering
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from pretended_gpus import Gpus

import torchbeam as tb
from torchbeam.constraints import FeasibleSet, as_constraints
from torchbeam.geometry import Beam
from torchbeam.simulation.chunk import Chunk
from torchbeam.simulation.plan import Plan
from torchbeam.simulation.scene import Scene
from torchbeam.simulation.statistics import Moments, t_quantile

CPU = torch.device("cpu")
PLAIN = tb.Scenario(sensors=M, doas=[40, 120], look_deg=80, inr_db=25)
CHANGING = tb.Scenario(
    sensors=M,
    doas=[tb.Interferer(40, 20, stop=30), tb.Interferer(120, start=11, deg_per_snapshot=0.5)],
    modulation="qpsk",
    look_error_deg=2,
)
DRAWN = tb.Scenario(sensors=M, sources=4, doas="random", gain_error_db=1, phase_error_deg=5)
ECHO = tb.Scenario(
    sensors=M, doas=[tb.Interferer(50, 10, coherent=True)], modulation="gaussian", snr_db=60
)
PAPER_BOUND = tb.ParameterDependentBound(22, 0.99, 0.1)


def snapshots_of(scenario, trials, snapshots, seed=0):
    blocks = Scene(scenario, seed, range(trials), CPU).blocks(snapshots, torch.complex128)
    return torch.cat([block.x.clone() for block in blocks]).transpose(0, 1).numpy()


def outer(a):
    return np.outer(a, a.conj())


def interference_at(n):
    """CHANGING's, written out."""
    moving = 100 * (n >= 11) * outer(steering(120 + 0.5 * (n - 1)))
    return 0.1 * np.eye(M) + 10 * (n <= 30) * outer(steering(40)) + moving


@pytest.mark.parametrize("n", [10, 11, 30, 31])
def test_the_data_follows_a_changing_scene(n):
    x = snapshots_of(CHANGING, 4000, n)[:, -1]
    expected = interference_at(n) + outer(steering(92))
    whitener = np.linalg.inv(np.linalg.cholesky(expected))
    assert_allclose(whitener @ (x.T @ x.conj() / len(x)) @ whitener.conj().T, np.eye(M), atol=0.06)


def test_curves_are_the_mean_true_sinr_with_students_interval():
    formers = {name: FORMERS[name] for name in ("SmRls-rate", "Smi-variant", "MswfSg")}
    run = tb.simulate(
        formers, CHANGING, trials=30, snapshots=40, dtype="complex128", evaluate_every=1
    )
    x, wanted = snapshots_of(CHANGING, 30, 40), steering(92)
    assert run.snapshots == list(range(1, 41))
    for n in (1, 11, 29, 40):
        truth = interference_at(n)
        optimum = (wanted.conj() @ np.linalg.solve(truth, wanted)).real
        assert run.optimum_sinr_db[n - 1] == pytest.approx(10 * np.log10(optimum))
        for name, former in formers.items():
            result, curves = tb.beamform(former, x[:, :n], steering(90)), run.beamformers[name]
            w = result.weights
            sinr = abs(w.conj() @ wanted) ** 2 / np.einsum("ti,ij,tj->t", w.conj(), truth, w).real
            margin = scipy.stats.t.ppf(0.975, 29) * scipy.stats.sem(sinr)
            assert curves.sinr_db[n - 1] == pytest.approx(10 * np.log10(sinr.mean()))
            above = curves.band_db[1][n - 1] - curves.sinr_db[n - 1]
            assert above == pytest.approx(
                10 / np.log(10) * margin / sinr.mean(), rel=1e-4, abs=1e-9
            )
            assert curves.update_rate[n - 1] == pytest.approx(result.updated.mean())


@pytest.mark.parametrize(("modulation", "power"), [("bpsk", 2), ("qpsk", 4)])
def test_symbols_lie_on_their_constellation(modulation, power):
    scenario = tb.Scenario(sensors=M, sources=1, snr_db=100, modulation=modulation)
    symbols = snapshots_of(scenario, 25, 100) @ steering(90).conj()
    assert_allclose(symbols**power, 1 if power == 2 else -1, atol=1e-3)
    assert abs(symbols.mean()) < 0.06


def test_a_coherent_interferer_adds_no_rank():
    x = snapshots_of(
        tb.Scenario(sensors=M, doas=[tb.Interferer(50, 60, coherent=True)], snr_db=60), 1, 200
    )[0]
    values = np.linalg.svd(x, compute_uv=False)
    assert values[1] < 0.01 * values[0]
    assert np.mean(abs(x @ steering(50).conj()) ** 2) > 0.5


def test_drawn_directions_and_sensor_errors_have_their_stated_spread():
    scene = Scene(DRAWN, 0, range(2000), CPU)
    drawn = scene.azimuths(1)[:, 1:].numpy().ravel()
    assert abs(drawn - 90).min() >= 3
    assert (
        scipy.stats.kstest(drawn - 6 * (drawn > 90), scipy.stats.uniform(0, 174).cdf).pvalue > 0.01
    )
    gains = scene.signatures(1)[:, 0].numpy() / steering(90)
    assert np.std(20 * np.log10(abs(gains))) == pytest.approx(1, rel=0.03)
    assert np.std(np.angle(gains, deg=True)) == pytest.approx(5, rel=0.03)


def test_a_trial_depends_on_the_seed_alone_and_leaves_torchs_own_state():
    before = torch.get_rng_state()
    large = snapshots_of(DRAWN, 60, 70)
    assert_allclose(snapshots_of(DRAWN, 7, 33), large[:7, :33], atol=1e-12)
    assert len(np.unique(large[..., 0])) == 60 * 70
    assert not np.isclose(snapshots_of(DRAWN, 60, 70, seed=1), large).any()
    assert torch.equal(before, torch.get_rng_state())


@pytest.mark.parametrize("scenario", [PLAIN, DRAWN])
def test_a_result_depends_neither_on_the_chunks_nor_on_the_company(scenario):
    ours = {"ours": tb.JioSmSg(3)}
    settings = {"trials": 110, "snapshots": 60, "dtype": "complex128"}
    whole = tb.simulate(ours, scenario, **settings)
    company = {"first": tb.Rls(), **ours, "last": tb.MswfSg()}
    assert_array_equal(
        tb.simulate(company, scenario, **settings).beamformers["ours"].sinr_db,
        whole.beamformers["ours"].sinr_db,
    )
    chunked = tb.simulate(ours, scenario, memory_gb=0.0016, **settings)
    assert whole.chunk_trials == 110 and chunked.chunk_trials <= 50
    first, second = whole.beamformers["ours"], chunked.beamformers["ours"]
    assert_allclose(second.band_db, first.band_db, atol=1e-10)
    assert_allclose(second.update_rate, first.update_rate, atol=1e-12)
    assert_array_equal(second.histograms, first.histograms)
    assert_allclose(chunked.optimum_sinr_db, whole.optimum_sinr_db, atol=1e-10)


@given(st.lists(st.floats(0, 1e3), min_size=2, max_size=30), st.data())
def test_moments_merge_exactly(values, draw):
    def moments(part):
        return Moments(len(part), np.mean(part), len(part) * np.var(part))

    cut = draw.draw(st.integers(1, len(values) - 1))
    merged, whole = moments(values[:cut]).merge(moments(values[cut:])), moments(values)
    assert_allclose([merged.mean, merged.deviations], [whole.mean, whole.deviations], atol=1e-7)


@pytest.mark.parametrize("freedom", [1, 2, 5, 6, 10, 99, 99_999])
def test_students_quantile(freedom):
    assert t_quantile(freedom) == pytest.approx(scipy.stats.t.ppf(0.975, freedom), rel=1e-3)


class Brittle(tb.Sg):
    def update(self, state, snapshot, feasible):
        w = super().update(state, snapshot, feasible)["w"]
        return {"w": w.masked_fill(snapshot.x[:, :1].imag > 0.62, torch.nan)}


def test_a_diverged_trial_counts_as_no_signal():
    former, x = Brittle(step=1e-3), snapshots_of(PLAIN, 50, 200)
    with pytest.warns(RuntimeWarning):
        result = tb.beamform(former, x, A)
    with pytest.warns(RuntimeWarning, match="sg: .* of 50 trials diverged"):
        curves = tb.simulate(
            {"sg": former}, PLAIN, trials=50, snapshots=200, dtype="complex128", evaluate_every=200
        )
    curves, alive = curves.beamformers["sg"], result.weights[~result.diverged]
    assert 0 < curves.diverged_trials == result.diverged.sum() < 50
    truth = 0.1 * (np.eye(M) + 10**2.5 * (outer(steering(40)) + outer(steering(120))))
    total = np.sum(1 / np.einsum("ti,ij,tj->t", alive.conj(), truth, alive).real)
    assert curves.sinr_db[-1] == pytest.approx(10 * np.log10(total / 50), abs=1e-5)


@pytest.mark.parametrize("scenario", [PLAIN, CHANGING, DRAWN, ECHO])
def test_signals_and_statistics_never_read_a_value(scenario):
    meta = torch.device("meta")
    feasible = FeasibleSet.of(as_constraints(A)).to(meta, torch.complex64)
    formers = {"selective": tb.JioSmSg(3), "blockwise": tb.Smi()}
    chunk = Chunk(
        formers,
        Scene(scenario, 0, range(25, 55), meta),
        feasible,
        Plan(snapshots=27, evaluate_every=20),
    )
    done = []
    chunk.run(done.append)
    assert done == [25 * 30, 2 * 30]
    assert chunk.tallies["selective"].sinr.table.is_meta


@pytest.mark.cuda
@pytest.mark.parametrize("scenario", [PLAIN, CHANGING, DRAWN, ECHO])
def test_cuda_gives_the_cpus_curves(scenario):
    gpu, cpu = (
        tb.simulate(
            {"a": tb.SmRls()}, scenario, trials=50, snapshots=60, dtype="complex128", device=device
        )
        for device in ("cuda", "cpu")
    )
    assert_allclose(gpu.beamformers["a"].sinr_db, cpu.beamformers["a"].sinr_db, atol=1e-6)


def test_running_out_of_device_memory_names_the_key(monkeypatch):
    def exhausted(*_):
        raise torch.cuda.OutOfMemoryError("CUDA out of memory. Tried to allocate 2.00 GiB")

    monkeypatch.setattr(Chunk, "run", exhausted)
    with Gpus([16e9]), pytest.raises(ValueError, match="out of memory.*lower memory_gb"):
        tb.simulate({"a": tb.Rls()}, PLAIN, device="cuda", backend="torch")


def test_constraints_from_a_config_shape_the_beam():
    array = tb.Array.ula(16)
    beam = Beam(gamma=2, looks_deg=[50], nulls_deg=[120], derivatives=2)
    w = tb.lcmv_weights(np.eye(16), beam.constraints(array, 80))
    gains = abs(array.steering([80, 50, 120, 79.9, 80.1]).numpy() @ w.conj())
    assert_allclose(gains, [2, 2, 0, 2, 2], atol=1e-5)


def test_the_papers_scene_in_both_precisions():
    """The paper prints 56.2% for SM-SG with δ = 1."""
    formers = {"fixed": tb.SmSg(tb.FixedBound(1.0)), "ours": tb.JioSmSg(5, PAPER_BOUND)}
    single, double = (
        tb.simulate(formers, trials=100, dtype=d) for d in ("complex64", "complex128")
    )
    assert single.beamformers["fixed"].update_rate[-1] == pytest.approx(0.562, abs=0.015)
    for name in formers:
        assert_allclose(
            single.beamformers[name].sinr_db, double.beamformers[name].sinr_db, atol=0.05
        )


@pytest.mark.parametrize(("snr_db", "doas"), [(0, "even"), (10, "random"), (20, "even")])
def test_sm_rls_ends_within_half_a_decibel_of_rls(snr_db, doas):
    scenario = tb.Scenario(sensors=24, sources=9, snr_db=snr_db, doas=doas)
    run = tb.simulate(
        {"full": tb.Rls(), "ours": tb.SmRls()}, scenario, trials=50, evaluate_every=1000
    )
    full, ours = run.beamformers.values()
    assert ours.sinr_db[-1] > full.sinr_db[-1] - 0.5
    assert ours.update_rate[-1] <= 0.18


def test_sm_iaa_reaches_9_db_by_snapshot_100():
    curves = tb.simulate({"a": tb.SmIaa(tb.Array.ula(64))}, trials=25, snapshots=100).beamformers[
        "a"
    ]
    assert curves.sinr_db[-1] > 9
    assert curves.update_rate[-1] <= 0.18


def test_a_strong_signal_off_the_look_direction_nulls_itself_unless_protected():
    scenario = tb.Scenario(sensors=16, doas=[40, 110], snr_db=25, look_error_deg=1)
    array = scenario.array()
    formers = {
        "rls": tb.Rls(),
        "a": tb.RobustCapon(),
        "b": tb.Reconstruction(array),
        "c": tb.SmIaa(array),
    }
    run = tb.simulate(formers, scenario, trials=10, snapshots=500, evaluate_every=500)
    nulled, *protected = (curves.sinr_db[-1] for curves in run.beamformers.values())
    assert nulled < 10 and min(protected) > 18


@pytest.mark.parametrize("kind", [tb.Reconstruction, tb.SmIaa])
@pytest.mark.parametrize(
    "shape", [{"geometry": "rectangular", "rows": 4}, {"geometry": "circular"}, {"spacing": 0.3}]
)
def test_spectral_beamformers_do_not_amplify_noise_on_other_arrays(kind, shape):
    scenario = tb.Scenario(sensors=24, doas=[20, 140], **shape)
    run = tb.simulate(
        {"a": kind(scenario.array())}, scenario, trials=5, snapshots=300, evaluate_every=300
    )
    assert run.beamformers["a"].sinr_db[-1] > run.optimum_sinr_db[-1] - 2

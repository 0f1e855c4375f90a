"""What `SmLowRank` promises, and the head start of the rate bound."""

import csv
import pickle
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import SMALL, A, M, assert_refused, data, gaussian, read_summary, sinr_db
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import torchbeam as tb


@pytest.mark.parametrize("fields", [{}, {"sensors": 48, "sources": 21, "snr_db": 13, "inr_db": 27}])
def test_it_leads_the_papers_baselines_on_few_updates(fields):
    formers = {"ours": tb.SmLowRank(), "avf": tb.Avf(), "mswf": tb.MswfSg()}
    run = tb.simulate(formers, tb.Scenario(**fields), trials=50, seed=5, evaluate_every=100)
    ours, *rivals = run.beamformers.values()
    lead = ours.sinr_db - np.maximum(*(rival.sinr_db for rival in rivals))
    assert (lead[[run.snapshots.index(n) for n in (100, 300, 1000)]] > [3, 1, 0.3]).all()
    assert ours.update_rate[-1] <= 0.172


def test_without_decisions_and_within_its_rank_it_is_weighted_least_squares():
    x = data(6)
    result = tb.beamform(tb.SmLowRank(modulation=None), x, A)
    v, covariance = 0, np.eye(M, dtype=complex)
    for snapshot, y in zip(x, result.output, strict=True):
        v = 0.9 * v + 0.1 * abs(y) ** 2 if v else abs(y) ** 2
        weight = (1 / M / v + M / np.linalg.norm(snapshot) ** 2) / 8
        covariance += weight * np.outer(snapshot, snapshot.conj())
    assert_allclose(result.weights, tb.lcmv_weights(covariance, A), atol=1e-12)


def test_the_phase_of_the_signal_need_not_be_known():
    x = data(3, 200)
    turned, plain = (tb.beamform(tb.SmLowRank(), x * turn, A) for turn in (np.exp(2j), 1))
    assert_allclose(turned.weights, plain.weights, atol=1e-8)


def test_it_recovers_from_a_new_interferer():
    scenario = tb.Scenario(sensors=16, doas=[40, 125, tb.Interferer(101, start=400)])
    run = tb.simulate({"a": tb.SmLowRank()}, scenario, trials=25, snapshots=500)
    assert run.beamformers["a"].sinr_db[-1] > 6


@pytest.mark.parametrize("inr_db", [30, 70])
def test_a_million_snapshots_in_single_precision(inr_db):
    state, found = None, []
    for seed, length in enumerate([10_000, *[330_000] * 3]):
        x = data(length, inr_db=inr_db, seed=seed).astype(np.complex64)
        result = tb.beamform(tb.SmLowRank(), x, A, state=state)
        state, found = result.state, [*found, sinr_db(result.weights, inr_db)]
    assert found[-1] > found[0] - 1 > 7


@given(
    early=st.integers(0, 40), silent=st.integers(0, 5), backend=st.sampled_from(["numba", "torch"])
)
def test_after_its_head_start_the_bound_starts_afresh(early, silent, backend):
    """On one sensor the weights cannot move, so the bound sees x itself."""
    x = gaussian(np.random.default_rng(early), 60, 1)

    def updated(bound, x):
        return tb.beamform(tb.SmSg(bound), x, [1], backend=backend).updated

    got = updated(tb.RateBound(0.2, early), np.vstack([np.zeros((silent, 1)), x]))
    afresh = updated(tb.RateBound(0.2), x[early:])
    assert_array_equal(got, [*[False] * silent, *[True] * early, *afresh])


def test_a_bound_pickled_without_a_head_start_has_none():
    old = object.__new__(tb.RateBound)
    vars(old)["share"] = 0.3
    former, x = tb.SmRls(pickle.loads(pickle.dumps(old))), torch.from_numpy(data(50))
    assert former == tb.SmRls(tb.RateBound(0.3))
    assert tb.beamform(former, x, A).updated.sum() < 25


def test_the_counted_cost_follows_the_algorithms():
    def counted(sensors):
        formers = {
            "plain": tb.DelayAndSum(),
            "sg": tb.Sg(),
            "low": tb.SmLowRank(8),
            "rls": tb.Rls(),
        }
        formers["never"] = tb.SmLowRank(8, bound=tb.FixedBound(1e9))
        scenario = tb.Scenario(sensors=sensors, sources=3)
        run = tb.simulate(formers, scenario, trials=1, snapshots=30, cost=True)
        return {k: curves.multiplications[-1] / 30 for k, curves in run.beamformers.items()}

    small, large = counted(32), counted(64)
    assert (large["plain"], large["never"], large["sg"]) == (64, 64, 4 * 64 + 1)
    assert large["low"] / small["low"] == pytest.approx(2, abs=0.1)
    assert large["rls"] / small["rls"] == pytest.approx(4, abs=0.1)


@pytest.mark.usefixtures("no_drawing")
class TestCommands:
    @pytest.mark.parametrize(
        ("keys", "told"),
        [
            ("scenario.modulation=qpsk", "told QPSK"),
            ("scenario.modulation=gaussian", "no decisions"),
            ("scenario.modulation=gaussian beamformers.sm_low_rank.modulation=bpsk", "told BPSK"),
        ],
    )
    def test_a_study_tells_it_the_scenarios_modulation(self, command, keys, told):
        command("simulate", *SMALL, "only=[sm_low_rank]", "hydra.run.dir=out", *keys.split())
        assert told in read_summary(Path("out"))["beamformers"]["sm_low_rank"]["legend"]

    def test_on_a_recording_it_makes_no_decisions(self, apply):
        x, keys = data(300), ("array.sensors=8", "look=80", "beamformer=sm_low_rank", "lead_in=0")
        assert apply(x, *keys).status == 0
        expected = tb.beamform(tb.SmLowRank(modulation=None), x, A).output
        assert_allclose(np.load("out/output.npy"), expected, atol=1e-9)

    def test_only_takes_any_shipped_beamformer(self, command):
        names = sorted(p.stem for p in Path(tb.__file__).parents[1].glob("conf/beamformer/*"))
        keys = (*SMALL, "trials=2", "beamformers.smi.loading=0.5", "experiment=bounds")
        assert (
            command("simulate", *keys, f"only=[{','.join(names)}]", "hydra.run.dir=a").status == 0
        )
        added = (f"+beamformer@beamformers.{name}={name}" for name in names)
        command("simulate", *added, *keys, f"only=[{','.join(names)}]", "hydra.run.dir=b")
        picked, composed = (read_summary(Path(name)) for name in "ab")
        assert list(picked["beamformers"]) == names
        assert picked["config"] == composed["config"]
        assert_refused(command("simulate", "only=[robust_capo]"), "did you mean robust_capon?")


def test_the_experiment_draws_sinr_against_cost_and_can_draw_it_again(command):
    assert command("simulate", *SMALL, "experiment=low_rank", "hydra.run.dir=out").status == 0
    with Path("out/curves.csv").open() as file:
        last = {row["beamformer"]: float(row["multiplications"]) for row in csv.DictReader(file)}
    assert last["jio_sm_sg"] < last["sm_low_rank"] and len(last) == 7
    assert command("report", "out", "--output", "again").status == 0
    assert Path("out/sinr_cost.pdf").exists() and list(Path("again").rglob("sinr_cost.png"))

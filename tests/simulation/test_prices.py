"""What `cost=True` charges."""

from dataclasses import dataclass

import pytest
import torch
from helpers import FORMERS, M

import torchbeam as tb
from torchbeam.simulation.cost import Counter

N, K, BATCH = 16, 3, 2
LINALG = torch.linalg
SCENE = tb.Scenario(sensors=M, sources=3)


def each_snapshot(formers):
    run = tb.simulate(formers, SCENE, trials=2, snapshots=30, cost=True)
    return {label: curves.multiplications[-1] / 30 for label, curves in run.beamformers.items()}


@pytest.mark.parametrize(
    ("work", "price"),
    [
        (lambda r, b: LINALG.cholesky(r), N**3 / 6),
        (LINALG.solve, N**3 / 3 + N**2 * K),
        (lambda r, b: torch.cholesky_solve(b, r), N**2 * K),
        (lambda r, b: LINALG.lu_solve(*LINALG.lu_factor(r), b), N**3 / 3 + N**2 * K),
        (lambda r, b: LINALG.inv(r), N**3),
        (lambda r, b: LINALG.qr(b), 2 * (N * K**2 - K**3 / 3)),
        (lambda r, b: LINALG.qr(b, mode="r"), N * K**2 - K**3 / 3),
        (lambda r, b: LINALG.eigh(r), 4.5 * N**3),
        (lambda r, b: LINALG.eigvalsh(r), 2 * N**3 / 3),
        (lambda r, b: LINALG.eig(r), 12.5 * N**3),
        (lambda r, b: LINALG.svd(r), 11 * N**3),
        (lambda r, b: LINALG.svdvals(r), 4 * N**3 / 3),
        (lambda r, b: LINALG.eigvals(r), 5 * N**3),
        (lambda r, b: LINALG.pinv(r), 12 * N**3),
        (lambda r, b: torch.fft.fft(r), N * N / 2 * 4),
        (lambda r, b: torch.fft.rfft(r.real), N * N / 2 * 4),
        (lambda r, b: torch.fft.ifft2(r), N * N / 2 * 8),
        (lambda r, b: torch.einsum("tij,tjk->tik", r, b), N * N * K),
    ],
)
def test_the_stated_formulas(work, price):
    r = torch.eye(N, dtype=torch.complex128).repeat(BATCH, 1, 1)
    b = torch.ones(BATCH, N, K, dtype=torch.complex128)
    with torch.inference_mode(), Counter() as counted:
        work(r, b)
    assert counted.multiplications == pytest.approx(BATCH * price, abs=1) and not counted.unpriced


def test_every_shipped_method_is_priced_whole_and_in_full_in_company():
    together = each_snapshot(FORMERS)
    for label in ("Eigenspace", "RobustCapon", "Smi"):
        assert together[label] == each_snapshot({label: FORMERS[label]})[label]
    assert together["Eigenspace"] > 4.5 * M**3 > together["Rls"]


def test_work_without_a_price_is_warned_of():
    @dataclass(frozen=True)
    class Odd(tb.FromCovariance):
        def weights_from(self, sample, feasible):
            return LINALG.matrix_exp(0 * sample.covariance)[:, 0]

    with pytest.warns(UserWarning, match="a: its multiplications leave out linalg_matrix_exp"):
        each_snapshot({"a": Odd()})
    with pytest.warns(UserWarning, match="leave out the function"):
        each_snapshot({"a": tb.PerTrial(lambda r, a: a)})

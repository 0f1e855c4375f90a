"""Gradients through the recursions, against finite differences."""

import pytest
import torch
from helpers import ARRAY, FORMERS, A, data, steering
from numpy.testing import assert_allclose, assert_array_equal
from torch.autograd import gradcheck

import torchbeam as tb

# Each makes a beamformer from its parameters, which are listed with it.
LEARNABLE = {
    "Sg": (tb.Sg, [2e-3]),
    "SmSg": (lambda delta: tb.SmSg(tb.FixedBound(delta)), [1.2]),
    "JioSg": (lambda a, b: tb.JioSg(3, a, b), [1e-3, 2e-3]),
    "JioSmSg": (lambda *p: tb.JioSmSg(3, tb.ParameterDependentBound(*p)), [15, 0.9, 0.1, 0.5]),
    "estimated": (lambda alpha: tb.SmSg(tb.ParameterDependentBound(alpha)), [15]),
    "Rls": (tb.Rls, [0.97, 20]),
    "SmRls": (lambda share, forgetting: tb.SmRls(tb.RateBound(share), forgetting), [0.3, 0.95]),
    "Smi": (tb.Smi, [0.05, 0.9]),
    "block Smi": (lambda loading: tb.Smi(loading, refresh=3), [0.05]),
}
each = pytest.mark.parametrize(("make", "values"), LEARNABLE.values(), ids=LEARNABLE.keys())


def leaves(*values):
    return [
        torch.tensor(
            float(v) if isinstance(v, int) else v,
            dtype=torch.float64 if isinstance(v, int | float) else None,
            requires_grad=True,
        )
        for v in values
    ]


@each
def test_gradients_flow_to_everything_and_through_a_state(make, values):
    def run(x, a, *parameters):
        first = tb.beamform(make(*parameters), x[:, :32], a, differentiable=True)
        second = tb.beamform(
            make(*parameters), x[:, 32:], a, state=first.state, differentiable=True
        )
        return first.output, second.output, second.weights

    inputs = leaves(data(2, 38), A, *values)
    assert gradcheck(run, inputs, eps=1e-7, atol=1e-5, rtol=1e-4, fast_mode=True)
    plain = tb.beamform(make(*inputs[2:]), inputs[0], inputs[1])
    assert not plain.weights.requires_grad
    assert_allclose(run(*inputs)[2].detach(), plain.weights, atol=1e-9)


@each
def test_silence_and_masked_trials_give_no_nan(make, values):
    x = data(3, 40)
    x[0, :5] = x[1, 10:20] = 0
    x[2, 33:] = 0
    inputs = leaves(x, A, *values)
    result = tb.beamform(make(*inputs[2:]), *inputs[:2], differentiable=True)
    (result.output.abs().square().sum() + result.weights.abs().sum()).backward()
    if isinstance(make(*values), tb.SmRls):
        assert inputs.pop(2).grad is None  # RLS meets its bound only in the mask.
    assert all(leaf.grad.isfinite().all() and leaf.grad.any() for leaf in inputs)
    assert_array_equal(result.updated, tb.beamform(make(*values), x, A).updated)


@pytest.mark.parametrize("kind", [tb.Rls, tb.Smi])
def test_a_forgetting_of_one_has_its_gradient(kind):
    def power(forgetting):
        return (
            tb.beamform(kind(forgetting=forgetting), data(20), A, differentiable=True)
            .output.abs()
            .sum()
        )

    (one,) = leaves(1.0)
    power(one).backward()
    assert one.grad.item() == pytest.approx((power(1.0) - power(1 - 1e-7)).item() / 1e-7, rel=1e-4)


@pytest.mark.parametrize("former", [tb.JioSg(4, 1e-3, 1e-3), tb.Rls(), tb.Smi()], ids=str)
def test_gradients_of_several_constraints(former):
    def run(columns):
        return tb.beamform(
            former, data(12), tb.Constraints(columns.T, [1, 0]), differentiable=True
        ).weights

    assert gradcheck(run, [ARRAY.steering([80.0, 130.0]).requires_grad_()], fast_mode=True)


def test_the_others_refuse():
    for name in ("Avf", "MswfSg", "RobustCapon", "SmIaa-rate", "SelfCalibrating"):
        with pytest.raises(ValueError, match="not differentiable"):
            tb.beamform(FORMERS[name], data(5), A, differentiable=True)
    with pytest.raises(ValueError, match="leave out backend"):
        tb.beamform(tb.Sg(), data(5), A, differentiable=True, backend="numba")


def test_arrays_closed_forms_and_the_sinr_keep_their_gradients():
    drawn = tb.draw(tb.Scenario(sensors=8, sources=3), trials=2, snapshots=30, dtype="complex128")

    def run(positions, azimuth, x):
        grid, covariance = tb.Array(positions).steering([azimuth, 40.0]), x.T @ x.conj()
        w = tb.lcmv_weights(covariance, grid[0], loading=0.01)
        return tb.capon_spectrum(covariance, grid), tb.beampattern(w, grid), drawn.sinr_db(w)

    inputs = leaves(ARRAY.positions.numpy(), 80.0, data(30))
    assert all(part.requires_grad for part in run(*inputs))
    assert gradcheck(run, inputs, fast_mode=True)
    assert tb.beampattern(2j * A, steering(40)[None]) == pytest.approx(
        -2j * A.conj() @ steering(40)
    )

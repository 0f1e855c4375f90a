"""The vector loops against NumPy, at every length."""

import numba
import numpy as np
import pytest
from helpers import gaussian
from numpy.testing import assert_allclose

from torchbeam.kernels.cpu import simd_real
from torchbeam.kernels.cpu.simd import add_scaled, combine, inner


def all_three(u, v, rows, out):
    add_scaled(out[0], u, 0.5 - 2j, v)
    add_scaled(out[1], None, 3.0, v)
    combine(out[2], rows[:, 0], rows[:, 1:])
    return inner(u, v)


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.complex64, 1e-4), (np.complex128, 1e-12)])
def test_each_loop_gives_numpys_result_and_stays_within_its_arrays(dtype, tolerance):
    rng, run = np.random.default_rng(0), numba.njit(boundscheck=True)(all_three)
    for n in range(2, 40):
        u, v = gaussian(rng, 2, n).astype(dtype)
        rows, padded = gaussian(rng, 3, n + 1).astype(dtype), np.full((3, n + 2), 7, dtype)
        assert run(u, v, rows, padded[:, 1:-1]) == pytest.approx(np.vdot(u, v), abs=tolerance)
        expected = [u + (0.5 - 2j) * v, 3 * v, rows[:, 0] @ rows[:, 1:]]
        assert_allclose(padded[:, 1:-1], expected, atol=tolerance)
        assert (padded[:, [0, -1]] == 7).all()
    with pytest.raises(IndexError):
        run(u, v[:-1], rows, padded[:, 1:-1])


def all_three_real(u, v, rows, out):
    energy = simd_real.mix(out[0], 0.25, u, -2.0, v)
    simd_real.combine(out[1], rows[:, 0].copy(), rows[:, 1:])
    return energy, simd_real.dot(u, v)


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float32, 1e-4), (np.float64, 1e-12)])
def test_so_does_each_real_loop(dtype, tolerance):
    rng, run = np.random.default_rng(0), numba.njit(boundscheck=True)(all_three_real)
    for n in range(2, 140):
        u, v = rng.normal(size=(2, n)).astype(dtype)
        rows, padded = rng.normal(size=(3, n + 1)).astype(dtype), np.full((2, n + 2), 7, dtype)
        expected = [0.25 * u - 2 * v, rows[:, 0] @ rows[:, 1:]]
        sums = run(u, v, rows, padded[:, 1:-1])
        assert_allclose(sums, [expected[0] @ expected[0], u @ v], rtol=tolerance, atol=tolerance)
        assert_allclose(padded[:, 1:-1], expected, atol=tolerance)
        assert (padded[:, [0, -1]] == 7).all()
    with pytest.raises(IndexError):
        run(u, v[:-1], rows, padded[:, 1:-1])

"""The vector loops against NumPy, at every length."""

import numba
import numpy as np
import pytest
from helpers import gaussian
from numpy.testing import assert_allclose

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

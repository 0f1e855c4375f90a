"""The covariance kernel of few channels, against the plain product."""

import numpy as np
from helpers import gaussian
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from torchbeam.kernels.cpu import covariance


@given(
    st.integers(1, covariance.MOST_CHANNELS),
    st.sampled_from([1, 7, 4095, 4096, 4097, 9000]),
    st.sampled_from([(), (2,), (2, 3)]),
    st.sampled_from([np.complex64, np.complex128]),
    st.booleans(),
)
def test_it_gives_the_sums_in_double_precision(m, n, leading, dtype, is_strided):
    x = (3 + gaussian(np.random.default_rng(n), *leading, n, m)).astype(dtype).swapaxes(-1, -2)
    x = x if is_strided else np.ascontiguousarray(x)
    exact = x.astype(complex)
    products, sums = covariance.moments(x)
    assert_allclose(products, exact @ exact.conj().swapaxes(-1, -2), rtol=1e-12)
    assert_allclose(sums, exact.sum(-1), rtol=1e-12)

"""Phase factors by recurrence, against NumPy's exponential."""

import numpy as np
import pytest

from streamproc.theory.phase_ramps import phase_ramps


@pytest.mark.parametrize("count", [0, 1, 2, 20_000])
@pytest.mark.parametrize("shape", [(5,), (3, 5), (0, 5)])
def test_each_is_the_exponential_however_many_come_before_it(count, shape):
    omegas, delays = np.linspace(3, 600, count), np.random.default_rng(0).uniform(-9, 9, shape[::-1]).T
    expected = np.exp(1j * np.multiply.outer(omegas, delays))
    np.testing.assert_allclose(phase_ramps(omegas, delays), expected, atol=1e-10, strict=True)

import numpy as np
import pytest

from streamproc_kernels.fir import correlate


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("length", [1, 63, 64, 65, 200])
def test_correlate_equals_numpy_and_rounds_alike_at_every_length(dtype, length):
    samples, taps = np.split(np.random.default_rng(0).standard_normal(330).astype(dtype), [310])
    longest, guarded = np.empty(291, dtype), np.full(length + 1, 7, dtype)
    correlate(samples, taps, longest)
    correlate(samples, taps, guarded[:-1])
    np.testing.assert_allclose(longest, np.correlate(samples, taps), atol=1e-5)
    assert guarded.tolist() == [*longest[:length], 7]

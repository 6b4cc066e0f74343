import numpy as np
import scipy.fft

from streamproc.theory.spectra import single_rfft, smooth_length


def test_smooth_lengths_are_scipys():
    lengths = [*range(1, 700), 9_999, 123_457]
    assert [smooth_length(n) for n in lengths] == [scipy.fft.next_fast_len(n, real=True) for n in lengths]


def test_single_precision_bins_are_the_double_ones():
    frames = np.random.default_rng(0).standard_normal((3, 150))
    found = single_rfft(frames.astype(np.float32), slice(4, 20))
    assert found.dtype == np.complex64
    np.testing.assert_allclose(found, scipy.fft.rfft(frames)[:, 4:20], atol=1e-4)

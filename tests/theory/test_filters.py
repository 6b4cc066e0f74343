import numpy as np
import pytest
import scipy.signal

from streamproc.theory import filters


@pytest.mark.parametrize("corners", [1, 2, 3, 4, 9, 16])
@pytest.mark.parametrize("band", [(0.025, 0.15), (0.001, 0.45), (0.2, 0.21), (1e-4, 1e-3)])
def test_butterworth_is_scipys(band, corners):
    frequencies = np.geomspace(band[0] / 10, 0.499, 300)
    design = scipy.signal.butter(corners, band, "bandpass", fs=1, output="zpk")
    expected = scipy.signal.freqz_zpk(*design, frequencies, fs=1)[1]
    found = scipy.signal.sosfreqz(filters.butterworth_sections(*band, corners), frequencies, fs=1)[1]
    np.testing.assert_allclose(found, expected, atol=1e-6)
    np.testing.assert_allclose(filters.butterworth_power(frequencies, *band, corners), abs(expected) ** 2, atol=1e-6)


def test_interpolators_err_by_under_60_db_up_to_four_fifths_of_nyquist():
    fractions, frequencies = np.linspace(0, 1, 40, endpoint=False), np.linspace(0, 0.4, 200)
    lags = np.arange(1 - filters.HALF_WIDTH, filters.HALF_WIDTH + 1)
    response = filters.interpolators(fractions) @ np.exp(2j * np.pi * np.outer(lags, frequencies))
    assert np.abs(response - np.exp(2j * np.pi * np.outer(fractions, frequencies))).max() < 1e-3


@pytest.mark.parametrize("frequency", [0.8 / 50, 0.1, 0.45])
def test_hilbert_turns_a_cosine_into_a_sine(frequency):
    phase = 2 * np.pi * frequency * np.arange(400)
    found = np.correlate(np.cos(phase), filters.hilbert_taps(50))
    np.testing.assert_allclose(found, np.sin(phase[50:-50]), atol=0.01)

import numpy as np
import pytest

from tests.studies.scenes import wave_in_noise, written


def test_spectrum(analyze, tmp_path):
    assert analyze("spectrum", "--band", 1, 3).code == 0
    rows, _ = written(tmp_path, "spectrum")
    assert rows["power"].mean() == pytest.approx(2 / 10, rel=0.05)
    assert rows["coherence"].mean() == pytest.approx(1 / 4, abs=0.04)


def test_the_rms_in_the_band_and_each_sensors_level(analyze, tmp_path):
    gains = np.array([1, 1, 1, 1, 3, 1, 1, 1, 1])
    samples = wave_in_noise() * gains[:, None]
    assert analyze("spectrum", "--band", 1, 3, "--segment", 20, samples=samples).code == 0
    numbers = written(tmp_path, "spectrum")[1]
    assert numbers["rms"] == pytest.approx(np.sqrt(2 * np.mean(gains**2) * (3 - 1) / 10), rel=0.05)
    np.testing.assert_allclose(list(numbers["level_db"].values()), 20 * np.log10(gains), atol=0.7)

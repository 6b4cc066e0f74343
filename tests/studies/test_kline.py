import numpy as np
import pytest

from tests import references
from tests.studies.scenes import CROSS, STEER, wave_in_noise, written


def test_kline(analyze, tmp_path):
    assert analyze("kline", "--band", 1, 3, chain=[{"type": "beam", "steer": STEER}]).code == 0
    rows, _ = written(tmp_path, "kline")
    assert np.median(rows["backazimuth"][rows["alias"] == 0]) == pytest.approx(40, abs=2)


def test_the_clearest_wave_is_the_one_reported(analyze, tmp_path):
    generator = np.random.default_rng(1)
    clear = references.plane_wave(5 * references.band_noise(generator, 6000, (1.9, 2.1)), CROSS, 220, 0.15)
    assert analyze("kline", "--band", 1, 3, "--segment", 10, samples=wave_in_noise() + clear).code == 0
    rows, numbers = written(tmp_path, "kline")
    assert np.diff(np.unique(rows["frequency"])).min() == pytest.approx(1 / 10)
    assert numbers["frequency"] == pytest.approx(2, abs=0.11)
    assert (numbers["backazimuth"], numbers["slowness"]) == pytest.approx((220, 0.15), rel=0.05)

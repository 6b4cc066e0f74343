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


def test_the_spectra_of_the_separate_components(analyze, tmp_path):
    generator = np.random.default_rng(2)

    def waves(power, directions):
        made = (references.plane_wave(generator.standard_normal(12_000), CROSS, *each) for each in directions)
        return sum(made) * np.sqrt(power / len(directions))

    samples = waves(4, [(50, 0.33)]) + waves(2, [(angle, 0.3) for angle in range(0, 360, 12)])
    samples += waves(3, [(angle, 0.05) for angle in range(0, 360, 45)]) + generator.standard_normal(samples.shape)
    assert analyze("kline", "--band", 0.8, 1.3, "--segment", 20, samples=samples).code == 0
    rows = np.genfromtxt(tmp_path / "out/kline.components.csv", delimiter=",", names=True)
    found = [rows[key].mean() * 10 for key in ("directional", "body", "isotropic", "incoherent")]
    assert found == pytest.approx([4, 3, 2, 1], abs=0.4)

import numpy as np
import pytest

from tests.studies.scenes import BANDPASS, STEER, TRAIN, wave_in_noise, written


def test_equalize(analyze, tmp_path):
    design = {"type": "equalize", "steer": STEER, "train": TRAIN, "method": "gain"}
    assert analyze("equalize", chain=[BANDPASS, design]).code == 0
    np.testing.assert_allclose(written(tmp_path, "equalize")[0]["gain"], 1, atol=0.06)
    assert analyze("check", chain=[{"type": "equalize", "load": "out/equalize.npz", "write": True}]).code == 0


def test_a_reversed_sensor_is_mended_and_the_correlation_rises(analyze, tmp_path):
    samples = wave_in_noise()
    samples[3] *= -1
    design = {"type": "equalize", "steer": STEER, "train": TRAIN, "method": "gain"}
    assert analyze("equalize", chain=[BANDPASS, design], samples=samples).code == 0
    rows, numbers = written(tmp_path, "equalize")
    assert np.flatnonzero(rows["gain"] < 0).tolist() == [3]
    # At 0 dB two sensors correlate by 1/2. The reversed one is in 8 of the 36 pairs.
    assert numbers["correlation_after"] == pytest.approx(1 / 2, abs=0.04)
    assert numbers["correlation_before"] == pytest.approx((28 - 8) / 36 / 2, abs=0.04)

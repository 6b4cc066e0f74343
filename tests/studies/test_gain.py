import numpy as np
import pytest

from tests.studies.scenes import written
from tests.support import ROOT, command


def test_the_reports_hexagon_has_its_published_gains(tmp_path, quick_pictures):
    example = ROOT / "examples/hexagon.yaml"
    assert command("analyze", "gain", example, "--band", 0.002, 0.2, "--output", tmp_path / "out").code == 0
    rows = written(tmp_path, "gain")[0][[9, 24, 99]]
    np.testing.assert_allclose(rows["frequency"], [0.02, 0.05, 0.2])
    np.testing.assert_allclose(rows["beam_gain"], [2.4, 6.7, 7.6], atol=0.05)
    np.testing.assert_allclose(rows["optimum_gain"], [6.7, 7.3, 7.7], atol=0.05)
    rows, numbers = written(tmp_path, "gain")
    for key in ("beam_gain", "optimum_gain"):
        assert numbers[key] == pytest.approx(rows[key].mean(), abs=1e-3)

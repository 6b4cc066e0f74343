import numpy as np
import pytest
import scipy.stats

from tests.studies.scenes import written


def test_noise_needed(analyze, tmp_path):
    assert analyze("noise-needed", "--channels", 12, "--resolution", 0.1).code == 0
    rows, numbers = written(tmp_path, "noise_needed")
    assert rows["probability"][rows["freedom"] == 60] == pytest.approx(0.714, abs=5e-4)
    assert numbers["seconds"] == pytest.approx(10 * rows["freedom"][rows["probability"] >= 0.9].min())


def test_any_loss_and_confidence_follow_the_beta_and_gamma_laws(analyze, tmp_path):
    """For c channels and n degrees of freedom, 1 / alpha is Beta(n - c + 2, c - 1) and n beta is Gamma(n - c + 1)."""
    assert analyze("noise-needed", "--channels", 7, "--loss", 0.5, "--confidence", 0.99).code == 0
    rows, numbers = written(tmp_path, "noise_needed")
    freedoms = np.arange(8, 500)
    assert numbers["freedom"] == freedoms[scipy.stats.beta.sf(10**-0.05, freedoms - 5, 6) >= 0.99].min()
    lowest = scipy.stats.gamma.ppf(0.01, rows["freedom"] - 6) / rows["freedom"]
    np.testing.assert_allclose(rows["beta_db"], 10 * np.log10(lowest), atol=1e-3)

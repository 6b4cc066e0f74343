import numpy as np
import pytest

from tests import references
from tests.studies.scenes import BANDPASS, CROSS, STEER, written


def test_group_coherence(analyze, tmp_path):
    assert analyze("group-coherence", "--groups", "S00[0-4]", "S005,S00[6-8]", chain=[BANDPASS]).code == 0
    assert written(tmp_path, "group_coherence")[0]["coherence"].mean() == pytest.approx(5 / 6 * 4 / 5, abs=0.06)
    assert np.load(tmp_path / "out/group_coherence.filters.npy")["h"].shape[1:] == (4, 4, 2)


def test_the_minimum_power_response_has_its_null_toward_the_source(analyze, tmp_path):
    generator = np.random.default_rng(0)
    samples = references.plane_wave(30 * generator.standard_normal(6000), CROSS, **STEER)
    samples += generator.standard_normal(samples.shape)
    flags = "--groups", "S00[0-4]", "S00[5-8]", "--band", 0.5, 3, "--frequency", 2
    assert analyze("group-coherence", *flags, samples=samples).code == 0
    assert written(tmp_path, "group_coherence")[1]["response_frequency"] == pytest.approx(2)
    rows = np.genfromtxt(tmp_path / "out/group_coherence.response.csv", delimiter=",", names=True)
    nodes = rows["north_wavenumber"] + 1j * rows["east_wavenumber"]
    source = 2 * STEER["slowness"] * np.exp(1j * np.radians(STEER["backazimuth"]))
    toward, away = (rows["response"][np.abs(nodes - place).argmin()] for place in (source, -source))
    assert toward < away - 10

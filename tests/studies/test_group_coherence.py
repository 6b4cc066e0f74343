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
    assert min(rows[key][np.abs(nodes - source).argmin()] - rows[key].max() for key in "gh") > -1


@pytest.mark.parametrize(("backazimuth", "least", "most"), [(40, 0.85, 1), (130, 0, 0.5)])
def test_a_field_matches_its_own_model_and_no_other(analyze, tmp_path, backazimuth, least, most):
    generator = np.random.default_rng(0)
    samples = 0.5 * generator.standard_normal((9, 12_000))
    samples += references.plane_wave(0.5 * generator.standard_normal(12_000), CROSS, 40, 0.3)
    for angle in range(0, 360, 6):
        samples += references.plane_wave(generator.standard_normal(12_000), CROSS, angle, 0.25) / np.sqrt(60)
    point = f"{{type: point, backazimuth: {backazimuth}, slowness: 0.3, power: {0.25 if least else 1}}}"
    (tmp_path / "model.yaml").write_text(f"white: 0.25\nwaves: [{{type: ring, velocity: 4}}, {point}]")
    flags = "--groups", "S00[0-4]", "S00[5-8]", "--band", 0.5, 3, "--segment", 20, "--model", tmp_path / "model.yaml"
    assert analyze("group-coherence", *flags, samples=samples).code == 0
    rows, numbers = written(tmp_path, "group_coherence")
    assert least <= numbers["share_within_model"] <= most
    assert np.median(rows["model_high"] - rows["model_low"]) < 0.3


@pytest.mark.parametrize(
    ("text", "message"),
    [("white: 1\nwavs: []", "line 2, wavs: unknown key"), ("waves: [{type: point, slowness: 0}]", "`white` part")],
)
def test_a_bad_model(analyze, tmp_path, text, message):
    (tmp_path / "model.yaml").write_text(text)
    flags = "--groups", "S00[0-4]", "S00[5-8]", "--model", tmp_path / "model.yaml"
    assert message in analyze("group-coherence", *flags, chain=[BANDPASS]).err

import numpy as np
import pytest

from tests.studies.scenes import BANDPASS, CROSS, wave_in_noise, written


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


def with_gains(folder, units):
    rows = "".join(f"S{n:03d},{x},{y},1e6,{units}\n" for n, (x, y) in enumerate(CROSS))
    (folder / "stations.csv").write_text("id,x_km,y_km,gain,units\n" + rows)


@pytest.mark.parametrize(("units", "derivatives", "low_at_1_hz"), [("m/s", 1, -166.4), ("Pa", 0, -65.1)])
def test_it_is_the_grounds_whatever_the_chain_filters(analyze, tmp_path, units, derivatives, low_at_1_hz):
    with_gains(tmp_path, units)
    result = analyze("spectrum", "--band", 0.5, 8, "--segment", 4, chain=[BANDPASS])
    rows, numbers = written(tmp_path, "spectrum")
    assert (numbers["input"], "before any filter" in result.out, "flat" in result.out) == ("source", True, True)
    truth = 10 * np.log10(2 / 10 / 1e12 * (2 * np.pi * rows["frequency"]) ** (2 * derivatives))
    np.testing.assert_allclose(rows["ground_db"], truth, atol=0.8)
    assert rows["low_noise_db"][rows["frequency"] == 1] == pytest.approx(low_at_1_hz, abs=0.2)


def test_a_named_input_is_shown_as_what_it_is(analyze, tmp_path):
    with_gains(tmp_path, "m/s")
    result = analyze("spectrum", "--band", 0.5, 8, "--input", "bandpass", chain=[BANDPASS])
    rows, numbers = written(tmp_path, "spectrum")
    assert (numbers["input"], "not the ground's" in result.out) == ("bandpass", True)
    assert "ground_db" not in rows.dtype.names
    assert rows["power"][-1] < 1e-4 * rows["power"].max()


def test_a_geophones_response_is_taken_out(analyze, tmp_path):
    with_gains(tmp_path, "m/s")
    chain = [{"type": "response", "band": [0.5, 4], "geophone": {"frequency": 2}}, BANDPASS]
    assert analyze("spectrum", "--segment", 10, chain=chain).code == 0
    rows, numbers = written(tmp_path, "spectrum")
    hertz = rows["frequency"]
    truth = 10 * np.log10(2 / 10 / 1e12 * (2 * np.pi * hertz) ** 2 * (1 + (2 / hertz) ** 4))
    assert numbers["input"] == "response"
    np.testing.assert_allclose(rows["ground_db"], truth, atol=1.5)

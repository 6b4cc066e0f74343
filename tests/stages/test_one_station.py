"""Stages that need no geometry run on one three-component station."""

import numpy as np
import obspy
import pytest

from tests import references
from tests.fields import MOTIONS, polarised, write_field
from tests.support import command, decibels, write_config

XY = np.zeros((1, 2))
PREDICT = {"type": "predict", "target": "*Z"}


@pytest.fixture
def station(tmp_path):
    """Rayleigh noise of unit vertical power, and independent noise 20 dB below it on each component."""
    generator = np.random.default_rng(0)
    samples = polarised(references.band_noise(generator, 24_000, (1, 6)), XY, 60, 0.3, MOTIONS["Rayleigh"])
    samples += 0.1 * references.band_noise(generator, samples.shape, (1, 6))
    return samples[0, 0], write_field(tmp_path, samples, XY)


@pytest.mark.parametrize("sections", [("source", "array"), ("source",)])
def test_the_horizontals_predict_what_theory_says_of_the_vertical(tmp_path, station, sections):
    vertical, config = station
    result = command("replay", write_config(tmp_path, {key: config[key] for key in sections} | {"chain": [PREDICT]}))
    assert result.code == 0, result.err
    left = obspy.read(tmp_path / "out/predict/*.mseed")[0].data
    least = 0.01 + 0.01 / (0.7**2 + 0.01)  # Its own noise, and the Wiener filter's error.
    assert decibels(left[12_000:], vertical[12_000:]) == pytest.approx(10 * np.log10(least / 1.01), abs=1)


def test_only_a_stage_that_steers_needs_an_array(tmp_path, station):
    band = {"type": "bandpass", "band": [1, 6]}
    groups = {"type": "group_coherence", "groups": [["*Z"], ["*N", "*E"]], "step": 300}
    chain = [
        {"type": "quality"},
        {"type": "rotate"},
        band,
        {"type": "spectrum", "step": 300},
        groups,
        {"type": "detect"},
    ]
    result = command("replay", write_config(tmp_path, station[1] | {"chain": chain}))
    assert result.code == 0, result.err
    result = command("check", write_config(tmp_path, station[1] | {"chain": [band, {"type": "fk", "max_slowness": 1}]}))
    assert (result.code, "too few sensors" in result.err) == (2, True)


def test_sensors_side_by_side_have_a_coherence_and_no_response(tmp_path):
    samples = np.random.default_rng(0).standard_normal((5, 1, 4000))
    config = write_field(tmp_path, samples, np.zeros((5, 2)), {"Z": None})
    path = write_config(tmp_path, config | {"chain": [{"type": "quality"}, {"type": "spectrum", "band": [1, 3]}]})
    result = command("replay", path)
    assert result.code == 0, result.err
    assert "at one point" in command("analyze", "response", path).err

import numpy as np
import pytest

from tests import references
from tests.studies.scenes import BANDPASS, CROSS, STEER, TRAIN, written


def test_mcf_saves_a_filter_that_a_replay_loads(analyze, tmp_path):
    design = {"type": "mcf", "steer": {"backazimuth": 100, "slowness": 0.1}, "train": TRAIN, "taps": 31}
    assert analyze("mcf", "--start", "2020-03-01T12:03:00", chain=[BANDPASS, design]).code == 0
    numbers = written(tmp_path, "mcf")[1]
    assert numbers["test_gain"] > numbers["test_beam_gain"] + 1
    assert numbers["held_out_gain"] == pytest.approx(numbers["test_gain"], abs=1)
    loaded = {"type": "mcf", "load": "out/mcf.npz"}
    assert analyze("replay", "--output", tmp_path / "run", chain=[BANDPASS, loaded]).code == 0


def test_the_mean_gain_is_over_the_band_asked_for(analyze, tmp_path):
    """Above 4 Hz the noise is independent, and a beam gains 10 log N. Below, it comes with the signal."""
    generator = np.random.default_rng(0)
    samples = references.plane_wave(10 * references.band_noise(generator, 6000), CROSS, **STEER)
    samples += generator.standard_normal(samples.shape)
    design = {"type": "mcf", "steer": STEER, "train": TRAIN, "taps": 31}
    assert analyze("mcf", "--band", 5, 8, chain=[design], samples=samples).code == 0
    assert written(tmp_path, "mcf")[1]["beam_gain"] == pytest.approx(10 * np.log10(9), abs=0.5)

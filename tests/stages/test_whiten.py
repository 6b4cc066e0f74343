import numpy as np
import pytest
import scipy.signal

from tests import references
from tests.support import XY, decibels, run_stage

GENERATOR = np.random.default_rng(0)


def test_it_recovers_the_innovations_of_an_autoregression():
    innovations = GENERATOR.standard_normal((len(XY), 20_000))
    recorded = 1e9 + scipy.signal.lfilter([1], np.convolve([1, -1], [1, -1.2, 0.8]), innovations)
    found = run_stage({"type": "whiten"}, recorded)
    assert decibels((found - innovations)[:, 5000:], innovations) < -25


def test_one_filter_serves_all_so_a_plane_wave_stays_one():
    wave = references.plane_wave(references.band_noise(GENERATOR, 12_000, (0.2, 3)), XY, 80, 0.1)
    aligned = references.advance(run_stage({"type": "whiten"}, wave), references.delays(XY, 80, 0.1), 20)[:, 6000:-500]
    assert decibels(aligned - aligned[0], aligned) < -25


def test_it_flattens_real_noise(yka_stream):
    raw = np.array([trace.data[9000:25_000] for trace in yka_stream[:9]])
    spreads = []
    for samples in (raw, run_stage({"type": "whiten"}, raw)):
        frequencies, power = scipy.signal.welch(samples[:, 4000:], 20, nperseg=128)
        spreads.append(np.ptp(10 * np.log10(power.mean(axis=0)[(frequencies > 0.5) & (frequencies < 7)])))
    assert spreads[1] < 8 < 20 < spreads[0]


def test_the_floor_limits_how_far_an_empty_band_is_raised():
    """The filter's power response is 1 / (the spectrum + the floor), but for a constant."""
    generator = np.random.default_rng(1)
    samples = references.band_noise(generator, (len(XY), 8000), (0, 4)) + 1e-4 * generator.standard_normal(8000)
    lifts = []
    for floor in (1e-2, 1e-4):
        whitened = run_stage({"type": "whiten", "order": 48, "floor": floor}, samples)
        frequencies, power = scipy.signal.welch(whitened[:, 3000:], 20, "blackmanharris", 256)
        lifts.append(decibels(power[:, frequencies > 7], power[:, (frequencies > 2) & (frequencies < 3)]) / 2)
    assert lifts[1] - lifts[0] == pytest.approx(20, abs=3)


def test_it_follows_a_change_in_the_noise_within_a_few_time_constants():
    innovations = np.random.default_rng(1).standard_normal((len(XY), 12_000))
    before, after = (scipy.signal.lfilter([1], np.convolve([1, -1], [1, a, 0.8]), innovations) for a in (-1.2, 1.2))
    found = run_stage({"type": "whiten", "time_constant": 25}, np.hstack([before[:, :6000], after[:, 6000:]]))
    assert decibels((found - innovations)[:, 10_000:], innovations) < -20

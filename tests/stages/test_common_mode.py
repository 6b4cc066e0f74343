import numpy as np

from tests import references
from tests.fibres import fibre_array, laid_out
from tests.support import decibels, run_stage

RATE, CHANNELS, LENGTH = 250, 620, 2000
ARRAY = fibre_array(*laid_out([(0, 0), (0.005 * (CHANNELS - 1), 0)], 5)[:2])


def cleaned(samples, valid=None):
    return run_stage({"type": "common_mode"}, samples, valid, array=ARRAY, rate=RATE)


def scene():
    """Each channel's own noise, and common noise ten times as loud."""
    generator = np.random.default_rng(0)
    return generator.standard_normal((CHANNELS, LENGTH)), 10 * references.band_noise(generator, LENGTH, (4, 60), RATE)


def test_it_goes_despite_offsets_gaps_and_bad_channels():
    own, common = scene()
    own += 1e4 * np.random.default_rng(1).standard_normal((CHANNELS, 1))
    samples, valid = own + common, np.ones(own.shape, bool)
    samples[5::20] += 1e3 * scene()[0][5::20]
    samples[100:160] = 7
    valid[300:400, 500:900] = valid[3::7, 1000:1100] = False
    found = cleaned(samples, valid)
    assert decibels((found - own)[0], common) < -38
    assert (found[100:160][valid[100:160]] == 7).all()
    assert np.array_equal(np.isnan(found), ~valid)


def test_a_loud_wave_has_no_ghost_where_it_has_not_arrived():
    own, common = scene()
    after = np.arange(LENGTH) / RATE - 3 - ARRAY.distances[:, None] / 3000
    wave = 1000 * np.sin(2 * np.pi * 3 * after) * np.exp(-np.abs(after)) * (after > 0)
    before = slice(3 * RATE, round(3.4 * RATE))
    assert np.abs(wave.mean(axis=0)[before]).max() > 50  # The ghost that the mean would make.
    assert np.abs(cleaned(own + common + wave) - own)[-1, before].max() < 1


def test_two_sections_cannot_tell_what_is_common():
    valid = np.ones((CHANNELS, LENGTH), bool)
    valid[40:, 600:700] = False
    assert np.isnan(cleaned(sum(scene()), valid)[:, 600:700]).all()


def test_band_passed_channels_are_given_no_offset():
    own = references.band_noise(np.random.default_rng(0), LENGTH, (4, 60), RATE) * np.ones((CHANNELS, 1))
    own[:, :256] += np.hanning(512)[256:]  # A filter's start, which the first interval's mean takes for a level.
    found = run_stage({"type": "common_mode"}, own, array=ARRAY, rate=RATE, band=(4, 60))
    assert np.abs(found).max() < 1e-9

import numpy as np
import pytest
from obspy import UTCDateTime
from scipy.linalg import toeplitz

import streamproc
from streamproc.errors import UserError
from streamproc.stages.kline.arms import find_arms
from streamproc.stages.kline.maximum_entropy import WHITE_FLOOR, line_spectrum
from tests import references
from tests.arrivals import miss, nearest, vector
from tests.support import make_chain, run, whole

CROSS = np.array([(x, 0) for x in range(-5, 6) if x != 3] + [(0, y) for y in range(-4, 5) if y]) * 1.0
ENTRY = {"type": "kline", "band": [1, 1.5], "window": 200, "segment": 20, "step": 200, "max_slowness": 0.5}


def analyse(waves, xy=CROSS, valid=None, **options):
    generator = np.random.default_rng(0)
    samples = 0.2 * generator.standard_normal((len(xy), 8000))
    for amplitude, *direction in waves:
        samples += amplitude * references.plane_wave(generator.standard_normal(8000), xy, *direction)
    return run(make_chain(ENTRY | options, xy=xy), whole(samples, valid, start=0))


def test_arms_are_found_turned_shuffled_and_with_a_hole():
    generator = np.random.default_rng(0)
    turn = np.radians(30)
    xy = CROSS @ [[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]] + generator.normal(0, 0.02, CROSS.shape)
    arms = find_arms(generator.permutation(np.vstack([xy, (2.3, 3.6)])))
    assert [(len(arm.rows), len(arm.slots), round(arm.azimuth)) for arm in arms] == [(10, 11, 120), (9, 9, 30)]
    assert [arm.spacing for arm in arms] == pytest.approx([1, 1], abs=0.01)


def test_the_spectrum_has_the_correlations_it_was_given():
    """Maximum entropy is the all-pole spectrum that matches them."""
    lags = np.arange(8)
    correlation = 0.6 * np.exp(0.7j * lags) * 0.9**lags + 0.4 * np.exp(-2j * lags) * 0.8**lags
    spectrum = line_spectrum(toeplitz(correlation), find_arms(np.column_stack([2.0 * lags, 0 * lags]))[0])
    wavenumbers = (np.arange(4000) + 0.5) / 8000 - 0.25
    density = spectrum.density(wavenumbers)
    found = np.exp(2j * np.pi * 2 * np.outer(lags[:5], wavenumbers)) @ density / 4000
    np.testing.assert_allclose(found, [1, *correlation[1:5] / (1 + WHITE_FLOOR)], atol=1e-9)
    np.testing.assert_allclose(spectrum.integrated(wavenumbers + 1 / 16000), np.cumsum(density) / 4000, atol=1e-5)


def test_two_waves_are_paired_rightly_and_share_the_power():
    found = analyse([(2, 40, 0.05), (1, 235, 0.3)], peaks=2, velocities=[8])
    rows, shares = found["kline"][found["kline"]["alias"] == 0], found["kline.shares"]
    assert len(rows) == 22
    assert miss(rows[rows["peak"] == 1], 40, 0.05).max() < 0.01  # A tenth of the beam's width.
    assert miss(rows[rows["peak"] == 2], 235, 0.3).max() < 0.01
    assert shares["share"].mean() == pytest.approx(0.8, abs=0.04)


def test_a_slow_wave_is_among_the_aliases_of_a_faster_one():
    rows = analyse([(1, 90, 0.7)], max_slowness=0.8)["kline"]
    rows = rows[np.isclose(rows["frequency"], 1)]
    assert miss(rows[0], 270, 0.3) < 0.02
    assert miss(rows[1:], 90, 0.7).min() < 0.02


def test_a_third_arm_gives_a_misfit_and_a_dead_sensor_is_passed_over():
    xy = np.vstack([CROSS, [(n, n) for n in range(1, 5)]])
    valid = np.ones((len(xy), 8000), bool)
    valid[1] = False
    rows = analyse([(1, 120, 0.1)], xy, valid)["kline"]
    rows = rows[rows["alias"] == 0]
    assert miss(rows, 120, 0.1).max() < 0.003
    assert 0 < rows["misfit"].max() < 0.003
    assert set(rows["channels"]) == {len(xy) - 1}


def test_yellowknifes_arms_point_to_the_okhotsk_p_as_fk_does(yka_stream, yka):
    time, common = "2012-08-14T03:07:52", {"band": [0.5, 2], "window": 8, "step": 4}
    chain = [{"type": "kline", **common}, {"type": "fk", "max_slowness": 0.15, **common}]
    excerpt = yka_stream.slice(UTCDateTime(time) - 10, UTCDateTime(time) + 10)
    tables = streamproc.replay({**yka, "chain": chain}, excerpt).tables
    fk, rows = nearest(tables["fk"], time), tables["kline"]
    rows = rows[(rows["time"] == fk["time"]) & (rows["alias"] == 0)]
    mean = vector(rows["backazimuth"], rows["slowness"]).mean()
    assert len(rows) == 7
    assert abs(np.angle(mean, deg=True) % 360 - fk["backazimuth"]) < 5
    assert abs(mean) == pytest.approx(fk["slowness"], rel=0.1)


def test_an_array_with_no_arm_is_refused():
    with pytest.raises(UserError, match="no straight arm"):
        make_chain(ENTRY)


@pytest.mark.parametrize("order", [1, 2])
def test_a_written_spectrum_has_a_mean_of_one_and_a_peak_for_each_pole(order):
    rows = analyse([(1, 45, 0.2), (1, 225, 0.2)], order=order, spectra=True)["kline.spectra"]
    density = rows["density"]
    np.testing.assert_allclose(density.mean(axis=1), 1, atol=1e-4)
    peaks = (density > np.roll(density, 1, axis=1)) & (density >= np.roll(density, -1, axis=1))
    assert set(peaks.sum(axis=1)) == {order}

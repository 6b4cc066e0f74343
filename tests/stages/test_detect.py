import numpy as np
import pytest

import streamproc
from streamproc.errors import UserError
from streamproc.theory.response import BeamLattice, band_response
from tests import references
from tests.arrivals import ARRIVALS, YKA_QUIET, between, miss, seconds_after, sections
from tests.support import XY, decibels, make_chain, run, whole

BAND = {"type": "bandpass", "band": [0.8, 3]}
STATISTICS = ["fisher", "square_law", "sta_lta"]
EPOCH = "1970-01-01"


def noise(seconds=900, seed=0, sensors=9):
    return references.band_noise(np.random.default_rng(seed), (sensors, seconds * 20), (0.2, 6))


def burst(onset, amplitude, seconds=900, frequency=1.6, decay=2.0):
    since = np.maximum(np.arange(seconds * 20) / 20 - onset, 0)
    return amplitude * np.sin(2 * np.pi * frequency * since) * np.exp(-since / decay) * (1 - np.exp(-since / 0.2))


def arrival(onset, amplitude, backazimuth=130, slowness=0.07, xy=XY, **options):
    return references.plane_wave(burst(onset, amplitude, **options), xy, backazimuth, slowness)


def detect(samples, valid=None, before=(BAND,), xy=XY, **options):
    chain = make_chain(*before, {"type": "detect", "max_slowness": 0.1, **options}, xy=xy)
    return run(chain, whole(samples, valid, start=0))["detect"]


@pytest.mark.parametrize("statistic", [None, "square_law"])
def test_the_yellowknife_hour(yka, statistic):
    stage = {"type": "detect", "max_slowness": 0.1, "statistic": statistic}
    rows = streamproc.replay({**yka, "chain": [BAND, stage]}).tables["detect"]
    for known in ARRIVALS[:4]:
        (row,) = rows[np.abs(seconds_after(rows, known.onset) - 10) < 25]
        assert abs(seconds_after(row, known.onset)) <= 4
        assert miss(row, known.backazimuth, known.slowness) <= 0.008
    assert sum(len(between(rows, *stretch)) for stretch in YKA_QUIET) <= 3


def test_the_kuril_p_at_graefenberg(data):
    chain = [{"type": "detect", "band": [0.5, 2], "max_slowness": 0.1}]
    first = streamproc.replay({**sections(data, "grf"), "chain": chain}).tables["detect"][0]
    assert 0 < seconds_after(first, ARRIVALS[4].start) < 8
    assert miss(first, 28.3, 0.0443) < 0.008


@pytest.mark.parametrize("kind", ["detect", "pmcc"])
def test_both_sources_of_infrasound(data, kind):
    chain = [{"type": kind, "band": [1, 5], "max_slowness": 4}]
    rows = streamproc.replay({**sections(data, "brp"), "chain": chain}).tables[kind]
    for known in ARRIVALS[6:]:
        start = seconds_after(rows, known.start)
        during = rows[(start < known.seconds) & (start + rows["duration"] > 0)]
        assert len(during)
        assert np.abs(during["backazimuth"] - known.backazimuth).max() < 3


@pytest.mark.parametrize("statistic", STATISTICS)
@pytest.mark.parametrize("amplitude", [4, 100, 1e5])
def test_one_arrival_gives_one_row_with_its_measurements(statistic, amplitude):
    (row,) = detect(noise() + arrival(500, amplitude), statistic=statistic)
    assert seconds_after(row, EPOCH) == pytest.approx(500, abs=0.5)
    assert miss(row, 130, 0.07) < 0.003
    clean = references.bandpass(burst(500, amplitude), [0.8, 3], 20)
    assert row["amplitude"] == pytest.approx(np.abs(clean).max(), rel=0.15)
    assert row["period"] == pytest.approx(1 / 1.6, rel=0.15)
    beam_noise = references.bandpass(noise(), [0.8, 3], 20).mean(axis=0).std()
    assert row["snr"] == pytest.approx(clean[10_005:10_069].std() / beam_noise, rel=0.3)
    assert 2 < row["duration"] < 6 + 2 * np.log(10 * amplitude)
    assert (row["channels"], row["ongoing"]) == (9, 0)


def test_arrivals_in_anothers_coda():
    samples = (
        noise()
        + arrival(300, 30, decay=12)
        + arrival(330, 20, 290, 0.05, frequency=2)
        + arrival(600, 20)
        + arrival(630, 20)
    )
    rows = detect(samples)
    np.testing.assert_allclose(seconds_after(rows, EPOCH), [300, 330, 600, 630], atol=1)
    np.testing.assert_allclose(rows["backazimuth"], [130, 290, 130, 130], atol=4)


def test_a_long_arrival_is_reported_once_while_it_goes_on():
    tremor = references.band_noise(np.random.default_rng(1), 18_000) * (np.abs(np.arange(18_000) - 9000) < 2000)
    (row,) = detect(noise() + references.plane_wave(2 * tremor, XY, 10, 0.09), max_duration=30)
    assert (row["ongoing"], row["duration"]) == (1, pytest.approx(30, abs=3))


def test_each_band_finds_its_own_and_a_broad_arrival_counts_once():
    samples = (
        noise() + arrival(300, 4, frequency=0.7, decay=6) + arrival(500, 4, frequency=4) + arrival(700, 300, decay=0.3)
    )
    rows = detect(samples + 1e9, before=(), bands=[[0.5, 1.5], [2.5, 5]])
    np.testing.assert_allclose(seconds_after(rows, EPOCH), [300, 500, 700], atol=1.5)
    assert rows["band_low"][:2].tolist() == [0.5, 2.5]


def test_a_single_trace():
    beam = {"type": "frost", "steer": {"backazimuth": 130, "slowness": 0.07}}
    (row,) = detect(noise() + arrival(500, 4), before=(BAND, beam), input="frost", max_slowness=None)
    assert seconds_after(row, EPOCH) == pytest.approx(500, abs=0.5)
    assert np.isnan(row["backazimuth"])


def test_an_arrival_at_the_very_end_is_flushed():
    (row,) = detect(noise() + arrival(894, 30, decay=1))
    assert seconds_after(row, EPOCH) == pytest.approx(894, abs=0.5)


def test_the_best_beam():
    chain = make_chain(BAND, {"type": "detect", "max_slowness": 0.1, "beams": True})
    (beam,) = run(chain, whole(noise() + arrival(500, 100), start=0))["detect.beam"]
    written, expected = np.isfinite(beam), references.bandpass(burst(500, 100), [0.8, 3], 20)
    assert written[9950:10_150].all()
    assert written.sum() < 600
    assert decibels((beam - expected)[written], expected[written]) < -30


@pytest.mark.parametrize("statistic", STATISTICS)
@pytest.mark.parametrize("sensors", [4, 9])
@pytest.mark.parametrize("own_filter", [False, True])
def test_gaps_spikes_and_returns_give_nothing(statistic, sensors, own_filter):
    """Over a large coherent microseism and offsets, which make a filter's start ring alike on all sensors."""
    microseism = 300 * references.band_noise(np.random.default_rng(5), 18_000, (0.1, 0.2))
    samples = noise(sensors=sensors) + microseism + 1e4 * np.arange(sensors)[:, None]
    valid = np.ones(samples.shape, bool)
    valid[:, 3000:3400] = valid[:, 5000] = valid[1, 6000:8000] = valid[2:, 9000:12_000] = valid[0, 13_000:15_000:70] = (
        False
    )
    samples[1, 4000] += 1e6
    samples[2, 16_000] += 60
    samples[3, 17_000:] += 5e4
    options = {"before": (), "band": [0.8, 3]} if own_filter else {}
    assert not len(detect(samples, valid, xy=XY[:sensors], statistic=statistic, **options))


@pytest.mark.parametrize("statistic", STATISTICS)
def test_the_threshold_follows_the_noise(statistic):
    """Noise that swells tenfold, and a steady coherent source, are background."""
    steady = references.plane_wave(0.7 * references.band_noise(np.random.default_rng(2), 144_000), XY, 250, 0.08)
    samples = (noise(7200) + steady) * np.geomspace(1, 10, 144_000) + arrival(7000, 60, seconds=7200)
    (row,) = detect(samples, statistic=statistic)
    assert miss(row, 130, 0.07) < 0.005


def test_false_alarms_are_about_as_many_as_asked_for_or_fewer():
    assert 5 <= len(detect(noise(6 * 3600, seed=3), false_alarms_per_day=400)) <= 100


@pytest.mark.parametrize("squash", [1, 0.2, 0])
def test_the_beams_cover_every_slowness(squash):
    positions = (XY - XY.mean(axis=0)) * (1, squash)
    beams = BeamLattice(positions, (0.8, 3), 0.1, 0.1).slowness()
    angles = np.random.default_rng(0).uniform(0, 2 * np.pi, 300)
    trials = np.c_[np.sin(angles), np.cos(angles)] * np.minimum(np.linspace(0, 0.2, 300), 0.1)[:, None]
    assert 0.9 <= band_response(positions, trials[:, None] - beams, (0.8, 3)).max(axis=1).min() < 0.95


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_slowness": 500}, r"[\d,]+ beams would need [\d,.]+ GiB"),
        ({}, "'max_slowness' is required"),
        ({"input": "beam", "statistic": "fisher"}, "too few sensors"),
        ({"max_slowness": 0.1, "noise_window": 5}, "6 windows or more"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(UserError, match=message):
        make_chain(BAND, {"type": "beam", "steer": {"slowness": 0}}, {"type": "detect", **options})

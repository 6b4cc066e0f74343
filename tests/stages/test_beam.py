import numpy as np
import obspy
import pytest
import scipy.signal
from geographiclib.geodesic import Geodesic

import streamproc
from tests import references
from tests.support import T0, XY, as_stream, decibels, make_array, run_stage

STEER = {"backazimuth": 70, "slowness": 0.09}
GENERATOR = np.random.default_rng(1)
SIGNAL = references.band_noise(GENERATOR, 6000)
NOISE = references.band_noise(GENERATOR, (len(XY), 6000))
WAVE = references.plane_wave(SIGNAL, XY, **STEER)
ALIGNED = references.advance(WAVE + NOISE, references.delays(XY, **STEER), 20)
INNER = slice(300, -300)


def beam(samples, valid=None, array=None, **options):
    return run_stage({"type": "beam", "steer": STEER, **options}, samples, valid, array=array)


@pytest.mark.parametrize("band", [None, [0.5, 3.0]])
@pytest.mark.parametrize("steer", [(306.3, 0.0608), (352.9, 0.0484), (120, 0.3)])
def test_equals_an_exact_beam_on_the_real_recording(data, yka, yka_stream, band, steer):
    chain = [{"type": "bandpass", "band": band}] * bool(band)
    chain += [{"type": "beam", "steer": {"backazimuth": steer[0], "slowness": steer[1]}}]
    (found,) = streamproc.replay({**yka, "chain": chain}).traces["beam"]
    samples = np.array([trace.data for trace in yka_stream], float)
    xy = references.positions(data / "yka/stations.csv", [trace.id for trace in yka_stream])
    samples = references.bandpass(samples, band, 20) if band else samples
    exact = references.advance(samples, references.delays(xy, *steer), 20).mean(axis=0)
    assert (found.stats.starttime, len(found)) == (yka_stream[0].stats.starttime, 72000)
    for part in (slice(1000, -1000), slice(9000, 24000)):  # The hour, and its quiet stretch alone.
        assert decibels((found.data - exact)[part], exact[part]) < -50


@pytest.mark.parametrize("centre", [(-17.0, 180.0), (80.0, 15.0)], ids=["date line", "80 north"])
@pytest.mark.parametrize("backazimuth", [0, 90, 180, 270])
def test_a_wave_peaks_at_its_own_backazimuth(tmp_path, centre, backazimuth):
    """The wave is timed by true distance from a far source, with no map projection."""
    earth = Geodesic.WGS84
    lines = [earth.Direct(*centre, np.degrees(np.arctan2(x, y)), 2000 * np.hypot(x, y)) for x, y in XY - XY.mean(0)]
    rows = "".join(f"S{n:03d},{line['lat2']},{line['lon2']}\n" for n, line in enumerate(lines))
    (tmp_path / "stations.csv").write_text("id,latitude,longitude\n" + rows)
    source = earth.Direct(*centre, backazimuth, 9e6)
    km = np.array([earth.Inverse(source["lat2"], source["lon2"], p["lat2"], p["lon2"])["s12"] for p in lines]) / 1000
    stream = as_stream(references.advance(SIGNAL, -0.1 * (km - 9000), 20))
    trials = [(backazimuth + turn) % 360 for turn in (0, -1, 1, 45, 90, 180, 270)]
    chain = [{"type": "beam", "name": f"b{b}", "steer": {"backazimuth": b, "slowness": 0.1}} for b in trials]
    traces = streamproc.replay({"array": {"stations": tmp_path / "stations.csv"}, "chain": chain}, stream).traces
    assert max(trials, key=lambda b: traces[f"b{b}"][0].data[INNER].var()) == backazimuth
    assert traces[f"b{backazimuth}"][0].stats.starttime == T0
    assert decibels((traces[f"b{backazimuth}"][0].data - SIGNAL)[INNER], SIGNAL) < -45


def test_sensors_off_the_grid_are_interpolated_onto_it(data):
    stream = obspy.read(data / "grf/waveforms.mseed").sort()
    chain = [{"type": "bandpass", "band": [0.3, 2]}, {"type": "beam", "steer": {"slowness": 0}}]
    (found,) = streamproc.replay({"array": {"stations": data / "grf/stations.csv"}, "chain": chain}, stream).traces[
        "beam"
    ]
    samples = references.bandpass([trace.data for trace in stream], [0.3, 2], 20)
    exact = references.advance(samples, [found.stats.starttime - t.stats.starttime for t in stream], 20).mean(axis=0)
    assert decibels((found.data[:72000] - exact)[INNER], exact) < -60


@pytest.mark.parametrize("root", [1, 2, 3, 4])
def test_nth_root(root):
    mean = (np.sign(ALIGNED) * np.abs(ALIGNED) ** (1 / root)).mean(axis=0)
    expected = np.sign(mean) * np.abs(mean) ** root
    assert decibels((beam(WAVE + NOISE, stack="nth_root", root=root) - expected)[INNER], expected) < -45


@pytest.mark.parametrize("power", [1, 2, 3])
def test_phase_weighted(power):
    coherence = np.abs(np.exp(1j * np.angle(scipy.signal.hilbert(ALIGNED))).mean(axis=0))
    expected = ALIGNED.mean(axis=0) * coherence**power
    assert decibels((beam(WAVE + NOISE, stack="phase_weighted", power=power) - expected)[INNER], expected) < -45


def test_given_weights():
    expected = np.average(ALIGNED, axis=0, weights=[3, 0, 0.5, 1, 1, 1, 1, 1, 1])
    found = beam(WAVE + NOISE, weights={"S000": 3, "XX.S001..SHZ": 0, "XX.S002": 0.5})
    assert decibels((found - expected)[INNER], expected) < -60


def test_inverse_noise_weights_reach_the_optimum():
    levels = np.geomspace(1, 10, len(XY))
    found = beam(NOISE * levels[:, None], weights="inverse_noise")[1500:]
    assert found.var() == pytest.approx(1 / np.sum(levels**-2), rel=0.15)


def test_a_flat_sensor_does_not_take_the_weight():
    samples = WAVE + 0.1 * NOISE
    samples[4, 2000:] = 3.0
    assert decibels((beam(samples, weights="inverse_noise") - SIGNAL)[2300:-300], SIGNAL) < -25


def test_the_wave_passes_through_dropouts_up_to_their_edges():
    valid = np.ones(WAVE.shape, bool)
    valid[0, 1000:2000] = valid[1:4, 1500:2500] = valid[5, 3000] = False
    assert np.abs(beam(WAVE, valid) - SIGNAL)[INNER].max() < 0.05


def test_too_few_sensors_leave_a_gap():
    valid = np.ones(WAVE.shape, bool)
    valid[:5, 1000:2000] = False
    gap = np.flatnonzero(np.isnan(beam(WAVE, valid, make_array(min_channels=5))[INNER])) + 300
    assert set(range(1000, 2000)) <= set(gap) <= set(range(990, 2010))


def test_inverse_noise_weights_forget_within_a_few_noise_windows():
    samples = NOISE.copy()
    samples[:6, :3000] *= 10
    found = beam(samples, weights="inverse_noise", noise_window=5)[3800:5000]
    assert found.var() == pytest.approx(1 / len(XY), rel=0.25)

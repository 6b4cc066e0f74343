import numpy as np
import pytest
import scipy.signal
import scipy.special

import streamproc
from streamproc.engine.grid import Grid
from streamproc.io.sources.synthetic import SyntheticOptions, SyntheticSource
from streamproc.times import EARLIEST, LATEST, SECOND
from tests import references
from tests.support import XY, decibels, make_array, write_stations

ARRAY = make_array()
STEER = {"backazimuth": 110, "slowness": 0.2}


def make(span=(EARLIEST, LATEST), **options):
    options = SyntheticOptions(**{"type": "synthetic", "start": "1970-01-01", "duration": 1500, **options})
    batches = SyntheticSource(options, ARRAY.stations).read(ARRAY, Grid.at(20), span)
    return np.hstack([[packet.samples for packet in batch.packets] for batch in batches])


@pytest.mark.parametrize("shape", ["ricker", "event", "noise", "sine"])
def test_each_shape_crosses_the_array_as_a_plane_wave(shape):
    samples = make(noise=0, waves=[{**STEER, "shape": shape, "time": "1970-01-01T00:06:49"}])  # On a chunk's edge.
    aligned = references.advance(samples, references.delays(XY, **STEER), 20)
    part = slice(8300, 29000) if shape in ("noise", "sine") else slice(8000, 9000)
    assert decibels((aligned - aligned[0])[:, part], aligned[:, part]) < -50
    assert np.abs(aligned[:, 500:8100]).max() < 0.01


def test_a_pulse_peaks_at_its_time_with_its_amplitude():
    samples = make(noise=0, waves=[{"slowness": 0, "shape": "ricker", "time": "1970-01-01T00:01:00", "amplitude": 3}])
    assert (samples[0].argmax(), samples[0].max()) == (1200, 3)


@pytest.mark.parametrize("band", [None, [1, 3]])
def test_noise_is_seeded_independent_and_of_the_level_asked_for(band):
    samples = make(noise=2, noise_band=band, seed=5)
    assert samples.shape == (9, 30_000)
    np.testing.assert_allclose(np.cov(samples), 4 * np.eye(9), atol=0.3)
    assert np.array_equal(make((700 * SECOND, 900 * SECOND), noise=2, noise_band=band, seed=5), samples[:, 14000:18000])
    assert not np.array_equal(make(noise=2, noise_band=band, seed=6), samples)


def test_band_limited_noise_has_no_seams():
    power = np.abs(np.fft.rfft(make(noise_band=[0.5, 1])[0] * np.hanning(30_000))) ** 2
    assert power[np.fft.rfftfreq(30_000, 1 / 20) > 6].sum() < 1e-12 * power.sum()


def test_a_field_has_its_models_coherence(tmp_path):
    field = {"model": {"type": "ring", "velocity": 8}, "band": [0.3, 1.5], "amplitude": 2}
    source = {"type": "synthetic", "duration": 4000, "rate": 5, "noise": 0, "fields": [field]}
    chain = [{"type": "bandpass", "band": [0.02, 2.4], "write": True}]
    config = {"source": source, "array": {"stations": write_stations(tmp_path / "s.csv", XY[:3])}, "chain": chain}
    first, second, _ = (trace.data for trace in streamproc.replay(config).traces["bandpass"])
    frequencies, cross = scipy.signal.csd(first, second, 5, nperseg=64)
    coherence = (cross / scipy.signal.welch(first, 5, nperseg=64)[1])[6:17]
    expected = scipy.special.j0(2 * np.pi * frequencies[6:17] * np.hypot(*(XY[1] - XY[0])) / 8)
    np.testing.assert_allclose(coherence, expected, atol=0.1)
    assert first.std() == pytest.approx(2, rel=0.03)

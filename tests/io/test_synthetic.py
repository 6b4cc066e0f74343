import numpy as np
import pytest

from streamproc.engine.grid import Grid
from streamproc.io.sources.synthetic import SyntheticOptions, SyntheticSource
from streamproc.times import EARLIEST, LATEST, SECOND
from tests import references
from tests.support import XY, decibels, make_array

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

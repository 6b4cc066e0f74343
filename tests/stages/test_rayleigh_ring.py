"""A ring of radial horizontals hears the Rayleigh noise of the vertical at its centre, and not a steep P wave."""

import numpy as np

from streamproc.array.selection import ArrayOptions, select_array
from streamproc.metadata.station import Station
from streamproc.options import validate
from streamproc.theory.noise import NoiseModel, Sensors
from tests.support import decibels, run_stage

LAYERS = [{"thickness": 1, "vp": 4, "vs": 2.2, "density": 2.3}, {"vp": 5.9, "vs": 3.4, "density": 2.7}]
LENGTH, BAND = 12_000, (0.4, 1.6)


def ring(radius=0.5):
    stations = [Station("XX.C..SHZ", x_km=0, y_km=0)]
    for n, angle in enumerate(np.arange(6) * np.pi / 3):
        x, y = radius * np.sin(angle), radius * np.cos(angle)
        stations.append(Station(f"XX.R{n}..SH1", x_km=x, y_km=y, azimuth=np.degrees(angle), dip=0))
    return select_array(ArrayOptions(), stations, [station.id for station in stations])


def realise(wave, white, sensors, seed):
    """Gaussian noise with the model's crosspowers, which are interpolated between 13 frequencies."""
    nodes, frequencies = np.linspace(*BAND, 13), np.fft.rfftfreq(LENGTH, 1 / 20)
    matrices = validate(NoiseModel, {"layers": LAYERS, "layered": [wave], "white": white}).crosspower(sensors, nodes)
    inside = (frequencies >= BAND[0]) & (frequencies <= BAND[1])
    shares = np.array([np.interp(frequencies[inside], nodes, row) for row in np.eye(len(nodes))])
    factors = np.linalg.cholesky(np.einsum("nf,nij->fij", shares, matrices))
    spectra = np.zeros((len(frequencies), 7), complex)
    draws = np.random.default_rng(seed).standard_normal((inside.sum(), 7, 2)) @ [1, 1j]
    spectra[inside] = np.einsum("fij,fj->fi", factors, draws)
    return np.fft.irfft(spectra.T)


def test_predict_removes_the_noise_and_passes_p():
    array = ring()
    noise = realise({"type": "rayleigh"}, 0.003, Sensors.of(array), 0)
    envelope = np.pad(np.hanning(200), (11_000, LENGTH - 11_200))
    signal = 3 * envelope * realise({"type": "p", "velocity": 1e4, "backazimuth": 0}, 1e-9, Sensors.of(array), 1)
    entry = {"type": "predict", "target": "*Z", "references": "R*", "taps": 31, "rate": 0.02}
    quiet, output = (run_stage(entry, samples, array=array) for samples in (noise, noise + signal))
    arrival = slice(11_000, 11_200)
    removed, passed = -decibels(quiet[8000:], noise[0, 8000:]), (output - quiet)[arrival]
    assert removed > 10
    assert abs(decibels(passed, signal[0, arrival])) < 1
    assert np.corrcoef(passed, signal[0, arrival])[0, 1] > 0.98

"""Plain NumPy versions of the methods, straight from the reports. They share no code with the product."""

import csv

import numpy as np
import scipy.signal
from obspy.geodetics import gps2dist_azimuth


def positions(path, ids):
    """km east and north of the mean position, through ObsPy's geodesics."""
    with path.open() as file:
        rows = {row["id"]: row for row in csv.DictReader(line for line in file if line[0] != "#")}
    places = np.array([(float(rows[i]["latitude"]), float(rows[i]["longitude"])) for i in ids])
    metres, azimuth, _ = np.array([gps2dist_azimuth(*places.mean(axis=0), *place) for place in places]).T
    return (metres / 1000 * [np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))]).T


def delays(xy, backazimuth, slowness):
    toward_source = np.array([np.sin(np.radians(backazimuth)), np.cos(np.radians(backazimuth))])
    return -slowness * (xy - xy.mean(axis=0)) @ toward_source


def advance(samples, seconds, rate):
    """Each row at t + seconds[row], exactly, as a phase shift."""
    length = np.shape(samples)[-1]
    phase = np.exp(2j * np.pi * np.outer(seconds, np.fft.rfftfreq(length, 1 / rate)))
    return np.fft.irfft(np.fft.rfft(samples) * phase, length)


def band_noise(generator, shape, band=(0.5, 3.0), rate=20.0):
    """Periodic noise of unit variance, so that `advance` has no edges."""
    spectrum = np.fft.rfft(generator.standard_normal(shape))
    frequencies = np.fft.rfftfreq(np.atleast_1d(shape)[-1], 1 / rate)
    noise = np.fft.irfft(spectrum * ((frequencies >= band[0]) & (frequencies <= band[1])), np.atleast_1d(shape)[-1])
    return noise / noise.std()


def gust_loudness(generator, length, spread=1.5):
    """A log-normal amplitude, at 20 Hz, that varies over tens of seconds. `spread` is the rms of its logarithm."""
    return np.exp(spread * band_noise(generator, length, (0.002, 0.08)))


def plane_wave(signal, xy, backazimuth, slowness, rate=20.0):
    return advance(signal, -delays(xy, backazimuth, slowness), rate)


def bandpass(samples, band, rate, corners=4):
    sections = scipy.signal.butter(corners, band, "bandpass", fs=rate, output="sos")
    samples = np.asarray(samples, float)
    return scipy.signal.sosfilt(sections, samples - samples[..., :1])


def strip(samples, arrivals, iterations, rate):
    """Blandford's Figure 1 for the first of `arrivals` (delays), restripping every channel in the frequency domain."""
    spectra = np.fft.rfft(samples)
    frequencies = np.fft.rfftfreq(samples.shape[1], 1 / rate)
    steering = [np.exp(-2j * np.pi * np.outer(seconds, frequencies)) for seconds in arrivals]
    estimates = np.zeros((len(arrivals), len(frequencies)), complex)
    for signal in [0] + [*range(1, len(arrivals)), 0] * iterations:
        stripped = spectra - sum(estimates[k] * steering[k] for k in range(len(arrivals)) if k != signal)
        estimates[signal] = (stripped * steering[signal].conj()).mean(axis=0)
    return np.fft.irfft(estimates[0], samples.shape[1])


def frost(aligned, taps, rate, leakage=0.0, train=(0, np.inf)):
    """Barnard II.A: y = X'A, A += 2 mu y (Xbar - X), with 2 mu = rate / X'X, for the samples in `train`."""
    sensors, length = aligned.shape
    padded = np.pad(aligned, ((0, 0), (taps // 2, taps // 2)))
    plain = np.zeros((sensors, taps))
    plain[:, taps // 2] = 1 / sensors
    filters, output = plain.copy(), np.empty(length)
    for t in range(length):
        x = padded[:, t : t + taps]
        output[t] = np.sum(x * filters)
        if train[0] <= t < train[1]:
            filters += rate / np.sum(x * x) * output[t] * (x.mean(axis=0) - x) - leakage * (filters - plain)
    return output

"""Made-up earthquakes on bent fibres, and how far a row's direction is from theirs."""

from typing import NamedTuple

import numpy as np

from tests import fibres
from tests.support import START, make_chain, run, whole

_CIRCLE = np.radians(np.arange(0, 361, 10))
SHAPES = {
    "L": lambda a, b: [(a, 0), (0, 0), (0, b)],
    "120 degrees": lambda a, b: [(a, 0), (0, 0), (-b / 2, 0.866 * b)],
    "U": lambda a, b: [(a, 0), (0, 0), (0, b), (a, b)],
    "zigzag": lambda a, b: [(a * n / 5, b * (n % 2) / 2) for n in range(6)],
    "loop": lambda a, b: list(zip(a / 2 * np.cos(_CIRCLE), b / 2 * np.sin(_CIRCLE), strict=True)),
}
"""Corners, for two lengths in km."""
MOTIONS = {
    "P": [{"P": 1}],
    "SV": [{"SV": 1}],
    "SH": [{"SH": 1}],
    "SV + SH": [{"SV": 0.8, "SH": 0.6}],
    "SV, SH unlike": [{"SV": 0.8}, {"SH": 0.6}],
}
"""The parts of each waveform in an arrival."""


class Scene(NamedTuple):
    """A fibre, and the band and rate of its recordings."""

    corners: list
    channels: int = 60
    band: tuple = (2, 8)
    rate: float = 40.0

    @property
    def layout(self):
        length = np.linalg.norm(np.diff(self.corners, axis=0), axis=1).sum()
        return fibres.laid_out(self.corners, 1000 * length / (self.channels - 1))

    @property
    def array(self):
        return fibres.fibre_array(*self.layout[:2])

    def noise(self, generator, seconds, rows=None):
        """Of rms 1, in the band."""
        length = round(seconds * self.rate)
        hertz = np.fft.rfftfreq(length, 1 / self.rate)
        spectra = np.fft.rfft(generator.standard_normal((rows or self.channels, length)))
        samples = np.fft.irfft(spectra * ((hertz >= self.band[0]) & (hertz <= self.band[1])), length)
        return samples / samples.std()

    def arrival(self, generator, seconds, onset, motion, backazimuth, slowness):
        """A burst that dies away in a few periods. Its peak is about 1 on a fibre that lies at the best angle."""
        since = np.maximum(np.arange(round(seconds * self.rate)) / self.rate - onset, 0) * self.band[0]
        total, (_, positions, tangents) = 0, self.layout
        for parts in MOTIONS[motion]:
            waveform = self.noise(generator, seconds, 1)[0] * np.minimum(4 * since, 1) * np.exp(-since / 1.5)
            for kind, share in parts.items():
                vector, moves = fibres.body_wave(kind, backazimuth, slowness, 0.7 / slowness)
                scale = share / (slowness * (0.5 if kind == "SH" else 0.7) * np.abs(waveform).max())
                total = total + fibres.strain_rate(scale * waveform, self.rate, positions, tangents, vector, moves)
        return total

    def run(self, entry, samples, valid=None, cuts=()):
        """A stage's main output."""
        chain = make_chain(entry, array=self.array, rate=self.rate, band=self.band)
        return run(chain, whole(samples, valid), cuts)[entry["type"]]

    def seconds(self, rows):
        return rows["time"].astype(np.int64) / 1e9 - START / self.rate


def misses(row, backazimuth, slowness):
    """In degrees, and in s/km."""
    return abs((row["backazimuth"] - backazimuth + 180) % 360 - 180), abs(row["slowness"] - slowness)


def is_close(row, backazimuth, slowness):
    degrees, off = misses(row, backazimuth, slowness)
    return bool(degrees <= 2 and off <= 0.03 * slowness)


def is_covered(row, backazimuth, slowness):
    """Whether the truth is within two stated errors, in both."""
    degrees, off = misses(row, backazimuth, slowness)
    return bool(degrees <= 2 * row["backazimuth_error"] and off <= 2 * row["slowness_error"])

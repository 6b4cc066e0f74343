"""The picker's bands and its unit of time, which all follow from the input's band."""

import math
from itertools import pairwise

import numpy as np

from streamproc.array.sphere import Floats
from streamproc.engine.grid import Grid
from streamproc.stages.pick.tuning import TUNING
from streamproc.theory.filters import butterworth_power, butterworth_ringing, butterworth_sections
from streamproc.theory.spectra import fast_length
from streamproc_kernels.octave_trigger import Settling

USUAL_CORNERS = 4
_LEAST_CELL = 2  # Samples.


class FilterBank:
    """A band, and the octaves into which it is divided. Frequencies are in cycles a sample."""

    def __init__(self, band: tuple[float, float], grid: Grid) -> None:
        self.band = low, high = band[0] / grid.rate, band[1] / grid.rate
        self.cell = max(round(max(1 / math.sqrt(low * high), TUNING.narrow / (high - low))), _LEAST_CELL)
        """Samples."""
        self.octaves = list(pairwise(np.geomspace(low, high, max(round(math.log2(high / low)), 1) + 1).tolist()))
        self.sections = np.array([butterworth_sections(*each, TUNING.bank_corners) for each in self.octaves])
        self.settling = Settling(TUNING.settling_ratio, TUNING.settling * self.cell)
        self.ringing = butterworth_ringing(low, high, USUAL_CORNERS, TUNING.ringing_level)
        """The samples in which the input's band-pass comes to rest after a gap, however loud the microseisms."""
        self.freedom = np.array([self._freedom(each) for each in self.octaves])
        """Each octave's degrees of freedom in a sample of white noise: twice its statistical bandwidth."""
        self._responses: dict[int, np.ndarray] = {}

    def _freedom(self, octave: tuple[float, float]) -> float:
        frequencies = np.linspace(octave[0] / 4, min(4 * octave[1], 0.499), 400)
        power = butterworth_power(frequencies, *octave, TUNING.bank_corners)
        power *= butterworth_power(frequencies, *self.band, USUAL_CORNERS)
        return float(2 * (frequencies[1] - frequencies[0]) * power.sum() ** 2 / np.square(power).sum())

    def split(self, samples: Floats) -> Floats:
        """Return (channels, time) as it is and then in each octave: (1 + octaves, channels, time)."""
        length = fast_length(samples.shape[1] + TUNING.noise * self.cell)
        if length not in self._responses:
            delays = np.exp(-2j * np.pi * np.outer(np.arange(3), np.fft.rfftfreq(length)))
            self._responses[length] = ((self.sections[..., :3] @ delays) / (self.sections[..., 3:] @ delays)).prod(1)
        filtered = np.fft.irfft(np.fft.rfft(samples, length) * self._responses[length][:, None], length)
        return np.concatenate([samples[None], filtered[..., : samples.shape[1]]])

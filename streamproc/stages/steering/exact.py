"""The mixed-signal processor as convolution filters on the plain beams (Blandford 1973, equation 3)."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from streamproc.engine.data import Block
from streamproc.engine.stage import Window
from streamproc.stages.steering.mixture import Mixture
from streamproc.theory.filters import butterworth_power
from streamproc.theory.mixing import arrival_phases, exact_unmixing, mixing
from streamproc.theory.spectra import Floats, tukey
from streamproc_kernels.strip import strip

LOADING = 1e-3

_ENERGY_CUT_OFF = 1e-7


class Exact:
    def __init__(self, mixture: Mixture, loading: float = LOADING) -> None:
        self._mixture = mixture
        spread = np.ptp(mixture.delays[:, None] - mixture.delays, axis=2).max()
        # The filters ring for about a quarter of spread / sqrt(loading).
        self._frequencies = np.fft.rfftfreq(1 << int(3 * max(spread, 4) / np.sqrt(min(loading, 0.01))).bit_length())
        self._loading = loading + self._beyond_the_data()
        self.unmixing = exact_unmixing(mixture.mixed, loading)
        """Across the input's band."""
        energy = np.square(self._responses(np.ones(mixture.source.count, bool))).sum(axis=(0, 1))
        centre = len(energy) // 2
        tails = np.cumsum(energy[1:centre] + energy[:centre:-1])[::-1]
        self._half = min(int(1.2 * np.count_nonzero(tails > _ENERGY_CUT_OFF * energy.sum())) + 4, centre - 1)
        self.history, self.lookahead = mixture.history + self._half, mixture.lookahead + self._half
        self._filters = lru_cache(4 * mixture.source.count)(self._design)

    def _beyond_the_data(self) -> Floats:
        """More loading outside the band and near Nyquist. It costs nothing there, and shortens the filters."""
        source = self._mixture.source
        loading = (2 * self._frequencies) ** 80
        if source.band:
            low, high = (corner / source.grid.rate for corner in source.band)
            loading += (1 - butterworth_power(self._frequencies, low / 3, min(3 * high, 0.499), 2)) ** 2
        return np.asarray(loading)

    def _responses(self, live: NDArray[np.bool_]) -> Floats:
        """(signals, beams, lags): what to take off each beam, with lag 0 in the middle."""
        mixed = mixing(arrival_phases(self._mixture.delays[:, live], self._frequencies))
        unmixing = exact_unmixing(mixed, self._loading)
        # Fading to the plain beam leaves no jump at Nyquist, where a fractional delay has one.
        removed = (np.eye(mixed.shape[1]) - unmixing) * (1 - (2 * self._frequencies[:, None, None]) ** 80)
        return np.asarray(np.fft.fftshift(np.fft.irfft(removed.conj().transpose(1, 2, 0)), axes=2))

    def _design(self, flags: bytes) -> NDArray[np.float32]:
        live, signals, length = np.frombuffer(flags, bool), len(self._mixture.names), 2 * self._half + 1
        if live.sum() < signals:
            return np.zeros((signals, signals, length), np.float32)
        responses = self._responses(live)
        first = responses.shape[2] // 2 - self._half
        return np.asarray(responses[..., first : first + length] * tukey(length, 0.3), np.float32)

    def estimates(self, window: Window, before: int, after: int) -> dict[str, Block]:
        """Each signal over the window's new columns, and `before` and `after` more."""
        beams = self._mixture.beams(window, before + self._half, after + self._half)
        estimates = [beam.samples.copy() for beam in beams]
        for signal, (beam, estimate) in enumerate(zip(beams, estimates, strict=True)):
            wanted = (beam.edges[1:] > self._half) & (beam.edges[:-1] < len(estimate) - self._half)
            for span in np.flatnonzero(wanted):
                for other, taps in zip(beams, self._filters(beam.live[span].tobytes())[signal], strict=True):
                    strip(other.samples, beam.edges[span : span + 2], taps[None], self._half, estimate)
        return self._mixture.blocks(window.start - before, estimates, beams, self._half)

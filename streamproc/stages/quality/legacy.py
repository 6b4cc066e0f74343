"""The polarity and timing check of `defaults: 1`, which judges every sensor on one beam and only flags.

Its thresholds are as they were released, and were judgements. Running daemons depend on them.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
from numpy.typing import NDArray

from streamproc.engine.stage import Window
from streamproc.stages.quality.check import INCOHERENT, ChannelFlags, SensorCheck, Update, weakly_correlated
from streamproc.stages.quality.cusum import MISTIMED, REVERSED
from streamproc.theory import wavenumber
from streamproc.theory.spectra import Floats, Spectra

_LEAST_F = 12
_LEAST_SEMBLANCE = 0.3


class SingleBeamCheck(SensorCheck):
    """Flags the sensors whose mean correlation with one common beam is negative, late or weak."""

    least_sensors = 5  # With fewer, one faulty sensor bends the beam to fit itself.
    bytes_a_sample = 16

    @property
    def margins(self) -> tuple[int, int]:
        return self._beam.step // 2 + 1, self._beam.step // 2 + 1

    def examine(self, window: Window) -> Iterator[Update]:
        for centre, cross_spectra, live in self._coherent_windows(window):
            yield centre, partial(self._beam.add, cross_spectra, live)

    def _coherent_windows(self, window: Window) -> list[tuple[int, Spectra, NDArray[np.bool_]]]:
        """Return each coherent window's centre, its cross-spectra with the beam, and its live sensors."""
        beam = self._beam
        centres = window.instants(beam.step)
        spectra, live = beam.snapshots.spectra(window, centres)
        # Differentiating evens out a red spectrum, and equal power keeps a loud sensor from steering the beam.
        spectra, live = spectra[:, beam.bins][..., self._rows] * beam.omegas[:, None, None], live[:, self._rows]
        spectra /= np.maximum(np.sqrt(np.square(np.abs(spectra)).sum(axis=1, keepdims=True)), 1e-150)
        kept = live.sum(axis=1) >= self.least_sensors
        if not kept.any():
            return []
        spectra, live = spectra[kept], live[kept]
        _, slowness, peaks = beam.grid.search(wavenumber.bartlett(spectra, live), 1)
        semblance = peaks[:, 0]
        coherent = (wavenumber.fisher(semblance, live.sum(axis=1)) > _LEAST_F) & (semblance > _LEAST_SEMBLANCE)
        delays = beam.plane.delays(slowness[coherent, 0])
        aligned = spectra[coherent, :, 0] * np.exp(1j * beam.omegas[:, None] * delays[:, None])
        others = aligned.sum(axis=2, keepdims=True) - aligned
        others /= np.sqrt(np.square(np.abs(others)).sum(axis=1, keepdims=True))
        return list(zip(centres[kept][coherent].tolist(), aligned * others.conj(), live[coherent], strict=True))

    def flags(self, correlation: Floats, delay: Floats) -> ChannelFlags:
        conditions = [weakly_correlated(correlation), correlation < 0, np.abs(delay) > self._tolerance]
        return ChannelFlags(np.select(conditions, [INCOHERENT, REVERSED, MISTIMED]), np.zeros(len(delay), np.uint8))

"""The f-k analysis of a bent fibre, on which a wave's size and sign change from channel to channel."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamproc.array.plane import SlownessPlane
from streamproc.stages.steering.slowness_grid import SlownessGrid
from streamproc.theory.fibre_fit import FibreFit, orthonormal, pattern_fisher
from streamproc.theory.spectra import Floats, Spectra
from streamproc.theory.wavenumber import PlaneWaveFit, QuadraticForms, bartlett

_RESIDUAL_FLOOR = 1e-4  # Of the power. What is left below this is the taper's doing.


class FibrePeaks(NamedTuple):
    """One wave in each window. Its `slowness` is NaN where there is none."""

    slowness: Floats
    power: Floats
    """The mean square of the wave on the mean channel."""
    fit: PlaneWaveFit
    signs: Floats
    """(windows, channels)."""


class BentFibre:
    """The waves of one band. Snapshots are (windows, frequencies, snapshots, channels), and `live` has no others."""

    def __init__(
        self, plane: SlownessPlane, grid: SlownessGrid, omegas: Floats, reach: float, redundancy: float
    ) -> None:
        assert plane.patterns is not None
        self._plane, self._patterns, self._grid, self._omegas = plane, plane.patterns, grid, omegas
        self._reach, self._redundancy = reach, redundancy

    def forms(self, snapshots: Spectra, live: NDArray[np.bool_]) -> QuadraticForms:
        """Return the Bartlett spectrum, summed over the fibre's patterns."""
        weights = np.zeros((len(live), *self._patterns.shape))
        for own, is_live in zip(weights, live, strict=True):
            basis = orthonormal(self._patterns[:, is_live])
            own[: len(basis), is_live] = basis * np.sqrt(is_live.sum())
        weighted = snapshots[:, :, :, None] * weights[:, None, None]
        return bartlett(weighted.reshape(*snapshots.shape[:2], -1, live.shape[1]), live)

    def peaks(self, snapshots: Spectra, live: NDArray[np.bool_], count: int) -> Iterator[FibrePeaks]:
        """Yield the clearest waves in turn, each from what those before it leave. Its ridges hold the next peaks."""
        left, total = snapshots.copy(), np.square(np.abs(snapshots)).sum(axis=(1, 2, 3))
        for _ in range(count):
            slowness, covariance = np.full((len(live), 2), np.nan), np.full((len(live), 2, 2), np.nan)
            (semblance, fstat), signs = np.zeros((2, len(live))), np.ones(live.shape)
            powers = np.square(np.abs(left)).sum(axis=(1, 2))
            for window in np.flatnonzero(powers.sum(axis=1) > _RESIDUAL_FLOOR * total):
                spectra, is_live = left[window], live[window]
                equalised = spectra / np.sqrt(powers[window] + 1e-300)
                start = self._grid.peaks(self.forms(equalised[None], is_live[None]), 1)[0][0, 0]
                fit = FibreFit(spectra, is_live, self._omegas, self._plane, self._reach, self._redundancy)
                slowness[window], covariance[window] = fit.wave(np.nan_to_num(start))
                signs[window] = fit.signs(slowness[window])
                semblance[window] = min(self._strip(spectra, is_live, slowness[window]) / total[window], 1)
                fstat[window] = pattern_fisher(semblance[window], is_live.sum(), fit.rank)
            power = semblance * total / live.sum(axis=1)
            yield FibrePeaks(slowness, power, PlaneWaveFit(semblance, fstat, covariance), signs)

    def _strip(self, spectra: Spectra, live: NDArray[np.bool_], slowness: Floats) -> float:
        """Take a wave out of one window's spectra, in place, and return its summed power."""
        basis = orthonormal(self._patterns[:, live])
        steering = np.exp(1j * self._omegas[:, None, None] * self._plane.delays(slowness)[live])
        waves = (spectra[..., live] * steering) @ basis.T
        spectra[..., live] -= waves @ basis * steering.conj()
        return float(np.square(np.abs(waves)).sum())

"""Three-component f-k analysis of several plane waves at once.

Snapshots hold the east components, then the north, then the upward.
"""

import numpy as np
from numpy.typing import NDArray

from streamproc.array.plane import SlownessPlane
from streamproc.stages.steering.slowness_grid import SlownessGrid
from streamproc.theory import wavenumber
from streamproc.theory.polarisation import wave_spectra
from streamproc.theory.spectra import Floats, Spectra, spectral_matrix

_SWEEPS = 3
_RESIDUAL_FLOOR = 1e-4  # Of the power. What is left below this is the damping's and the taper's doing.


class WaveMixture:
    """A least-squares fit of several plane waves to three-component snapshots.

    Slowness vectors are (windows, waves, 2), and NaN for a wave that is absent.
    """

    def __init__(self, plane: SlownessPlane, omegas: Floats, snapshots: Spectra, live: NDArray[np.bool_]) -> None:
        self._plane, self._omegas, self._snapshots, self._live = plane, omegas, snapshots, live

    def _steering(self, slowness: Floats) -> Spectra:
        """Return the steering vectors, (windows, frequencies, waves, sensors)."""
        delays = self._plane.delays(np.nan_to_num(slowness))
        present = np.isfinite(slowness[..., :1]) & self._live[:, None]
        return np.asarray(np.exp(-1j * self._omegas[:, None, None] * delays[:, None]) * present[:, None])

    def matrices(self, slowness: Floats) -> Spectra:
        """Return each wave's own polarisation matrix, (windows, waves, 3, 3)."""
        spectra = wave_spectra(self._snapshots, self._steering(slowness))
        windows, frequencies, _, waves = spectra.shape
        by_wave = spectra.reshape(windows, frequencies, 3, -1, waves).transpose(0, 4, 1, 3, 2)
        return spectral_matrix(by_wave.reshape(windows, waves, -1, 3))

    def refine_peaks(self, grid: SlownessGrid, slowness: Floats, heights: Floats) -> tuple[Floats, Floats]:
        """Seek each Bartlett peak again without the other waves, which would bend it or hide it in a sidelobe."""
        slowness, heights, waves = slowness.copy(), heights.copy(), slowness.shape[1]
        slowness[:, 1:], strongest = np.nan, heights[:, 0].copy()
        for turn in range(1, _SWEEPS * waves if waves > 1 else 0):
            wave, steering = turn % waves, self._steering(slowness)
            others = wave_spectra(self._snapshots, steering) * (np.arange(waves) != wave)
            found, height = grid.peaks(wavenumber.bartlett(self._snapshots - others @ steering, self._live), 1)
            slowness[:, wave] = np.where(height > _RESIDUAL_FLOOR * strongest[:, None], found[:, 0], np.nan)
            heights[:, wave] = height[:, 0]
        return slowness, heights

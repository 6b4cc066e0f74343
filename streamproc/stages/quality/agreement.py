"""How each sensor agrees with the beam of the others, whenever a coherent wave crosses the array."""

import numpy as np
from numpy.typing import NDArray

from streamproc.array.plane import SlownessPlane
from streamproc.engine.stage import Window
from streamproc.engine.state import State
from streamproc.stages.fourier.snapshots import Snapshots
from streamproc.stages.steering.slowness_grid import SlownessGrid
from streamproc.theory import wavenumber
from streamproc.theory.spectra import Floats, Spectra

LEAST_SENSORS = 5
"""With fewer, one faulty sensor bends the beam to fit itself."""

MOST_NODES = 201
_LEAST_F = 12
_MEMORY_WINDOWS = 50
_LEAST_WINDOWS = 3


class Agreement:
    """The cross-spectra with the beam are averaged over the last coherent windows, each counting alike."""

    def __init__(
        self, plane: SlownessPlane, band: tuple[float, float], max_slowness: float, rate: float, state: State
    ) -> None:
        self._plane, self._state = plane, state
        self.step = round(max(6 / band[0], 3 * plane.radius * max_slowness) * rate)
        self.warm_up = 5 * _MEMORY_WINDOWS * self.step
        self.snapshots = Snapshots(self.step, 1, rate)
        self._bins, self._omegas = self.snapshots.bins(band)
        spacing = self.spacing(plane, band)
        self._grid = SlownessGrid(plane, self._omegas, spacing, int(max_slowness / spacing) + 1)
        self._lags = np.linspace(
            -self.step / rate / 4, self.step / rate / 4, 2 * int(4 * band[1] * self.step / rate) + 1
        )
        state["cross_spectra"] = np.zeros((len(self._omegas), len(plane.positions)), complex)
        state["windows"] = np.zeros(len(plane.positions))

    @staticmethod
    def spacing(plane: SlownessPlane, band: tuple[float, float]) -> float:
        return 1 / (3 * plane.radius * band[1])

    def compare(
        self, window: Window, centres: NDArray[np.int64], rows: NDArray[np.intp]
    ) -> list[tuple[int, Spectra, NDArray[np.bool_]]]:
        """For each coherent window: its centre, each sensor's normalised cross-spectrum, and which were live."""
        spectra, live = self.snapshots.spectra(window, centres)
        spectra, live = spectra[:, self._bins][..., rows], live[:, rows]
        # Differentiating evens out a red spectrum, and equal power keeps a loud sensor from steering the beam.
        spectra = spectra * self._omegas[:, None, None]
        spectra /= np.maximum(np.sqrt(np.square(np.abs(spectra)).sum(axis=1, keepdims=True)), 1e-150)
        kept = live.sum(axis=1) >= LEAST_SENSORS
        if not kept.any():
            return []
        spectra, live = spectra[kept], live[kept]
        _, slowness, semblance = self._grid.search(wavenumber.bartlett(spectra, live), 1)
        coherent = (wavenumber.fisher(semblance[:, 0], live.sum(axis=1)) > _LEAST_F) & (semblance[:, 0] > 0.3)
        delays = self._plane.delays(slowness[coherent, 0])
        aligned = spectra[coherent, :, 0] * np.exp(1j * self._omegas[:, None] * delays[:, None])
        others = aligned.sum(axis=2, keepdims=True) - aligned
        others /= np.sqrt(np.square(np.abs(others)).sum(axis=1, keepdims=True))
        return list(zip(centres[kept][coherent].tolist(), aligned * others.conj(), live[coherent], strict=True))

    def add(self, cross_spectra: Spectra, live: NDArray[np.bool_]) -> None:
        mean, windows = self._state["cross_spectra"], self._state["windows"]
        windows[live] = np.minimum(windows[live] + 1, _MEMORY_WINDOWS)
        mean[:, live] += (cross_spectra[:, live] - mean[:, live]) / windows[live]

    def verdict(self) -> tuple[Floats, Floats]:
        """Each sensor's strongest correlation, with its sign, and the seconds by which it is late. NaN if unknown."""
        correlations = (np.exp(1j * np.outer(self._lags, self._omegas)) @ self._state["cross_spectra"]).real
        best, is_known = np.abs(correlations).argmax(axis=0), self._state["windows"] >= _LEAST_WINDOWS
        strongest = np.take_along_axis(correlations, best[None], axis=0)[0]
        return np.where(is_known, strongest, np.nan), np.where(is_known, self._lags[best], np.nan)

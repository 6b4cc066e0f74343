"""How each sensor agrees with the beam of the others, whenever a coherent wave crosses the array."""

import numpy as np
from numpy.typing import NDArray

from streamproc.array.plane import SlownessPlane
from streamproc.engine.stage import Window
from streamproc.engine.state import State
from streamproc.limits import check_memory
from streamproc.stages.fourier.snapshots import Snapshots
from streamproc.stages.steering.slowness_grid import SlownessGrid
from streamproc.theory import wavenumber
from streamproc.theory.spectra import Floats, Spectra

LEAST_ON_ONE_BEAM = 5
"""With fewer, one faulty sensor bends the beam to fit itself."""

MOST_NODES = 201
_LEAST_F = 12
_MEMORY_WINDOWS = 50
_LEAST_WINDOWS = 3
_MOST_SHIFTS = 1 << 22  # 64 MiB. Their number grows with the square of the ratio of the band's corners.
_BYTES_A_LAG = 160  # For each sensor, in the whole stage: 1.6 GB were measured for 2.5 million lags on four.


class LagTransform:
    """result[k] = sum over n of exp(i lags[k] omegas[n]) spectra[n], for lags and omegas that are evenly spaced."""

    def __init__(self, lags: Floats, omegas: Floats) -> None:
        self._lags, self._omegas = lags, omegas
        self.is_small = len(lags) * len(omegas) <= _MOST_SHIFTS or len(omegas) < 2
        self._shifts = np.exp(1j * np.outer(lags, omegas)) if self.is_small else None

    def __call__(self, spectra: Spectra) -> Spectra:
        if self._shifts is not None:
            return np.asarray(self._shifts @ spectra)
        from scipy.signal import czt

        lags, omegas = self._lags, self._omegas
        lag_step, omega_step = (np.ptp(each) / (len(each) - 1) for each in (lags, omegas))
        sums = czt(spectra, len(lags), np.exp(1j * lag_step * omega_step), np.exp(-1j * lags[0] * omega_step), axis=0)
        result: Spectra = np.exp(1j * lags * omegas[0])[:, None] * sums
        return result


class Agreement:
    """The cross-spectra with the beam are averaged over the last coherent windows, each counting alike."""

    def __init__(
        self, plane: SlownessPlane, band: tuple[float, float], max_slowness: float, step: int, rate: float, state: State
    ) -> None:
        self.plane, self.step, self._state = plane, step, state
        self.warm_up = 5 * _MEMORY_WINDOWS * step
        self._snapshots = Snapshots(step, 1, rate)
        self.bins, self.omegas = self._snapshots.bins(band)
        spacing = self.spacing(plane, band)
        half = int(max_slowness / spacing) + 1
        self.grid, self.reach = SlownessGrid(plane, self.omegas, spacing, half), half * spacing
        self._lags = np.linspace(-step / rate / 4, step / rate / 4, 2 * int(4 * band[1] * step / rate) + 1)
        self._correlate = LagTransform(self._lags, self.omegas)
        if not self._correlate.is_small:
            size = _BYTES_A_LAG * len(self._lags) * len(plane.positions)
            what = "comparing the sensors in so wide a band"
            check_memory(size, what, "Raise its low corner, or lower its high one.", "band")
        state["cross_spectra"] = np.zeros((len(self.omegas), len(plane.positions)), complex)
        state["windows"] = np.zeros(len(plane.positions))

    @staticmethod
    def spacing(plane: SlownessPlane, band: tuple[float, float]) -> float:
        return 1 / (3 * plane.radius * band[1])

    def spectra(
        self, window: Window, centres: NDArray[np.int64], rows: NDArray[np.intp]
    ) -> tuple[Spectra, NDArray[np.bool_]]:
        """(centres, frequencies, 1, sensors), differentiated to even out a red spectrum; and which sensors are live."""
        spectra, live = self._snapshots.spectra(window, centres)
        return spectra[:, self.bins][..., rows] * self.omegas[:, None, None], live[:, rows]

    def on_one_beam(
        self, window: Window, centres: NDArray[np.int64], rows: NDArray[np.intp]
    ) -> list[tuple[int, Spectra, NDArray[np.bool_]]]:
        """The check of `defaults: 1`. For each coherent window: its centre, the cross-spectra, and who was live."""
        spectra, live = self.spectra(window, centres, rows)
        # Equal power keeps a loud sensor from steering the beam.
        spectra /= np.maximum(np.sqrt(np.square(np.abs(spectra)).sum(axis=1, keepdims=True)), 1e-150)
        kept = live.sum(axis=1) >= LEAST_ON_ONE_BEAM
        if not kept.any():
            return []
        spectra, live = spectra[kept], live[kept]
        _, slowness, semblance = self.grid.search(wavenumber.bartlett(spectra, live), 1)
        coherent = (wavenumber.fisher(semblance[:, 0], live.sum(axis=1)) > _LEAST_F) & (semblance[:, 0] > 0.3)
        delays = self.plane.delays(slowness[coherent, 0])
        aligned = spectra[coherent, :, 0] * np.exp(1j * self.omegas[:, None] * delays[:, None])
        others = aligned.sum(axis=2, keepdims=True) - aligned
        others /= np.sqrt(np.square(np.abs(others)).sum(axis=1, keepdims=True))
        return list(zip(centres[kept][coherent].tolist(), aligned * others.conj(), live[coherent], strict=True))

    def add(self, cross_spectra: Spectra, live: NDArray[np.bool_]) -> None:
        mean, windows = self._state["cross_spectra"], self._state["windows"]
        np.minimum(windows + live, _MEMORY_WINDOWS, out=windows)
        mean += (cross_spectra - mean) * live / np.maximum(windows, 1)

    def averages(self) -> tuple[Floats, Floats]:
        """Each sensor's strongest correlation, with its sign, and the seconds by which it is late. NaN if unknown."""
        correlations = self._correlate(self._state["cross_spectra"]).real
        best, is_known = np.abs(correlations).argmax(axis=0), self._state["windows"] >= _LEAST_WINDOWS
        strongest = np.take_along_axis(correlations, best[None], axis=0)[0]
        return np.where(is_known, strongest, np.nan), np.where(is_known, self._lags[best], np.nan)

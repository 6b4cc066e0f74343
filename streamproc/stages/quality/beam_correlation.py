"""Each sensor's cross-correlation with the beam of the others, averaged over coherent waves."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from streamproc.array.plane import SlownessPlane
from streamproc.engine.state import State
from streamproc.limits import check_memory
from streamproc.stages.fourier.snapshots import Snapshots
from streamproc.stages.quality.tuning import TUNING
from streamproc.stages.steering.slowness_grid import SlownessGrid
from streamproc.theory.spectra import Floats, Spectra

_MOST_SHIFTS = 1 << 22  # 64 MiB. Their number grows with the square of the ratio of the band's corners.
_BYTES_A_LAG = 160  # For each sensor, in the whole stage: 1.6 GB were measured for 2.5 million lags on four.


class LagTransform:
    """The transform from cross-spectra to correlations, by a table of phases or a chirp z-transform.

    result[k] = sum over n of exp(i lags[k] omegas[n]) spectra[n], for lags and omegas that are evenly spaced.
    """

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


class BeamCorrelation:
    """The check's windows and slowness grid, and each sensor's mean cross-spectrum with the beam.

    The mean is over the last coherent windows, each counting alike.
    """

    def __init__(
        self, plane: SlownessPlane, band: tuple[float, float], max_slowness: float, step: int, rate: float, state: State
    ) -> None:
        self.plane, self.step, self._state = plane, step, state
        self.seconds = step / rate
        self.warm_up = TUNING.warm_up_memories * TUNING.memory_windows * step
        self.snapshots = Snapshots(step, 1, rate)
        self.bins, self.omegas = self.snapshots.bins(band)
        spacing = self.spacing(plane, band)
        half = int(max_slowness / spacing) + 1
        self.grid, self.reach = SlownessGrid(plane, self.omegas, spacing, half), half * spacing
        longest = self.seconds * TUNING.reported_lag_share
        each_side = int(TUNING.reported_lags_a_period * TUNING.reported_lag_share * band[1] * step / rate)
        self._lags = np.linspace(-longest, longest, 2 * each_side + 1)
        self._correlate = LagTransform(self._lags, self.omegas)
        if not self._correlate.is_small:
            size = _BYTES_A_LAG * len(self._lags) * len(plane.positions)
            what = "comparing the sensors in so wide a band"
            check_memory(size, what, "Raise its low corner, or lower its high one.", "band")
        self._peaks = lru_cache(maxsize=1)(self._find_peaks)  # Most intervals have no coherent wave.
        state["cross_spectra"] = np.zeros((len(self.omegas), len(plane.positions)), complex)
        state["windows"] = np.zeros(len(plane.positions))

    @staticmethod
    def spacing(plane: SlownessPlane, band: tuple[float, float]) -> float:
        return 1 / (TUNING.nodes_a_period * plane.radius * band[1])

    def add(self, cross_spectra: Spectra, live: NDArray[np.bool_]) -> None:
        mean, windows = self._state["cross_spectra"], self._state["windows"]
        np.minimum(windows + live, TUNING.memory_windows, out=windows)
        mean += (cross_spectra - mean) * live / np.maximum(windows, 1)

    def averages(self) -> tuple[Floats, Floats]:
        """Return each sensor's strongest correlation, with its sign, and the seconds by which it is late.

        NaN if unknown.
        """
        if not (is_known := self._state["windows"] >= TUNING.least_windows).any():
            return np.full(len(is_known), np.nan), np.full(len(is_known), np.nan)
        strongest, lags = self._peaks(self._state["cross_spectra"].tobytes())
        return np.where(is_known, strongest, np.nan), np.where(is_known, lags, np.nan)

    def _find_peaks(self, cross_spectra: bytes) -> tuple[Floats, Floats]:
        correlations = self._correlate(np.frombuffer(cross_spectra, complex).reshape(len(self.omegas), -1)).real
        best = np.abs(correlations).argmax(axis=0)
        return correlations[best, np.arange(len(best))], self._lags[best]

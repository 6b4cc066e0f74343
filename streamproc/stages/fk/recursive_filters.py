"""The high-resolution spectrum's whitening filters, updated window by window (TI 1968, IV.C)."""

import numpy as np
from numpy.typing import NDArray

from streamproc.engine.state import State
from streamproc.theory.spectra import Spectra
from streamproc.theory.wavenumber import QuadraticForms, of_filters, update_filters


class RecursiveFilters:
    """The whitening filters of one band, updated by a gradient step in each window.

    One filter for each sensor, or just one if `single`. They remember about `memory` windows.
    """

    def __init__(self, state: State, key: str, shape: tuple[int, int], single: bool, c: float, memory: float) -> None:
        frequencies, sensors = shape
        self._state, self._key, self._c, self._memory = state, key, c, memory
        state[f"{key}.filters"] = np.zeros((frequencies, 1 if single else sensors, sensors), complex)
        state[f"{key}.power"] = np.zeros((frequencies, sensors))
        state[f"{key}.live"] = np.zeros(sensors, bool)
        state[f"{key}.windows"] = np.zeros(1)

    def forms(self, snapshots: Spectra, live: NDArray[np.bool_], references: NDArray[np.intp] | None) -> QuadraticForms:
        filters, power, was_live, windows = (
            self._state[f"{self._key}.{n}"] for n in ("filters", "power", "live", "windows")
        )
        history = np.empty((len(snapshots), *filters.shape), complex)
        for window, snapshot in enumerate(snapshots[:, :, 0]):
            targets = np.diag(live[window]).astype(float)
            targets = targets if references is None else targets[references[window]][None]
            if not np.array_equal(live[window], was_live):  # Other sensors need other filters.
                filters[:], was_live[:], windows[:] = targets / self._c, live[window], 0
            windows[:] = min(windows[0] + 1, self._memory)
            power += (np.square(snapshot.real) + np.square(snapshot.imag) - power) / windows[0]
            whitened = snapshot / np.sqrt(np.maximum(power, 1e-300))
            history[window] = filters[:] = update_filters(
                filters, whitened, targets, self._c, 1 / (self._c * self._memory)
            )
        return of_filters(history, self._c)

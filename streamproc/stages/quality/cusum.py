"""Evidence that a sensor is reversed or mistimed, added up from window to window (Page's cumulative sum)."""

import numpy as np
from numpy.typing import NDArray

from streamproc.engine.state import State
from streamproc.stages.quality.hypotheses import LEAST_SENSORS, Findings
from streamproc.theory.spectra import Floats

SOUND, REVERSED, MISTIMED = range(3)

_ENOUGH = 2.0  # Of evidence, to name a sensor. It is cleared when none is left.
_MOST = 3 * _ENOUGH  # So that a mended sensor is soon let back.
_CHANCE = 0.3  # Evidence that a window may give against a sound sensor.
_CLEARLY = 1.0  # Evidence that a window may give for a sick one.
_SHIFT_SHARE = 0.6  # Of the evidence for a shift. Some lag among many fits by chance.
_FREE_LAG = 0.1  # What a shift gains over a reversal by having a lag to choose.


class Verdicts:
    def __init__(self, sensors: int, tolerance: float, state: State) -> None:
        self._tolerance, self._state = tolerance, state
        state["verdicts"] = np.zeros(sensors, np.uint8)
        for name in ("evidence", "for_reversal", "lags"):
            state[name] = np.zeros(sensors)
        state["unsound"] = np.zeros(1)

    @property
    def current(self) -> NDArray[np.uint8]:
        return self._state["verdicts"]

    @property
    def lags(self) -> Floats:
        """Seconds by which each was late, when it last seemed mistimed."""
        return self._state["lags"]

    @property
    def is_undecided(self) -> bool:
        """Whether some sensor is surely sick, but it could be any of several."""
        return bool(self._state["unsound"][0] >= _MOST and not self.current.any())

    def after(self, found: Findings, window: int) -> NDArray[np.uint8]:
        """Add one window's findings, and give the verdicts that should now become `current`."""
        state, live = self._state, found.live[window]
        unsound = found.unsound[window, live].max()
        state["unsound"][0] = min(max(state["unsound"][0] + unsound - _CHANCE, 0), _MOST)
        if unsound <= 0 and not state["evidence"].any():  # As nearly always.
            return self.current
        turned, shifted, lag = found.reversed[window], found.mistimed[window], found.lag[window]
        evidence, for_reversal, is_sick = state["evidence"], state["for_reversal"], self.current != SOUND
        gain = np.maximum(turned, np.minimum(shifted, _SHIFT_SHARE * shifted))
        # A window in which a sick sensor's fault is merely unclear does not clear it.
        clearing = np.minimum(gain + _CLEARLY, 0) * found.follows[window]
        gain = np.where(is_sick, np.where(gain > 0, gain, clearing), gain - _CHANCE) * live
        seems_late = (gain > 0) & (shifted > turned)
        # A clock is off by the same time in every window; scattered waves are not.
        evidence[seems_late & ~is_sick & (for_reversal < 0) & (np.abs(lag - self.lags) > 2 * self._tolerance)] = 0
        self.lags[seems_late] = lag[seems_late]
        for_reversal[evidence == 0] = 0
        for_reversal[:] = np.clip(for_reversal + (gain > 0) * (turned - shifted + _FREE_LAG), -_MOST, _MOST)
        evidence[:] = np.clip(evidence + gain, 0, _MOST)
        # Each account allows for one fault, so beside a known one it is less sure; and three sensors fit anything.
        enough = _ENOUGH if not is_sick.any() else _MOST if (live & ~is_sick).sum() >= LEAST_SENSORS else np.inf
        is_sick = np.where(is_sick, evidence > 0, evidence >= enough)
        return (is_sick * np.where(for_reversal > 0, REVERSED, MISTIMED)).astype(np.uint8)

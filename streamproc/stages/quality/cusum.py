"""Page's CUSUM test: the evidence that a sensor is reversed or mistimed, added up from window to window."""

import numpy as np
from numpy.typing import NDArray

from streamproc.engine.state import State
from streamproc.stages.quality.hypotheses import Evidence
from streamproc.stages.quality.screen import LEAST_SENSORS
from streamproc.stages.quality.tuning import TUNING
from streamproc.theory.spectra import Floats

HEALTHY, REVERSED, MISTIMED = range(3)


class Cusum:
    """Each sensor's cumulative evidence of a fault, and the decision on it: HEALTHY, REVERSED or MISTIMED."""

    def __init__(self, sensors: int, tolerance: float, state: State) -> None:
        self._tolerance, self._state = tolerance, state
        state["verdicts"] = np.zeros(sensors, np.uint8)
        for name in ("evidence", "for_reversal", "lags"):
            state[name] = np.zeros(sensors)
        state["unsound"] = np.zeros(1)  # The CUSUM for a fault in any sensor.

    @property
    def current(self) -> NDArray[np.uint8]:
        return self._state["verdicts"]

    @property
    def lags(self) -> Floats:
        """The seconds by which each sensor was late, when it last seemed mistimed."""
        return self._state["lags"]

    @property
    def is_undecided(self) -> bool:
        """Whether some sensor is surely faulty, but it could be any of several."""
        return bool(self._state["unsound"][0] >= TUNING.most_evidence and not self.current.any())

    def update(self, found: Evidence, window: int) -> NDArray[np.uint8]:
        """Add one window's evidence, and return the decisions that should now become `current`."""
        state, live, most = self._state, found.live[window], TUNING.most_evidence
        any_fault = found.any_fault[window, live].max()
        state["unsound"][0] = min(max(state["unsound"][0] + any_fault - TUNING.healthy_drift, 0), most)
        if any_fault <= 0 and not state["evidence"].any():  # As nearly always.
            return self.current
        reversal, shift, lag = found.reversed[window], found.mistimed[window], found.lag[window]
        evidence, for_reversal, is_faulty = state["evidence"], state["for_reversal"], self.current != HEALTHY
        gain = np.maximum(reversal, np.minimum(shift, TUNING.shift_share * shift))
        # A window in which a named sensor's fault is merely unclear does not clear it.
        clearing = np.minimum(gain + TUNING.faulty_drift, 0) * found.follows[window]
        gain = np.where(is_faulty, np.where(gain > 0, gain, clearing), gain - TUNING.healthy_drift) * live
        seems_late = (gain > 0) & (shift > reversal)
        # A clock is off by the same time in every window; scattered waves are not.
        has_moved = np.abs(lag - self.lags) > TUNING.lag_drift * self._tolerance
        evidence[seems_late & ~is_faulty & (for_reversal < 0) & has_moved] = 0
        self.lags[seems_late] = lag[seems_late]
        for_reversal[evidence == 0] = 0
        for_reversal[:] = np.clip(for_reversal + (gain > 0) * (reversal - shift + TUNING.free_lag_penalty), -most, most)
        evidence[:] = np.clip(evidence + gain, 0, most)
        # Each hypothesis allows for one fault, so beside a known one it is less sure; and three sensors fit anything.
        enough = TUNING.alarm_evidence
        if is_faulty.any():
            enough = most if (live & ~is_faulty).sum() >= LEAST_SENSORS else np.inf
        is_faulty = np.where(is_faulty, evidence > 0, evidence >= enough)
        return (is_faulty * np.where(for_reversal > 0, REVERSED, MISTIMED)).astype(np.uint8)

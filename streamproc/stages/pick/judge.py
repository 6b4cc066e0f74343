"""What an onset is, in the light of the picks before it: its grade and its phase, or no pick at all."""

import math
from typing import NamedTuple

import numpy as np

from streamproc.array.sphere import Floats
from streamproc.catalog.grades import CLEAR, WEAK
from streamproc.engine.state import State
from streamproc.stages.pick.motion import Motion
from streamproc.stages.pick.onset import Onset
from streamproc.stages.pick.significance import mean_where
from streamproc.stages.pick.trigger import NEVER
from streamproc.stages.pick.tuning import TUNING
from streamproc_kernels.arrays import fields

_SEQUENCE = fields(np.int64, "first", "last", "last_is_clear", "has_clear", "awaits_s")
"""The grid indices of the present event's first onset and of its last, and what those picks were."""


class Verdict(NamedTuple):
    grade: str
    phase: str
    """P, S, or empty where it is not sure."""


class Judge:
    """Follows each event from its first pick until its coda is back in the noise."""

    def __init__(self, cell: int, channels: int, state: State) -> None:
        self._cell, self._state = cell, state
        state["sequence"] = np.array([(NEVER, NEVER, 0, 0, 0)], _SEQUENCE)
        state["background"] = np.zeros(channels)  # Each channel's power before the event.

    def verdict(
        self, onset: Onset, motion: Motion, samples: Floats, index: int, record: int, is_like_spike: bool
    ) -> Verdict | None:
        """Judge the onset at this grid index, in a piece of the input's `samples`. Its record began at `record`."""
        sequence, cell = self._state["sequence"][0], self._cell
        recent = slice(max(onset.noise.start, onset.place - TUNING.lookback * cell), onset.place)
        level = mean_where(np.square(samples[:, recent]), onset.usable[:, recent])
        is_of_event = sequence["first"] >= record and index - sequence["first"] < TUNING.longest_coda * cell
        is_in_coda = is_of_event and level.sum() > TUNING.coda_level**2 * self._state["background"].sum()
        is_s = bool(is_of_event and sequence["awaits_s"] and motion.is_like_s and onset.snr >= TUNING.coda_snr)
        if onset.snr < (TUNING.coda_snr if is_in_coda else TUNING.least_rise):
            return None
        is_doubtful = onset.is_hidden or is_like_spike
        is_clear = onset.snr >= TUNING.clear_snr and onset.score >= TUNING.clear_score and not is_doubtful
        follows_clear = bool(is_of_event and sequence["has_clear"])
        is_clear = is_clear and (follows_clear or self._has_quiet_lead(onset, index - record))
        is_growth = index - sequence["last"] < TUNING.growth * cell and not is_s
        if is_growth and not (is_clear and (not sequence["last_is_clear"] or onset.snr >= TUNING.growth_snr)):
            return None
        is_p = motion.is_like_p(is_in_coda) and not is_doubtful and (is_clear or not is_in_coda)
        if not (is_in_coda or is_s):
            sequence["first"], sequence["has_clear"], self._state["background"][:] = index, False, level
            sequence["awaits_s"] = motion.horizontal < TUNING.s_horizontal
        sequence["has_clear"] |= is_clear
        sequence["awaits_s"] |= is_p
        sequence["last"], sequence["last_is_clear"] = index, is_clear
        return Verdict(CLEAR if is_clear else WEAK, "P" if is_p else "S" if is_s else "")

    def _has_quiet_lead(self, onset: Onset, lead: int) -> bool:
        """Return whether so many samples before an onset show it to be the first, and not a swell in an earlier P."""
        if lead >= TUNING.young_record * self._cell:
            return True
        if lead < TUNING.clear_lead * self._cell:
            return False
        middle = (onset.noise.start + onset.noise.stop) // 2
        early, late = (
            onset.power(part)[onset.rows].sum()
            for part in (slice(onset.noise.start, middle), slice(middle, onset.place))
        )
        return bool(math.sqrt(late) <= TUNING.steady_rise * math.sqrt(early))

"""Coda suppression: each beam's recent level in one band, over which a later phase must rise to trigger."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from streamproc.engine.state import State
from streamproc.stages.detect.band import DetectorBand, Scores
from streamproc.stages.detect.tuning import TUNING
from streamproc_kernels.coda import BandScores, CodaLevels, CodaSettings, track_coda

_NO_FISHER = np.empty((0, 0), np.float32)
_SETTINGS = CodaSettings(
    clip=TUNING.coda_clip,
    fall=TUNING.coda_fall,
    least_growth=TUNING.least_growth,
    heard_growth=TUNING.heard_growth,
    rival_share=TUNING.rival_share,
    fisher_share=TUNING.fisher_share,
)


class CodaSuppressor:
    """The coda levels of one band's beams, and the search for a beam that triggers above them.

    `load` gives it the scores to which steps refer, and `expect` the direction from which later phases may come.
    """

    def __init__(self, band: DetectorBand, step: int, state: State, key: str) -> None:
        self._band, self._state, self._share = band, state, step / (TUNING.coda_level_windows * band.length)
        self._names = f"{key}.recent_ratios", f"{key}.recent_powers"
        for name in self._names:
            state[name] = np.zeros(len(band.slowness))
        self._no_beams = np.zeros(len(band.slowness), bool)
        self.neighbours = lru_cache(16)(self._neighbours)

    def _neighbours(self, band: DetectorBand, beam: int, exponent: float) -> NDArray[np.bool_]:
        """Return which of this band's beams have a response over exp(-exponent) to the given band's `beam`."""
        return self._band.apart(self._band.slowness, band.slowness[beam]) < exponent

    def load(self, scores: Scores) -> None:
        highest, retrigger = scores.ratios[np.arange(len(scores.best)), scores.best], scores.retrigger
        least = np.where(highest >= retrigger, np.maximum(retrigger, self._band.sidelobe * highest), np.inf)
        fisher = _NO_FISHER if scores.fisher is None else scores.fisher
        self._scores = BandScores(scores.ratios, scores.power, scores.scale, fisher, scores.trigger, retrigger, least)
        self._levels = CodaLevels(
            self._state[self._names[0]], self._state[self._names[1]], self._no_beams, self._no_beams
        )

    def expect(self, later: NDArray[np.bool_] | None, heard: NDArray[np.bool_] | None) -> None:
        later, heard = (self._no_beams if beams is None else beams for beams in (later, heard))
        if later is not self._levels.is_expected or heard is not self._levels.is_heard:
            self._levels = self._levels._replace(is_expected=later, is_heard=heard)

    def reset(self) -> None:
        self._levels.ratios[:], self._levels.powers[:] = 0, np.inf

    def raise_levels(self, step: int) -> None:
        """Raise each coda level to this step's score. That of power starts higher, since one step may be a lull."""
        powers = np.multiply(self._scores.power[step], TUNING.coda_clip * self._scores.scale, dtype=np.float64)
        for levels, values in ((self._levels.ratios, self._scores.ratios[step]), (self._levels.powers, powers)):
            levels[:] = np.maximum(np.where(np.isfinite(levels), levels, 0), values)

    def candidate(self, step: int) -> tuple[float, int]:
        """Return the highest rise over the retrigger threshold, and the beam that triggers; or zeros if none does."""
        if self._scores.least.item(step) == math.inf:
            return 0.0, 0
        return track_coda(self._scores, self._levels, _SETTINGS, step, step + 1, 0.0, True)[1:]

    def update(self, first: int, stop: int) -> None:
        """Average the scores of these steps into the coda levels."""
        track_coda(self._scores, self._levels, _SETTINGS, first, stop, self._share, False)

    def update_until_trigger(self, first: int, stop: int, is_moving: bool) -> int:
        """Return the first step at which a beam triggers, or `stop`. If `is_moving`, update the levels up to it."""
        return track_coda(self._scores, self._levels, _SETTINGS, first, stop, self._share * is_moving, True)[0]

    def snapshot(self) -> NDArray[np.float64]:
        return np.array([self._levels.ratios, self._levels.powers])

    def restore(self, snapshot: NDArray[np.float64]) -> None:
        self._levels.ratios[:], self._levels.powers[:] = snapshot

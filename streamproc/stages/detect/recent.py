"""What each beam of one band has heard lately, against which a later phase must stand out."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from streamproc.engine.state import State
from streamproc.stages.detect.band import DetectorBand, Scores
from streamproc_kernels.coda import Heard, Recent, follow_coda

_RECENT_WINDOWS = 6
_NO_FISHER = np.empty((0, 0), np.float32)


class RecentLevels:
    """`hear` gives it the scores to which steps refer, and `expect` the direction from which later phases may come."""

    def __init__(self, band: DetectorBand, step: int, state: State, key: str) -> None:
        self._band, self._state, self._share = band, state, step / (_RECENT_WINDOWS * band.length)
        self._names = f"{key}.recent_ratios", f"{key}.recent_powers"
        for name in self._names:
            state[name] = np.zeros(len(band.slowness))
        self._east, self._north = np.ascontiguousarray(band.slowness.T)
        self._nowhere = np.zeros(len(band.slowness), bool)
        self.beside = lru_cache(16)(self._beside)

    def _beside(self, band: DetectorBand, beam: int) -> NDArray[np.bool_]:
        """Whether each of its own beams has that band's beam in its main lobe."""
        (xx, xy), (_, yy) = self._band.lobe.tolist()
        east, north = self._east - band.slowness[beam, 0], self._north - band.slowness[beam, 1]
        return np.asarray(east * (xx * east + 2 * xy * north) + yy * north * north < 1.5)

    def hear(self, scores: Scores) -> None:
        highest = scores.ratios[np.arange(len(scores.best)), scores.best]
        least = np.where(highest >= scores.rising, np.maximum(scores.rising, self._band.sidelobe * highest), np.inf)
        fisher = _NO_FISHER if scores.fisher is None else scores.fisher
        self._heard = Heard(scores.ratios, scores.power, scores.scale, fisher, scores.opening, scores.rising, least)
        self._recent = Recent(self._state[self._names[0]], self._state[self._names[1]], self._nowhere)

    def expect(self, beside: NDArray[np.bool_] | None) -> None:
        if (beside := self._nowhere if beside is None else beside) is not self._recent.is_beside:
            self._recent = self._recent._replace(is_beside=beside)

    def forget(self) -> None:
        self._recent.ratios[:], self._recent.powers[:] = 0, np.inf

    def take_on(self, step: int) -> None:
        """Raise each level to this step's."""
        powers = np.multiply(self._heard.power[step], self._heard.scale, dtype=np.float64)
        for recent, values in ((self._recent.ratios, self._heard.ratios[step]), (self._recent.powers, powers)):
            recent[:] = np.maximum(np.where(np.isfinite(recent), recent, 0), values)

    def lead(self, step: int) -> tuple[float, int]:
        """By how much the leading beam has risen beyond a coda's own scatter, and that beam. Or 0, if none has."""
        if self._heard.least[step] == np.inf:
            return 0.0, 0
        return follow_coda(self._heard, self._recent, step, step + 1, 0.0, True)[1:]

    def follow(self, first: int, stop: int) -> None:
        follow_coda(self._heard, self._recent, first, stop, self._share, False)

    def follow_until_lead(self, first: int, stop: int, is_moving: bool) -> int:
        """The step at which a beam leads, or `stop`. Unless `is_moving`, the levels stay as they are."""
        return follow_coda(self._heard, self._recent, first, stop, self._share * is_moving, True)[0]

    def levels(self) -> NDArray[np.float64]:
        return np.array([self._recent.ratios, self._recent.powers])

    def return_to(self, levels: NDArray[np.float64]) -> None:
        self._recent.ratios[:], self._recent.powers[:] = levels

"""From threshold crossings on many beams to one record for each arrival."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from math import log

import numpy as np
from numpy.typing import NDArray

from streamproc.engine.state import State, from_records, to_records
from streamproc.stages.detect.band import DetectorBand, Scores

IDLE, OPEN, CODA = range(3)

CODA_WINDOWS = 20
"""An arrival's direction is remembered until it has been quiet for this many windows."""

# Jumps in power over the coda's level that make a new arrival: once the last has faded, and at any time.
_FADED, _JUMP, _LEAP = log(4), log(10), log(100)


@dataclass
class Arrival:
    """Times are grid indices at the end of an integration. Levels are logarithms of beam power."""

    phase: int = IDLE
    band: int = 0
    beam: int = 0
    trigger: int = 0
    last_heard: int = 0
    rival_for: int = 0
    """Samples for which another direction has been the stronger."""
    excess: float = 0.0
    peak_level: float = 0.0
    coda_level: float = 0.0


@dataclass(frozen=True)
class Report:
    arrival: Arrival
    now: int
    ongoing: bool


class Tracker:
    """An arrival is OPEN until it is reported, then its CODA is followed so as not to report it again.

    While either lasts, a new arrival needs another direction or a jump in power. The arrival before it is
    remembered too, since its coda may outlast the newer one.
    """

    def __init__(self, bands: Sequence[DetectorBand], step: int, longest: int, state: State) -> None:
        self._bands, self._step, self._longest, self._state = bands, step, longest, state
        self._arrival, self._former = Arrival(), Arrival()
        self._save()

    def _save(self) -> None:
        self._state["arrival"], self._state["former"] = (
            to_records([each], Arrival) for each in (self._arrival, self._former)
        )

    def follow(self, ends: NDArray[np.int64], scores: Sequence[Scores]) -> list[Report]:
        self._arrival, self._former = (from_records(self._state[name], Arrival)[0] for name in ("arrival", "former"))
        excess = np.array([of_band.excess for of_band in scores])
        leaders, firing = excess.argmax(axis=0).tolist(), (excess.max(axis=0) >= 1).tolist()
        reports: list[Report] = []
        for step, now in enumerate(ends.tolist()):
            if self._arrival.phase != IDLE:
                reports += self._advance(now, step, scores, leaders[step] if firing[step] else None)
            elif firing[step]:
                self._open(now, step, scores, leaders[step])
        self._save()
        return reports

    def _open(self, now: int, step: int, scores: Sequence[Scores], band: int, since: int = 0) -> None:
        beam = int(scores[band].best[step])
        level = _level(scores[band], step, beam)
        self._arrival = Arrival(OPEN, band, beam, now - since, now, 0, float(scores[band].excess[step]), level, level)

    def _advance(self, now: int, step: int, scores: Sequence[Scores], leader: int | None) -> Iterator[Report]:
        """`leader` is the band that is furthest over its threshold, if any is."""
        arrival = self._arrival
        band = self._bands[arrival.band]
        # While a wavefront crosses the array and the window, wrong beams may lead.
        crossing = band.length + 2 * band.reach
        is_young = now - arrival.trigger <= band.length + crossing
        is_rival = False
        if leader is not None:
            best, excess = int(scores[leader].best[step]), float(scores[leader].excess[step])
            is_beside = self._bands[leader].is_beside(best, band.slowness[arrival.beam])
            if arrival.phase == OPEN and excess > arrival.excess and (is_young or is_beside):
                arrival.band, arrival.beam, arrival.excess = leader, best, excess
            ratios = scores[arrival.band].ratios[step]
            is_rival = not (is_young or is_beside) and (
                leader != arrival.band or ratios[best] > 2 * ratios[arrival.beam]
            )
        own = scores[arrival.band]
        level = _level(own, step, arrival.beam)
        arrival.rival_for = arrival.rival_for + self._step if is_rival else 0

        if leader is not None and not is_young:
            rise = max(level, _level(own, step, int(own.best[step]))) - arrival.coda_level
            has_jumped = rise > (_JUMP if arrival.peak_level - arrival.coda_level > _FADED else _LEAP)
            is_elsewhere = is_rival and (arrival.rival_for > crossing or now - arrival.last_heard > crossing)
            if has_jumped or is_elsewhere:
                since = 0 if has_jumped else arrival.rival_for - self._step
                if arrival.phase == OPEN:
                    yield Report(
                        replace(arrival, last_heard=min(arrival.last_heard, now - since - self._step)), now, False
                    )
                resumed = not has_jumped and self._is_former(now, step, scores, leader)
                self._arrival, self._former = (
                    replace(self._former, last_heard=now),
                    replace(arrival, phase=CODA, rival_for=0),
                )
                if not resumed:
                    self._open(now, step, scores, leader, since)
                return

        if own.ratios[step, arrival.beam] >= own.ending[step] or (leader is not None and not is_rival):
            arrival.last_heard = now
        if np.isfinite(own.ending[step]):
            arrival.peak_level = max(arrival.peak_level, level)
            followed = arrival.coda_level + (level - arrival.coda_level) * self._step / (3 * band.length)
            arrival.coda_level = max(followed, level) if is_young else followed
        quiet = now - arrival.last_heard
        if arrival.phase == OPEN and (quiet > crossing or now - arrival.trigger >= self._longest):
            yield Report(replace(arrival), now, ongoing=quiet <= band.length)
            arrival.phase = CODA
        elif arrival.phase == CODA and quiet > CODA_WINDOWS * band.length:
            self._arrival, self._former = Arrival(), Arrival()

    def _is_former(self, now: int, step: int, scores: Sequence[Scores], leader: int) -> bool:
        """Whether the leading beam hears only what is left of the arrival before this one."""
        former, band = self._former, self._bands[self._former.band]
        return (
            former.phase == CODA
            and now - former.last_heard <= CODA_WINDOWS * band.length
            and self._bands[leader].is_beside(int(scores[leader].best[step]), band.slowness[former.beam])
            and _level(scores[former.band], step, former.beam) < former.coda_level + _FADED
        )


def _level(scores: Scores, step: int, beam: int) -> float:
    return log(float(scores.power[step, beam]) * scores.scale + 1e-300)

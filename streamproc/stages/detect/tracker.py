"""From threshold crossings on many beams to the rows of a bulletin.

A row begins when a beam passes the threshold; soon after another row, a beam must instead rise well above its own
recent level, and pass the threshold too unless it is beside that row's. A row lasts until its beam is back in the
noise, another begins, or `max_duration` has passed. A signal that is left with no row goes on in one with no onset,
unless its power has faded a hundredfold, which makes it a coda.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from streamproc.engine.state import State, from_records, to_records
from streamproc.stages.detect.band import DetectorBand, Scores
from streamproc.stages.detect.recent import RecentLevels

CODA_WINDOWS = 60
"""A signal is remembered for this many windows after it was last heard: for a teleseism, as long as pP and sP take."""

NEVER = -(2**62)
_FADED = 100.0


@dataclass
class Trigger:
    """Times are grid indices at the end of an integration."""

    is_open: bool = False
    has_onset: bool = True
    band: int = 0
    beam: int = 0
    began: int = NEVER
    start: int = NEVER
    """Of this row: its trigger, or with no onset, where the row before it ended."""
    rising_until: int = NEVER
    """While a wavefront crosses the array and the window, wrong beams may lead, and the power is still to peak."""
    strong_until: int = NEVER
    last_heard: int = NEVER
    excess: float = 0.0
    """The most by which it has passed the threshold."""
    ratio: float = 0.0
    """The highest of its statistic."""


@dataclass
class Coda:
    until: int = NEVER
    is_measured: bool = False
    """Whether the recent levels have been set since the last onset."""
    loudness: float = 0.0
    """The sensors' highest power since the signal began, slowly forgotten."""
    latest: float = 0.0
    """The sensors' power at the step before."""


@dataclass(frozen=True)
class Report:
    """A row, which ends at the grid index `end`. Data are retained up to `now`."""

    arrival: Trigger
    end: int
    now: int
    ongoing: bool


@dataclass(frozen=True)
class _Lead:
    excess: float
    band: int
    beam: int


class Tracker:
    """`bands` holds those of each of the `components` in turn."""

    def __init__(self, bands: Sequence[DetectorBand], components: int, step: int, longest: int, state: State) -> None:
        self._each = len(bands) // components
        self._bands, self._step, self._longest, self._state = bands, step, longest, state
        self._memory = CODA_WINDOWS * max(band.length for band in bands)
        self._fading = 1 - step / self._memory
        self._arrival, self._coda = Trigger(), Coda()
        self._save()
        self._recent = [RecentLevels(band, step, state, str(number)) for number, band in enumerate(bands)]

    def _save(self) -> None:
        for name, value in (("arrival", self._arrival), ("coda", self._coda)):
            self._state[name] = to_records([value], type(value))

    def follow(self, ends: NDArray[np.int64], scores: Sequence[Scores]) -> list[Report]:
        (self._arrival,) = from_records(self._state["arrival"], Trigger)
        (self._coda,) = from_records(self._state["coda"], Coda)
        firing = np.max([own.excess for own in scores], axis=0) >= 1
        if not (firing.any() or self._arrival.is_open or ends[0] <= self._coda.until):
            return []
        for recent, own in zip(self._recent, scores, strict=True):
            recent.hear(own)
        hearing = np.array([own.opening for own in scores]) < np.inf
        listening = np.asarray(hearing.reshape(-1, self._each, len(ends)).all(axis=1).any(axis=0))
        unusual = [*np.flatnonzero(firing | ~listening).tolist(), len(ends)]
        instants, is_firing, is_listening = ends.tolist(), firing.tolist(), listening.tolist()
        reports: list[Report] = []
        step = 0
        while step < len(instants):
            if not self._arrival.is_open:
                step = self._pass_calm(step, unusual[bisect_left(unusual, step)], instants, scores)
                if step == len(instants):
                    break
            if is_firing[step] or self._arrival.is_open or instants[step] <= self._coda.until:
                reports += self._advance(instants[step], step, scores, is_firing[step], is_listening[step])
            step += 1
        self._save()
        return reports

    def _pass_calm(self, first: int, stop: int, instants: Sequence[int], scores: Sequence[Scores]) -> int:
        """Up to `stop`, no row is open and nothing fires. It gives the first step that is more than fading."""
        coda, end = self._coda, bisect_right(instants, self._coda.until, first, stop)
        if end == first:
            return stop
        if instants[first] <= self._arrival.rising_until or not coda.is_measured:
            return first
        reached = self._follow_until_lead(first, end)
        if reached > first:
            coda.loudness = math.prod([self._fading] * (reached - first), start=coda.loudness)
            coda.latest = float(scores[self._arrival.band].loudness[reached - 1])
        return reached if reached < end else stop

    def _follow_until_lead(self, first: int, stop: int) -> int:
        """A band that has run past a lead in another goes back."""
        self._expect()
        before, is_moving = [recent.levels() for recent in self._recent], bool(self._coda.loudness)
        stops = []
        for recent in self._recent:
            stops.append(stop := recent.follow_until_lead(first, stop, is_moving))
        for recent, levels, own in zip(self._recent, before, stops, strict=True):
            if own > stop and is_moving:
                recent.return_to(levels)
                recent.follow(first, stop)
        return stop

    def _advance(
        self, now: int, step: int, scores: Sequence[Scores], is_firing: bool, is_listening: bool
    ) -> Iterator[Report]:
        if now > self._coda.until:
            self._forget()
        arrival, coda, is_rising = self._arrival, self._coda, now <= self._arrival.rising_until
        if is_listening and not (is_rising or coda.is_measured):
            self._measure_coda(step)
        lead = self._lead(step)
        if lead and not is_rising and self._is_collapsing(step, scores):
            lead = None
        coda.latest = float(scores[arrival.band].loudness[step])
        if lead and not is_rising:
            if arrival.is_open:
                yield from self._report(now, min(arrival.last_heard, now - self._step), ongoing=False)
            self._arrival = Trigger(is_open=True, began=now, start=now, strong_until=now, last_heard=now)
            coda.is_measured = False
        if lead:
            self._rise(now, lead, is_looming=bool(scores[lead.band].is_looming[step]))
        elif is_listening and not is_rising:
            self._follow_coda(step)
            if is_firing and not arrival.is_open:
                self._take_up(now, step, scores)
        if is_firing or self._arrival.is_open:
            coda.until = now + self._memory
        if self._arrival.is_open:
            yield from self._listen(now, step, scores)

    def _forget(self) -> None:
        self._coda = Coda(is_measured=True)
        for recent in self._recent:
            recent.forget()

    def _beside(self, number: int, arrival: Trigger) -> NDArray[np.bool_]:
        """Whether each beam of this band has the arrival's in its main lobe."""
        return self._recent[number].beside(self._bands[arrival.band], arrival.beam)

    def _expect(self) -> None:
        """Later phases are expected beside the last."""
        for number, recent in enumerate(self._recent):
            recent.expect(self._beside(number, self._arrival) if self._coda.loudness else None)

    def _lead(self, step: int) -> _Lead | None:
        """Of the beams that pass the threshold, the one that has risen most, if that is beyond a coda's own scatter."""
        self._expect()
        lead = None
        for number, recent in enumerate(self._recent):
            excess, beam = recent.lead(step)
            if excess > (lead.excess if lead else 0):
                lead = _Lead(excess, number, beam)
        return lead

    def _is_collapsing(self, step: int, scores: Sequence[Scores]) -> bool:
        """When a loud signal stops at once, the filters ring on, and stray beams rise as its own falls."""
        return bool(2 * scores[self._arrival.band].loudness[step] < self._coda.latest)

    def _take_up(self, now: int, step: int, scores: Sequence[Scores]) -> None:
        """A signal with no row joins the last one, unless a lull lies between them."""
        number = max(range(len(scores)), key=lambda number: scores[number].excess[step])
        own, band, last = scores[number], self._bands[number], self._arrival
        if own.loudness[step] * _FADED >= self._coda.loudness:
            heard = Trigger(is_open=True, band=number, beam=int(own.best[step]), began=now, last_heard=now)
            is_joined = now - last.last_heard <= self._patience(last) + band.crossing
            self._arrival = self._continued(heard, last.last_heard if is_joined else now - band.length // 2)

    def _patience(self, arrival: Trigger) -> int:
        """The longer a signal has lasted, the longer a lull that it may come back from."""
        lasted = arrival.last_heard - arrival.began
        return max(self._bands[arrival.band].crossing, min(lasted // 2, self._longest // 2))

    def _rise(self, now: int, lead: _Lead, is_looming: bool) -> None:
        arrival, band = self._arrival, self._bands[lead.band]
        if arrival.began == now:
            arrival.rising_until = now + band.length + band.crossing
        if is_looming:
            arrival.rising_until = max(arrival.rising_until, now + band.foresight + band.length)
        if lead.excess > arrival.excess:
            if self._beside(lead.band, arrival)[lead.beam]:
                arrival.rising_until = max(arrival.rising_until, now + band.crossing)
            else:  # The onset is sought about the moment when its own beam took the lead.
                arrival.start = now
            arrival.band, arrival.beam, arrival.excess = lead.band, lead.beam, lead.excess

    def _measure_coda(self, step: int) -> None:
        """The recent levels take on an arrival's as soon as it has peaked."""
        self._coda.is_measured = True
        for recent in self._recent:
            recent.take_on(step)

    def _follow_coda(self, step: int) -> None:
        if self._coda.loudness:
            self._coda.loudness *= self._fading
            for recent in self._recent:
                recent.follow(step, step + 1)

    def _hears(self, arrival: Trigger, step: int, own: Scores) -> bool:
        """Its beam must be above the noise, and not merely a sidelobe of another's."""
        ratio, ending = own.ratios.item(step, arrival.beam), own.ending.item(step)
        if ratio < ending or (own.fisher is not None and own.fisher.item(step, arrival.beam) < (1 + ending) / 2):
            return False
        has_faded = not arrival.has_onset and own.loudness.item(step) * _FADED < self._coda.loudness
        return 4 * ratio >= own.ratios.item(step, own.best.item(step)) and not has_faded

    def _listen(self, now: int, step: int, scores: Sequence[Scores]) -> Iterator[Report]:
        arrival = self._arrival
        band, own = self._bands[arrival.band], scores[arrival.band]
        best = int(own.best[step])
        if not arrival.has_onset and own.excess[step] >= 1 and self._beside(arrival.band, arrival)[best]:
            arrival.beam = best  # A long signal's source may move.
        if self._hears(arrival, step, own):
            ratio = float(own.ratios[step, arrival.beam])
            arrival.last_heard, arrival.ratio = now, max(arrival.ratio, ratio)
            self._coda.loudness = max(self._coda.loudness, float(own.loudness[step]))
            if 2 * ratio >= arrival.ratio and now <= max(arrival.strong_until + band.length, arrival.rising_until):
                arrival.strong_until = now
        quiet = now - arrival.last_heard
        if quiet > self._patience(arrival) and now > arrival.rising_until:
            yield from self._report(now, arrival.last_heard, ongoing=False)
            arrival.is_open = False
        elif now - arrival.start >= self._longest:
            yield from self._report(now, arrival.last_heard, ongoing=quiet <= band.length)
            self._arrival = self._continued(arrival, arrival.last_heard)

    def _continued(self, arrival: Trigger, since: int) -> Trigger:
        return replace(arrival, has_onset=False, start=since - self._bands[arrival.band].length // 2)

    def _report(self, now: int, until: int, ongoing: bool) -> Iterator[Report]:
        """An integration stands for its middle. With no onset, a moment over the threshold makes no row."""
        arrival, length = self._arrival, self._bands[self._arrival.band].length
        if arrival.has_onset or until - arrival.start >= 2 * length:
            yield Report(replace(arrival), until - length // 2, now, ongoing)

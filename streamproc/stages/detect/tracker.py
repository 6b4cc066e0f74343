"""From threshold crossings on many beams to the rows of a bulletin.

A row begins when a beam passes the threshold; soon after another row, a beam must instead rise well above its own
recent level, and pass the threshold too unless it is beside that row's. A row lasts until its beam is back in the
noise, another begins, or `max_duration` has passed. A signal that is left with no row goes on in one with no onset,
unless its power has faded a hundredfold, which makes it a coda.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from streamproc.engine.state import State, from_records, to_records
from streamproc.stages.detect.band import DetectorBand, Scores
from streamproc_kernels.threshold import follow_coda

CODA_WINDOWS = 60
"""A signal is remembered for this many windows after it was last heard: for a teleseism, as long as pP and sP take."""

NEVER = -(2**62)
_RECENT_WINDOWS = 6
_FADED = 100.0


@dataclass
class Arrival:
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

    arrival: Arrival
    end: int
    now: int
    ongoing: bool


@dataclass(frozen=True)
class _Lead:
    excess: float
    band: int
    beam: int


def _passing(own: Scores, step: int, threshold: float, beams: int | slice = slice(None)) -> NDArray[np.bool_]:
    passes: NDArray[np.bool_] = own.ratios[step, beams] >= threshold
    return passes if own.fisher is None else passes & (own.fisher[step, beams] >= (1 + threshold) / 2)


def _powers(own: Scores, step: int) -> NDArray[np.float64]:
    return np.asarray(np.multiply(own.power[step], own.scale, dtype=np.float64))


def _is_beside(band: DetectorBand, beams: int | slice, slowness: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Whether each beam's main lobe holds this slowness vector."""
    apart = band.slowness[beams] - slowness
    return np.asarray((apart @ band.lobe * apart).sum(axis=-1) < 1.5)


class Tracker:
    """`bands` holds those of each of the `components` in turn."""

    def __init__(self, bands: Sequence[DetectorBand], components: int, step: int, longest: int, state: State) -> None:
        self._each = len(bands) // components
        self._bands, self._step, self._longest, self._state = bands, step, longest, state
        self._memory = CODA_WINDOWS * max(band.length for band in bands)
        self._arrival, self._coda = Arrival(), Coda()
        self._save()
        for number, band in enumerate(bands):
            state[f"{number}.recent_ratios"], state[f"{number}.recent_powers"] = np.zeros((2, len(band.slowness)))

    def _save(self) -> None:
        for name, value in (("arrival", self._arrival), ("coda", self._coda)):
            self._state[name] = to_records([value], type(value))

    def follow(self, ends: NDArray[np.int64], scores: Sequence[Scores]) -> list[Report]:
        (self._arrival,) = from_records(self._state["arrival"], Arrival)
        (self._coda,) = from_records(self._state["coda"], Coda)
        firing = (np.max([of_band.excess for of_band in scores], axis=0) >= 1).tolist()
        reports: list[Report] = []
        for step, now in enumerate(ends.tolist()):
            if firing[step] or self._arrival.is_open or now <= self._coda.until:
                reports += self._advance(now, step, scores, firing[step])
        self._save()
        return reports

    def _advance(self, now: int, step: int, scores: Sequence[Scores], is_firing: bool) -> Iterator[Report]:
        if now > self._coda.until:
            self._forget()
        arrival, coda, is_rising = self._arrival, self._coda, now <= self._arrival.rising_until
        hearing = [own.opening[step] < np.inf for own in scores]
        is_listening = any(all(hearing[first : first + self._each]) for first in range(0, len(hearing), self._each))
        if is_listening and not (is_rising or coda.is_measured):
            self._measure_coda(step, scores)
        lead = self._lead(step, scores)
        if lead and not is_rising and self._is_collapsing(step, scores):
            lead = None
        coda.latest = float(scores[arrival.band].loudness[step])
        if lead and not is_rising:
            if arrival.is_open:
                yield from self._report(now, min(arrival.last_heard, now - self._step), ongoing=False)
            self._arrival = Arrival(is_open=True, began=now, start=now, strong_until=now, last_heard=now)
            coda.is_measured = False
        if lead:
            self._rise(now, lead, is_looming=bool(scores[lead.band].is_looming[step]))
        elif is_listening and not is_rising:
            self._follow_coda(step, scores)
            if is_firing and not arrival.is_open:
                self._take_up(now, step, scores)
        if is_firing or self._arrival.is_open:
            coda.until = now + self._memory
        if self._arrival.is_open:
            yield from self._listen(now, step, scores)

    def _forget(self) -> None:
        self._coda = Coda(is_measured=True)
        for number in range(len(self._bands)):
            self._state[f"{number}.recent_ratios"][:], self._state[f"{number}.recent_powers"][:] = 0, np.inf

    def _lead(self, step: int, scores: Sequence[Scores]) -> _Lead | None:
        """Of the beams that pass the threshold, the one that has risen most, if that is beyond a coda's own scatter."""
        leads, last = [], self._arrival
        for number, own in enumerate(scores):
            band, highest, needed = self._bands[number], own.ratios[step, own.best[step]], own.rising[step]
            if highest >= needed:
                passing = _passing(own, step, own.opening[step])
                if self._coda.loudness:  # Later phases are expected beside the last, so chance has few beams to try.
                    beside = _is_beside(band, slice(None), self._bands[last.band].slowness[last.beam])
                    passing |= beside & _passing(own, step, needed)
                passing &= own.ratios[step] >= band.sidelobe * highest
                rises = passing * own.ratios[step] / np.maximum(self._state[f"{number}.recent_ratios"], 1)
                if rises.max() < needed:  # A louder phase from the coda's own direction hardly raises F.
                    rises = passing * _powers(own, step) / (self._state[f"{number}.recent_powers"] + 1e-300)
                # A wave's alias may rise a little further than its own beam, if that was already high.
                beam = np.argmax(own.ratios[step] * (2 * rises >= rises.max()))
                leads.append(_Lead(float(rises.max() / needed), number, int(beam)))
        return max((lead for lead in leads if lead.excess >= 1), key=lambda lead: lead.excess, default=None)

    def _is_collapsing(self, step: int, scores: Sequence[Scores]) -> bool:
        """When a loud signal stops at once, the filters ring on, and stray beams rise as its own falls."""
        return bool(2 * scores[self._arrival.band].loudness[step] < self._coda.latest)

    def _take_up(self, now: int, step: int, scores: Sequence[Scores]) -> None:
        """A signal with no row joins the last one, unless a lull lies between them."""
        number = max(range(len(scores)), key=lambda number: scores[number].excess[step])
        own, band, last = scores[number], self._bands[number], self._arrival
        if own.loudness[step] * _FADED >= self._coda.loudness:
            heard = Arrival(is_open=True, band=number, beam=int(own.best[step]), began=now, last_heard=now)
            is_joined = now - last.last_heard <= self._patience(last) + band.crossing
            self._arrival = self._continued(heard, last.last_heard if is_joined else now - band.length // 2)

    def _patience(self, arrival: Arrival) -> int:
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
            if _is_beside(band, lead.beam, self._bands[arrival.band].slowness[arrival.beam]):
                arrival.rising_until = max(arrival.rising_until, now + band.crossing)
            else:  # The onset is sought about the moment when its own beam took the lead.
                arrival.start = now
            arrival.band, arrival.beam, arrival.excess = lead.band, lead.beam, lead.excess

    def _measure_coda(self, step: int, scores: Sequence[Scores]) -> None:
        """The recent levels take on an arrival's as soon as it has peaked."""
        self._coda.is_measured = True
        for number, own in enumerate(scores):
            for name, values in (("ratios", own.ratios[step]), ("powers", _powers(own, step))):
                recent = self._state[f"{number}.recent_{name}"]
                recent[:] = np.maximum(np.where(np.isfinite(recent), recent, 0), values)

    def _follow_coda(self, step: int, scores: Sequence[Scores]) -> None:
        if not self._coda.loudness:
            return
        self._coda.loudness *= 1 - self._step / self._memory
        for number, own in enumerate(scores):
            share = self._step / (_RECENT_WINDOWS * self._bands[number].length)
            follow_coda(own.ratios[step], 1.0, share, self._state[f"{number}.recent_ratios"])
            follow_coda(own.power[step], own.scale, share, self._state[f"{number}.recent_powers"])

    def _hears(self, arrival: Arrival, step: int, scores: Sequence[Scores]) -> bool:
        """Its beam must be above the noise, and not merely a sidelobe of another's."""
        own = scores[arrival.band]
        ratio, highest = own.ratios[step, arrival.beam], own.ratios[step, own.best[step]]
        has_faded = not arrival.has_onset and own.loudness[step] * _FADED < self._coda.loudness
        return bool(_passing(own, step, own.ending[step], arrival.beam) and 4 * ratio >= highest and not has_faded)

    def _listen(self, now: int, step: int, scores: Sequence[Scores]) -> Iterator[Report]:
        arrival = self._arrival
        band, own = self._bands[arrival.band], scores[arrival.band]
        best = int(own.best[step])
        if not arrival.has_onset and own.excess[step] >= 1 and _is_beside(band, best, band.slowness[arrival.beam]):
            arrival.beam = best  # A long signal's source may move.
        if self._hears(arrival, step, scores):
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

    def _continued(self, arrival: Arrival, since: int) -> Arrival:
        return replace(arrival, has_onset=False, start=since - self._bands[arrival.band].length // 2)

    def _report(self, now: int, until: int, ongoing: bool) -> Iterator[Report]:
        """An integration stands for its middle. With no onset, a moment over the threshold makes no row."""
        arrival, length = self._arrival, self._bands[self._arrival.band].length
        if arrival.has_onset or until - arrival.start >= 2 * length:
            yield Report(replace(arrival), until - length // 2, now, ongoing)

"""Telling an event's later phases and coda, which also focus somewhere on the grid, from new events."""

from contextlib import suppress

import numpy as np

from streamproc.array.sphere import Floats, distances
from streamproc.array.taup import TravelTimes, travel_times
from streamproc.engine.state import State
from streamproc.errors import UserError
from streamproc.stages.source_scan.options import SourceScanOptions
from streamproc.stages.source_scan.scanner import Scanner
from streamproc.stages.source_scan.search import Event
from streamproc_kernels.arrays import fields

MEMORY_SECONDS = 900
"""No phase that is sought follows the first by more."""

_LATER_PHASES = ("PcP", "PP", "pPP", "sPP", "ScP", "S", "PKPbc", "PKPab", "SKP")
_EVENT = fields(np.float64, "origin", "north", "east", "strength", "semblance", "duration")
_LOUDEST = 4.0  # A later phase's power over the first one's.
_EARLY_WINDOWS, _LATE_WINDOWS = 2, 8
_TIME_ERROR = 0.06  # Of a phase's delay: the event is not quite at the grid's depth.
_IN_CODA = 1.5  # The power that a beam leaves on the sensors, over that of their noise.


class Aftermath:
    """Times are in samples. A grid with one `velocity` knows no later phases, only codas."""

    def __init__(self, options: SourceScanOptions, scanner: Scanner, rate: float, state: State) -> None:
        self._region, self._length, self._rate, self._state = scanner.region, scanner.length, rate, state
        self._curves: list[TravelTimes] = []
        echoes = (f"p{options.phase}", f"s{options.phase}") if options.depth else ()
        for phase in () if options.velocity else {*echoes, *_LATER_PHASES} - {options.phase}:
            with suppress(UserError):  # Not every phase has echoes, or leaves from every depth.
                self._curves.append(travel_times(options.model, phase, options.depth))
        state["events"] = np.empty(0, _EVENT)

    def new_among(self, events: list[Event], start: int, stop: int) -> list[Event]:
        """Those that no earlier event accounts for. It remembers the ones whose origins lie from `start` to `stop`.

        A later phase may focus on a further node, and so seem to begin before its event. What counts is its arrival.
        """
        reported = self._state["events"]
        reported = known = kept = reported[reported["origin"] > start - MEMORY_SECONDS * self._rate]
        records = np.array([(e.origin, *e.place, e.strength, e.semblance, e.duration) for e in events], _EVENT)
        heard, new = [self._heard(record) for record in records], []
        for position in np.argsort([np.nanmean(times) for times in heard], kind="stable").tolist():
            event, times = events[position], heard[position]
            # Two frames may place one event a little differently, and so each on its own side of their edge.
            is_known = any(np.nanmax(np.abs(times - self._heard(each)), initial=0) < self._length for each in reported)
            if not is_known and not any(self._explains(parent, event, times) for parent in known):
                new.append(event)
                known = np.append(known, records[position])
                kept = np.append(kept, records[position]) if start <= event.origin < stop else kept
        self._state["events"] = kept
        return new

    def _heard(self, event: np.void) -> Floats:
        """When it reaches each sensor."""
        return np.asarray(event["origin"] + self._rate * self._region.times_at(_place(event))[0])

    def _explains(self, parent: np.void, event: Event, heard: Floats) -> bool:
        """Whether it is the parent's coda, weaker and not half as coherent, or comes when a later phase of it would."""
        unexplained = event.strength * (1 / event.semblance - 1) / event.channels
        if event.strength < parent["strength"] and 2 * event.semblance < parent["semblance"] and unexplained > _IN_CODA:
            return True
        first = self._heard(parent)
        for curve in self._curves if event.strength < _LOUDEST * parent["strength"] else ():
            due = parent["origin"] + self._rate * curve.times(distances(_place(parent), self._region.sensors)[0])
            late, slack = heard - due, _EARLY_WINDOWS * self._length + _TIME_ERROR * (due - first)
            fits = (late > -slack) & (late < slack + min(parent["duration"], _LATE_WINDOWS * self._length))
            # What comes with the first wave is for the search to judge, which has the waveforms.
            fits &= (due > first) & (heard - first > _EARLY_WINDOWS * self._length)
            if 3 * fits.sum() >= 2 * np.isfinite(heard).sum():
                return True
        return False


def _place(event: np.void) -> Floats:
    return np.array([[event["north"], event["east"]]])

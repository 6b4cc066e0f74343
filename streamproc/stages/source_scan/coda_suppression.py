"""Coda suppression: telling an event's later phases and coda, which also focus on the grid, from new events."""

from contextlib import suppress

import numpy as np

from streamproc.array.sphere import Floats, distances
from streamproc.array.taup import TravelTimes, travel_times
from streamproc.engine.state import State
from streamproc.errors import UserError
from streamproc.stages.source_scan.options import SourceScanOptions
from streamproc.stages.source_scan.scanner import Scanner
from streamproc.stages.source_scan.search import ScanEvent
from streamproc_kernels.arrays import fields

MEMORY_SECONDS = 900
"""No phase that is sought follows the first by more."""

_LATER_PHASES = ("PcP", "PP", "pPP", "sPP", "ScP", "S", "PKPbc", "PKPab", "SKP")
_EVENT = fields(np.float64, "origin", "north", "east", "strength", "semblance", "duration")
_MOST_POWER_RATIO = 4.0  # A later phase's power over the first one's, at most.
_EARLY_WINDOWS, _LATE_WINDOWS = 2, 8  # By which a later phase may come before and after its time.
_TIME_ERROR = 0.06  # Of a phase's delay: the event is not quite at the grid's depth.
_LEAST_CODA_POWER = 1.5  # The power that a beam leaves on the sensors, over that of their noise.


class ScanCodaSuppressor:
    """A filter that drops the peaks which recent events account for.

    Times are in samples. A grid with one `velocity` knows no later phases, only codas.
    """

    def __init__(self, options: SourceScanOptions, scanner: Scanner, rate: float, state: State) -> None:
        self._region, self._length, self._rate, self._state = scanner.region, scanner.length, rate, state
        self._curves: list[TravelTimes] = []
        depth_phases = (f"p{options.phase}", f"s{options.phase}") if options.depth else ()
        for phase in () if options.velocity else {*depth_phases, *_LATER_PHASES} - {options.phase}:
            with suppress(UserError):  # Not every phase has depth phases, or leaves from every depth.
                self._curves.append(travel_times(options.model, phase, options.depth))
        state["events"] = np.empty(0, _EVENT)

    def new_among(self, events: list[ScanEvent], start: int, stop: int) -> list[ScanEvent]:
        """Return the events that no earlier one accounts for, and remember those with origins from `start` to `stop`.

        A later phase may focus on a further node, and so seem to begin before its event. What counts is its arrival.
        """
        reported = self._state["events"]
        reported = known = kept = reported[reported["origin"] > start - MEMORY_SECONDS * self._rate]
        records = np.array([(e.origin, *e.place, e.strength, e.semblance, e.duration) for e in events], _EVENT)
        arrivals, new = [self._arrival_times(record) for record in records], []
        for position in np.argsort([np.nanmean(times) for times in arrivals], kind="stable").tolist():
            event, times = events[position], arrivals[position]
            # Two frames may place one event a little differently, and so each on its own side of their edge.
            is_known = any(
                np.nanmax(np.abs(times - self._arrival_times(each)), initial=0) < self._length for each in reported
            )
            if not is_known and not any(self._explains(parent, event, times) for parent in known):
                new.append(event)
                known = np.append(known, records[position])
                kept = np.append(kept, records[position]) if start <= event.origin < stop else kept
        self._state["events"] = kept
        return new

    def _arrival_times(self, event: np.void) -> Floats:
        """Return when an event's first phase reaches each sensor."""
        return np.asarray(event["origin"] + self._rate * self._region.times_at(_place(event))[0])

    def _explains(self, parent: np.void, event: ScanEvent, arrivals: Floats) -> bool:
        """Return whether an event is the parent's coda, weaker and not half as coherent, or one of its later phases."""
        unexplained = event.strength * (1 / event.semblance - 1) / event.channels
        if (
            event.strength < parent["strength"]
            and 2 * event.semblance < parent["semblance"]
            and unexplained > _LEAST_CODA_POWER
        ):
            return True
        first = self._arrival_times(parent)
        for curve in self._curves if event.strength < _MOST_POWER_RATIO * parent["strength"] else ():
            due = parent["origin"] + self._rate * curve.times(distances(_place(parent), self._region.sensors)[0])
            late, slack = arrivals - due, _EARLY_WINDOWS * self._length + _TIME_ERROR * (due - first)
            fits = (late > -slack) & (late < slack + min(parent["duration"], _LATE_WINDOWS * self._length))
            # What comes with the first wave is for the search to judge, which has the waveforms.
            fits &= (due > first) & (arrivals - first > _EARLY_WINDOWS * self._length)
            if 3 * fits.sum() >= 2 * np.isfinite(arrivals).sum():
                return True
        return False


def _place(event: np.void) -> Floats:
    return np.array([[event["north"], event["east"]]])

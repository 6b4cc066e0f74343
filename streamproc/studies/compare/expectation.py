"""What a reference leads us to expect at a run's array: its sources, and their arrivals."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from streamproc.array.plane import line_azimuth
from streamproc.array.sphere import KM_A_DEGREE, distances
from streamproc.catalog.model import Event, ListedArrival, Site
from streamproc.catalog.reference import read_reference
from streamproc.catalog.run import WHOLE, Run, Span
from streamproc.errors import UserError, listing, log, suggestion
from streamproc.studies.compare import predictions
from streamproc.studies.compare.predictions import Prediction
from streamproc.times import DAY, SECOND, format_time

_AT_THE_ARRAY_KM = 5.0  # A listed station this near, or within the aperture, is taken for the array.
_SAME_EVENT_SECONDS, _SAME_EVENT_KM = 16, 100  # Two agencies' solutions of one event are seldom further apart.


@dataclass(frozen=True)
class CompareOptions:
    """The flags of `streamproc compare`."""

    bulletin: str | None = None
    span: Span = WHOLE
    min_magnitude: float | None = None
    max_distance: float | None = None
    tolerance: float | None = None
    station: str | None = None
    is_acoustic: bool | None = None
    model: str = "ak135"
    automatic: bool = False


class Expectation:
    """The `arrivals` that the reference at `path` predicts about a span. `events` is empty for a list of arrivals.

    They are at the run's array, or else at each of `sites`. A source's distance is then that of the nearest.
    """

    def __init__(self, path: Path, run: Run, span: Span, options: CompareOptions, sites: Sequence[Site] = ()) -> None:
        reference, self._span = read_reference(path), span
        audible = (each for each in reference.events if span[0] - DAY <= each.origin.time <= span[1])  # Sound is slow.
        self.events = sorted(audible, key=lambda event: event.origin.time)
        self._distances: list[float] = []
        if reference.events:
            places = [(site.latitude, site.longitude) for site in sites] or [_centre(run)]
            self._distances = np.min([predictions.paths(self.events, place)[0] for place in places], axis=0).tolist()
            arrivals = (
                predictions.at_sites(self.events, sites, options.model) if sites else self._predicted(run, options)
            )
            _warn_of_faults(self.events, path)
        elif sites:
            if not (arrivals := predictions.listed_at_sites(reference.arrivals, sites)):
                raise UserError(f"{path} has no arrival at the run's sites, {listing(site.code for site in sites)}.")
        else:
            arrivals = predictions.listed(_at_the_array(reference.arrivals, run, options.station, path))
        self._firsts = {each.source: each for each in reversed(arrivals) if each.may_be_first}
        if not any(map(self._is_within, self._firsts.values())):
            times = [each.origin.time for each in reference.events] or [each.time for each in reference.arrivals]
            raise UserError(
                f"nothing in {path} reaches the {'sites' if sites else 'array'} during the run, which is from "
                f"{between(span)}. The reference is from {between((min(times), max(times)))}, in UTC."
            )
        self.expected = {n for n, first in self._firsts.items() if self._is_within(first) and self._counts(n, options)}
        """The sources that count as missed if they are not found."""

        flat = np.array([(each["east_km"], each["north_km"]) for each in run.record["array"]["sensors"]])
        azimuth = line_azimuth(flat) if len(flat) > 1 else None
        self.has_azimuths = azimuth is None
        if azimuth is not None:
            log.warning("The sensors lie on a line, so slownesses are compared along it, and back-azimuths not at all.")
            arrivals = [predictions.along_a_line(each, azimuth) for each in arrivals]
        self.arrivals = [
            replace(each, tolerance=options.tolerance or each.tolerance, is_expected=each.source in self.expected)
            for each in arrivals
        ]

    def _predicted(self, run: Run, options: CompareOptions) -> list[Prediction]:
        if (is_acoustic := options.is_acoustic) is None:
            sensors = run.record["array"]["sensors"]
            is_acoustic = all(each["id"][-2:-1] == "D" or str(each["units"]).lower() == "pa" for each in sensors)
        if not self.events:
            return []
        if is_acoustic:
            return predictions.acoustic(self.events, _centre(run))
        return predictions.seismic(self.events, _centre(run), options.model)

    def _is_within(self, arrival: Prediction) -> bool:
        slack = 0 if arrival.is_timed else round(arrival.tolerance * SECOND)
        return self._span[0] - slack <= arrival.time <= self._span[1] + slack

    def _counts(self, source: int, options: CompareOptions) -> bool:
        """Return whether a source is large enough and near enough to be expected. One with no magnitude is large."""
        if not self.events:
            return True
        size, least = self.events[source].magnitude, options.min_magnitude
        is_large = size is None or least is None or size.value >= least
        return is_large and self._distances[source] <= (options.max_distance or math.inf)

    def firsts(self) -> list[Prediction]:
        """Return the earliest arrival of each expected source, in time order."""
        return sorted((self._firsts[source] for source in self.expected), key=lambda each: each.time)

    def describe(self, first: Prediction) -> dict[str, Any]:
        """Return what the JSON says of a source and its first arrival."""
        entry: dict[str, Any] = {"source": first.source}
        if self.events:
            event = self.events[first.source]
            entry |= {"name": event.id, "origin": format_time(event.origin.time)}
            entry |= {key: getattr(event.origin, key) for key in ("latitude", "longitude", "depth")}
            entry |= {"magnitude": event.magnitude and event.magnitude.value, "distance": self._distances[first.source]}
        direction = {"backazimuth": first.backazimuth, "slowness": first.slowness}
        return entry | {"phase": first.phase, "due": format_time(first.time), **direction}


def between(span: Span) -> str:
    return " to ".join(format_time(time)[:19] for time in span)


def _centre(run: Run) -> tuple[float, float]:
    if not (centre := run.record["array"]["centre"]):
        raise UserError(
            "the run's stations are in km, so no phase can be predicted. Give them latitudes and longitudes, or "
            "compare with a list of arrivals: a CSV file with time and, if you wish, backazimuth and slowness."
        )
    return centre["latitude"], centre["longitude"]


def _warn_of_faults(events: Sequence[Event], path: Path) -> None:
    """Warn of events with no depth, and of those that seem to be listed twice."""
    if shallow := [each.id for each in events if math.isnan(each.origin.depth)]:
        log.warning(
            f"{path} gives no depth for {listing(shallow, 3)}, so {predictions.DEFAULT_DEPTH_KM:g} km is taken."
        )
    twice = []
    for one, other in pairwise(each.origin for each in events):
        if other.time - one.time < _SAME_EVENT_SECONDS * SECOND:
            apart = distances(np.array([[one.latitude, one.longitude]]), np.array([[other.latitude, other.longitude]]))
            twice += [format_time(other.time)[:19]] * bool(apart.item() * KM_A_DEGREE < _SAME_EVENT_KM)
    if twice:
        log.warning(
            f"{path} has events within {_SAME_EVENT_SECONDS} s and {_SAME_EVENT_KM} km of the one before: "
            f"{listing(twice, 3)}. Each is scored by itself. If they are other agencies' solutions, keep only one."
        )


def _at_the_array(arrivals: list[ListedArrival], run: Run, station: str | None, path: Path) -> list[ListedArrival]:
    """Return a list's arrivals at the station that is named, or that stands at the array, or that is its only one."""
    stations, array = list(dict.fromkeys(each.station for each in arrivals)), run.record["array"]
    if station:
        if station not in stations:
            raise UserError(f"--station: {path} has none called '{station}'. {suggestion(station, stations)}")
        return [each for each in arrivals if each.station == station]
    places = np.array([(each.latitude, each.longitude) for each in arrivals])
    if array["centre"] and np.isfinite(places).all():
        apart = distances(places, np.array([_centre(run)]))[:, 0] * KM_A_DEGREE
        here = {arrivals[row].station for row in np.flatnonzero(apart <= max(array["aperture_km"], _AT_THE_ARRAY_KM))}
    else:
        here = set(stations) if len(stations) == 1 else {each["id"].split(".")[1] for each in array["sensors"]}
    if len(here := here & set(stations)) != 1:
        raise UserError(
            f"{path} has arrivals at {listing(stations)}. Name the one that stands for this array with --station."
        )
    return [each for each in arrivals if each.station in here]

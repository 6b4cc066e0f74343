"""`streamproc compare`: a run's picks and events, scored against a catalogue."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from streamproc.array.sphere import KM_A_DEGREE, distances
from streamproc.catalog.model import Event, ListedArrival
from streamproc.catalog.reference import read_reference
from streamproc.catalog.rows import joined, times_of
from streamproc.catalog.run import WHOLE, Run, Span
from streamproc.errors import UserError, listing, log, suggestion
from streamproc.studies.common.study import Study
from streamproc.studies.compare import predictions
from streamproc.studies.compare.matching import Picks, found_by_chance, match
from streamproc.studies.compare.picture import draw
from streamproc.studies.compare.predictions import Prediction
from streamproc.studies.compare.scores import MEASURES, EventScore, PickScore, score_events, score_picks, statistics
from streamproc.studies.compare.text import summary
from streamproc.times import DAY, SECOND, format_time

_AT_THE_ARRAY_KM = 5.0  # A listed station this near, or within the aperture, is taken for the array.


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


def compare(directory: Path, path: Path, options: CompareOptions) -> Study:
    run, reference = Run(directory), read_reference(path)
    bulletin, span = _bulletin(run, options.bulletin), _span(run, options.span)
    events = _audible(reference.events, span)
    if reference.events:
        arrivals = _predicted(events, run, options)
    else:
        arrivals = predictions.listed(_at_the_array(reference.arrivals, run, options.station, path))
    if options.tolerance:
        arrivals = [replace(each, tolerance=options.tolerance) for each in arrivals]
    if not (arrivals := [each for each in arrivals if _is_within(each, span)]):
        times = [each.origin.time for each in reference.events] or [each.time for each in reference.arrivals]
        raise UserError(
            f"nothing in {path} reaches the array during the run, which is from {_between(span)}. "
            f"The reference is from {_between((min(times), max(times)))}, in UTC."
        )

    rows = joined(*run.days(bulletin, span))
    rows = rows[(times_of(rows) >= span[0]) & (times_of(rows) <= span[1])]
    picks = Picks(rows[np.argsort(rows["time"], kind="stable")])
    scores = score_picks(picks, match(picks, arrivals))
    # The others still explain picks. They are only not counted as missed.
    is_expected = _expected(events, run, options)
    firsts = [each for each in arrivals if each.is_first and (not events or is_expected[each.source])]

    table = next((name for name in run.tables("events") if run.bulletin_of(name) == bulletin), None) if events else None
    located = score_events(run.events(table, (span[0] - DAY, span[1])), scores, events) if table else []
    sources = _sources(firsts, events, run, scores, located)
    numbers = {
        "reference": str(path),
        "bulletin": bulletin,
        "start": format_time(span[0]),
        "end": format_time(span[1]),
        "first_arrivals": {
            "expected": len(sources),
            "found": sum(each["pick"] is not None for each in sources),
            "missed": sum(each["pick"] is None for each in sources),
            "found_by_chance": found_by_chance(picks, firsts, span),
        },
        "pick_counts": {"all": len(scores), **_counts(scores, ("first", "later", "coda", "unexplained"))},
        "residuals": {
            status: {measure: statistics([e for e in scores if e.status == status], measure) for measure in MEASURES}
            for status in ("first", "later")
        },
        "event_counts": table
        and {
            "table": table,
            **_counts(located, ("within_error", "outside_error", "split", "unexplained")),
            "missed": sum(each["event"] is None for each in sources),
        },
        "sources": sources,
        "picks": [_entry(each, events) for each in scores],
        "events": [_entry(each, events) for each in located],
    }
    return Study("compare", summary(numbers), numbers, draw(span, firsts, scores, located))


def _bulletin(run: Run, name: str | None) -> str:
    """Return the table of picks to score: the one named, else the one that events were made of, else the first."""
    if not (bulletins := run.tables("picks")):
        raise UserError(f"the run in {run.directory} has no bulletin. Add a detector, such as `detect`, to its chain.")
    if name and name not in bulletins:
        raise UserError(f"--bulletin: the run has none called '{name}'. {suggestion(name, bulletins)}")
    if name:
        return name
    chosen = next(each for each in [*map(run.bulletin_of, run.tables("events")), *bulletins] if each in bulletins)
    if others := [each for each in bulletins if each != chosen]:
        log.warning(f"This scores {chosen}. For {listing(others)}, give --bulletin.")
    return chosen


def _span(run: Run, asked: Span) -> Span:
    whole = run.span()
    if (span := (max(whole[0], asked[0]), min(whole[1], asked[1])))[0] >= span[1]:
        raise UserError(f"there is no output in that span. The run is from {_between(whole)}.")
    return span


def _between(span: Span) -> str:
    return " to ".join(format_time(time)[:19] for time in span)


def _centre(run: Run) -> tuple[float, float]:
    if not (centre := run.record["array"]["centre"]):
        raise UserError(
            "the run's stations are in km, so no phase can be predicted. Give them latitudes and longitudes, or "
            "compare with a list of arrivals: a CSV file with time and, if you wish, backazimuth and slowness."
        )
    return centre["latitude"], centre["longitude"]


def _audible(events: Sequence[Event], span: Span) -> list[Event]:
    """Return the events whose waves could come within the span, in time order. Sound may take a day."""
    return sorted(
        (each for each in events if span[0] - DAY <= each.origin.time <= span[1]), key=lambda e: e.origin.time
    )


def _predicted(events: Sequence[Event], run: Run, options: CompareOptions) -> list[Prediction]:
    centre, is_acoustic = _centre(run), options.is_acoustic
    if is_acoustic is None:
        sensors = run.record["array"]["sensors"]
        is_acoustic = all(each["id"][-2:-1] == "D" or str(each["units"]).lower() == "pa" for each in sensors)
    if not events:
        return []
    return predictions.acoustic(events, centre) if is_acoustic else predictions.seismic(events, centre, options.model)


def _is_within(arrival: Prediction, span: Span) -> bool:
    slack = 0 if arrival.is_timed else round(arrival.tolerance * SECOND)
    return span[0] - slack <= arrival.time <= span[1] + slack


def _expected(events: Sequence[Event], run: Run, options: CompareOptions) -> list[bool]:
    """Return whether each event is large enough and near enough to be expected. One with no magnitude is."""
    apart = predictions.paths(events, _centre(run))[0] if events else ()
    least = -math.inf if options.min_magnitude is None else options.min_magnitude
    return [
        bool(degrees <= (options.max_distance or math.inf)) and (not event.magnitude or event.magnitude.value >= least)
        for event, degrees in zip(events, apart, strict=True)
    ]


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


def _sources(
    firsts: Sequence[Prediction],
    events: Sequence[Event],
    run: Run,
    picks: Sequence[PickScore],
    located: Sequence[EventScore],
) -> list[dict[str, Any]]:
    """Return, for each expected first arrival, what it is and the ids of the pick and the event that found it."""
    first_picks = {each.source: each.id for each in picks if each.status == "first"}
    own_events = {each.source: each.id for each in located if each.status in ("within_error", "outside_error")}
    apart = predictions.paths(events, _centre(run))[0] if events else None
    sources = []
    for first in sorted(firsts, key=lambda each: each.time):
        entry: dict[str, Any] = {"source": first.source}
        if apart is not None:
            origin, size = events[first.source].origin, events[first.source].magnitude
            entry |= {"name": events[first.source].id, "origin": format_time(origin.time)}
            entry |= {"latitude": origin.latitude, "longitude": origin.longitude, "depth": origin.depth}
            entry |= {"magnitude": size and size.value, "distance": float(apart[first.source])}
        entry |= {"phase": first.phase, "time": format_time(first.time)}
        entry |= {"backazimuth": first.backazimuth, "slowness": first.slowness}
        sources.append(entry | {"pick": first_picks.get(first.source), "event": own_events.get(first.source)})
    return sources


def _counts(scores: Sequence[PickScore] | Sequence[EventScore], statuses: Sequence[str]) -> dict[str, int]:
    counted = Counter[str](each.status for each in scores)
    return {status: counted[status] for status in statuses}


def _entry(score: PickScore | EventScore, events: Sequence[Event]) -> dict[str, Any]:
    name = {"source_name": None if score.source is None else events[score.source].id} if events else {}
    return asdict(score) | {"time": format_time(score.time)} | name

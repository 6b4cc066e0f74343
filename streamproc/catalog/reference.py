"""Reading someone else's catalogue: its events, or a list of the arrivals at one array."""

import io
import math
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from streamproc.array.sphere import KM_A_DEGREE
from streamproc.catalog.model import UNDEFINED, Event, ListedArrival, Magnitude, Origin
from streamproc.catalog.reference_tables import find_header, read_table
from streamproc.catalog.run import Run
from streamproc.errors import UserError, listing, log
from streamproc.text import decode, read_bytes

_MAX_BYTES = 256 << 20
_HEAD_BYTES = 1 << 14


@dataclass(frozen=True)
class Reference:
    """What a bulletin is scored against. It has either events or arrivals."""

    events: list[Event]
    arrivals: list[ListedArrival]


def read_reference(path: Path) -> Reference:
    """Return the contents of a table, of any format that ObsPy's `read_events` knows, or of a run's folder."""
    if path.is_dir():
        found = _of_run(Run(path))
    elif _is_table(content := read_bytes(path, _MAX_BYTES)):
        found = Reference(*read_table(decode(content, path), path))
    else:
        found = _through_obspy(content, path)
    if not (found.events or found.arrivals):
        raise UserError(f"{path} holds no event with a time and a place, and no arrival.")
    return found


def _is_table(content: bytes) -> bool:
    head = content[:_HEAD_BYTES].replace(b"\0", b"").decode("ascii", "ignore")  # Headers are ASCII in any encoding.
    return find_header(head.splitlines()) is not None


def _of_run(run: Run) -> Reference:
    events = (event for name in run.tables("events")[:1] for event in run.events(name))
    return Reference([event for event in events if math.isfinite(event.origin.latitude)], [])


def _through_obspy(content: bytes, path: Path) -> Reference:
    from obspy import read_events

    try:
        with warnings.catch_warnings(record=True) as complaints:
            warnings.simplefilter("always", UserWarning)
            catalog = read_events(io.BytesIO(content))  # Given a name, ObsPy would expand patterns and fetch URLs.
    except Exception as error:
        reason = "is in no format that ObsPy knows" if isinstance(error, TypeError) else f"cannot be read ({error})"
        raise UserError(
            f"{path} {reason}, and has no header that names a time. Give QuakeML, or a CSV file that begins "
            "time,latitude,longitude,depth."
        ) from None
    for message in list(dict.fromkeys(str(each.message) for each in complaints if each.category is UserWarning))[:3]:
        log.warning(f"{path}: {message}")
    events = [_event(each) for each in catalog]
    if not any(events):
        return Reference([], [_arrival(pick) for each in catalog for pick in each.picks if pick.time is not None])
    if unplaced := [str(each.resource_id) for each, event in zip(catalog, events, strict=True) if not event]:
        log.warning(f"{path}: events with no time and place are left out: {listing(unplaced, 3)}.")
    return Reference([event for event in events if event], [])


def _event(event: Any) -> Event | None:
    origin = event.preferred_origin() or next(iter(event.origins), None)
    if origin is None or None in (origin.time, origin.latitude, origin.longitude):
        return None
    size = event.preferred_magnitude() or next(iter(event.magnitudes), None)
    return Event(
        id=str(event.resource_id),
        origin=Origin(
            origin.time.ns,
            latitude=float(origin.latitude),
            longitude=float(origin.longitude),
            depth=_number(origin.depth) / 1000,
        ),
        magnitude=Magnitude(float(size.mag), size.magnitude_type or "") if size and size.mag is not None else None,
    )


def _arrival(pick: Any) -> ListedArrival:
    return ListedArrival(
        time=pick.time.ns,
        phase=pick.phase_hint or "",
        backazimuth=_number(pick.backazimuth),
        slowness=_number(pick.horizontal_slowness) / KM_A_DEGREE,
        station=(pick.waveform_id and pick.waveform_id.station_code) or "",
    )


def _number(value: Any) -> float:
    return UNDEFINED if value is None else float(value)

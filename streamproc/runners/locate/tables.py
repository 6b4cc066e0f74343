"""The rows of a located folder. Its events and associations begin with the columns of the `events` stage."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from streamproc.catalog.arrivals import as_detected
from streamproc.catalog.grades import GRADE, WRITTEN_UNGRADED
from streamproc.catalog.ids import ID
from streamproc.catalog.kinds import LOCAL_AMPLITUDE_COLUMNS
from streamproc.catalog.located import ASSOCIATIONS, EVENTS
from streamproc.catalog.model import UNDEFINED, Association, Event, Magnitude, Origin, Pick, Site
from streamproc.catalog.pick_files import Reading
from streamproc.catalog.pick_files.files import BULLETIN
from streamproc.catalog.pick_files.reading import CODA
from streamproc.catalog.rows import Rows, from_columns
from streamproc.location.held_picks import RESIDUALS, WEIGHTS
from streamproc.runners.locate.bulletin import Bulletin

_ELLIPSE = ("ellipse_major_km", "ellipse_minor_km", "ellipse_azimuth", "origin_error", "azimuthal_gap")
_MEASURED = (
    *("snr", "time_error", "backazimuth_error", "slowness_error", "amplitude", "period"),
    *("amplitude_nm", "amplitude_period", "amplitude_type"),
)
_SITE = ("latitude", "longitude", "elevation_m", "network")


def event_rows(events: Sequence[Event]) -> Rows:
    return _rows([_event(each) for each in (Event("", Origin(0), None), *events)])


def pick_rows(picks: Iterable[tuple[Pick, Reading]]) -> Rows:
    blank = Pick("", 0), Reading(Pick("", 0), Site(""), "")
    return _rows([_pick(*each) for each in (blank, *picks)])


def association_rows(members: Iterable[tuple[Pick, Association, str]]) -> Rows:
    """Return a row for each pick, with its association or else the reason that it is in no event."""
    blank = Pick("", 0), Association("", "", ""), ""
    return _rows([_association(*each) for each in (blank, *members)])


def bulletin_rows(bulletin: Bulletin) -> dict[str, Rows]:
    """Return the three tables by name. Associations are in the order of the picks."""
    read, reasons = bulletin.read, bulletin.reasons
    members = {each.pick_id: each for event in bulletin.events for each in event.associations}
    return {
        BULLETIN: pick_rows(zip(read.picks, read.readings, strict=True)),
        EVENTS: event_rows(bulletin.events),
        ASSOCIATIONS: association_rows(
            (pick, members.get(pick.id, Association(pick.id, "", "")), reasons.get(pick.id, "")) for pick in read.picks
        ),
    }


def _rows(values: Sequence[Mapping[str, Any]]) -> Rows:
    """Return all but the first of these as rows. That one gives an empty table its columns."""
    columns = {name: np.array([each[name] for each in values])[1:] for name in values[0]}
    return from_columns(columns | {"time": columns["time"].astype("datetime64[ns]")})


def _fields(thing: object, *names: str) -> dict[str, Any]:
    return {name: getattr(thing, name) for name in names}


def _event(event: Event) -> dict[str, Any]:
    origin, size = event.origin, event.magnitude or Magnitude(UNDEFINED, "", sites=0)
    named = [each for each in as_detected(event).associations if each.phase != CODA]
    return {
        **_fields(origin, "time", "latitude", "longitude", "depth", "distance", "backazimuth"),
        "magnitude": size.value,
        "magnitude_type": size.type,
        "phases": " ".join(dict.fromkeys(each.phase for each in named)),
        **_fields(origin, "error_km", "depth_min", "depth_max"),
        "default_depth": int(origin.has_default_depth),
        "snr": event.picks[named[0].pick_id].snr if named else UNDEFINED,
        "semblance": UNDEFINED,
        "event": event.id,
        **_fields(origin, *_ELLIPSE),
        "sites": len({event.picks[each.pick_id].site for each in named}),
        "picks": len(named),
        "magnitude_scatter": size.scatter,
        "magnitude_sites": size.sites,
        "ground_km": origin.ground_km,
    }


def _pick(pick: Pick, reading: Reading) -> dict[str, Any]:
    site = reading.site
    return {
        **_fields(pick, "time", "backazimuth", "slowness"),
        "velocity": 1 / pick.slowness if pick.slowness else UNDEFINED,
        **_fields(pick, *_MEASURED),
        ID: pick.id,
        GRADE: pick.grade or WRITTEN_UNGRADED,
        "given_phase": pick.phase,
        "site": site.code,
        **{f"site_{name}": value for name, value in _fields(site, *_SITE).items()},
        "site_is_acoustic": int(site.is_acoustic),
        "site_slowness_bias": site.slowness_bias,
        "source": reading.source,
        "source_id": reading.pick.id,
        "noise_chance": pick.noise_chance,
        **_fields(pick, *LOCAL_AMPLITUDE_COLUMNS),
    }


def _association(pick: Pick, association: Association, reason: str) -> dict[str, Any]:
    return {
        "time": pick.time,
        "event": association.event_id,
        **_fields(association, "phase", *RESIDUALS),
        **_fields(pick, "backazimuth", "slowness", "snr"),
        "semblance": UNDEFINED,
        ID: pick.id,
        "site": pick.site.code if pick.site else "",
        **_fields(association, "distance", "azimuth", *WEIGHTS),
        "reason": reason,
    }

"""The tables of `events`, and their rows."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from streamproc.catalog.arrivals import CODA
from streamproc.catalog.grades import GRADE, GRADE_TYPE, GRADES
from streamproc.catalog.ids import ID, ID_TYPE, event_id
from streamproc.catalog.model import AMPLITUDE_TYPES, MAGNITUDE_TYPES
from streamproc.engine.data import Rows, Table, zero_to_one
from streamproc.location import phases
from streamproc.location.associator import EventEstimate
from streamproc.location.held_picks import FIT_FIELDS, NO_EVENT, RESIDUALS, WEIGHTS
from streamproc.location.reasons import WORDS
from streamproc.location.tuning import TUNING

_APPENDED = ("ellipse_major_km", "ellipse_minor_km", "ellipse_azimuth", "origin_error", "ground_km")
_PLACE = ("latitude", "longitude", "depth", "distance", "backazimuth")
_RANGES = ("error_km", "depth_min", "depth_max")
_PICK_ERRORS = ("backazimuth_error", "slowness_error")
_EVENT_COLUMNS: dict[str, DTypeLike] = {
    **dict.fromkeys((*_PLACE, "magnitude"), float),
    "magnitude_type": "U8",
    "phases": "U96",
    **dict.fromkeys(_RANGES, float),
    "default_depth": int,
    "snr": float,
    "semblance": float,
    "event": "U20",
    "magnitude_sites": int,
    **dict.fromkeys(_APPENDED, float),
}
_ASSOCIATION_COLUMNS: dict[str, DTypeLike] = {
    "event": "U20",
    "phase": "U6",
    **dict.fromkeys((*RESIDUALS, "backazimuth", "slowness", "snr", "semblance"), float),
    ID: ID_TYPE,
}
_AMPLITUDE_COLUMNS: dict[str, DTypeLike] = {"amplitude_nm": float, "amplitude_period": float, "amplitude_type": "U8"}


class _PhaseLists(tuple[str, ...]):
    """The values of a column that holds any of these names, with spaces between them."""

    def __contains__(self, value: object) -> bool:
        return set(str(value).split(" ")) <= set(self)


_LOCATING_PHASES = dict.fromkeys(
    each.name for each in phases.FAR_PHASES + phases.CRUSTAL_PHASES + phases.SUBCRUSTAL_PHASES
)
_ASSOCIATION_CHOICES = {
    "phase": (*_LOCATING_PHASES, *dict.fromkeys(each.name for each in phases.LATE_CORE_PHASES), CODA),
    "amplitude_type": AMPLITUDE_TYPES,
}
_EVENT_CHOICES = {"magnitude_type": tuple(MAGNITUDE_TYPES.values()), "phases": _PhaseLists(_LOCATING_PHASES)}
_EVENT_RANGES = zero_to_one("default_depth", "semblance") | {
    "latitude": (-90, 90),
    "longitude": (-180, 180),
    "distance": (0, 180),
    "depth": (0, TUNING.deepest_km),
}

ARRIVALS = Table(
    _ASSOCIATION_COLUMNS | _AMPLITUDE_COLUMNS | {"reason": "U48"} | dict.fromkeys(WEIGHTS, float),
    choices=_ASSOCIATION_CHOICES | {"reason": tuple(filter(None, WORDS.values()))},
    ranges=zero_to_one("semblance"),
    kind="associations",
)
PROVISIONAL = Table(
    {"status": "U11", "origin": "datetime64[ns]", **_EVENT_COLUMNS},
    choices={"status": ("provisional", "final", "withdrawn"), **_EVENT_CHOICES},
    ranges=_EVENT_RANGES,
    kind="revisions",
)
PICKS = Table(
    {"onset": "datetime64[ns]", **_ASSOCIATION_COLUMNS, "time_error": float, GRADE: GRADE_TYPE, **_AMPLITUDE_COLUMNS}
    | dict.fromkeys((*_PICK_ERRORS, *WEIGHTS), float),
    choices=_ASSOCIATION_CHOICES | {GRADE: GRADES},
    ranges=zero_to_one("semblance"),
    kind="event_picks",
)
"""An event's named picks at its origin time, for QuakeML."""
PICK_IDS = np.dtype([("key", np.int64), (ID, ID_TYPE)])
"""The id of each pick that the associator holds. It is kept apart, as those are copied often."""


def events_table(quakeml: bool) -> Table:
    return Table(
        _EVENT_COLUMNS,
        ("csv", "quakeml") if quakeml else ("csv",),
        choices=_EVENT_CHOICES,
        ranges=_EVENT_RANGES,
        kind="events",
    )


def event_name(key: int) -> str:
    """Return the id of the event whose first pick has this key, or nothing for NO_EVENT."""
    return "" if key == NO_EVENT else event_id(int(key))


def event_values(estimate: EventEstimate, magnitude: tuple[float, str]) -> dict[str, Any]:
    """Return an estimate's columns of `events` and `events.provisional`. A withdrawn one has only its id."""
    first = estimate.picks[0]
    values = dict.fromkeys(_EVENT_COLUMNS, np.nan) | {"event": event_name(first["key"])}
    if (found := estimate.hypocentre) is None or (origin := estimate.origin) is None:
        return values | {
            "magnitude_type": "",
            "phases": "",
            "default_depth": 0,
            "magnitude_sites": 0,
            "origin": np.datetime64("NaT"),
        }
    return values | {
        **{name: getattr(origin, name) for name in (*_PLACE, *_RANGES, *_APPENDED)},
        "origin": np.datetime64(origin.time, "ns"),
        "magnitude": magnitude[0],
        "magnitude_type": magnitude[1],
        "magnitude_sites": int(np.isfinite(magnitude[0])),
        "phases": " ".join(found.phases),
        "default_depth": origin.has_default_depth,
        "snr": first["snr"],
        "semblance": first["semblance"],
    }


def association_values(picks: Rows, pick_ids: Rows) -> dict[str, Any]:
    """Return these picks' associations. Directions are as measured, and residuals are of the corrected ones."""
    associations = picks["final"]
    return {name: associations[name] for name in ("phase", *FIT_FIELDS)} | {
        "event": [event_name(key) for key in associations["event"].tolist()],
        ID: pick_ids[ID][np.searchsorted(pick_ids["key"], picks["key"])],
        "onset": picks["time"].astype("datetime64[ns]"),
        "backazimuth": picks["measured_backazimuth"],
        "slowness": picks["measured_slowness"],
        "snr": picks["snr"],
        "semblance": picks["semblance"],
        **{name: picks[name] for name in ("time_error", *_PICK_ERRORS)},
        GRADE: picks[GRADE],
        "reason": [WORDS[reason] for reason in picks["reason"].tolist()],
    }

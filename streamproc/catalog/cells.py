"""Picks, associations and events as the cells of a table's row, by column, and rows made of such cells."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from streamproc.catalog.arrivals import CODA, as_detected
from streamproc.catalog.grades import GRADE, WRITTEN_UNGRADED
from streamproc.catalog.ids import ID
from streamproc.catalog.kinds import AMPLITUDE_COLUMNS
from streamproc.catalog.model import UNDEFINED, Association, Event, Magnitude, Pick, Site
from streamproc.catalog.rows import Rows, from_columns

_ELLIPSE = ("ellipse_major_km", "ellipse_minor_km", "ellipse_azimuth", "origin_error", "azimuthal_gap")
_MEASURED = ("snr", "time_error", "backazimuth_error", "slowness_error", "amplitude", "period", *AMPLITUDE_COLUMNS)
_SITE = ("latitude", "longitude", "elevation_m", "network")
_FITTED = ("time", "backazimuth", "slowness")


def fields_of(thing: object, *names: str) -> dict[str, Any]:
    return {name: getattr(thing, name) for name in names}


def event_cells(event: Event) -> dict[str, Any]:
    origin, size = event.origin, event.magnitude or Magnitude(UNDEFINED, "", sites=0)
    named = [each for each in as_detected(event).associations if each.phase != CODA]
    return {
        **fields_of(origin, "time", "latitude", "longitude", "depth", "distance", "backazimuth"),
        "magnitude": size.value,
        "magnitude_type": size.type,
        "phases": " ".join(dict.fromkeys(each.phase for each in named)),
        **fields_of(origin, "error_km", "depth_min", "depth_max"),
        "default_depth": int(origin.has_default_depth),
        "snr": event.picks[named[0].pick_id].snr if named else UNDEFINED,
        "semblance": UNDEFINED,
        "event": event.id,
        **fields_of(origin, *_ELLIPSE),
        "sites": len({event.picks[each.pick_id].site for each in named}),
        "picks": len(named),
        "magnitude_scatter": size.scatter,
        "magnitude_sites": size.sites,
        "ground_km": origin.ground_km,
    }


def pick_cells(pick: Pick, site: Site) -> dict[str, Any]:
    return {
        **fields_of(pick, "time", "backazimuth", "slowness"),
        "velocity": 1 / pick.slowness if pick.slowness else UNDEFINED,
        **fields_of(pick, *_MEASURED),
        ID: pick.id,
        GRADE: pick.grade or WRITTEN_UNGRADED,
        "given_phase": pick.phase,
        "site": site.code,
        **{f"site_{name}": value for name, value in fields_of(site, *_SITE).items()},
        "site_is_acoustic": int(site.is_acoustic),
        "site_slowness_bias": site.slowness_bias,
    }


def association_cells(pick: Pick, association: Association, reason: str) -> dict[str, Any]:
    return {
        "time": pick.time,
        "event": association.event_id,
        **fields_of(association, "phase", *(f"{name}_residual" for name in _FITTED)),
        **fields_of(pick, "backazimuth", "slowness", "snr"),
        "semblance": UNDEFINED,
        ID: pick.id,
        "site": pick.site.code if pick.site else "",
        **fields_of(association, "distance", "azimuth", *(f"{name}_weight" for name in _FITTED)),
        "reason": reason,
    }


def cells_of(row: np.void) -> dict[str, Any]:
    """Return a row's cells, with its time in nanoseconds."""
    return dict(zip(row.dtype.names or (), row.item(), strict=True))


def rows_of(cells: Sequence[Mapping[str, Any]], columns: Iterable[str]) -> Rows:
    """Return rows with these columns, as if read from CSV. A cell that is missing is undefined."""

    def column(name: str) -> np.ndarray:
        values = [each.get(name, UNDEFINED) for each in cells]
        if name == "time":
            return np.array(values, np.int64).astype("datetime64[ns]")
        if any(isinstance(each, str) for each in values):
            return np.array(
                [each if isinstance(each, str) else "" if np.isnan(each) else f"{each:.15g}" for each in values]
            )
        return np.array(values, float)

    return from_columns({name: column(name) for name in dict.fromkeys(["time", *columns])})

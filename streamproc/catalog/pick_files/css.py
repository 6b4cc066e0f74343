"""The `arrival` table of CSS 3.0, with the `assoc`, `origin`, `event` and `site` tables beside it."""

import math
import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple

from streamproc.catalog.grades import SEARCHED, SEARCHED_REMARK, UNGRADED
from streamproc.catalog.model import UNDEFINED, Pick, Site
from streamproc.catalog.pick_files.phase_names import amplitude_type, standard_phase
from streamproc.catalog.pick_files.reading import Reading, bearing_of, per_km, positive, tell_of_faults
from streamproc.metadata.station_files import MAX_BYTES
from streamproc.metadata.tables import cells
from streamproc.text import decode, read_bytes

_ARRIVAL = (
    *("sta", "time", "arid", "jdate", "stassid", "chanid", "chan", "iphase", "stype", "deltim", "azimuth", "delaz"),
    *("slow", "delslo", "ema", "rect", "amp", "per", "logat", "clip", "fm", "snr"),
)
"""Its first fields. None is ever blank, so they are split at spaces, which also reads the wider KB Core."""
_ROW = re.compile(r"\s*\S+\s+-?\d+\.\d+\s+-?\d+\s+(-1|\d{7})\s+-?\d+\s+-?\d+\s+\S+\s+\S+\s+\S+\s+-?\d")
_COMMID = 24  # Its place among the fields.
_NULL_TIME = -9_999_999_999


class _Assoc(NamedTuple):
    orid: str
    phase: str


def is_arrival_table(text: str) -> bool:
    first = next((line for line in text[:4096].split("\n") if line.strip() and not line.startswith("#")), "")
    return bool(_ROW.match(first))


def beside(arrival: Path, table: str) -> Path:
    """Return where another table of the same database would be: db.site for db.arrival, and site for arrival."""
    name = arrival.name.removesuffix(".gz")
    return (
        arrival.with_name(table.join(name.rsplit("arrival", 1)))
        if "arrival" in name
        else arrival.with_suffix(f".{table}")
    )


def read_arrivals(text: str, path: Path) -> list[Reading]:
    assocs, readings, faults = _assocs(path), [], []
    searched = {row[0] for row in _rows(path, "remark", 3) if " ".join(row[2:]).startswith(SEARCHED_REMARK)}
    for number, line in enumerate(text.split("\n"), 1):
        if line.strip() and not line.startswith("#"):
            try:
                readings.append(_reading(line, assocs, searched, str(path)))
            except ValueError as error:
                faults.append(f"line {number}: {error}")
    tell_of_faults(path, faults)
    return readings


def _reading(line: str, assocs: dict[str, _Assoc], searched: set[str], source: str) -> Reading:
    """Return a row's pick. `searched` has the comments that mark a pick of the second search."""
    if len(row := dict(zip(_ARRIVAL, line.split(), strict=False))) < len(_ARRIVAL):
        raise ValueError("it is not a whole row of an arrival table")

    def number(field: str) -> float:
        return cells.number(field, row[field])

    if not _NULL_TIME < number("time") < -_NULL_TIME / 2:
        raise ValueError("it has no time")
    assoc = assocs.get(row["arid"], _Assoc("", ""))
    phase, amplitude = standard_phase(assoc.phase) or standard_phase(row["iphase"]), positive(number("amp"))
    has_amplitude = math.isfinite(amplitude)
    pick = Pick(
        id=row["arid"],
        time=round(number("time") * 1e6) * 1000,
        phase=phase,
        time_error=positive(number("deltim")),
        backazimuth=bearing_of(number("azimuth")),
        backazimuth_error=positive(number("delaz")),
        slowness=per_km(number("slow")),
        slowness_error=per_km(number("delslo")),
        snr=positive(number("snr")),
        grade=SEARCHED if searched.intersection(line.split()[_COMMID:][:1]) else UNGRADED,
        amplitude_nm=amplitude,
        amplitude_period=positive(number("per")) if has_amplitude else UNDEFINED,
        amplitude_type=amplitude_type(phase) if has_amplitude else "",
    )
    return Reading(pick, Site(row["sta"]), source, assoc.orid, channel=row["chan"])


def _rows(arrival: Path, table: str, least: int) -> list[list[str]]:
    """Return the rows of a table beside the arrivals that have at least so many fields."""
    if (path := beside(arrival, table)) == arrival or not path.is_file():
        return []
    lines = decode(read_bytes(path, MAX_BYTES), path).split("\n")
    return [fields for fields in map(str.split, lines) if len(fields) >= least]


def _assocs(arrival: Path) -> dict[str, _Assoc]:
    """Return each arrival's origin and phase, by its arid.

    An event may have several origins. The one that `event` prefers counts, else the last in `origin`. With neither
    table, an arrival goes to the origin that has most.
    """
    rows = [(arid, _Assoc(orid, phase)) for arid, orid, _, phase, *_ in _rows(arrival, "assoc", 4)]
    events = {
        orid: evid if evid != "-1" else f"of {orid}" for _, _, _, _, orid, evid, *_ in _rows(arrival, "origin", 6)
    }
    preferred = {evid: orid for orid, evid in events.items()}
    for evid, _, *rest in _rows(arrival, "event", 3):  # The name before `prefor` may have spaces.
        if prefor := next((word for word in rest if events.get(word) == evid), None):
            preferred[evid] = prefor
    kept, sizes = set(preferred.values()), Counter(assoc.orid for _, assoc in rows)
    return dict(sorted((row for row in rows if not kept or row[1].orid in kept), key=lambda row: sizes[row[1].orid]))

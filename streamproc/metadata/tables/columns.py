"""What a table's headers mean."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from streamproc.errors import UserError, listing, log, suggestion

# Headers are compared in lower case, with only their letters and digits. Those after the bar may also
# mean something else, and give way to any before them.
_HEADERS = {
    "id": "id seedid channelid traceid nslc |",
    "station": "station sta stationcode stacode kstnm stn | code stationid stationname staname name stat site "
    "sitecode element sensor sensorid receiver node",
    "network": "network net networkcode netcode knetwk | netw ntwk",
    "location": "location loc locationcode loccode locid locationid khole |",
    "channel": "channel cha chan channelcode | chn chancode kcmpnm component comp cmp",
    "latitude": "latitude lat stla |",
    "longitude": "longitude lon long lng stlo |",
    "x_km": "| x east easting eastings deast dx e",
    "y_km": "| y north northing northings dnorth dy n",
    "elevation_m": "elevation elev stel | ele elv altitude alt height z up",
    "depth_m": "depth stdp | localdepth edepth burial",
    "gain": "gain sensitivity scale |",
    "units": "units scaleunits | inputunits",
    "azimuth": "azimuth | az azi cmpaz",
    "dip": "dip |",
    "rate": "samplerate rate | samplingrate sps",
    "start": "starttime start | startdate ondate",
    "end": "endtime end | enddate offdate",
}
_MEANINGS = {
    header: (name, rank if header not in sure.split() else -1)
    for name, headers in _HEADERS.items()
    for sure, loose in [headers.split("|")]
    for rank, header in enumerate([*sure.split(), *loose.split()])
}
_METRES = {"km": 1000.0, "m": 1.0, "masl": 1.0, "ft": 0.3048, "feet": 0.3048} | dict.fromkeys(
    ("metres", "meters", "metre", "meter"), 1.0
)
_LENGTHS = ("x_km", "y_km", "elevation_m", "depth_m")
_ANGLE_PARTS = {"min": "minutes", "minutes": "minutes", "sec": "seconds", "seconds": "seconds"} | dict.fromkeys(
    ("hem", "hemisphere", "ns", "ew", "dir"), "side"
)
_FILLERS = r"deg|degs|degrees?|decimal|dec|dd|dms|wgs|84|wgs84|utm|gps|asl|amsl|in|hz|utc|local|offset|coord(inate)?"
_ONLY_FDSN = {"sensordescription", "scalefreq", "scalefrequency"}


class Column(NamedTuple):
    """One column of a station table: what it gives, and in which unit."""

    name: str
    """A field of Station, a code, or a part of an angle such as `latitude minutes`."""
    header: str
    rank: int = -1
    """Of two columns with one name, the lower is used. It is negative for a header that can mean nothing else."""
    metres: float | None = None
    """The unit of a length, if the header gives it."""
    is_negated: bool = False
    """Degrees south or west."""


def _plain(header: str) -> str:
    return re.sub(r"[^a-z0-9]", "", header.lower())


def meaning(header: str) -> Column | None:
    """Return the column that a header stands for, or None.

    A known word, and then perhaps a unit: `Lat`, `x_km`, `Elevation (ft)`, `Lon °W`.
    """
    if (plain := _plain(header)) in _MEANINGS:
        name, rank = _MEANINGS[plain]
        return Column(name, header, -2 if rank < 0 else rank)
    words = [word for word in re.findall("[a-z0-9]+", header.lower()) if not re.fullmatch(_FILLERS, word)]
    if len(words) > 1 and words[0] in ("station", "sta", "site"):
        words = words[1:]
    if len(words) == 1 and words[0] not in _MEANINGS and (glued := re.fullmatch("(.+?)(km|m|deg|min|sec)", words[0])):
        words = [glued[1], *{glued[2]} - {"deg"}]
    if not words or words[0] not in _MEANINGS or len(words) > 2:
        return None
    (name, rank), last = _MEANINGS[words[0]], "".join(words[1:])
    if name in _LENGTHS and last in _METRES:
        usual = _METRES["km" if name.endswith("km") else "m"]
        is_sure = _METRES[last] == usual and (rank < 0 or name.endswith("km"))
        return Column(name, header, -1 if is_sure else max(rank, 0), _METRES[last])
    if name in ("latitude", "longitude") and last in _ANGLE_PARTS:
        return Column(f"{name} {_ANGLE_PARTS[last]}", header)
    sides = {"latitude": ("n", "north", "s", "south"), "longitude": ("e", "east", "w", "west")}.get(name, ())
    return Column(name, header, rank, is_negated=last in sides[2:]) if last in ("", *sides) else None


def is_header(cells: Sequence[str]) -> bool:
    found = {column.name for cell in cells if (column := meaning(cell))}
    return bool(found & {"id", "station"}) and ({"latitude", "longitude"} <= found or {"x_km", "y_km"} <= found)


def is_fdsn_text(headers: Sequence[str], delimiter: str) -> bool:
    """Return whether a table is in the FDSN text format, for stations or channels; or a copy that kept its headers."""
    plain = set(map(_plain, headers))
    needed = {"network", "station", "location", "channel", "elevation", "depth"}
    is_of_channels = needed <= plain and (delimiter == "|" or bool(plain & _ONLY_FDSN))
    return is_of_channels or (delimiter == "|" and "sitename" in plain and "depth" not in plain)


def read_header(headers: Sequence[str], path: Path) -> list[Column | None]:
    """Return the column that each header stands for, or None for one that is not used."""
    found = list(map(meaning, headers))
    names = {column.name for column in found if column}
    spare = {"x_km", "y_km"} if {"latitude", "longitude"} <= names else set()
    columns: list[Column | None] = []
    for header, column in zip(headers, found, strict=True):
        if column is None:
            if header and _plain(header) not in {*_ONLY_FDSN, "sitename"}:
                log.warning(f"{path}: the column '{header}' is not used. {suggestion(header, _HEADERS)}")
            columns.append(None)
            continue
        rivals = [other for other in found if other and other.name == column.name]
        best = [other for other in rivals if other.rank == min(each.rank for each in rivals)]
        if len(best) > 1:
            same = listing(other.header for other in best)
            raise UserError(f"{path}: the columns {same} all give the {column.name}. Keep one.")
        is_spare = column.name in spare and column.metres != _METRES["km"]
        is_spare |= column.name == "station" and column.rank >= 0 and "id" in names
        columns.append(column if column is best[0] and not is_spare else None)
    return columns

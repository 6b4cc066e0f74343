"""What a station table's headers mean."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from streamproc.metadata.tables.headers import (
    METRES,
    Column,
    angle_column,
    best_columns,
    likely_slips,
    names_of,
    tell_of_slips,
)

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
    "distance_m": "distancem |",
    "zone": "utmzone zone | gridzone zonenumber epsg",
    "band": "| zoneletter utmband latband hemisphere",
}
_MEANINGS = {
    header: (name, rank if header not in sure.split() else -1)
    for name, headers in _HEADERS.items()
    for sure, loose in [headers.split("|")]
    for rank, header in enumerate([*sure.split(), *loose.split()])
}
_LENGTHS = ("x_km", "y_km", "elevation_m", "depth_m")
_FILLERS = r"deg|degs|degrees?|decimal|dec|dd|dms|wgs|84|wgs84|utm|gps|asl|amsl|in|hz|utc|local|offset|coord(inate)?"
_ONLY_FDSN = {"sensordescription", "scalefreq", "scalefrequency"}
_WANTED = ("network", "location", "channel", "elevation_m", "depth_m", "gain", "units", "azimuth", "dip")
"""With the epochs, the optional columns whose loss changes a result."""
_INSTEAD = {
    "dip": "polarity reversed inclination cmpinc vang",
    "azimuth": "orientation heading bearing hang",
    "gain": "calib calibration",
}
"""Headers that are not read, since their signs or units vary, by the column that can say the same."""


def _plain(header: str) -> str:
    return re.sub(r"[^a-z0-9]", "", header.lower())


def meaning(header: str) -> Column | None:
    """Return the column that a header stands for, or None.

    A known word, and then perhaps a unit: `Lat`, `x_km`, `Elevation (ft)`, `Lon °W`. The name is a field of Station or
    a code, and the rank is negative for a header that can mean nothing else.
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
    if name in _LENGTHS and last in METRES:
        usual = METRES["km" if name.endswith("km") else "m"]
        is_sure = METRES[last] == usual and (rank < 0 or name.endswith("km"))
        return Column(name, header, -1 if is_sure else max(rank, 0), METRES[last])
    if name in ("latitude", "longitude"):
        return angle_column(Column(name, header, rank), last)
    return None if last else Column(name, header, rank)


def is_header(cells: Sequence[str]) -> bool:
    found = names_of(list(map(meaning, cells)))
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
    names = names_of(found)
    unknown = [header for header, column in zip(headers, found, strict=True) if not column]
    tell_of_slips(_slips(unknown, names), path)
    spare = {"x_km", "y_km"} if {"latitude", "longitude"} <= names else set()

    def is_spare(column: Column) -> bool:
        is_name = column.name == "station" and column.rank >= 0 and "id" in names
        return is_name or (column.name in spare and column.scale != METRES["km"])

    return [None if each and is_spare(each) else each for each in best_columns(found, path, ("zone", "band"))]


def _slips(unknown: Sequence[str], names: set[str]) -> Iterator[str]:
    """Yield a sentence on each unknown header that may matter. Any other is a remark, and is passed over."""
    missing = {name: _HEADERS[name].replace("|", "") for name in (*_WANTED, "start", "end") if name not in names}
    for header in unknown:
        if slips := list(likely_slips([header], missing)):
            yield slips[0]
        elif name := next((name for name, others in _INSTEAD.items() if _plain(header) in others.split()), None):
            if name in missing or _plain(header) in ("polarity", "reversed"):
                yield f"the column '{header}' is not used. A column '{name}', with its values as in SEED, would be."
        elif "elevation_m" in missing and re.search(r"[\W_](k?m|ft)\W*$", header.lower()):
            yield f"the column '{header}' is not used. If it is the surface's height, call it 'elevation_m'."

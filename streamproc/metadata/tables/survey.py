"""A fibre's survey: a table of places along it, by distance or by channel number."""

import re
from collections.abc import Iterator, Sequence
from itertools import compress
from pathlib import Path
from typing import Any

from streamproc.assumptions import Finding, assume
from streamproc.errors import UserError
from streamproc.metadata.fibres import SurveyPoint
from streamproc.metadata.placeholders import is_null_height
from streamproc.metadata.station import Station
from streamproc.metadata.tables import columns
from streamproc.metadata.tables.headers import (
    METRES,
    Column,
    Vocabulary,
    best_columns,
    likely_slips,
    names_of,
    tell_of_slips,
)
from streamproc.metadata.tables.records import Record, numeric_records, refusing
from streamproc.metadata.tables.rows import in_true_directions, value_of, with_planar_unit
from streamproc.metadata.tables.text import Table, find_header, split_table

_ALONG = Vocabulary(
    {
        "distance_m": "distance dist chainage kp md measureddepth",
        "number": "channel channelnumber channelno channelindex chan ch locus",
    },
    {"distance_m": METRES},
)
_OF_THE_FIBRE = re.compile(r"(?i)fib(re|er)|optical|cable|along")
_OF_THE_ROUTE = re.compile(r"(?i)\W*(chainage|kp|md|measured)")
_TRADE_HEIGHTS = Vocabulary(
    {"depth_m": "tvd trueverticaldepth verticaldepth waterdepth", "elevation_m": "rl reducedlevel"},
    {"depth_m": METRES, "elevation_m": METRES},
)
"""As drillers, cable ships and land surveyors call them. They give way to a station table's words."""
_LAST_RANK = 100
_OF_HEIGHTS = re.compile(r"(?i)depth|tvd|elev|height|level|bathy")
_OF_DEVIATION = re.compile(r"(?i)\W*(inc|deviation|dev\b)")
_FAILED_FORMULA = re.compile(r"(?m)^(#(DIV/0!|N/A|NAME\?|NULL!|NUM!|REF!|VALUE!)).*\d")
"""At the start of a row it would pass for a comment, and a corner of the route would be lost."""
_PAIRS = (("latitude", "longitude"), ("x_km", "y_km"))
_HEIGHTS = ("elevation_m", "depth_m")
_MOST_METRES = 500_000  # Of a fibre: so 1.250 km is never 1,250.
_MOST_ABOVE_GROUND_M = 10  # A fibre may begin on a wellhead or in a hut.
_FAR_FROM_ZERO = {"latitude": 1, "x_km": 100}
"""Degrees or km. If the other points lie further from the origin, a point at 0, 0 is a placeholder."""


def _meaning(header: str) -> Column | None:
    if along := _ALONG.meaning(_OF_THE_FIBRE.sub(" ", header)):
        is_in_km = header.strip().lower() == "kp"  # A kilometre point.
        return along._replace(header=header, scale=METRES["km"] if is_in_km else along.scale)
    if height := _TRADE_HEIGHTS.meaning(header):
        return height._replace(rank=_LAST_RANK + height.rank)
    return columns.meaning(header)


def _is_header(cells: Sequence[str]) -> bool:
    names = names_of(list(map(_meaning, cells)))
    is_placed = any(names.issuperset(pair) for pair in _PAIRS) or not names.isdisjoint(_HEIGHTS)
    has_ids = not names.isdisjoint(("id", "station"))
    is_along = "distance_m" in names or (not has_ids and "number" in names)
    return is_placed and is_along and not columns.is_header(cells)


def is_survey_or_stations(cells: Sequence[str]) -> bool:
    return columns.is_header(cells) or _is_header(cells)


def parse_survey(text: str, path: Path) -> list[Station] | None:
    """Return the points of a survey, or None if the text is none. A row with no position is passed over."""
    header = find_header(text, is_survey_or_stations)
    if not (header and _is_header(header.cells)):
        return None
    if error := _FAILED_FORMULA.search(text):
        line = text.count("\n", 0, error.start()) + 1
        raise UserError(f"{path}, line {line}: {error[1]} is a spreadsheet's error. Mend the cell or remove the row.")
    table = split_table(text, header, _meaning)
    points, zones = _points(table, path)
    for (first, second), far in zip(_PAIRS, _FAR_FROM_ZERO.values(), strict=True):
        sizes = [max(abs(getattr(each, first) or 0), abs(getattr(each, second) or 0)) for each in points]
        if min(filter(None, sizes), default=0) > far:
            points, zones = list(compress(points, sizes)), list(compress(zones, sizes))
    if len(points) < 2:
        raise UserError(f"{path} has {len(points)} rows with a position, and a fibre's survey needs two or more.")
    depths = [each.depth_m for each in points if each.depth_m is not None]
    if min(depths, default=0) < -_MOST_ABOVE_GROUND_M and max(depths) <= 0:
        message = "the depths are negative, which is taken as above the ground. If they are below it, drop the signs."
        assume(Finding(f"{path}: {message}", "doubtful"))
    return in_true_directions(points, zones, path)


def _points(table: Table, path: Path) -> tuple[list[Station], list[str]]:
    """Return the rows that have a position, and the UTM zone of each."""
    found = best_columns(list(map(_meaning, table.headers)), path, ("zone", "band"))
    names = names_of(found)
    pair = next((pair for pair in _PAIRS if names.issuperset(pair)), ())
    if not pair and (lone := next((c for c in found if c and any(c.name in each for each in _PAIRS)), None)):
        raise UserError(
            f"{path}: the column {lone.header} lacks its pair. Give latitude and longitude, or x_m and y_m."
        )
    tell_of_slips(_slips([header for header in table.headers if not _meaning(header)], names, bool(pair)), path)
    found = list(with_planar_unit(found, table, path)) if "x_km" in pair else found
    if distance := next((each for each in found if each and each.name == "distance_m"), None):
        _tell_of_distances(distance, path)
    points, zones = list[Station](), []
    for record in numeric_records(table, found, path):
        with refusing(record, path):
            if point := _point(record, pair, f"{path}, line {record.row.line}"):
                points.append(point)
                zones.append(f"{record.get('zone', '')} {record.get('band', '')}".strip())
    return points, zones


def _slips(unknown: Sequence[str], names: set[str], is_on_the_map: bool) -> Iterator[str]:
    """Yield a sentence on each unknown header that may place the fibre. Any other is a remark, and is passed over."""
    missing = {name: name.removesuffix("_m") for name in (*_HEIGHTS, *_PAIRS[0]) if name not in names}
    for header in unknown:
        if slips := list(likely_slips([header], missing)):
            yield slips[0]
        elif names.isdisjoint(_HEIGHTS) and _OF_HEIGHTS.search(header):
            yield f"the column '{header}' is not used, so the fibre is level. Call it 'elevation_m' or 'depth_m'."
        elif not is_on_the_map and _OF_DEVIATION.match(header):
            yield f"the column '{header}' is not used, so the well is vertical. Give its offsets as x_m and y_m."


def _tell_of_distances(column: Column, path: Path) -> None:
    if not column.scale:
        assume(
            f"{path}: {column.header} is taken as metres along the fibre. If not, name it distance_km or distance_ft."
        )
    if _OF_THE_ROUTE.match(column.header):
        assume(
            f"{path}: {column.header} is taken as the distance that the recordings give. If they count a lead-in or "
            "spare fibre too, every channel is misplaced by that: add it, and name the column distance_m."
        )


def _point(record: Record, pair: Sequence[str], row: str) -> SurveyPoint | None:
    place: dict[str, Any] = {name: value_of(name, record) for name in (*pair, *_HEIGHTS) if name in record}
    place = {name: value for name, value in place.items() if not (name == "elevation_m" and is_null_height(value))}
    if not place or (pair and place.keys().isdisjoint(pair)):
        return None
    along = {name: record.number(name, _MOST_METRES) for name in _ALONG.spellings if name in record}
    if lacking := [name for name in (*pair, *_ALONG.spellings) if name in record.columns and name not in record]:
        raise ValueError(f"it has no {record.columns[lacking[0]].header}")
    known: dict[str, Any] = place | along if pair else place | along | {"x_km": 0.0, "y_km": 0.0}
    return SurveyPoint("", **known, is_from_table=True, row=row)

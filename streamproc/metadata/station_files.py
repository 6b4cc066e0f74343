"""Reading station lists: telling each file's format, and joining several."""

import os
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from streamproc.archives import Unpacked, is_packed
from streamproc.errors import UserError, listing, log
from streamproc.metadata.inventory import inventory_format, inventory_stations, parse_inventory
from streamproc.metadata.matching import Listed, adopt_near_ids
from streamproc.metadata.station import Station, listed_id
from streamproc.metadata.tables.css import is_site_table, parse_site_table
from streamproc.metadata.tables.rows import parse_station_table
from streamproc.metadata.tables.spreadsheet import parse_workbook
from streamproc.paths import expand
from streamproc.text import NotTextError, decode, read_bytes

__all__ = ["inventory_stations", "read_station_file", "read_stations"]

MAX_BYTES = 256 << 20
_MOST_EXPLAINED = 10  # Of a folder's faulty files. The rest are only named.

PathLike = str | os.PathLike[str]


def read_stations(paths: PathLike | Sequence[PathLike]) -> list[Station]:
    """The entries of some files, folders or patterns. In a folder or a pattern, other files are passed over."""
    stations: list[Station] = []
    for pattern in map(Path, [paths] if isinstance(paths, str | os.PathLike) else paths):
        is_many = not pattern.is_file() and (pattern.is_dir() or re.search(r"[*?[]", str(pattern)))
        stations += _read_each({path: path for path in (expand(pattern) if is_many else [pattern])}, pattern)
    return _joined(stations)


def _read_each(files: Mapping[Path, Path], whole: Path, unpacks: bool = True) -> list[Station]:
    stations, refusals = [], dict[Path, UserError]()
    for name in files:
        if name.suffix == ".sitechan" and name.with_suffix(".site") in files:
            continue
        try:
            found = read_station_file(name, files, unpacks)
            if not found:
                raise UserError(f"{name} lists no stations.")
            stations += found
        except UserError as error:
            refusals[name] = error
    # Recordings often lie beside the lists, and must not hide a list that is damaged.
    not_text = [name for name, error in refusals.items() if isinstance(error, NotTextError)]
    faulty = [name for name, error in refusals.items() if not isinstance(error, NotTextError)]
    if refusals and not stations:
        raise refusals[(faulty or not_text)[0]]
    for name in faulty[:_MOST_EXPLAINED]:
        log.warning(f"Skipping a station list: {refusals[name]}")
    for names, why in ((faulty[_MOST_EXPLAINED:], "cannot be read either"), (not_text, "are not text")):
        if names:
            log.warning(f"Skipping the files of {whole} that {why}: {listing((each.name for each in names), 3)}.")
    return stations


def read_station_file(name: Path, files: Mapping[Path, Path], unpacks: bool = False) -> list[Station]:
    """Return the entries of one of `files`, which are given as where each lies by its name."""
    content = read_bytes(files[name], MAX_BYTES)
    if is_packed(content) and (unpacks or name.suffix == ".xlsx"):
        unpacked = Unpacked(files[name], name)  # A workbook too is held to the limits first.
        if name / "xl/workbook.xml" in unpacked.files:
            return parse_workbook(content, name)
        if name / "content.xml" not in unpacked.files:
            return _read_each(unpacked.files, name, unpacks=False)
    if content.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        raise UserError(f"{name} is a kind of spreadsheet or archive that is not read. Save it as .xlsx or CSV.")
    if re.match(rb"\d{6}V[ *]0", content):
        return parse_inventory(content, "SEED", name)
    text = decode(content, name)
    if kind := inventory_format(text, name):
        # The text is decoded already, so any encoding that it declares no longer holds.
        return parse_inventory(re.sub(r"^\s*<\?xml.*?\?>", "", text).lstrip().encode(), kind, name)
    if is_site_table(text):
        beside = files.get(name.with_suffix(".sitechan"), name.with_suffix(".sitechan"))
        return parse_site_table(text, name, decode(read_bytes(beside, MAX_BYTES), beside) if beside.is_file() else "")
    return parse_station_table(text, name)


def _joined(stations: list[Station]) -> list[Station]:
    """Return the entries of several lists as one.

    Where a table and an inventory list one channel, the table's values replace the inventory's.
    """
    rows: Listed = defaultdict(list)
    for station in stations:
        if station.is_from_table:
            rows[station.id].append(station)
    inventory = [station for station in stations if not station.is_from_table]
    if not (rows and inventory):
        return stations
    channels = {station.channel_id("...") for station in inventory}
    adopt_near_ids(rows, channels)
    joined = []
    for station in inventory:
        own = rows.get(listed_id(station.channel_id("..."), rows) or "", [])
        during = [row for row in own if row.start < station.end and row.end > station.start]
        joined += [_overlaid(station, row) for row in during] or [station]
    taken = channels | {station.id for station in inventory}
    return joined + [row for name in rows if name not in taken for row in rows[name]]


def _overlaid(station: Station, row: Station) -> Station:
    names = ("elevation_m", "depth_m", "gain", "units", "azimuth", "dip", "rate")
    if row.gain and station.gain and row.gain != station.gain:  # The stages would undo the table's gain.
        station = replace(station, response=None)
    return replace(
        station.placed_like(row),
        **{name: getattr(station if getattr(row, name) is None else row, name) for name in names},
        start=max(station.start, row.start),
        end=min(station.end, row.end),
        fault=row.fault,
    )

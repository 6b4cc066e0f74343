"""Reading station lists: telling each file's format, and joining several."""

import os
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from streamproc.array.inventory import inventory_format, inventory_stations, parse_inventory
from streamproc.array.station import Station, ids_of
from streamproc.array.station_table import parse_station_table
from streamproc.errors import UserError, log
from streamproc.paths import expand
from streamproc.text import decode, read_bytes

__all__ = ["inventory_stations", "read_stations"]

MAX_BYTES = 256 << 20

PathLike = str | os.PathLike[str]


def read_stations(paths: PathLike | Sequence[PathLike]) -> list[Station]:
    """The entries of some files, folders or patterns. In a folder or a pattern, other files are passed over."""
    lists: dict[Path, list[Station]] = {}
    for pattern in map(Path, [paths] if isinstance(paths, str | os.PathLike) else paths):
        is_many = not pattern.is_file() and (pattern.is_dir() or re.search(r"[*?[]", str(pattern)))
        found, refusals = expand(pattern) if is_many else [pattern], []
        for path in found:
            try:
                lists[path.resolve()] = lists.get(path.resolve()) or _read_file(path)
            except UserError as error:
                refusals.append(error)
        if len(refusals) == len(found):
            raise refusals[0]
        if refusals:
            log.warning(f"Skipping {len(refusals)} of the {len(found)} files of {pattern}. The first: {refusals[0]}")
    return _joined([station for stations in lists.values() for station in stations])


def _read_file(path: Path) -> list[Station]:
    stations = _parse(read_bytes(path, MAX_BYTES), path)
    if not stations:
        raise UserError(f"{path} lists no stations.")
    return stations


def _parse(content: bytes, path: Path) -> list[Station]:
    if re.match(rb"\d{6}V[ *]0", content):
        return parse_inventory(content, "SEED", path)
    text = decode(content, path)
    if (kind := inventory_format(text, path)) is None:
        return parse_station_table(text, path)
    # The text is decoded already, so any encoding that it declares no longer holds.
    return parse_inventory(re.sub(r"^\s*<\?xml.*?\?>", "", text).encode(), kind, path)


def _joined(stations: list[Station]) -> list[Station]:
    """Where a table and an inventory list one channel, the table's values replace the inventory's."""
    rows = defaultdict(list)
    for station in stations:
        if station.is_typed:
            rows[station.id].append(station)
    joined, used = [], set()
    for station in (each for each in stations if not each.is_typed):
        name = next((name for name in ids_of(station.channel_id("...")) if name in rows), None)
        during = [row for row in rows.get(name or "", ()) if row.start < station.end and row.end > station.start]
        joined += [_overlaid(station, row) for row in during] or [station]
        used |= {station.id} if during else set()
    return joined + [row for name in rows if name not in used for row in rows[name]]


def _overlaid(station: Station, row: Station) -> Station:
    names = ("elevation_m", "depth_m", "gain", "units", "azimuth", "dip", "rate")
    return replace(
        station.placed_like(row),
        **{name: getattr(station if getattr(row, name) is None else row, name) for name in names},
        start=max(station.start, row.start),
        end=min(station.end, row.end),
        fault=row.fault,
    )

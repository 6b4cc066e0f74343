"""Reading station lists: telling each file's format, and joining several."""

import os
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from streamproc.archives import Unpacked, is_packed
from streamproc.assumptions import assume
from streamproc.errors import UserError, listing, log
from streamproc.metadata.inventory import inventory_format, inventory_stations, parse_inventory
from streamproc.metadata.lists.hypo import read_hypo
from streamproc.metadata.lists.nonlinloc import read_nonlinloc
from streamproc.metadata.lists.pyrocko import has_channel_lines, read_pyrocko
from streamproc.metadata.lists.specfem import read_specfem
from streamproc.metadata.lists.unread import unread_format
from streamproc.metadata.matching import Listed, adopt_near_ids, station_codes
from streamproc.metadata.merging import overlaid
from streamproc.metadata.station import Station, listed_id
from streamproc.metadata.tables.css import COMPANIONS, is_site_table, parse_site_table
from streamproc.metadata.tables.files import WORKBOOK_MEMBER, is_spreadsheet, text_of, unread_spreadsheet
from streamproc.metadata.tables.headerless import UnknownOrderError, read_headerless
from streamproc.metadata.tables.rows import find_station_table, table_stations
from streamproc.metadata.tables.survey import is_survey_or_stations, parse_survey
from streamproc.paths import expand
from streamproc.text import NotTextError, decode, read_bytes

__all__ = ["inventory_stations", "read_station_file", "read_stations"]

MAX_BYTES = 256 << 20
_MOST_EXPLAINED = 10  # Of a folder's faulty files. The rest are only named.

PathLike = str | os.PathLike[str]


@dataclass
class _Found:
    """What some files hold."""

    stations: list[Station] = field(default_factory=list)
    unordered: list[UnknownOrderError] = field(default_factory=list)
    """Tables whose order of degrees only other lists can settle."""
    is_derived: bool = False
    """Whether it is another program's list, which is as a rule made from a better one."""

    def settled(self) -> list[Station]:
        return self.stations + [each for table in self.unordered for each in table.settled_by(self.stations)]


def read_stations(paths: PathLike | Sequence[PathLike]) -> list[Station]:
    """The entries of some files, folders or patterns. In a folder or a pattern, other files are passed over."""
    whole = _Found()
    for pattern in dict.fromkeys(map(_main_file, [paths] if isinstance(paths, str | os.PathLike) else paths)):
        is_many = not pattern.is_file() and (pattern.is_dir() or re.search(r"[*?[]", str(pattern)))
        found = _read_each({path: path for path in (expand(pattern) if is_many else [pattern])}, pattern)
        whole.stations += found.stations
        whole.unordered += found.unordered
    return _joined(whole.settled())


def _main_file(given: PathLike) -> Path:
    """Return a path, or the `site` table of the database that it names another table of."""
    path = Path(given)
    return site if path.suffix in COMPANIONS and (site := path.with_suffix(".site")).is_file() else path


def _read_each(files: Mapping[Path, Path], whole: Path, unpacks: bool = True) -> _Found:
    """Return what the files of one folder, pattern or archive hold. A derived list adds only the stations they lack."""
    lists, refusals = list[_Found](), dict[Path, UserError]()
    for name in files:
        if name.suffix in COMPANIONS and name.with_suffix(".site") in files:
            continue
        try:
            found = _read(name, files, unpacks)
            if not (found.stations or found.unordered):
                raise UserError(f"{name} lists no stations.")
            lists.append(found)
        except UserError as error:
            refusals[name] = error
    # Recordings often lie beside the lists, and must not hide a list that is damaged.
    not_text = [name for name, error in refusals.items() if isinstance(error, NotTextError)]
    faulty = [name for name, error in refusals.items() if not isinstance(error, NotTextError)]
    if refusals and not lists:
        raise refusals[(faulty or not_text)[0]]
    for name in faulty[:_MOST_EXPLAINED]:
        assume(f"Skipping a station list: {refusals[name]}")
    for names, why in ((faulty[_MOST_EXPLAINED:], "cannot be read either"), (not_text, "are not text")):
        if names:
            log.warning(f"Skipping the files of {whole} that {why}: {listing((each.name for each in names), 3)}.")
    stations = [station for each in lists if not each.is_derived for station in each.stations]
    known = set(station_codes(stations)) if any(each.is_derived for each in lists) else set()
    for found in (each for each in lists if each.is_derived):
        stations += [each for each in found.stations if known.isdisjoint(station_codes([each]))]
        known |= station_codes(found.stations)
    return _Found(stations, [table for each in lists for table in each.unordered])


def read_station_file(name: Path, files: Mapping[Path, Path], unpacks: bool = False) -> list[Station]:
    """Return the entries of one of `files`, which are given as where each lies by its name."""
    return _read(name, files, unpacks).settled()


def _read(name: Path, files: Mapping[Path, Path], unpacks: bool) -> _Found:
    content = read_bytes(files[name], MAX_BYTES)
    if is_packed(content) and (unpacks or name.suffix == ".xlsx"):
        unpacked = Unpacked(files[name], name)  # A workbook too is held to the limits first.
        if name / WORKBOOK_MEMBER in unpacked.files:
            return _parse_text(text_of(content, name, is_survey_or_stations), name)
        if name / "content.xml" not in unpacked.files:
            return _read_each(unpacked.files, name, unpacks=False)
    if is_spreadsheet(content):
        raise unread_spreadsheet(name)
    if re.match(rb"\d{6}V[ *]0", content):
        return _Found(parse_inventory(content, "SEED", name))
    try:
        text = decode(content, name)
        if kind := inventory_format(text, name):
            # The text is decoded already, so any encoding that it declares no longer holds.
            return _Found(parse_inventory(re.sub(r"^\s*<\?xml.*?\?>", "", text).lstrip().encode(), kind, name))
        if not is_site_table(text):
            return _parse_text(text, name)
    except UserError as error:
        if not (named := unread_format(content)) or ", line " in error.message:
            raise
        raise type(error)(f"{name} is not read as a station list: {named}") from None
    beside = files.get(name.with_suffix(".sitechan"), name.with_suffix(".sitechan"))
    channels = decode(read_bytes(beside, MAX_BYTES), beside) if beside.is_file() else ""
    return _Found(parse_site_table(text, name, channels))


def _parse_text(text: str, path: Path) -> _Found:
    """Return a table with a header, another program's list, or else a table with none.

    Such a list may have a comment that reads like a header, but does not fit its lines.
    """
    table, refusal = find_station_table(text), None
    if (stations := read_nonlinloc(text, path)) is not None:
        return _Found(stations, is_derived=True)
    if not table and (stations := parse_survey(text, path)):
        return _Found(stations)
    if table and not (table.delimiter == " " and has_channel_lines(text)):
        try:
            return _Found(table_stations(table, path))
        except UserError as error:
            refusal = error
    for read in (read_hypo,) if refusal else (read_pyrocko, read_specfem, read_hypo):
        if (stations := read(text, path)) is not None:
            return _Found(stations, is_derived=True)
    if refusal:
        raise refusal
    try:
        return _Found(read_headerless(text, path))
    except UnknownOrderError as error:
        return _Found(unordered=[error])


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
        joined += [overlaid(station, row) for row in during] or [station]
    taken = channels | {station.id for station in inventory}
    return joined + [row for name in rows if name not in taken for row in rows[name]]

"""Following the sites' folders: what each has checkpointed, and its picks as the network names them.

A place in a table is a time, never an offset in a file, so a site may roll its files back or begin them again.
"""

from bisect import bisect_left
from collections.abc import Collection, Iterator, Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from streamproc.catalog.day_files import FileCache, day_files, day_of
from streamproc.catalog.ids import at_site
from streamproc.catalog.model import Pick, Site
from streamproc.catalog.pick_files.files import BULLETIN
from streamproc.catalog.record import RECORD
from streamproc.catalog.rows import Rows, joined, times_of
from streamproc.catalog.run import WHOLE, Run, Span
from streamproc.config.network import NetworkConfig, NetworkSite
from streamproc.errors import UserError, log, suggestion, working_for
from streamproc.io.checkpoint import CURRENT, FLUSH_REACH
from streamproc.io.written_channels import NotWrittenError, WrittenChannels
from streamproc.location.targets import target_of
from streamproc.times import EARLIEST, LATEST, SECOND, format_day, parse_time

_KEPT_DAYS = 3  # Of each table: where final events are, where provisional ones are, and the day between.


class FollowedRun(Run):
    """A run whose day files are read again only when they change. Its folders are listed anew by `has_changed`."""

    def __init__(self, directory: Path) -> None:
        self._listings: dict[str, list[Path]] = {}
        self._caches: dict[str, FileCache[Rows]] = {}
        self._versions: dict[Path, tuple[int, ...] | None] = {}
        super().__init__(directory)

    def reload(self) -> None:
        super().reload()
        self._listings.clear()

    def has_changed(self, output: str) -> bool:
        """Return whether a table has been written since this was last asked. Rows go only to its newest day."""
        if has_other_files := self._differs(self.directory / output):
            self._listings.pop(output, None)
        return any([has_other_files, *map(self._differs, self._listing(output)[-1:])])

    def _differs(self, path: Path) -> bool:
        before, self._versions[path] = self._versions.get(path), version_of(path)
        return before != self._versions[path]

    def _listing(self, output: str) -> list[Path]:
        if output not in self._listings:
            suffix = self.suffix_of(output)
            self._listings[output] = [path for path in day_files(self.directory / output) if path.suffix == suffix]
        return self._listings[output]

    def days(self, output: str, span: Span = WHOLE, columns: Collection[str] | None = None) -> Iterator[Rows]:
        paths, (first, last) = self._listing(output), map(format_day, span)
        cache = self._caches.setdefault(output, FileCache(self._read, _KEPT_DAYS))
        for place in range(bisect_left(paths, first, key=lambda path: day_of(path.name)), len(paths)):
            if day_of(paths[place].name) > last:
                return
            try:
                yield cache(paths[place])
            except FileNotFoundError:  # Rolled back, or cleared out.
                continue

    def _read(self, path: Path) -> Rows:
        try:
            return self.read_day(path)
        except FileNotFoundError:
            raise
        except (OSError, ValueError) as error:
            log.warning(f"{path} is left out of the network: {getattr(error, 'strerror', None) or error}.")
            return joined()


def version_of(path: Path) -> tuple[int, ...] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns


@dataclass
class Cursor:
    """How far the network has come in a site's picks. A checkpoint keeps it."""

    wanted: int
    """Picks before this time are not the network's."""
    taken: int
    """Picks before this time are in the network's tables."""
    told: int
    """Picks before this time have been in an `Update`."""
    start: int | None = None
    """Of the site's data. Its own record forgets that when its sensors change."""
    folder: str = ""
    table: str = ""
    """Where its picks are. They are still read there after the site is removed from the file."""


class FollowedSite:
    """One site's folder, which need not exist yet. One that `is_removed` gives only the picks that were told of."""

    def __init__(self, config: NetworkConfig, name: str, cursor: Cursor) -> None:
        self.name, self.cursor, self._config = name, cursor, config
        self.is_removed = name not in config.sites
        self.options = config.sites.get(name) or NetworkSite(name, Path(cursor.folder), None, cursor.table)
        self._stop = cursor.told if self.is_removed else LATEST
        self.run: FollowedRun | None = None
        self.site: Site | None = None
        self.table = ""
        self.fault = ""
        """Why its folder cannot be used."""
        self.end: int | None = None
        """Of the data that it had processed at its last checkpoint."""
        self.until: int | None = None
        """Before this time its picks, their amplitudes and its traces are complete, and will not be taken back."""
        self._tables: list[str] = []
        self._version: tuple[int, ...] | None = None
        self._next: int | None = None
        self._seen_until, self._unseen = EARLIEST, EARLIEST

    def poll(self) -> None:
        """Notice what the site has written. With nothing new, that is three looks at the file system."""
        if is_new := (version := version_of(self.options.directory / RECORD)) != self._version:
            self._version = version
            if version:
                self._read_record()
        if (run := self.run) and any([is_new, *map(run.has_changed, self._tables)]):
            self._next, self._unseen = None, EARLIEST

    def _read_record(self) -> None:
        try:
            if run := self.run:
                run.reload()
            self._adopt(run or FollowedRun(self.options.directory))
            self.fault = ""
        except UserError as error:
            if error.message != self.fault:
                log.warning(f"{self.name} gives the network no picks: {error.message}")
            self.fault, self.run = error.message, None

    def _adopt(self, run: FollowedRun) -> None:
        record, tables = run.record, run.tables("picks")
        if not tables:
            raise UserError(f"the run in {run.directory} writes no picks. Add a detector, such as `detect` or `pick`.")
        if (table := self.options.picks or (BULLETIN if BULLETIN in tables else tables[0])) not in tables:
            raise UserError(f"the run in {run.directory} has no picks called '{table}'. {suggestion(table, tables)}")
        if not np.isfinite((site := run.site(table)).latitude):
            raise UserError(f"the run in {run.directory} is not of one site with a latitude and longitude.")
        self.run, self.table, self.site, outputs = run, table, replace(site, code=self.name), record["outputs"]
        self._tables = [table, *run.amplitude_tables()]
        self.cursor.folder, self.cursor.table = str(self.options.directory.absolute()), table
        if not record["end"]:
            return
        self.cursor.start = min(parse_time(record["start"]), self.cursor.start or LATEST)
        self.until = self.end = parse_time(record["end"])
        is_complete = record["status"] == "complete"
        if not is_complete or (run.directory / CURRENT).exists():
            latency = max(outputs[name]["latency"] for name in (*self._tables, *self._searched(run)))
            # A daemon's flush at --end follows its checkpoint, and its next start takes that back.
            self.until -= round(latency * SECOND) + is_complete * FLUSH_REACH

    def has_reached(self, end: int) -> bool:
        """Return whether it will give no more picks before this time: it is past it, or has finished for good."""
        if not self.run or self.run.record["status"] != "complete":
            return (self.until or EARLIEST) >= end
        return (self.end or EARLIEST) >= end - FLUSH_REACH or not (self.run.directory / CURRENT).exists()

    def replaces(self, removed: "FollowedSite") -> bool:
        """Return whether it gives a removed site's picks again, under another name."""
        if self.is_removed or not (self.site and removed.site):
            return False
        places = {(site.latitude, site.longitude, site.is_acoustic) for site in (self.site, removed.site)}
        return len(places) == 1 and (self.cursor.start or LATEST) < removed.cursor.told

    def _searched(self, run: Run) -> list[str]:
        try:
            return [WrittenChannels.of(run, self.table).folder.name] if self._config.network.search else []
        except NotWrittenError:
            return []

    @property
    def next_time(self) -> int:
        """The onset of the first pick that has not been taken, or LATEST."""
        if self._next is None:
            self._next = self._first_from(self.cursor.taken)
        return self._next

    def _first_from(self, time: int) -> int:
        for day in self.run.days(self.table, (time, LATEST)) if self.run else ():
            if len(later := (times := times_of(day))[(times >= time) & (times < self._stop)]):
                return int(later.min())
        return LATEST

    def take(self, before: int) -> list[Pick]:
        """Return the picks before this time that have not been taken."""
        if self.next_time >= before:
            return []
        picks, self._next = self._picks(self.next_time, before), None
        if picks:
            self.cursor.taken = max(pick.time for pick in picks) + 1
        return picks

    def look_ahead(self, before: int) -> list[Pick]:
        """Return the picks before this time that are not taken and may be new or changed, checkpointed or not."""
        if self._unseen >= before:
            return []
        picks = self._picks(max(self._seen_until, self.cursor.taken), before)
        self._seen_until, self._unseen = min(self.until or EARLIEST, before), self._first_from(before)
        return picks

    def untold(self, picks: list[Pick]) -> list[Pick]:
        """Return those of its picks that have not been given here before."""
        new = [pick for pick in picks if pick.time >= self.cursor.told]
        self.cursor.told = max((pick.time + 1 for pick in new), default=self.cursor.told)
        return new

    def _picks(self, start: int, stop: int) -> list[Pick]:
        stop = min(stop, self._stop)
        with working_for(self.name):
            read = self.run.picks(self.table, (start, stop - 1)) if self.run and start < stop else ()
            named = (replace(pick, id=at_site(self.name, pick.id), site=self.site) for pick in read)
            return [replace(pick, target=target_of(pick, self._config.targets)) for pick in named]


def follow(
    config: NetworkConfig, start: int, cursors: Mapping[str, Mapping[str, Any]] | None = None
) -> dict[str, FollowedSite]:
    """Return a follower of each site. One with no saved cursor is followed from `start`.

    A site that has been removed is among them while it has picks that provisional events may rest on.
    """
    saved = {name: Cursor(**each) for name, each in (cursors or {}).items()}
    owing = [name for name, each in saved.items() if each.folder and each.told > max(each.taken, start)]
    names = dict.fromkeys((*config.sites, *owing))
    return {name: FollowedSite(config, name, saved.get(name) or Cursor(start, start, start)) for name in names}


def cursors_of(sites: Mapping[str, FollowedSite]) -> dict[str, dict[str, Any]]:
    return {name: asdict(site.cursor) for name, site in sites.items()}

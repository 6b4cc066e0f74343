"""The network's tables and its `run.json`, which are laid out as those of `streamproc locate`."""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from streamproc.catalog.arrivals import is_acoustic
from streamproc.catalog.grades import SEARCHED
from streamproc.catalog.located import ASSOCIATIONS, EVENTS, NETWORK
from streamproc.catalog.model import Association, Pick
from streamproc.catalog.pick_files import Reading
from streamproc.catalog.pick_files.files import BULLETIN
from streamproc.catalog.record import write_record
from streamproc.catalog.rows import Rows
from streamproc.catalog.run import Span
from streamproc.catalog.target_names import with_targets
from streamproc.config.network import NetworkConfig
from streamproc.io.sinks.appending import Append
from streamproc.io.sinks.table import CsvSink
from streamproc.location.magnitude import why_no_magnitude
from streamproc.location.network.reasons import Unassociated
from streamproc.runners.locate import tables
from streamproc.runners.locate.folder import Contents, located_record, write_quakeml
from streamproc.runners.network.bulletin.following import FollowedSite
from streamproc.runners.network.bulletin.settling import Settled
from streamproc.runners.network.search import SEARCHES, Searched, outcome_rows
from streamproc.runners.record import Warnings
from streamproc.times import EARLIEST, LATEST, format_time

FORMAT_VERSION = 1
OUTPUTS = (BULLETIN, EVENTS, ASSOCIATIONS, SEARCHES)


def rows_of(settled: Settled) -> dict[str, Rows]:
    """Return each table's rows. The columns are the same in any configuration, so no reload begins a file again."""
    searches = [each for each in settled.results if isinstance(each, Searched)]
    members = []
    for result in settled.results:
        if isinstance(result, Unassociated):
            members.append((result.pick, Association(result.pick.id, "", ""), result.reason))
        else:
            members += [(result.event.picks[each.pick_id], each, "") for each in result.event.associations]
    picks, events = settled.picks, [each.event for each in searches]
    return {
        BULLETIN: with_targets(tables.pick_rows((each, _reading(each)) for each in picks), [p.target for p in picks]),
        EVENTS: with_targets(tables.event_rows(events), [each.target for each in events]),
        ASSOCIATIONS: tables.association_rows(members),
        SEARCHES: outcome_rows(searches),
    }


def _reading(pick: Pick) -> Reading:
    assert pick.site
    return Reading(Pick("" if pick.grade == SEARCHED else pick.id, pick.time), pick.site, pick.site.code)


def _code(pick: Pick) -> str:
    return pick.site.code if pick.site else ""


class Tables:
    """The writer of the day files, and the tally of what they hold."""

    def __init__(self, directory: Path, append: Append, saved: Mapping[str, Any] | None = None) -> None:
        self._directory, self._append, saved = directory, append, saved or {}
        self.rows = Counter[str](saved.get("rows"))
        self.picks, self.associated = Counter[str](saved.get("picks")), Counter[str](saved.get("associated"))
        self.unassociated = defaultdict[str, Counter[str]](Counter)
        self.unassociated.update({reason: Counter(each) for reason, each in saved.get("unassociated", {}).items()})
        self.unsized = Counter[str](saved.get("unsized"))
        """How many earthquakes have no magnitude, by the reason."""
        self.first: int = saved.get("first", LATEST)
        """The time of the earliest row. An origin may come before any site's data."""

    def snapshot(self) -> dict[str, Any]:
        names = ("rows", "picks", "associated", "unassociated", "unsized", "first")
        return {name: getattr(self, name) for name in names}

    def write(self, settled: Settled) -> None:
        if not (settled.picks or settled.results):
            return
        for name, rows in rows_of(settled).items():
            CsvSink(self._directory / name, self._append).write(rows)
            self.rows[name] += len(rows)
        events = [each.event for each in settled.results if isinstance(each, Searched)]
        write_quakeml(self._directory / EVENTS, events, self._append)
        self.first = min([self.first, *(each.origin.time for each in events)])
        self.unsized.update(why_no_magnitude(each) for each in events if not (each.magnitude or is_acoustic(each)))
        self.picks.update(map(_code, settled.picks))
        self.associated.update(_code(pick) for event in events for pick in event.picks.values())
        for each in settled.results:
            if isinstance(each, Unassociated):
                # Without what is particular to one event, so that the tally stays short.
                general = re.sub(r"event \d\S+Z", "an event", each.reason.partition(":")[0])
                self.unassociated[general][_code(each.pick)] += 1

    def record(
        self,
        config: NetworkConfig,
        sites: Mapping[str, FollowedSite],
        left_out: Mapping[str, str],
        span: Span,
        warnings: Warnings,
        status: str,
        **network: Any,
    ) -> dict[str, Any]:
        """Write `run.json`, and return it. `network` is added to the network's own part."""
        starts = [max(each.cursor.start, span[0]) for each in sites.values() if each.cursor.start]
        end = min(max((each.end or EARLIEST for each in sites.values()), default=EARLIEST), span[1])
        start, options = min([self.first, *starts]), config.network
        contents = Contents(
            span=(start, end) if start < end else None,
            paths=[each.directory for each in config.sites.values()],
            flags=options.model_dump(mode="json", include={"model", "depth", "p_velocity", "s_velocity"})
            | {"grouping": "associate"},
            tables={name: (rows, self.rows[name]) for name, rows in rows_of(Settled()).items()},
            sites={each.site: (self.picks[n], self.associated[n]) for n, each in sites.items() if each.site},
            unassociated=dict(sorted(self.unassociated.items(), key=lambda item: -item[1].total())),
        )
        record: dict[str, Any] = located_record(contents, warnings) | {"status": status}
        record["configuration"] |= config.resolved()
        listed = {
            name: {
                "directory": name if site.config else str(site.directory),
                "left_out": left_out.get(name) or (sites[name].fault if name in sites else None) or None,
                "picks": (name in sites and sites[name].table) or site.picks,
            }
            for name, site in config.sites.items()
        }
        record[NETWORK] = {"format_version": FORMAT_VERSION, "sites": listed, **network}
        write_record(self._directory, record)
        return record


def time_or_none(time: int | None) -> str | None:
    return None if time is None else format_time(time)

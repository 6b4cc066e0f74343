"""The network's own tables, made from its sites' folders."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from streamproc.catalog.ids import at_site
from streamproc.catalog.located import ASSOCIATIONS, EVENTS
from streamproc.catalog.model import Event
from streamproc.catalog.pick_files import PickSet, Reading
from streamproc.catalog.pick_files.files import BULLETIN
from streamproc.catalog.record import RECORD, write_record
from streamproc.catalog.run import Run
from streamproc.config.network import NetworkConfig
from streamproc.io.sinks import folder
from streamproc.io.sinks.table import CsvSink
from streamproc.io.sources.source import Span
from streamproc.location.magnitude import network_magnitude
from streamproc.location.network.associator import associate
from streamproc.runners.locate import folder as located_folder
from streamproc.runners.locate import tables
from streamproc.runners.locate.bulletin import Bulletin, LocateOptions
from streamproc.runners.network.notices import EventNotice, SiteWait, Update
from streamproc.runners.record import Warnings


def prepare(config: NetworkConfig, overwrite: bool) -> None:
    """Clear the network's own tables for a replay."""
    folder.prepare(config.output.directory, (BULLETIN, EVENTS, ASSOCIATIONS), (), overwrite)


def replay(
    config: NetworkConfig,
    left_out: Mapping[str, str],
    span: Span,
    warnings: Warnings,
    observer: Callable[[Update], None] | None = None,
) -> dict[str, Any]:
    """Associate all the picks of the sites' finished folders, write the tables, and return the record."""
    readings, places = [], {}
    for name, site in config.sites.items():
        if name not in left_out:
            run = Run(site.directory)
            table = site.picks or (BULLETIN if BULLETIN in run.tables("picks") else run.tables("picks")[0])
            places[name] = place = replace(run.site(table), code=name)
            for pick in run.picks(table, span):
                readings.append(Reading(replace(pick, site=place), place, str(site.directory)))
    readings.sort(key=lambda each: (each.pick.time, each.site.code))
    picks = [replace(each.pick, id=at_site(each.site.code, each.pick.id)) for each in readings]
    results = list(associate(picks, config.network.settings()))
    events = [replace(each, magnitude=network_magnitude(each)) for each in results if isinstance(each, Event)]
    reasons = {each.pick.id: each.reason for each in results if not isinstance(each, Event)}
    found = Bulletin(sorted(events, key=lambda each: each.origin.time), PickSet(readings, picks, {}, []), reasons)
    rows = {
        BULLETIN: tables.pick_rows(found),
        EVENTS: tables.event_rows(found.events),
        ASSOCIATIONS: tables.association_rows(found),
    }
    directory = config.output.directory
    for name, own in rows.items():
        CsvSink(directory / name).write(own)
    located_folder._write_quakeml(directory / EVENTS, found.events)
    record = located_folder._record(found, LocateOptions(), rows, warnings)
    record["configuration"] |= config.resolved()
    record["network"] = {
        "format_version": 1,
        "sites": {
            name: {"directory": name if site.config else str(site.directory), "left_out": left_out.get(name)}
            for name, site in config.sites.items()
        },
    }
    write_record(directory, record)
    if observer:
        observer(Update([EventNotice(each, "final", each.id) for each in found.events], picks))
    return record


class NetworkBulletin:
    """The live bulletin. The caller holds the claim on the output directory."""

    def __init__(self, config: NetworkConfig, span: Span, warnings: Warnings) -> None:
        self._config, self._span, self._warnings = config, span, warnings
        self._left_out: Mapping[str, str] = {}
        self.waits: Mapping[str, SiteWait] = dict.fromkeys(config.sites, SiteWait(None, 0.0, True))
        self.final_until: int | None = None
        self.provisional: Sequence[EventNotice] = ()
        self.recent: Sequence[EventNotice] = ()

    def reconfigure(self, config: NetworkConfig, left_out: Mapping[str, str]) -> None:
        self._config, self._left_out = config, left_out

    def step(self) -> Update:
        return Update()

    def finish(self) -> Update:
        sites, updates = self._config.sites.items(), list[Update]()
        absent = {name: "it has no output" for name, site in sites if not (site.directory / RECORD).exists()}
        prepare(self._config, overwrite=True)
        replay(self._config, {**absent, **self._left_out}, self._span, self._warnings, updates.append)
        self.recent = updates[0].notices
        return updates[0]

    def close(self) -> None:
        pass

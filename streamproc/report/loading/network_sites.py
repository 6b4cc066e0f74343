"""The sites of a network's or a located folder, each with what its own run's folder tells of it."""

import math
import shlex
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

from streamproc.catalog import located
from streamproc.catalog.model import Site
from streamproc.catalog.pick_files.files import BULLETIN
from streamproc.catalog.pick_files.runs import run_of
from streamproc.catalog.run import Run, Span
from streamproc.errors import UserError

_SAME_DEGREES = 1e-3  # A table keeps seven digits of a place.
_MOST_NESTED = 4  # A located folder may be located again, and may even have replaced the one that it was made from.
_NO_RUN = "its picks came from a file, which has no waveforms."


@dataclass(frozen=True)
class NetworkSite:
    """A site, and the `run` whose `table` has its picks. `no_run` says why there is none."""

    site: Site
    picks: int = 0
    associated: int = 0
    run: Run | None = None
    table: str = ""
    left_out: str = ""
    no_run: str = _NO_RUN
    has_directions: bool = False
    """Whether any of its picks has one, which is all that tells an array in someone else's file."""

    @property
    def code(self) -> str:
        return self.site.code

    @property
    def is_placed(self) -> bool:
        return math.isfinite(self.site.latitude) and math.isfinite(self.site.longitude)

    @property
    def sensors(self) -> int | None:
        """How many its detector read. The components of one station are one sensor."""
        if not self.run:
            return None
        output = self.run.record["outputs"][self.table]
        described = (output.get("reads") or output.get("array") or self.run.record["array"])["sensors"]
        ids = output.get("subarray", {}).get("ids") or [each["id"] for each in described]
        return len({each.rpartition(".")[0] for each in ids})

    @property
    def is_array(self) -> bool:
        return self.has_directions if (count := self.sensors) is None else count > 1

    @property
    def kind(self) -> Literal["array", "station", "microphones"]:
        return "microphones" if self.site.is_acoustic else "array" if self.is_array else "station"

    @property
    def kind_in_words(self) -> str:
        if not (self.run or self.is_placed):
            return ""
        return ("microphone array" if self.is_array else "microphone") if self.site.is_acoustic else self.kind

    @property
    def span(self) -> Span | None:
        """When its run has output."""
        with suppress(UserError):
            return self.run.span() if self.run else None
        return None

    @property
    def warnings(self) -> list[str]:
        return list(self.run.record["warnings"]) if self.run else []

    @property
    def folder(self) -> str:
        """Its run's folder, as a shell would take it."""
        return shlex.quote(str(self.run.directory)) if self.run else ""


def network_sites(run: Run, nested: int = 0) -> list[NetworkSite]:
    """Return a folder's sites in order of name. A network's include those that are silent or left out."""
    listed = [NetworkSite(site) for site in located.sites_of(run.record)]
    if "network" in run.record:
        by_code = {each.code: each for each in listed}
        found = [
            _of_network(by_code.get(name) or NetworkSite(Site(name)), run.directory, entry)
            for name, entry in run.record["network"]["sites"].items()
        ]
    else:
        sources = list(_sources(run, nested))
        found = [_with_source(each, sources) for each in listed]
    return sorted(found, key=lambda each: each.code)


def _of_network(listed: NetworkSite, directory: Path, entry: Mapping[str, Any]) -> NetworkSite:
    listed = replace(listed, left_out=entry.get("left_out") or "")
    try:
        run = Run(directory / entry["directory"])
    except UserError as error:
        cause = f"it is left out: {listed.left_out}" if listed.left_out else error.message.partition(". Name ")[0]
        return replace(listed, no_run=cause.rstrip(".") + ".")
    tables = run.tables("picks")
    if not (table := next((name for name in (entry.get("picks"), BULLETIN, *tables) if name in tables), None)):
        return replace(listed, no_run=f"the run in {run.directory} has no table of picks.")
    site = listed.site if listed.is_placed else replace(run.site(table), code=listed.code)
    return replace(listed, site=site, run=run, table=table)


def _sources(run: Run, nested: int) -> Iterator[NetworkSite]:
    """Yield the sites of the runs that `locate` read. One with no place stands for a folder that is gone."""
    for path in map(Path, run.stage_of(BULLETIN).get("paths", ())):
        try:
            source = Run(directory) if (directory := run_of(path)) else None
        except UserError as error:
            yield NetworkSite(Site(""), no_run=error.message)
            continue
        if source is None:
            if not path.exists() and not path.suffix:
                yield NetworkSite(Site(""), no_run=f"{path}, which was located, is no longer there.")
        elif not located.is_located(source.record):
            for table in source.tables("picks") if path == directory else [path.name]:
                yield NetworkSite(source.site(table), run=source, table=table)
        elif nested < _MOST_NESTED:
            yield from network_sites(source, nested + 1)


def _with_source(listed: NetworkSite, sources: list[NetworkSite]) -> NetworkSite:
    site = listed.site
    there = [
        each
        for each in sources
        if each.site.is_acoustic == site.is_acoustic
        and math.hypot(each.site.latitude - site.latitude, each.site.longitude - site.longitude) < _SAME_DEGREES
    ]
    candidates = [each for each in there if each.code == site.code] or there or [s for s in sources if not s.code]
    if not candidates:
        return listed
    return replace(listed, run=candidates[0].run, table=candidates[0].table, no_run=candidates[0].no_run)

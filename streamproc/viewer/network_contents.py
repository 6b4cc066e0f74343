"""What the viewer reads of a network's or a located folder at one time: its lists, sites and map."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from streamproc.catalog.amended import REPLACED, released
from streamproc.catalog.edits import REVIEWS, Review
from streamproc.catalog.ids import ID
from streamproc.catalog.provisional import PROVISIONAL
from streamproc.catalog.rows import Rows, joined
from streamproc.catalog.run import WHOLE
from streamproc.report.loading.network_folder import (
    NetworkFolder,
    PickCounts,
    phase_rows,
    replaced_events,
    with_pending,
)
from streamproc.report.loading.network_sites import NetworkSite
from streamproc.report.pages.rendering import render
from streamproc.report.plots.network_map import MapEvent, NetworkMap
from streamproc.viewer.run_cache import EVERYTHING, CatalogTable, RunCache


@dataclass(frozen=True)
class NetworkContents:
    """The tables have the provisional events and their picks too. `folder` is for the worker thread."""

    folder: NetworkFolder
    events: CatalogTable
    picks: CatalogTable
    reviews: dict[str, Review]
    """By id."""
    sites: list[NetworkSite]
    site_table: str
    map: NetworkMap

    @classmethod
    def read(cls, run: RunCache) -> Self:
        folder, counts = NetworkFolder(run.folder), PickCounts()
        picks, events = run.lists(EVERYTHING)
        events = _with_rows(run, events, folder.with_provisional(events.rows, WHOLE))
        freed = [released(phase_rows(each), [each.id], REPLACED) for each in replaced_events(run.folder)]
        if len(pending := joined(*map(phase_rows, folder.provisional.values()), *freed)):
            pending = pending[~np.isin(pending[ID], picks.rows[ID])] if len(picks.rows) else pending
            picks = _with_rows(run, picks, with_pending(picks.rows, pending))
            picks = replace(picks, associations=joined(picks.associations, pending))
        counts.add(picks.associations)
        known = {each.name: each.targets for each in (picks, events)}
        reviews = {target.id: review for target, review in run.folder.reviews(known).items()}
        marked = [MapEvent.of(row, "", reviews.get(str(row["event"]), Review()).verdict) for row in events.rows]
        sites = counts.of(folder.sites)
        table = render("network_viewer.html", part="sites", sites=sites)
        return cls(
            folder, events, picks, reviews, sites, table, NetworkMap.of(sites, folder.targets, marked, about_sites=True)
        )


def version_of(run: RunCache) -> object:
    """Return a value that differs once the folder's tables, provisional events or reviews have changed."""
    stamps = []
    for name in (PROVISIONAL, REVIEWS):
        with suppress(OSError):
            stamps.append((run.folder.directory / name).stat().st_mtime_ns)
    return run.version(), stamps


def _with_rows(run: RunCache, table: CatalogTable, rows: Rows) -> CatalogTable:
    return table if rows is table.rows else replace(table, rows=rows, targets=run.folder.targets(table.name, rows))

"""What the second search reads from a site's folder: its channels and bands, and its detector's own picks."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from streamproc.catalog.day_files import FileCache, read_days
from streamproc.catalog.model import Site
from streamproc.catalog.rows import Rows, columns_of, from_columns, rows_within, times_of
from streamproc.catalog.run import Run
from streamproc.errors import UserError
from streamproc.io.written_channels import WrittenChannels
from streamproc.runners.network.search.one_site import Detected, Listener, Window
from streamproc.runners.network.search.outcomes import NotSearchedError
from streamproc.times import SECOND

_CODA_REACH = 3600 * SECOND  # Picks from so long before the noise are read, for their codas.


@dataclass(frozen=True)
class SiteFolder:
    """A site as the network's picks have it, its run, and the table of those picks there."""

    site: Site
    run: Run
    picks: str


class DetectedPicks:
    """A reader of a table's onsets and durations. A day file is parsed again only when it has changed."""

    def __init__(self, run: Run, table: str) -> None:
        self._folder, self._suffix = run.directory / table, run.suffix_of(table)
        self._day_files = FileCache(partial(self._read, run), most=2)

    @staticmethod
    def _read(run: Run, path: Path) -> Rows:
        rows = run.read_day(path, ["duration"])
        durations = rows["duration"].astype(float) if "duration" in columns_of(rows) else np.zeros(len(rows))
        return from_columns({"time": rows["time"].copy(), "duration": durations})

    def before(self, window: Window) -> list[Detected]:
        """Return the picks that may bear on a window or its noise."""
        span = window.reads_from - _CODA_REACH, window.reads_until - 1
        days = (rows_within(day, span) for day in read_days(self._folder, self._suffix, span, self._day_files))
        return [
            Detected(*row) for day in days for row in zip(times_of(day).tolist(), day["duration"].tolist(), strict=True)
        ]


def listener_of(run: Run, picks: str) -> Listener:
    """Return what the detector of this table listened to, or raise `NotSearchedError` if that was not kept."""
    try:
        channels = WrittenChannels.of(run, picks)
    except UserError as error:
        raise NotSearchedError(error.message.rstrip(".")) from None
    search, rate = run.record["outputs"][picks].get("search", {}), channels.grid.rate
    filtered = [stage["band"] for stage in map(run.stage_of, (picks, channels.folder.name)) if stage.get("band")]
    bands = search.get("bands") or filtered[:1] or [(rate / 40, rate / 5)]
    return Listener(channels, tuple((low, high) for low, high in bands), search.get("max_slowness", 0.0))

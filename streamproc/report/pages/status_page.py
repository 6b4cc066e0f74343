"""The daemon's status page."""

from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamproc.catalog.grades import grade_of, grades_of
from streamproc.catalog.rows import columns_of, with_direction
from streamproc.engine.data import Block, true_runs
from streamproc.report.pages.rendering import render
from streamproc.runners.live.status import RECENT_SECONDS, ChannelStatus, RecentRows, RecentTrace, Status
from streamproc.times import SECOND, format_time

WIDTH, TRACE_HEIGHT, CHART_HEIGHT = 1000, 70, 220
_LATEST_ROWS = 12
_MOST_TROUBLED = 50  # Channels of a dense array that get a row.


def status_page(status: "Status", is_site: bool = False, fault: str | None = None) -> str:
    """Return one array's page, or that of a network's site, which may have stopped for a `fault`."""
    end = status.processed_until or 0
    start = end - RECENT_SECONDS * SECOND

    def across(times: Any) -> NDArray[np.float64]:
        return np.asarray((np.asarray(times).astype(np.int64) - start) * (WIDTH / (end - start)))

    minutes = range(start - start % (120 * SECOND) + 120 * SECOND, end, 120 * SECOND)
    bulletins = [
        (name, row, grade_of(row))
        for name, recent in status.tables.items()
        if recent.is_bulletin
        for row in with_direction(recent.rows[-_LATEST_ROWS:])
    ]
    return render(
        "status.html",
        status=status,
        is_site=is_site,
        fault=fault,
        channels=_listed(status),
        width=WIDTH,
        trace_height=TRACE_HEIGHT,
        chart_height=CHART_HEIGHT,
        ticks=[(float(across(time)), format_time(time)[11:16]) for time in minutes]
        if status.processed_until is not None
        else [],
        traces=[(name, recent.units, *_outline(recent, across)) for name, recent in status.traces.items()],
        dots=[
            (recent.is_bulletin, _dots(recent, across))
            for recent in sorted(status.tables.values(), key=lambda r: r.is_bulletin)
        ],
        has_directions=any("backazimuth" in columns_of(recent.rows) for recent in status.tables.values()),
        detections=sorted(bulletins, key=lambda item: item[1]["time"], reverse=True)[:_LATEST_ROWS],
    )


def _listed(status: "Status") -> list[ChannelStatus]:
    """Return the channels that get a row: of a dense array, only the first that are not live."""
    if not status.is_dense:
        return status.channels
    return list(islice((each for each in status.channels if status.state_of(each) != "live"), _MOST_TROUBLED))


def _outline(recent: "RecentTrace", across: Any) -> tuple[float, str]:
    """Return a trace's peak, and an SVG path through the highest and lowest sample in each column."""
    if not (blocks := recent.blocks):
        return np.nan, ""
    block = Block.joined(blocks)
    first, last = across([recent.grid.time(block.start), recent.grid.time(block.stop)])
    columns = np.floor(np.linspace(first, last, block.length, endpoint=False))
    shown = block.valid[0] & (columns >= 0)
    peak = float(np.abs(block.samples[0, shown]).max(initial=0))
    heights = TRACE_HEIGHT / 2 * (1 - 0.95 * block.samples[0] / (peak or 1))
    parts = []
    for begin, stop in true_runs(shown):
        xs, firsts = np.unique(columns[begin:stop], return_index=True)
        lows, highs = (extreme.reduceat(heights[begin:stop], firsts) for extreme in (np.minimum, np.maximum))
        parts.append(
            "M" + " ".join(f"{x:.0f},{a:.1f} {x:.0f},{b:.1f}" for x, a, b in zip(xs, lows, highs, strict=True))
        )
    return peak, "".join(parts)


def _dots(recent: "RecentRows", across: Any) -> list[tuple[float, float, float, str]]:
    """Return x, y, opacity and any grade for each row's dot. Coherent windows stand out."""
    rows = with_direction(recent.rows)
    xs, ys = across(rows["time"]), CHART_HEIGHT * (1 - rows["backazimuth"] / 360)
    dots = np.column_stack([xs, ys, np.clip(np.nan_to_num(rows["semblance"], nan=1), 0.08, 1)])
    shown = (xs >= 0) & np.isfinite(ys)
    grades = grades_of(rows[shown]).tolist() if recent.is_bulletin else [""] * shown.sum()
    return [
        (x, y, opacity, grade) for (x, y, opacity), grade in zip(dots[shown].round(2).tolist(), grades, strict=True)
    ]

"""A record section as lines and texts, in seconds across and in levels down from 0. Both pages draw this."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression

from streamproc.array.sphere import Floats
from streamproc.catalog.arrivals import CODA
from streamproc.report.loading.display_traces import DisplayTrace
from streamproc.report.loading.record_section import RecordSection, SectionPick, SectionRow
from streamproc.report.loading.timeline import Timeline
from streamproc.report.pages.rendering import cell
from streamproc.times import SECOND

HALF_HEIGHT = 0.42
"""Of a trace, in levels. Two traces are at least one level apart."""
_SPARE_SHARE, _MOST_SPARE = 0.6, 4  # Levels beyond one for each site, in which gaps in distance can show.
_LETTER_PIXELS = 6.5

PickStyle = Literal["picked", "searched", "set-aside", "coda"]


class DrawnPick(NamedTuple):
    id: str
    x: float
    level: float
    style: PickStyle
    text: str
    """Its label, which is empty where another's is in the way."""
    tooltip: str
    is_leftward: bool
    """Whether its label ends at it, for want of room on the right."""


class DrawnPhase(NamedTuple):
    """A predicted phase at each trace that has it. `label_at` is the place in those arrays at which to name it."""

    name: str
    xs: Floats
    levels: Floats
    label_at: int | None


class DrawnTrace(NamedTuple):
    name: str
    place: str
    """Its distance and azimuth."""
    level: float
    xs: Floats
    ys: Floats
    note: str
    """What it is made of and its peak, or why it is missing."""
    is_missing: bool
    has_pick: bool


class SectionLayout(NamedTuple):
    span: tuple[float, float]
    height: float
    """The level of the last trace."""
    axis_title: str
    traces: list[DrawnTrace]
    picks: list[DrawnPick]
    phases: list[DrawnPhase]


def section_layout(
    section: RecordSection, columns: int, pixels: float, span: tuple[float, float] | None = None
) -> SectionLayout:
    """Return a `span` of a section, with each trace scaled to its peak there. Labels are spaced for its `pixels`."""
    span = span or section.span
    levels = levels_of([row.path.distance for row in section.rows])
    letter = _LETTER_PIXELS * (span[1] - span[0]) / pixels
    pairs = list(zip(section.rows, levels.tolist(), strict=True))
    return SectionLayout(
        span=span,
        height=float(levels.max(initial=0)),
        axis_title=f"Seconds after {section.zero_in_words}",
        traces=[_trace(section, row, level, span, columns) for row, level in pairs],
        picks=[pick for row, level in pairs for pick in _picks(row, section.zero(row), level, span, letter)],
        phases=_phases(section, levels, span, letter),
    )


def levels_of(distances: Sequence[float]) -> Floats:
    """Return levels that are as nearly in proportion to these ascending distances as they can be, one or more apart."""
    order = np.arange(len(distances), dtype=float)
    if len(order) < 3 or not (extent := distances[-1] - distances[0]):
        return order
    spare = min(_SPARE_SHARE * order[-1], _MOST_SPARE)
    true = (np.array(distances) - distances[0]) / extent * (order[-1] + spare)
    levels = order + isotonic_regression(true - order).x.clip(0, spare)
    return np.asarray(levels - levels[0])


def _trace(
    section: RecordSection, row: SectionRow, level: float, span: tuple[float, float], columns: int
) -> DrawnTrace:
    start, end = (section.event.origin.time + round((section.zero(row) + each) * SECOND) for each in span)
    display = DisplayTrace(Timeline(start, max(end, start + columns), columns), "", "").extended(row.trace.packets)
    place = f"{section.distance_of(row)}, az {row.path.azimuth:.0f}" if math.isfinite(row.path.distance) else ""
    if display.is_empty:
        note = f"No waveform: {row.trace.missing or 'it has no data at that time.'}"
        return DrawnTrace(row.site.code, place, level, np.empty(0), np.empty(0), note, True, bool(row.picks))
    seconds, values = display.curve()
    peak = float(np.nanmax(np.abs(values)))
    note = f"{row.trace.made_of}, {cell(peak, 2 if peak < 10 else 3)} {row.trace.units.replace('M/S', 'm/s')}"
    ys = level - HALF_HEIGHT * values / (peak or 1)
    return DrawnTrace(row.site.code, place, level, span[0] + seconds, ys, note, False, bool(row.picks))


def _picks(row: SectionRow, zero: float, level: float, span: tuple[float, float], letter: float) -> list[DrawnPick]:
    found, taken = [], list[tuple[float, float]]()
    for pick in sorted(row.picks, key=lambda each: (each.phase == CODA, not each.is_searched, each.time)):
        if span[0] <= (x := pick.time - zero) <= span[1]:
            style, text = _style(pick), _words(pick)
            width = letter * (len(text) + 1)
            sides = [(x, x + width), (x - width, x)] if style != "coda" else []
            free = (s for s in sides if span[0] <= s[0] and s[1] <= span[1])
            side = next((s for s in free if all(s[1] <= low or high <= s[0] for low, high in taken)), None)
            taken += [side] if side else []
            tooltip = f"{row.site.code}: {text}"
            found.append(DrawnPick(pick.id, x, level, style, text if side else "", tooltip, bool(side and side[0] < x)))
    return found


def _style(pick: SectionPick) -> PickStyle:
    return (
        "coda"
        if pick.phase == CODA
        else "searched"
        if pick.is_searched
        else "set-aside"
        if pick.is_set_aside
        else "picked"
    )


def _words(pick: SectionPick) -> str:
    decimals = 2 if abs(pick.residual) < 1 else 1 if abs(pick.residual) < 20 else 0
    residual = f" {pick.residual:+z.{decimals}f} s" if math.isfinite(pick.residual) else ""
    return f"{pick.phase}{residual}" + " searched" * pick.is_searched + " set aside" * pick.is_set_aside


def _phases(section: RecordSection, levels: Floats, span: tuple[float, float], letter: float) -> list[DrawnPhase]:
    """Return each predicted phase, named under the last trace at which it is in view and has room."""
    times: dict[str, Floats] = defaultdict(lambda: np.full(len(levels), np.nan))
    for number, row in enumerate(section.rows):
        for each in row.path.phases:
            times[each.phase][number] = each.time - section.zero(row)
    found, taken = [], defaultdict[int, list[tuple[float, float]]](list)
    for name, xs in times.items():
        width = letter * (len(name) + 1)
        if len(shown := np.flatnonzero((xs >= span[0]) & (xs <= span[1]))):
            free = (p for p in shown[::-1].tolist() if all(xs[p] + width <= a or b <= xs[p] for a, b in taken[p]))
            if (place := next((p for p in free if xs[p] + width <= span[1]), None)) is not None:
                taken[place].append((xs[place], xs[place] + width))
            found.append(DrawnPhase(name, xs, levels, place))
    return found

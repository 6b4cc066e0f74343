"""A record section as the shapes of an SVG picture that stretches to any width, while its texts keep their size."""

import math
from typing import NamedTuple

import numpy as np

from streamproc.report.loading.record_section import RecordSection
from streamproc.report.plots.map_furniture import round_down
from streamproc.report.plots.section_layout import SectionLayout, section_layout
from streamproc.report.plots.svg_path import svg_path

_COLUMNS, _STEPS = 600, 2400  # Across: of a trace's extremes, and of a path.
_NARROW_PIXELS, _WIDE_PIXELS = 250, 700  # The least widths on a phone and on any other screen.
_MOST_TICKS = 12


class SvgSection(NamedTuple):
    """The labels of `narrow` are for a phone. Paths have `steps` across, and one to a pixel down."""

    wide: SectionLayout
    narrow: SectionLayout
    level_pixels: int
    traces: list[str]
    curves: list[str]
    ticks: list[tuple[float, str]]
    steps: int = _STEPS

    def x(self, seconds: float) -> str:
        start, end = self.wide.span
        return f"{100 * (seconds - start) / (end - start):.2f}%"

    def y(self, level: float) -> int:
        return round((level + 0.75) * self.level_pixels)

    @property
    def height(self) -> int:
        return self.y(self.wide.height + 0.7)


def level_pixels(rows: int) -> int:
    """Return the height of one level. A few traces can each be taller."""
    return 72 if rows <= 6 else 56 if rows <= 12 else 44


def svg_section(section: RecordSection) -> SvgSection:
    wide, narrow = section_layout(section, _COLUMNS, _WIDE_PIXELS), section_layout(section, 1, _NARROW_PIXELS)
    (start, end), pixels = wide.span, level_pixels(len(section.rows))

    def path(xs: np.ndarray, levels: np.ndarray) -> str:
        return svg_path(_STEPS * (xs - start) / (end - start) + 1j * pixels * (levels + 0.75))

    step = round_down((end - start) / _MOST_TICKS * 2.5)
    ticks = step * np.arange(math.ceil(start / step), math.floor(end / step) + 1)
    traces, curves = [path(each.xs, each.ys) for each in wide.traces], [path(p.xs, p.levels) for p in wide.phases]
    return SvgSection(wide, narrow, pixels, traces, curves, [(each, f"{round(each, 9):g}") for each in ticks.tolist()])

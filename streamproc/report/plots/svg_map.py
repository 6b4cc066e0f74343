"""A network's map as the shapes of an SVG picture, which stays sharp when the reader zooms in on an ellipse."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from streamproc.report.plots.event_map import Points
from streamproc.report.plots.map_furniture import Label, furniture
from streamproc.report.plots.network_map import Mark, NetworkMap, View
from streamproc.report.plots.svg_path import svg_path

SIZE = 500
"""The picture's width and height."""
FINE = 4
"""The steps of a path to each unit of the picture."""


class Shape(NamedTuple):
    classes: str
    path: str
    name: str


class SvgMap(NamedTuple):
    """Paths are in FINE steps. An `at` is x + iy in the picture's units, or for a mark in those of `mark_size`."""

    coasts: str
    graticule: str
    outlines: list[Shape]
    marks: list[Mark]
    labels: list[Label]
    scale_at: complex
    scale_length: float
    scale_text: str
    mark_size: float
    size: int = SIZE
    fine: int = FINE


def svg_map(found: NetworkMap, view: View, most_silent: int | None = None) -> SvgMap:
    """Return the shapes of the part of a map that is in view, with at most so many of the nearest silent sites."""
    silent = sorted((each for each in found.marks if each.state == "silent"), key=lambda each: abs(each.at))
    omitted = set(silent[most_silent:] if most_silent else ())
    found = replace(found, marks=[each for each in found.marks if each not in omitted])

    def pixels(points: Points | complex) -> Points:
        return np.asarray(SIZE / 2 * (np.conj(view.scaled(points)) + 1 + 1j))

    def path(points: Points, is_filled: bool = False, step: int = 1) -> str:
        """A coarser `step` merges points that are close, which most of a coast's are on a map of the globe."""
        return svg_path(step * (FINE / step * pixels(_in_view(points, view, is_filled))).round())

    def spot(point: complex, scale: float = 1) -> complex:
        return complex((pixels(point) / round(scale, 2)).round(1))

    extras = furniture(found, view)
    shapes = (
        Shape(each.kind + " open" * (not each.is_filled), path(each.points, each.is_filled), each.name)
        for each in found.outlines
    )
    return SvgMap(
        coasts=path(extras.coasts, step=FINE),
        graticule=path(extras.graticule, step=2),
        outlines=[each for each in shapes if each.path],
        marks=[each._replace(at=spot(each.at, extras.mark_size)) for each in found.marks if view.holds(each.at)],
        labels=[each._replace(at=spot(each.at)) for each in extras.labels],
        scale_at=spot(extras.scale_bar[0]),
        scale_length=round(float(np.ptp(pixels(extras.scale_bar).real)), 2),
        scale_text=extras.scale_text,
        mark_size=round(extras.mark_size, 2),
    )


def _in_view(points: Points, view: View, is_filled: bool) -> Points:
    """Return a line without the points that the view does not need. A filled one has them moved to just outside it."""
    scaled = view.scaled(points)
    sides = np.array([scaled.real > 1, scaled.real < -1, scaled.imag > 1, scaled.imag < -1])
    if sides.all(axis=1).any():
        return points[:0]
    may_show = ~(sides[:, 1:] & sides[:, :-1]).any(axis=0) & np.isfinite(np.diff(points))
    is_needed = np.append(may_show, False) | np.append(False, may_show)
    outside = view.middle + view.radius * (scaled.real.clip(-1.1, 1.1) + 1j * scaled.imag.clip(-1.1, 1.1))
    return np.asarray(np.where(is_needed, points, outside if is_filled else np.nan))

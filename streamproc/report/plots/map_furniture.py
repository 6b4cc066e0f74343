"""The parts of a map that depend on the view: coasts, graticule, scale bar, and names that do not overlap."""

import math
from typing import NamedTuple

import numpy as np

from streamproc.array.sphere import KM_A_DEGREE, wrapped
from streamproc.report.plots.event_map import (
    ANTIPODE_KM,
    LEAST_KM_FOR_COASTS,
    Place,
    Points,
    projected,
    unbroken,
    unprojected,
)
from streamproc.report.plots.network_map import Mark, NetworkMap, View

# In shares of the view's radius, for letters of 14 pixels on a map 500 wide.
_LETTER, _LINE, _MARK = 0.037, 0.06, 0.026
_MOST_NAMES = 60  # Every mark also has its name as a tooltip.
_CROWD, _LEAST_SIZE = 60, 0.5  # Beyond this many in view, marks shrink, and events have no names.
_FIRST_NAMES = 6  # In a crowd, the names of the first few targets may cover other marks.
_SIDES = (1j, -1j, 1, -1, 1 + 1j, -1 + 1j, 1 - 1j, -1 - 1j)
_SCALE_SHARE = 0.3  # Of the width, at most.
_STEPS = (*(step * 10.0**power for power in range(-4, 1) for step in (1, 2, 5)), 10, 15, 30)  # Degrees.
_MOST_LINES = 6  # Of the graticule, each way.
_POINTS = 121


class Label(NamedTuple):
    """A text, and where its middle goes."""

    at: complex
    text: str
    kind: str


class Furniture(NamedTuple):
    coasts: Points
    graticule: Points
    labels: list[Label]
    scale_bar: Points
    """Its two ends."""
    scale_text: str
    mark_size: float
    """As a share of the usual size. Marks are smaller where there are many."""


def furniture(found: NetworkMap, view: View) -> Furniture:
    km = round_down(2 * _SCALE_SHARE * view.radius)
    room, half = _Room(view, found.marks), km / view.radius / 2 + 0.05j
    corners = [complex(side * (0.93 - half.real), height) for height in (0.89, -0.82) for side in (-1, 1)]
    corner = min(corners, key=lambda each: room.overlaps(each, half + 0.1 + 0.1j))
    room.take(corner, half)
    start = view.middle + view.radius * (corner - half.real - 0.04j)
    labels = room.names()
    graticule, degrees = _graticule(found.centre, view)
    labels += [each for each in (room.beside(*each, "degrees", 0.8) for each in degrees) if each]
    coasts = found.coasts if view.radius > LEAST_KM_FOR_COASTS else np.empty(0, complex)
    return Furniture(coasts, graticule, labels, np.array([start, start + km]), f"{km:,g} km", room.mark_size)


def round_down(most: float) -> float:
    """Return the largest of 1, 2 and 5 times a power of ten that is no more than this."""
    decade = 10.0 ** math.floor(math.log10(most))
    return max(step * decade for step in (1, 2, 5) if step * decade <= most * 1.001)


class _Room:
    """The boxes on a map that are taken, as middles and half sizes in shares of the view's radius."""

    def __init__(self, view: View, marks: list[Mark]) -> None:
        self._view, self._marks = view, [each for each in marks if view.holds(each.at)]
        self.mark_size = max(math.sqrt(_CROWD / max(len(self._marks), _CROWD)), _LEAST_SIZE)
        if self.mark_size < 1:  # A site's name is then worth more than the epicentres that it covers.
            self._marks = [each for each in self._marks if each.kind != "epicentre"]
        self._middles = view.scaled(np.array([each.at for each in self._marks], complex))
        self._halves = np.full(len(self._middles), 0.8 * _MARK * self.mark_size * (1 + 1j))

    def take(self, middle: complex, half: complex) -> None:
        self._middles, self._halves = np.append(self._middles, middle), np.append(self._halves, half)

    def overlaps(self, middle: complex, half: complex) -> int:
        """Return how many of the boxes this one would touch."""
        apart, reach = self._middles - middle, self._halves + half
        return int(((np.abs(apart.real) < reach.real) & (np.abs(apart.imag) < reach.imag)).sum())

    def names(self) -> list[Label]:
        """Return the names that fit. Targets and sites with picks have first choice, and events last."""
        marks = sorted((m for m in self._marks if m.name), key=lambda m: (m.kind == "epicentre", m.state != "used"))
        labels = list[Label]()
        for mark in marks:
            if len(labels) < _MOST_NAMES and (label := self.beside(mark.at, mark.name, mark.kind)):
                labels.append(label)
        return labels

    def beside(self, at: complex, text: str, kind: str, size: float = 1) -> Label | None:
        half, point = size * complex(_LETTER * len(text), _LINE) / 2, complex(self._view.scaled(at))
        gap = 0.005 if kind == "degrees" else _MARK * self.mark_size
        may_cover = kind == "target" and self.mark_size < 1 and len(self._middles) < len(self._marks) + _FIRST_NAMES
        for side in _SIDES:
            middle = point + complex(side.real * (half.real + gap), side.imag * (half.imag + gap))
            is_inside = abs(middle.real) + half.real <= 1 and abs(middle.imag) + half.imag <= 1
            if is_inside and (may_cover or not self.overlaps(middle, half)):
                self.take(middle, half)
                return Label(self._view.middle + self._view.radius * middle, text, kind)
        return None


def _graticule(centre: Place, view: View) -> tuple[Points, list[tuple[complex, str]]]:
    """Return the parallels and meridians in view, and their names at its left and lower edges."""
    across = np.linspace(-1.05, 1.05, 21)
    samples = view.middle + view.radius * np.add.outer(across, 1j * across).ravel()
    if not len(samples := samples[np.abs(samples) < ANTIPODE_KM]):
        return np.empty(0, complex), []
    latitudes, longitudes = unprojected(centre, samples).T
    middle = float(longitudes[len(longitudes) // 2])
    longitudes = middle + wrapped(longitudes - middle)
    for pole in (-90, 90):
        if view.holds(complex(projected(centre, (pole, 0))[0])):
            latitudes, longitudes = np.append(latitudes, pole), np.array([-180, 179.999])
    north, east = (np.linspace(each.min(), each.max(), _POINTS) for each in (latitudes, longitudes))
    lines, names = list[Points](), list[tuple[complex, str]]()
    is_globe = view.radius > 60 * KM_A_DEGREE  # Its lines curl, and their names would be scattered over it.
    for own, other, letters in ((north, east, "SN"), (east, north, "WE")):
        step = next((each for each in _STEPS if own[-1] - own[0] <= _MOST_LINES * each), _STEPS[-1])
        for value in step * np.arange(math.ceil(own[0] / step), math.floor(own[-1] / step) + 1):
            places = np.column_stack([np.full(_POINTS, value), other])
            line = projected(centre, places if own is north else places[:, ::-1])
            lines.append(np.append(unbroken(line), np.nan))
            scaled = view.scaled(line)
            outwards = np.where(np.fmax(abs(scaled.real), abs(scaled.imag)) < 1, scaled, np.nan * (1 + 1j))
            outwards = outwards.real if own is north else outwards.imag
            if not is_globe and (outwards < -0.9).any():
                names.append((complex(line[np.nanargmin(outwards)]), _degrees(float(wrapped(value)), letters)))
    rim = ANTIPODE_KM * np.exp(1j * np.linspace(0, 2 * np.pi, _POINTS))
    return np.concatenate([*lines, rim]), names


def _degrees(value: float, letters: str) -> str:
    size = round(abs(value), 6)
    return f"{size:.9g}°" + ("" if size in (0, 180) else letters[value > 0])

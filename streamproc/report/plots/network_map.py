"""What a network's map shows, in an azimuthal equidistant projection, in km east and north. Both pages draw this."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, NamedTuple, Self

import numpy as np

from streamproc.catalog.model import Event, Origin
from streamproc.config.target_options import TargetOptions
from streamproc.report.loading.network_folder import STATUS
from streamproc.report.loading.network_sites import NetworkSite
from streamproc.report.loading.predictions import Bearing
from streamproc.report.plots.event_map import (
    ANTIPODE_KM,
    Place,
    Points,
    coasts_about,
    projected,
    unbroken,
    unprojected,
)

MOST_ELLIPSES = 100
"""A map of more events has no ellipses, which would hide it."""

_RING = np.exp(1j * np.linspace(0, 2 * np.pi, 73))
_ALONG = np.linspace(0, 1, 49)
_MARGIN, _CLOSE_MARGIN = 1.2, 1.5  # The first leaves room for a name beside the outermost mark.
_LEAST_KM, _LONE_SITE_KM = 0.1, 100
_WIDEST_WEDGE = 60  # Degrees each way. A bearing that is less sure than this would shade the whole map.
_TARGET_REACH = 3  # A target may widen a map this many times. A far one must not shrink a local network to a dot.

MarkKind = Literal["array", "station", "microphones", "target", "epicentre"]
MarkState = Literal["used", "silent", "left-out", "provisional", "rejected"]
OutlineKind = Literal["wedge", "bearing", "unused", "radius", "ellipse"]
"""An `unused` one is a bearing that the locator set aside, or that is in no event. `radius` is a target's."""


class Mark(NamedTuple):
    kind: MarkKind
    state: MarkState
    at: complex
    name: str
    id: str = ""
    """An epicentre's event."""


class Outline(NamedTuple):
    kind: OutlineKind
    points: Points
    name: str = ""

    @property
    def is_filled(self) -> bool:
        """Outlines run anticlockwise, unless they hold the centre's antipode and so are inside out on the map."""
        return self.kind in ("wedge", "ellipse") and bool(np.vdot(self.points[:-1], self.points[1:]).imag > 0)


class MapEvent(NamedTuple):
    """An event as a map needs it."""

    id: str
    origin: Origin
    name: str = ""
    state: MarkState = "used"

    @classmethod
    def of(cls, row: np.void, name: str, verdict: str) -> Self:
        is_provisional = STATUS in (row.dtype.names or ()) and row[STATUS]
        state: MarkState = "rejected" if verdict == "rejected" else "provisional" if is_provisional else "used"
        return cls(str(row["event"]), Origin.from_row(row), name, state)


class View(NamedTuple):
    """A square part of the map, which reaches `radius` km each way from its `middle`."""

    middle: complex
    radius: float

    @classmethod
    def around(cls, *parts: Points) -> Self:
        """Return the view that holds these points, or the whole earth if they reach over most of it."""
        points = np.concatenate(parts)
        if not len(points := points[np.isfinite(points)]):
            return cls(0, ANTIPODE_KM)
        low, high = (complex(extreme(points.real), extreme(points.imag)) for extreme in (np.min, np.max))
        radius = _MARGIN * max((high - low).real / 2, (high - low).imag / 2, _LEAST_KM)
        return cls((low + high) / 2, radius) if radius < 0.75 * ANTIPODE_KM else cls(0, 1.02 * ANTIPODE_KM)

    def scaled(self, points: Points | complex) -> Points:
        """Return points as shares of the radius from the middle."""
        return np.asarray((points - self.middle) / self.radius)

    def holds(self, point: complex) -> bool:
        return max(abs((point - self.middle).real), abs((point - self.middle).imag)) <= self.radius


@dataclass(frozen=True)
class NetworkMap:
    """The marks and outlines of a map. Distances and directions from its `centre` are true."""

    centre: Place
    marks: list[Mark] = field(default_factory=list)
    outlines: list[Outline] = field(default_factory=list)

    @classmethod
    def of(
        cls,
        sites: Sequence[NetworkSite],
        targets: Sequence[TargetOptions],
        events: Sequence[MapEvent],
        bearings: Sequence[Bearing] = (),
        used: Collection[str] | None = None,
        about_sites: bool = False,
    ) -> Self:
        """Return the map about the middle of the sites, or about a lone epicentre unless it must be `about_sites`.

        The sites whose codes are not among the `used` are silent. By default, those with no pick at all are.
        """
        placed = [each for each in sites if each.is_placed]
        events = [each for each in events if math.isfinite(each.origin.latitude)]
        epicentres = [(each.origin.latitude, each.origin.longitude) for each in events]
        places = [(each.site.latitude, each.site.longitude) for each in placed]
        found = cls(epicentres[0] if len(events) == 1 and not about_sites else middle_of(places or epicentres))
        for bearing in bearings:
            found._add_bearing(bearing)
        for target in targets:
            place = target.latitude, target.longitude
            found._add_outline("radius", place, target.radius_km * _RING, target.name)
            found.marks.append(Mark("target", "used", complex(projected(found.centre, place)[0]), target.name))
        for site, at in zip(placed, projected(found.centre, places).tolist(), strict=True):
            is_used = site.picks > 0 if used is None else site.code in used
            state: MarkState = "left-out" if site.left_out else "used" if is_used else "silent"
            found.marks.append(Mark(site.kind, state, at, site.code))
        for event, at in zip(events, projected(found.centre, epicentres).tolist(), strict=True):
            if len(events) <= MOST_ELLIPSES:
                found._add_ellipse(event.origin, event.name)
            found.marks.append(Mark("epicentre", event.state, at, event.name, event.id))
        if len(events) > MOST_ELLIPSES:  # So many would bury the sites.
            found.marks.sort(key=lambda each: each.kind != "epicentre")
        return found

    @classmethod
    def of_event(
        cls,
        event: Event,
        bearings: Sequence[Bearing],
        sites: Sequence[NetworkSite],
        targets: Sequence[TargetOptions],
        state: MarkState = "used",
    ) -> Self:
        """Return the map about one event, on which the sites that have no pick of it are silent."""
        used = {pick.site.code for pick in event.picks.values() if pick.site}
        return cls.of(sites, targets, [MapEvent(event.id, event.origin, "", state)], bearings, used)

    def with_choice(self, origin: Origin | None, bearings: Sequence[Bearing]) -> Self:
        """Return the map with the bearings of one event or pick, and that event's ellipse if it had none."""
        found = replace(self, outlines=list(self.outlines))
        for bearing in bearings:
            found._add_bearing(bearing)
        if origin and not self._outlines("ellipse"):
            found._add_ellipse(origin, "")
        return found

    def _add_ellipse(self, origin: Origin, name: str) -> None:
        if origin.ellipse_major_km > 0:
            upright = origin.ellipse_minor_km * _RING.real + 1j * origin.ellipse_major_km * _RING.imag
            self._add_outline(
                "ellipse", (origin.latitude, origin.longitude), upright * _turn(origin.ellipse_azimuth), name
            )

    def _add_outline(self, kind: OutlineKind, about: Place, offsets: Points, name: str) -> None:
        """Add an outline that is given on the map about another place, where its own shape is true."""
        self.outlines.append(Outline(kind, unbroken(projected(self.centre, unprojected(about, offsets))), name))

    def _add_bearing(self, bearing: Bearing) -> None:
        place, line = (bearing.site.latitude, bearing.site.longitude), 1j * bearing.km * _ALONG
        if bearing.error <= _WIDEST_WEDGE and not bearing.is_set_aside:
            turns = _turn(bearing.backazimuth + bearing.error * np.linspace(1, -1, 13))
            wedge = np.concatenate([line * turns[0], line[-1] * turns, line[::-1] * turns[-1]])
            self._add_outline("wedge", place, wedge, str(bearing))
        kind: OutlineKind = "bearing" if bearing.is_used else "unused"
        self._add_outline(kind, place, line * _turn(bearing.backazimuth), str(bearing))

    @cached_property
    def coasts(self) -> Points:
        return coasts_about(self.centre)

    def _marks(self, *kinds: MarkKind, only_used: bool = False) -> Points:
        return np.array([m.at for m in self.marks if m.kind in kinds and (m.state == "used" or not only_used)], complex)

    def _outlines(self, *kinds: OutlineKind) -> list[Points]:
        return [each.points for each in self.outlines if each.kind in kinds]

    def whole_view(self, only_used: bool = False) -> View:
        """Return the view of the events, the sites or `only_used` ones, and the targets that are near enough."""
        sites = self._marks("array", "station", "microphones", only_used=only_used)
        events = [self._marks("epicentre"), *self._outlines("ellipse")]
        parts = [sites, *(events if len(events[0]) else self._outlines("unused"))]
        reach = _TARGET_REACH * View.around(*parts).radius
        near = [each for each in self._outlines("radius") if View.around(*parts, each).radius <= reach]
        return View.around(*parts, *near * (not only_used))

    def sites_view(self) -> View:
        return View.around(self._marks("array", "station", "microphones"))

    def close_view(self) -> View:
        """Return the view that the ellipse of the event at the centre fills."""
        reach = max((float(np.nanmax(np.abs(each))) for each in self._outlines("ellipse")), default=1)
        return View(0, min(_CLOSE_MARGIN * reach, 1.02 * ANTIPODE_KM))


def loose_reach(sites: Sequence[NetworkSite]) -> float:
    """Return the km to which a bearing with no event is drawn: the network's width, in which bearings cross well."""
    places = [(each.site.latitude, each.site.longitude) for each in sites if each.is_placed]
    return 2 * float(np.abs(projected(middle_of(places), places)).max(initial=0)) or _LONE_SITE_KM


def middle_of(places: Sequence[Place]) -> Place:
    """Return the direction of the places' mean, seen from the earth's centre."""
    latitudes, longitudes = np.radians(places or [(0, 0)]).T
    equatorial = np.mean(np.cos(latitudes) * np.exp(1j * longitudes))
    return math.degrees(math.atan2(np.mean(np.sin(latitudes)), abs(equatorial))), math.degrees(np.angle(equatorial))


def _turn(degrees: float | np.ndarray) -> Points:
    """Return the factor that turns a point clockwise."""
    return np.asarray(np.exp(-1j * np.radians(degrees)))

"""When and from where an event's first wave must reach a site, and how surely."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streamproc.array.sphere import KM_A_DEGREE, Floats, bearing, destination, distances, wrapped
from streamproc.catalog.model import Event, Origin, Site
from streamproc.location.earth import SOUND, Earth, phase_curves
from streamproc.location.ellipticity import ellipticity
from streamproc.location.locator.names import meant_by, name_at
from streamproc.location.locator.tuning import TUNING as LOCATOR
from streamproc.location.locator.uncertainty import CONFIDENCE
from streamproc.runners.network.search import tuning
from streamproc.runners.network.search.outcomes import NotSearchedError
from streamproc.runners.network.search.tuning import TUNING, MediumTuning
from streamproc.times import SECOND
from streamproc_kernels.travel_curves import SLOWNESS, TIME, TIME_ERROR

_ELLIPSE_SIGMAS = math.sqrt(-2 * math.log(1 - CONFIDENCE))
_DEPTH_SIGMAS = 2.0  # From the depth to either end of its range.


@dataclass(frozen=True)
class Expected:
    """A predicted arrival. Errors are standard ones, in seconds and s/km."""

    phase: str
    time: int
    time_error: float
    backazimuth: float
    slowness: float
    radial_error: float
    """Of the slowness vector along the path, as `transverse_error` is across it."""
    transverse_error: float
    distance: float
    is_acoustic: bool = False

    @property
    def half_window(self) -> float:
        """Seconds either side of `time` in which an onset is sought."""
        return max(TUNING.window_sigmas * self.time_error, TUNING.least_half_window)

    @property
    def medium(self) -> MediumTuning:
        return tuning.SOUND if self.is_acoustic else tuning.SEISMIC


class _Source(NamedTuple):
    latitude: float
    longitude: float
    depth: float


class Forecast:
    """One event's predictions.

    The picks fix when the wave passed their own sites, far better than they fix the origin time. So a predicted time
    errs by how much it changes against theirs, as the source moves within its errors.
    """

    def __init__(self, event: Event, earth: Earth) -> None:
        self._origin = origin = event.origin
        self._sites = [pick.site for pick in event.picks.values() if pick.site]
        self.is_acoustic = any(site.is_acoustic for site in self._sites)
        self._medium = phase_curves(earth, self.is_acoustic)
        self._curve = {curve.name: row for row, curve in enumerate(self._medium.curves)}
        self._sources = _sigma_points(origin, self.is_acoustic)
        self._furthest = max((self.distance(site) for site in self._sites), default=0.0)
        self._shifts, self._anchor_error = self._anchor(event)

    def distance(self, site: Site) -> float:
        return float(_degrees(self._sources[0], [site])[0])

    def azimuth(self, site: Site) -> float:
        return bearing(self._sources[0][:2], (site.latitude, site.longitude))

    def _anchor(self, event: Event) -> tuple[Floats, float]:
        """Return how much later the picked phases come on average from each source, and the error of that average."""
        named = [
            (site, self._curve[name])
            for each in event.associations
            if not each.time_weight <= 0 and each.pick_id in event.picks and (site := event.picks[each.pick_id].site)
            for name in meant_by(each.phase)[:1]
            if name in self._curve
        ]
        if named and math.isfinite(self._origin.latitude):
            values = self._values([site for site, _ in named])[:, range(len(named)), [curve for _, curve in named]]
            if (values := values[:, np.isfinite(values).all(axis=(0, 2))]).size:
                errors = np.maximum(values[0, :, TIME_ERROR], 1e-3)
                times = np.average(values[..., TIME], axis=1, weights=errors**-2)
                return times - times[0], float(np.sum(errors**-2) ** -0.5)
        return np.zeros(len(self._sources)), float(np.nan_to_num(self._origin.origin_error))

    def _values(self, sites: list[Site]) -> Floats:
        """Return (sources, sites, curves, TIME and SLOWNESS and TIME_ERROR)."""
        return np.stack([self._medium.at(source.depth, _degrees(source, sites)) for source in self._sources])

    def at(self, site: Site) -> Expected:
        """Return the first wave at a site, or raise `NotSearchedError` if there is none worth seeking."""
        distance = self.distance(site)
        if site.is_acoustic != self.is_acoustic:
            raise NotSearchedError(f"the event was placed by waves in the {'air' if self.is_acoustic else 'ground'}")
        if not math.isfinite(distance):
            raise NotSearchedError("the event or the site has no place on the map")
        if distance > TUNING.reach * self._furthest:
            raise NotSearchedError(f"it is over {TUNING.reach:g} times as far as any site that picked the event")
        values = self._values([site])[:, 0]
        curve = self._first_curve(distance, values[0])
        times, slownesses, errors = (values[:, curve, what] for what in (TIME, SLOWNESS, TIME_ERROR))
        place = site.latitude, site.longitude
        backazimuths = np.array([bearing(place, source[:2]) for source in self._sources])
        tables, slowness = self._medium.tables, float(slownesses[0])
        turn = math.hypot(
            _spread(wrapped(backazimuths - backazimuths[0])), np.interp(distance, tables.distances, tables.turn_error)
        )
        if self.is_acoustic:
            slowness, radial, bias, delay = TUNING.sound_slowness, TUNING.sound_slowness_error, 0.0, 0.0
        else:
            share = np.interp(distance, tables.distances, tables.slowness_share)
            radial = math.hypot(_spread(slownesses), share * slowness)
            bias = site.slowness_bias if math.isfinite(site.slowness_bias) else LOCATOR.slowness_bias
            delay = self._delay(site, curve, distance, slowness)
        return Expected(
            phase=name_at(self._medium, curve, self._sources[0].depth, distance, values[0]),
            time=self._origin.time + round((times[0] + delay) * 1000) * (SECOND // 1000),
            time_error=math.hypot(errors[0], self._anchor_error, _spread(times - self._shifts)),
            backazimuth=float(backazimuths[0]),
            slowness=slowness,
            radial_error=math.hypot(radial, bias),
            transverse_error=math.hypot(slowness * math.radians(turn), bias),
            distance=distance,
            is_acoustic=self.is_acoustic,
        )

    def _first_curve(self, distance: float, values: Floats) -> int:
        """Return the first wave that a weak event shows. Past the caustic, PKPbc is many times PKPdf."""
        low, high = TUNING.shadow_degrees
        names = [SOUND] if self.is_acoustic else ["P"] if distance <= low else ["PKPbc", "PKPdf"] * (distance >= high)
        for name in names:
            if np.isfinite(values[self._curve[name]]).all():
                return self._curve[name]
        raise NotSearchedError("it lies in the core's shadow")

    def _delay(self, site: Site, curve: int, distance: float, slowness: float) -> float:
        """Return the seconds that the earth's flattening and the site's height add."""
        source, name = self._sources[0], self._medium.curves[curve].name
        flattening = ellipticity([name], source.latitude, source.depth, *np.array([[distance], [self.azimuth(site)]]))
        height = np.nan_to_num(site.elevation_m) / 1000 - np.nan_to_num(self._origin.ground_km)
        return float(flattening[0] + height * math.sqrt(max(self._medium.surface_velocities[0] ** -2 - slowness**2, 0)))


def _sigma_points(origin: Origin, is_acoustic: bool) -> list[_Source]:
    """Return the source, and then pairs that lie a standard error to either side of it, along each axis."""
    place, depth = (origin.latitude, origin.longitude), 0.0 if is_acoustic else float(np.nan_to_num(origin.depth))
    sources = [_Source(*place, depth)]
    for km, turn in ((origin.ellipse_major_km, 0), (origin.ellipse_minor_km, 90)):
        degrees = np.nan_to_num(km if math.isfinite(km) else origin.error_km) / _ELLIPSE_SIGMAS / KM_A_DEGREE
        heading = np.nan_to_num(origin.ellipse_azimuth) + turn
        sources += [_Source(*destination(place, heading + side, degrees), depth) for side in (0, 180)]
    ends = np.nan_to_num([origin.depth_min, origin.depth_max], nan=depth)
    return sources + [_Source(*place, depth + (end - depth) / _DEPTH_SIGMAS) for end in ends.tolist()]


def _spread(values: Floats) -> float:
    """Return the standard error of something, from its values at `_sigma_points`. Each pair's larger change counts."""
    return float(np.linalg.norm(np.nan_to_num(np.abs(values[1:] - values[0])).reshape(-1, 2).max(axis=1)))


def _degrees(source: _Source, sites: list[Site]) -> Floats:
    return np.ravel(distances(np.array([source[:2]]), np.array([(site.latitude, site.longitude) for site in sites])))

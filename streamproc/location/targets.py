"""Which watched places a pick points to, and which an event's error ellipse reaches."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, Protocol

import numpy as np

from streamproc.array.sphere import KM_A_DEGREE, bearing, distances, wrapped
from streamproc.catalog.model import Event, Origin, Pick, Site
from streamproc.catalog.target_names import target_cell
from streamproc.location.earth import SOUND, Earth, phase_curves
from streamproc.location.locator.tuning import TUNING
from streamproc.times import SECOND

SIGMAS = 3.0
"""Standard errors by which a measurement may miss. Real errors have heavy tails, and a missed eruption costs most."""
WIDEST_DEGREES = 45.0
"""The most that errors add to each side of a target. Judgement: a bearing should rule out three quarters of the sky."""
VAGUEST_DEGREES = 30.0
"""A back-azimuth with a larger standard error points nowhere: it would miss that sector one time in seven."""

_FAR_PHASES = ("P", "PKPdf", "PKPbc", "PKPab")  # With PcP, ScP and PP too, any teleseism's slowness would fit.
_REGIONAL_PHASES, _REGIONAL_DEGREES = ("Pg", "Pn", "S", "Sg", "Sn", "Lg"), 20.0
_LOCAL_DEGREES = 1.5  # Nearer than this, surface waves in sediments can be of any slowness above that of S.
_DEEPEST_KM = 30.0  # A source is as deep as its target is wide, within the crust.
_SOUND_SLOWNESSES = (1 / 0.6, 1 / 0.28)  # s/km: from a steep return off the thermosphere to a grazing wave, upwind.
_LEAST_TURN_DEGREES = 1.0  # Judgement: the most even mantle bends a wave so much, and the earth is not quite a sphere.
_ERROR_IN_RADII, _ERROR_LIMITS_KM = 50.0, (100.0, 1000.0)  # Judgement: one array puts a teleseism within about 500 km.
_ELLIPSE_ANGLES = np.linspace(0, np.pi / 2, 181)


class WatchedPlace(Protocol):
    """An entry of `targets`."""

    def __hash__(self) -> int: ...
    @property
    def name(self) -> str: ...
    @property
    def latitude(self) -> float: ...
    @property
    def longitude(self) -> float: ...
    @property
    def radius_km(self) -> float: ...
    @property
    def max_error_km(self) -> float | None: ...


class Sighting(NamedTuple):
    """A pick taken for a wave from a target."""

    target: str
    misfit: float
    """The angle to the target's centre, as a share of what is allowed."""
    origins: tuple[tuple[int, int], ...]
    """The earliest and latest origin time there, for each phase that the pick may be.

    The first arrival is always among them, as a small array can measure its slowness as that of S.
    """


@dataclass(frozen=True)
class _Wave:
    """The ranges of one phase at a site, over the whole of a target."""

    slownesses: tuple[float, float]
    seconds: tuple[float, float]
    """Travel times, with their errors."""


class Sightline:
    """A target as one site sees it."""

    def __init__(self, site: Site, target: WatchedPlace, earth: Earth) -> None:
        self._site, self.target, self._earth = site, target, earth
        self.distance_km, self.backazimuth = _path((site.latitude, site.longitude), target)
        arc, radius = (math.radians(km / KM_A_DEGREE) for km in (self.distance_km, target.radius_km))
        self.surrounds = not radius < arc < math.pi - radius
        """Whether the site or its antipode is inside the target, so that every bearing leads there."""
        self.half_width = 180.0 if self.surrounds else math.degrees(math.asin(math.sin(radius) / math.sin(arc)))
        """Degrees."""

    def sighting(self, pick: Pick) -> Sighting | None:
        """Return how a pick fits the target, or None if it does not."""
        miss = abs(float(wrapped(pick.backazimuth - self.backazimuth)))
        if self.surrounds or not miss <= self.half_width + WIDEST_DEGREES:
            return None
        waves, turn, share = _waves(self._earth, self._site.is_acoustic, self.distance_km, self.target.radius_km)
        bias = _stated(self._site.slowness_bias, TUNING.slowness_bias)
        default = TUNING.sound_backazimuth_error if self._site.is_acoustic else TUNING.backazimuth_error
        misfits, fitting = [], [min(waves, key=lambda each: each.seconds)] if waves else []
        for wave in waves:
            least, most = wave.slownesses
            slowness = min(max(pick.slowness, least), most) if math.isfinite(pick.slowness) else least
            spread = math.hypot(_stated(pick.slowness_error, TUNING.slowness_error), bias, share * slowness)
            if abs(pick.slowness - slowness) > SIGMAS * spread:
                continue
            tilt = math.degrees(math.atan2(bias, slowness))
            error = math.hypot(_stated(pick.backazimuth_error, default), tilt, turn, _LEAST_TURN_DEGREES)
            if error <= VAGUEST_DEGREES and miss <= (allowed := self.half_width + min(SIGMAS * error, WIDEST_DEGREES)):
                misfits.append(miss / allowed)
                fitting.append(wave)
        doubt = SIGMAS * _stated(pick.time_error, 0)
        origins = (
            (pick.time - round((latest + doubt) * SECOND), pick.time - round((soonest - doubt) * SECOND))
            for soonest, latest in dict.fromkeys(wave.seconds for wave in fitting)
        )
        return Sighting(self.target.name, min(misfits), tuple(origins)) if misfits else None


@lru_cache(1024)
def sightlines(site: Site, targets: tuple[WatchedPlace, ...], earth: Earth) -> list[Sightline]:
    """Return each target as the site sees it. A site with no place on the map sees none."""
    return [Sightline(site, target, earth) for target in targets] if math.isfinite(site.latitude) else []


def sightings(pick: Pick, targets: Sequence[WatchedPlace], earth: Earth | None = None) -> list[Sighting]:
    """Return the targets that a pick's back-azimuth and slowness fit, the best first."""
    if not (targets and pick.site and math.isfinite(pick.backazimuth)):
        return []
    found = (line.sighting(pick) for line in sightlines(pick.site, tuple(targets), earth or Earth()))
    return sorted(filter(None, found), key=lambda each: each.misfit)


def target_of(pick: Pick, targets: Sequence[WatchedPlace]) -> str:
    """Return a pick's cell in the column `target`."""
    return target_cell(each.target for each in sightings(pick, targets))


def target_of_event(event: Event, targets: Sequence[WatchedPlace]) -> str:
    """Return an event's cell in the column `target`."""
    return target_of_origin(event.origin, targets)


def target_of_origin(origin: Origin, targets: Sequence[WatchedPlace]) -> str:
    """Return the targets that an origin's 90 % ellipse reaches, the nearest first. With no error it is a point."""
    return target_cell(name for _, name in sorted(_reached(origin, targets)))


def largest_error_km(target: WatchedPlace) -> float:
    """Return the longest half axis with which an ellipse can still be said to be at this target."""
    least, most = _ERROR_LIMITS_KM
    return target.max_error_km or max(min(max(_ERROR_IN_RADII * target.radius_km, least), most), target.radius_km)


def _reached(origin: Origin, targets: Sequence[WatchedPlace]) -> Iterator[tuple[float, str]]:
    if not math.isfinite(origin.latitude + origin.longitude):
        return
    major, minor, heading = origin.ellipse_major_km, origin.ellipse_minor_km, origin.ellipse_azimuth
    if math.isnan(major + minor + heading):
        major, minor, heading = (radius := 0.0 if math.isnan(origin.error_km) else origin.error_km), radius, 0.0
    for target in targets:
        km, azimuth = _path((origin.latitude, origin.longitude), target)
        if major <= largest_error_km(target) and km <= major + target.radius_km:
            angle = math.radians(azimuth - heading)
            if _beyond_ellipse(abs(km * math.cos(angle)), abs(km * math.sin(angle)), major, minor) <= target.radius_km:
                yield km, target.name


def _beyond_ellipse(along: float, across: float, major: float, minor: float) -> float:
    """Return how far a point in the first quadrant of an ellipse's axes lies outside it."""
    scale = max(major, 1e-9), max(minor, 1e-9)
    if math.hypot(along / scale[0], across / scale[1]) <= 1:
        return 0.0
    angles = _ELLIPSE_ANGLES
    for _ in range(2):  # On a 1,000 km ellipse the first points are 9 km apart.
        gaps = np.hypot(along - major * np.cos(angles), across - minor * np.sin(angles))
        step, best = angles[1] - angles[0], angles[gaps.argmin()]
        angles = np.linspace(best - step, best + step, len(angles))
    return float(gaps.min())


def _path(start: tuple[float, float], target: WatchedPlace) -> tuple[float, float]:
    """Return the km and the heading from a place to a target's centre."""
    end = target.latitude, target.longitude
    return float(distances(np.array([start]), np.array([end]))[0, 0]) * KM_A_DEGREE, bearing(start, end)


@lru_cache(4096)
def _waves(earth: Earth, is_acoustic: bool, km: float, radius_km: float) -> tuple[list[_Wave], float, float]:
    """Return the phases from a target, with their path's errors: degrees of back-azimuth, and a share of slowness."""
    curves, degrees = phase_curves(earth, is_acoustic), km / KM_A_DEGREE
    across = np.linspace(km - radius_km, km + radius_km, 9) / KM_A_DEGREE
    depths = (0.0,) if is_acoustic else (0.0, min(radius_km, _DEEPEST_KM))
    values = np.concatenate([curves.at(depth, across) for depth in depths])
    names = (SOUND, *_FAR_PHASES, *(_REGIONAL_PHASES if across[0] < _REGIONAL_DEGREES else ()))
    waves = []
    for curve, of_curve in zip(curves.curves, values.transpose(1, 0, 2), strict=True):
        time, slowness, error = of_curve[np.isfinite(of_curve).all(axis=1)].T
        if curve.name in names and len(time):
            is_open = across[0] < _LOCAL_DEGREES and curve.name == "S"
            slownesses = float(slowness.min()), math.inf if is_open else float(slowness.max())
            seconds = float((time - SIGMAS * error).min()), float((time + SIGMAS * error).max())
            waves.append(_Wave(_SOUND_SLOWNESSES if is_acoustic else slownesses, seconds))
    tables = curves.tables
    turn, share = (float(np.interp(degrees, tables.distances, e)) for e in (tables.turn_error, tables.slowness_share))
    return waves, turn, share


def _stated(error: float, default: float) -> float:
    return error if 0 < error < math.inf else default

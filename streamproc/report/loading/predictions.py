"""What the locator's earth expects of an event at each site, and how sure a pick's bearing is."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from streamproc.array.sphere import KM_A_DEGREE
from streamproc.catalog.arrivals import is_acoustic
from streamproc.catalog.model import Event, Origin, Pick, Site
from streamproc.catalog.pick_files.reading import FOLLOWERS
from streamproc.catalog.run import Run
from streamproc.config.target_options import TargetOptions
from streamproc.location.earth import Earth, PhaseCurves, phase_curves
from streamproc.location.locator.globe import frames_of, paths, vector_of
from streamproc.location.locator.names import name_at
from streamproc.location.locator.tuning import TUNING
from streamproc.runners.locate.bulletin import LocateOptions
from streamproc_kernels.travel_curves import SLOWNESS, TIME, TIME_ERROR

_NINE_IN_TEN = 1.645  # Standard errors, so that a wedge means what an ellipse does.
_BEYOND = 1.25  # A bearing goes this many times as far as its event, so that the crossing shows.
_FARTHEST_KM = 19_000
_LEAST_WEIGHT = 0.5
_LEAST_PROBABILITY = 0.1  # A phase that is picked more rarely is drawn only if this event has it.
_SAME_SECONDS = 0.01


class Predicted(NamedTuple):
    """A phase at a site. Its time and standard error are in seconds after the origin, and its slowness in s/km."""

    phase: str
    time: float
    slowness: float
    error: float


class RayPath(NamedTuple):
    """From an event to a site, in degrees. The `phases` are in order of time, from the first that is likely seen."""

    distance: float
    azimuth: float
    backazimuth: float
    phases: list[Predicted]


class Bearing(NamedTuple):
    """A pick's great circle, `km` long. The truth is within `error` degrees of it nine times in ten."""

    site: Site
    backazimuth: float
    error: float
    km: float
    phase: str = ""
    is_used: bool = False
    """Whether it helped to place an event."""
    is_set_aside: bool = False

    def __str__(self) -> str:
        words = f"{self.site.code} {self.phase}".strip() + f": from {self.backazimuth:.1f}° ± {self.error:.1f}°"
        return words + ", set aside" * self.is_set_aside


def locating_options(run: Run, events: str) -> Mapping[str, Any]:
    """Return the options with which a table of events was made: a network's, an `events` stage's or `locate`'s."""
    options: Mapping[str, Any] = run.record["configuration"].get("network") or run.stage_of(events)
    return options


def targets_of(run: Run) -> list[TargetOptions]:
    return [TargetOptions.model_validate(each) for each in run.record["configuration"].get("targets") or ()]


def earth_of(run: Run, events: str) -> Earth:
    model, p, s = map(locating_options(run, events).get, ("model", "p_velocity", "s_velocity"))
    return LocateOptions(model=model, p_velocity=p, s_velocity=s).earth()


def ray_paths(event: Event, sites: Sequence[Site], earth: Earth) -> list[RayPath]:
    """Return the path to each of these sites, which must have places."""
    origin, medium = event.origin, phase_curves(earth, is_acoustic(event))
    distances, azimuths, backazimuths = _geometry(origin, sites)
    depth, picked = float(np.nan_to_num(origin.depth)), {each.phase for each in event.associations}
    paths_to = zip(distances.tolist(), azimuths.tolist(), backazimuths.tolist(), strict=True)
    return [RayPath(away, to, back, phases_at(medium, depth, away, picked)) for away, to, back in paths_to]


def phases_at(medium: PhaseCurves, depth: float, distance: float, picked: Collection[str]) -> list[Predicted]:
    """Return the likely phases and those that were `picked`, in order of time. The distance is in degrees."""
    (expected,), phases = medium.at(depth, np.array([distance])), dict[str, Predicted]()
    for row in np.argsort(expected[:, TIME], kind="stable").tolist():
        time, slowness, error = expected[row, [TIME, SLOWNESS, TIME_ERROR]].tolist()
        name = name_at(medium, row, depth, distance, expected)
        is_likely = medium.curves[row].probability >= _LEAST_PROBABILITY or name in picked
        is_new = all(abs(time - each.time) > _SAME_SECONDS for each in phases.values())
        if math.isfinite(time) and is_likely and is_new:
            phases.setdefault(name, Predicted(name, time, slowness, error))
    return list(phases.values())


def _geometry(origin: Origin, sites: Sequence[Site]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the sites' distances, azimuths and back-azimuths, as the locator measures them."""
    source = vector_of(origin.latitude, origin.longitude)
    vectors = vector_of([each.latitude for each in sites], [each.longitude for each in sites])
    distances, azimuths = paths(frames_of(source), vectors)
    return distances, azimuths, paths(frames_of(vectors), source)[1]


def bearings_of(event: Event, earth: Earth) -> list[Bearing]:
    """Return the bearings of an event's named picks."""
    found = []
    for each in event.associations:
        pick = event.picks[each.pick_id]
        if pick.site and has_bearing(pick) and each.phase not in FOLLOWERS:
            km = float(_geometry(event.origin, [pick.site])[0][0]) * KM_A_DEGREE
            reach = max(_BEYOND * km, km + float(np.nan_to_num(event.origin.ellipse_major_km)))
            is_set_aside = each.backazimuth_weight < _LEAST_WEIGHT
            bearing = _bearing(pick, km, earth)._replace(km=min(reach, max(km, _FARTHEST_KM)), phase=each.phase)
            found.append(bearing._replace(is_used=not is_set_aside, is_set_aside=is_set_aside))
    return found


def loose_bearings(picks: Iterable[Pick], km: float, earth: Earth) -> list[Bearing]:
    """Return the bearings of picks that are in no event, as for a source this far off."""
    return [_bearing(pick, min(km, _FARTHEST_KM), earth) for pick in picks if has_bearing(pick)]


def has_bearing(pick: Pick) -> bool:
    return bool(pick.site and math.isfinite(pick.backazimuth + pick.site.latitude))


def _bearing(pick: Pick, km: float, earth: Earth) -> Bearing:
    """Return a bearing with the errors that the locator counts: the measurement's, the path's and the ground's."""
    site = pick.site
    assert site
    tables = phase_curves(earth, site.is_acoustic).tables
    usual = TUNING.sound_backazimuth_error if site.is_acoustic else TUNING.backazimuth_error
    own = pick.backazimuth_error if pick.backazimuth_error >= 0 else usual
    turn = float(np.interp(km / KM_A_DEGREE, tables.distances, tables.turn_error))
    bias = site.slowness_bias if site.slowness_bias > 0 else TUNING.slowness_bias
    bent = math.degrees(bias / max(pick.slowness, bias)) if pick.slowness >= 0 and not site.is_acoustic else 0
    return Bearing(site, pick.backazimuth, _NINE_IN_TEN * math.hypot(own, turn, TUNING.own_turn_share * turn, bent), km)

"""Travel-time curves from ObsPy's TauP, which takes seconds to import and so is imported only here, when needed."""

import contextlib
import io
from collections.abc import Sequence
from functools import cache, lru_cache
from typing import Any
from zipfile import BadZipFile

import numpy as np
from numpy.typing import NDArray

from streamproc.array.sphere import EARTH_RADIUS_KM, Floats
from streamproc.errors import UserError, listing, log

_DEPTH_STEP_KM = 60  # Between a model's discontinuities, times are linear in depth to 0.1 s over this.

_BATCH_DISTANCES = 1 << 15  # Distances. It bounds the memory.

_BRANCHES = {"ab": -1, "bc": 1}  # Whether a steeper ray through the outer core goes further.


class TravelTimes:
    """The first arrival of one phase from one depth. A core phase may name its branch, as in PKPab.

    TauP gives distance X, time T and ray parameter dT/dX for a fan of rays. Between neighbouring rays, T(X) is
    the cubic that fits both times and both slopes.
    """

    def __init__(self, model: str, phase: str, depth: float) -> None:
        self.model, self.phase, self.depth = model, phase, depth
        heading = _BRANCHES.get(phase[-2:], 0) if "K" in phase else 0
        fans = _ray_fans(model, phase[:-2] if heading else phase, depth)
        segments = np.concatenate([np.empty((3, 2, 0)), *(_segments(rays, heading) for rays in fans)], axis=2)
        # A segment is listed once for each half turn of the earth that it touches.
        near, far = np.sort(segments[0], axis=0)
        which, half_turn = _ranges((near // np.pi).astype(int), (far // np.pi).astype(int) + 1)
        self._segments = segments[..., which]
        # The ray's own path is origin + sign * angle long.
        self._origin, self._sign = 2 * np.pi * ((half_turn + 1) // 2), (-1) ** half_turn
        self._limits = np.sort(self._sign * (self._segments[0] - self._origin), axis=0)

    def times(self, distances: Floats) -> Floats:
        """Seconds to each distance in degrees, or NaN where the phase does not arrive."""
        return self.arrivals(distances)[0]

    def arrivals(self, distances: Floats) -> tuple[Floats, Floats]:
        """Times, and slownesses in s/km. A negative slowness is a ray that came the long way round."""
        order = np.argsort(distances, axis=None)
        angles = np.radians(distances).ravel()[order]
        best = np.full((2, len(angles)), np.inf)
        for first in range(0, len(angles), _BATCH_DISTANCES):
            some, (earliest, slopes) = (
                angles[first : first + _BATCH_DISTANCES],
                best[:, first : first + _BATCH_DISTANCES],
            )
            low, high = np.asarray(self._limits[0]), np.asarray(self._limits[1])
            which, inside = _ranges(some.searchsorted(low), some.searchsorted(high, "right"))
            sign = self._sign[which]
            time, slope = _hermite(self._segments[..., which], self._origin[which] + sign * some[inside])
            np.fmin.at(earliest, inside, time)
            won = np.flatnonzero(time == earliest[inside])
            won = won[np.unique(inside[won], return_index=True)[1]]
            slopes[inside[won]] = (sign * slope)[won]
        found = np.empty_like(best)
        found[:, order] = np.where(np.isfinite(best), best, np.nan)
        return found[0].reshape(distances.shape), found[1].reshape(distances.shape) / EARTH_RADIUS_KM

    def absence(self, distance: float) -> UserError:
        """The error for a distance at which the phase does not arrive."""
        arrivals = _earth(self.model).get_travel_times(self.depth, distance, ["ttbasic"])
        return UserError(
            f"there is no {self.phase} at {distance:.1f} degrees from a depth of {self.depth:g} km. "
            f"The first phases there are {listing(dict.fromkeys(arrival.name for arrival in arrivals))}.",
            "phase",
        )

    def warn_of_unreached(self, ids: Sequence[str], distances: Floats, reached: NDArray[np.bool_]) -> None:
        if not reached.all():
            names = [f"{ids[row]} ({distances[row]:.1f} degrees)" for row in np.flatnonzero(~reached).tolist()]
            log.warning(f"Leaving out {listing(names)}: there is no {self.phase} at that distance.")


travel_times = lru_cache(maxsize=256)(TravelTimes)
"""Tabulates each model, phase and depth once."""


def delays_after_p(model: str, phase: str, depths: Floats, distances: Floats, first: str = "P") -> Floats:
    """Seconds by which a phase follows `first`, (depths, distances), or NaN where either is absent. Depths ascend."""
    breaks = _earth(model).model.s_mod.v_mod.get_discontinuity_depths()
    knots = np.unique([*np.arange(depths[0], depths[-1], _DEPTH_STEP_KM), depths[-1], *breaks])
    knots = knots[(knots >= depths[0]) & (knots <= depths[-1])]
    table = np.array(
        [
            travel_times(model, phase, depth).times(distances) - travel_times(model, first, depth).times(distances)
            for depth in knots.tolist()
        ]
    )
    return np.column_stack([np.interp(depths, knots, column) for column in table.T])


def layers(model: str) -> tuple[float, Floats]:
    """The depth of the Moho, and rows of (top in km, mean P velocity, mean S velocity) from the surface down."""
    velocities = _earth(model).model.s_mod.v_mod
    found = velocities.layers
    means = [(found[f"top_{wave}_velocity"] + found[f"bot_{wave}_velocity"]) / 2 for wave in "ps"]
    return float(velocities.moho_depth), np.column_stack([found["top_depth"], *means])


def _hermite(segment: Floats, path: Floats) -> tuple[Floats, Floats]:
    (start, end), (first_time, last_time), (first_slope, last_slope) = segment
    share, chord = (path - start) / (end - start), (last_time - first_time) / (end - start)
    square, cube = 3 * chord - 2 * first_slope - last_slope, first_slope + last_slope - 2 * chord
    time = first_time + (path - start) * (first_slope + share * (square + share * cube))
    return time, first_slope + share * (2 * square + 3 * share * cube)


def _segments(rays: Any, heading: int) -> Floats:
    """Return the travel-time curve between neighbouring rays, as (distance, time and slope; both ends; segments).

    TauP marks a shadow zone by repeating a ray parameter. Head and diffracted waves have only one.
    """
    values = np.array([rays.dist, rays.time, rays.ray_param], float)
    distance, time, slope = ends = np.stack([values[:, :-1], values[:, 1:]], axis=1)
    is_shadow = (slope[0] == slope[1]) & (len(rays.dist) > 2)
    is_branch = (distance[0] != distance[1]) & np.isfinite(time[1]) & ~is_shadow
    return np.asarray(ends[..., is_branch & (heading * (distance[1] - distance[0]) >= 0)])


def _ranges(starts: NDArray[np.intp], stops: NDArray[np.intp]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """All members of these ranges: the number of each one's range, and its value."""
    counts = stops - starts
    which = np.repeat(np.arange(len(counts)), counts)
    return which, np.arange(len(which)) + (stops - np.cumsum(counts))[which]


@cache
def _earth(model: str) -> Any:
    from obspy.taup import TauPyModel

    try:
        return TauPyModel(model)
    except (OSError, ValueError, KeyError, EOFError, BadZipFile):
        raise UserError(f"TauP has no model '{model}'. Try ak135 or iasp91.", "model") from None


def _ray_fans(model: str, phase: str, depth: float) -> list[Any]:
    """Return TauP's fans of rays: one for a phase, and several for a group such as ttp."""
    from obspy.taup.helper_classes import TauModelError
    from obspy.taup.seismic_phase import SeismicPhase
    from obspy.taup.utils import parse_phase_list

    earth, fans = _earth(model).model.depth_correct(depth), []
    for name in parse_phase_list([phase]):
        # TauP refuses a malformed name in several ways, and prints some of them.
        refusals = (ValueError, IndexError, ZeroDivisionError, TauModelError)
        with contextlib.suppress(*refusals), contextlib.redirect_stdout(io.StringIO()), np.errstate(all="ignore"):
            fans.append(SeismicPhase(name, earth))
    if not fans:
        raise UserError(f"TauP knows no phase '{phase}'. Names such as P, pP and PKIKP are case-sensitive.", "phase")
    return fans

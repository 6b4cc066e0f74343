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

_BRANCHES = {"ab": -1, "bc": 1}  # Whether a steeper ray through the outer core goes further.


class TravelTimes:
    """The first arrival of one phase from one depth. A core phase may name its branch, as in PKPab.

    TauP gives distance X, time T and ray parameter dT/dX for a fan of rays. Between neighbouring rays, T(X) is
    the cubic that fits both times and both slopes.
    """

    def __init__(self, model: str, phase: str, depth: float) -> None:
        self.model, self.phase, self.depth = model, phase, depth
        heading = _BRANCHES.get(phase[-2:], 0) if "K" in phase else 0
        self._segments = [
            np.array([rays.dist[ray : ray + 2], rays.time[ray : ray + 2], rays.ray_param[ray : ray + 2]])
            for rays in _fans(model, phase[:-2] if heading else phase, depth)
            for ray in range(len(rays.dist) - 1)
            if _is_branch(rays, ray) and heading * (rays.dist[ray + 1] - rays.dist[ray]) >= 0
        ]

    def times(self, distances: Floats) -> Floats:
        """Seconds to each distance in degrees, or NaN where the phase does not arrive."""
        return self.arrivals(distances)[0]

    def arrivals(self, distances: Floats) -> tuple[Floats, Floats]:
        """Times, and slownesses in s/km. A negative slowness is a ray that came the long way round."""
        order = np.argsort(distances, axis=None)
        angles = np.radians(distances).ravel()[order]
        best = np.full((2, len(angles)), np.inf)
        for segment in self._segments:
            near, far = sorted(segment[0])
            for half_turn in range(int(near // np.pi), int(far // np.pi) + 1):
                # The ray's own path is origin + sign * angle long.
                origin, sign = 2 * np.pi * ((half_turn + 1) // 2), (-1) ** half_turn
                low, high = sorted((sign * (near - origin), sign * (far - origin)))
                inside = slice(np.searchsorted(angles, low), np.searchsorted(angles, high, "right"))
                if inside.start < inside.stop:
                    time, slope = _hermite(segment, origin + sign * angles[inside])
                    best[:, inside] = np.where(time < best[0, inside], (time, sign * slope), best[:, inside])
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


def _is_branch(rays: Any, ray: int) -> bool:
    """TauP marks a shadow zone by repeating a ray parameter. Head and diffracted waves have only one."""
    is_shadow = rays.ray_param[ray] == rays.ray_param[ray + 1] and len(rays.dist) > 2
    return bool(rays.dist[ray] != rays.dist[ray + 1] and np.isfinite(rays.time[ray + 1]) and not is_shadow)


@cache
def _earth(model: str) -> Any:
    from obspy.taup import TauPyModel

    try:
        return TauPyModel(model)
    except (OSError, ValueError, KeyError, EOFError, BadZipFile):
        raise UserError(f"TauP has no model '{model}'. Try ak135 or iasp91.", "model") from None


def _fans(model: str, phase: str, depth: float) -> list[Any]:
    """One for a phase, and several for a group such as ttp."""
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

"""From picks to a location: the checks, the peaks of the posterior, and the origin that stands for them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from types import MappingProxyType

import numpy as np

from streamproc.array.sphere import KM_A_DEGREE
from streamproc.catalog.model import Association, Origin, Pick
from streamproc.location.earth import Earth
from streamproc.location.locator.checks import checked_medium
from streamproc.location.locator.far_sources import elsewhere
from streamproc.location.locator.misfit import Misfit
from streamproc.location.locator.peaks import peaks_of
from streamproc.location.locator.readings import gather
from streamproc.location.locator.search import name_phases
from streamproc.location.locator.solution import associations_of, cloud_of, origin_at, origin_of
from streamproc.location.locator.uncertainty import Cloud
from streamproc.location.tuning import TUNING as CONVENTIONS
from streamproc_kernels.source_posterior import TIMES

_UNKNOWNS = 3  # Latitude, longitude and origin time. The depth has a default.
_DEFAULT_EARTH = Earth()


@dataclass(frozen=True)
class Location:
    """An origin, or the `reason` that there is none. Each pick has an association, with no phase if it fits none."""

    origin: Origin | None
    associations: tuple[Association, ...]
    reason: str = ""
    cloud: Cloud | None = field(default=None, compare=False, repr=False)
    """The posterior that the errors were read from."""


def locate(
    picks: Sequence[Pick],
    *,
    phases: Mapping[str, str] = MappingProxyType({}),
    depth: float | None = None,
    earth: Earth = _DEFAULT_EARTH,
    near: Origin | None = None,
    widest_km: float | None = None,
    is_local: bool = False,
) -> Location:
    """Return the location of the one event that these picks belong to.

    `phases` holds names fixed, by pick id, and `depth` the depth in km. A pick's own `phase` is only a hint. `near`
    is a rough origin that replaces the search of the whole earth, so no other solution is then found. There is no
    origin if its `error_km` is over `widest_km`, which by default is most of the way to the furthest site.
    `is_local` says that nearly all events of a small network lie near it, which counts where only P is picked.
    """
    if not picks:
        return Location(None, (), "there are no picks")
    medium = checked_medium(picks, phases, depth, earth)
    event = gather(picks, phases, medium)
    depth = 0.0 if event.is_acoustic else depth
    readings, is_usable = event.readings, event.readings.priors.any(axis=1)
    count = np.isfinite([readings.time, readings.backazimuth, readings.slowness])[:, is_usable].sum()
    if count < _UNKNOWNS:
        return _unlocated(picks, f"its picks give {count} times and directions, and a place and a time take three")
    # A peak that sets nearly everything aside is no place, but the chance that the picks are all wrong.
    peaks = [peak for peak in peaks_of(event, depth, near) if np.count_nonzero(peak.misfit.weights) >= _UNKNOWNS]
    if not peaks:
        return _unlocated(picks, "no one source explains enough of its picks")
    weights = peaks[0].misfit.weights
    if near is None and weights[TIMES].astype(bool).sum() == np.count_nonzero(weights) == _UNKNOWNS:
        return _unlocated(picks, "its picks fix no place: three onsets with no direction fit two or more")
    origin, misfit = origin_of(peaks[0], cloud := cloud_of(peaks), depth)
    if near is None and (wider := elsewhere(misfit, origin.error_km, depth, is_local)):
        if wider.source and (moved := Misfit(event, wider.source, name_phases(event, wider.source))).weights.any():
            misfit = moved
        origin = origin_at(misfit, cloud := wider.cloud, has_default_depth=depth is None)
    used = event.site[misfit.rows]
    furthest = math.hypot(misfit.distances[used].max() * KM_A_DEGREE, origin.depth)
    if origin.error_km > (widest_km or CONVENTIONS.worst_error_share * furthest):
        return _unlocated(picks, f"its picks fix no place: it could be {origin.error_km:,.0f} km from the best")
    found = associations_of(misfit)
    return Location(origin, tuple(found[pick.id] for pick in picks), cloud=cloud)


def _unlocated(picks: Sequence[Pick], reason: str) -> Location:
    return Location(None, tuple(Association(pick.id, "", "") for pick in picks), reason)

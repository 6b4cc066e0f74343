"""Locating an event again from the picks, the names and the depth that an analyst has given it."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from streamproc.catalog.arrivals import CODA, no_surer_than
from streamproc.catalog.grades import SEARCHED
from streamproc.catalog.model import Association, Event, Origin, Pick
from streamproc.location.earth import Earth, PhaseCurves, phase_curves
from streamproc.location.locator import Location, locate
from streamproc.location.locator.globe import frames_of, paths, vector_of
from streamproc.location.locator.names import meant_by
from streamproc.location.magnitude import network_magnitude, with_fitting_amplitudes
from streamproc.location.slowness_corrections import Correction
from streamproc.location.targets import WatchedPlace, target_of_origin
from streamproc.times import SECOND
from streamproc_kernels.travel_curves import TIME


@dataclass
class Membership:
    """The picks of one event, and what is known of them before it is located. All goes by pick id."""

    picks: dict[str, Pick] = field(default_factory=dict)
    hints: dict[str, str] = field(default_factory=dict)
    """The names that they have had until now. The locator may give others."""
    followers: set[str] = field(default_factory=set)
    """Those that keep their hint and are not located with, such as the coda."""
    depth: float | None = None
    """km, if it is fixed."""

    def add(self, pick: Pick, hint: str = "", is_follower: bool = False) -> None:
        self.picks[pick.id], self.hints[pick.id] = pick, hint
        self.followers = self.followers | {pick.id} if is_follower else self.followers - {pick.id}

    def remove(self, name: str) -> None:
        del self.picks[name], self.hints[name]
        self.followers.discard(name)


@dataclass(frozen=True)
class Relocator:
    """The earth, the slowness corrections and the targets with which a folder's events were located."""

    earth: Earth
    correction: Correction | None = None
    targets: Sequence[WatchedPlace] = ()

    def phases(self, is_acoustic: bool) -> list[str]:
        """Return the names that have travel times."""
        return list(dict.fromkeys(curve.name for curve in phase_curves(self.earth, is_acoustic).curves))

    def has_times(self, phase: str, pick: Pick) -> bool:
        return not set(meant_by(phase)).isdisjoint(self.phases(_is_acoustic(pick)))

    def event(self, name: str, members: Membership, held: Mapping[str, str], rejected: Collection[str]) -> Event | str:
        """Return the event of these members, however large its errors, or else the reason that they fix no place.

        Names that are `held` stay. A pick that is rejected, or was only searched for, gets a residual and no weight.
        """
        picks = sorted(members.picks.values(), key=lambda pick: (pick.time, pick.id))
        names = {pick.id: held.get(pick.id) or members.hints[pick.id] for pick in picks}
        used = [
            self._corrected(replace(pick, phase=pick.phase if names[pick.id] in ("", CODA) else names[pick.id]))
            for pick in picks
            if pick.id not in rejected
            and pick.grade != SEARCHED
            and (self.has_times(held[pick.id], pick) if pick.id in held else pick.id not in members.followers)
        ]
        found = self._located(used, names, held, members.depth)
        lead = next((place for place, pick in enumerate(used) if names[pick.id] not in ("", CODA)), 0)
        if lead and _is_one_site(used):
            # One site's event hangs on its first pick, so a stray one before the P would make coda of all the rest.
            found = max(found, self._located(used[lead:], names, held, members.depth), key=_named)
        if found.origin is None:
            return found.reason
        origin = replace(found.origin, is_manual=True)
        if members.depth is not None and not origin.has_default_depth:
            origin = replace(origin, depth_min=origin.depth, depth_max=origin.depth)
        fitted = {
            each.pick_id: each if each.phase else Association(each.pick_id, "", CODA) for each in found.associations
        }
        medium = phase_curves(self.earth, _is_acoustic(used[0]))
        associations = [
            replace(
                fitted.get(pick.id) or _unweighted(pick, names[pick.id] or CODA, origin, medium),
                event_id=name,
                is_manual=pick.id in held,
            )
            for pick in picks
        ]
        if math.isnan(origin.latitude):  # With stations in km, the meridian at the source is not known.
            associations = [replace(each, azimuth=math.nan) for each in associations]
        associations.sort(key=lambda each: members.picks[each.pick_id].grade == SEARCHED)  # As `Run.events` has them.
        event = Event(
            name, origin, None, tuple(associations), dict(members.picks), target_of_origin(origin, self.targets)
        )
        counted = replace(event, associations=tuple(each for each in associations if each.pick_id not in rejected))
        return replace(event, magnitude=network_magnitude(with_fitting_amplitudes(counted)))

    def _located(
        self, picks: Sequence[Pick], names: Mapping[str, str], held: Mapping[str, str], depth: float | None
    ) -> Location:
        phases = {pick.id: held[pick.id] for pick in picks if pick.id in held}
        if _is_one_site(picks) and self.has_times(first := names[picks[0].id], picks[0]):
            phases[picks[0].id] = first  # At one site it took more than times and directions to tell P from PKP.
        return locate(picks, phases=phases, depth=depth, earth=self.earth, widest_km=math.inf)

    def _corrected(self, pick: Pick) -> Pick:
        if not (self.correction and math.isfinite(pick.backazimuth + pick.slowness)):
            return pick
        backazimuth, slowness = self.correction(pick.backazimuth, pick.slowness)
        return replace(pick, backazimuth=backazimuth, slowness=slowness)


def _is_one_site(picks: Sequence[Pick]) -> bool:
    return len({pick.site for pick in picks}) == 1


def _named(found: Location) -> int:
    return sum(bool(each.phase) for each in found.associations) if found.origin else 0


def with_doubt_of_names(event: Event, automatic: Origin) -> Event:
    """Return an event with no smaller errors than its `events` stage gave it, which allowed for other phase names.

    That doubt ends once the analyst names a later phase or fixes the depth.
    """
    origin, later = event.origin, [each for each in event.associations if each.time_weight > 0][1:]
    if origin.has_fixed_depth or any(each.is_manual for each in later):
        return event
    shallowest, deepest = min(origin.depth_min, automatic.depth_min), max(origin.depth_max, automatic.depth_max)
    return replace(event, origin=replace(no_surer_than(origin, automatic), depth_min=shallowest, depth_max=deepest))


def _is_acoustic(pick: Pick) -> bool:
    return bool(pick.site and pick.site.is_acoustic)


def _unweighted(pick: Pick, phase: str, origin: Origin, medium: PhaseCurves) -> Association:
    """Return the association of a pick that had no part in an origin, with a residual if its phase has a time there."""
    if phase == CODA:
        return Association(pick.id, "", phase)
    distance, azimuth = origin.distance, math.nan
    if pick.site and math.isfinite(origin.latitude + pick.site.latitude):
        source = frames_of(vector_of(origin.latitude, origin.longitude))
        distance, azimuth = (
            each.item() for each in paths(source, vector_of([pick.site.latitude], [pick.site.longitude]))
        )
    times = medium.at(origin.depth, np.array([distance]))[0, :, TIME].tolist()
    late = (pick.time - origin.time) / SECOND
    residuals = [late - t for t, c in zip(times, medium.curves, strict=True) if c.name in meant_by(phase) and t >= 0]
    residual = min(residuals, key=abs, default=math.nan)
    return Association(pick.id, "", phase, residual, distance=distance, azimuth=azimuth, time_weight=0.0)

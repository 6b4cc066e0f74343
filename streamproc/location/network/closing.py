"""An accepted event's picks, and their location once the last of them has come."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from streamproc.array.sphere import KM_A_DEGREE, distances
from streamproc.catalog.arrivals import CODA
from streamproc.catalog.ids import free_event_id
from streamproc.catalog.model import Association, Event, Origin, Pick
from streamproc.location.earth import Earth
from streamproc.location.locator import locate
from streamproc.location.locator.tuning import TUNING as LOCATOR
from streamproc.location.magnitude import with_fitting_amplitudes
from streamproc.location.network import reasons
from streamproc.location.network.hypothesis import Hypothesis
from streamproc.location.network.reasons import Unassociated
from streamproc.location.network.tuning import TUNING

# With so few, other places may fit as well, and the locator must search for them. Silent sites can rule them out.
_AMBIGUOUS_SITES = 3
_WIDEST_LOUD_KM = 10_000.0  # As far as P reaches.


@dataclass(eq=False)
class OpenEvent:
    """An event that later picks may still join, until `end`."""

    silent_sites: int
    end: float = -math.inf
    parts: list[Hypothesis] = field(default_factory=list)
    """More than one if it was split."""
    slots: set[tuple[int, int]] = field(default_factory=set)
    """The sites and phases that had their pick when it was accepted."""
    phases: list[Pick] = field(default_factory=list)
    coda: list[Pick] = field(default_factory=list)

    def join(self, part: Hypothesis, slots: set[tuple[int, int]], picks: list[Pick]) -> None:
        self.parts.append(part)
        self.slots |= slots
        self.phases += picks
        self.end = max(self.end, part.end)


def close(event: OpenEvent, earth: Earth, depth: float | None, used_ids: set[str]) -> list[Event | Unassociated]:
    """Return the located event and any picks that it sheds, or else all its picks. It takes none of `used_ids`."""
    picks, coda = _with_loud_onsets(sorted(event.phases, key=lambda pick: (pick.time, pick.id)), event.coda)
    sites = len({pick.site for pick in picks})
    is_fixed = sites > _AMBIGUOUS_SITES or (sites == _AMBIGUOUS_SITES and event.silent_sites >= sites)
    near = event.parts[0].rough_origin() if is_fixed and len(event.parts) == 1 else None
    loud = {pick.site for pick in picks if pick.snr >= LOCATOR.loud_snr}
    # Onsets with no S that are loud, or cross a small network, may be a distant event's however well a near one fits.
    is_widespread = len(loud) >= _AMBIGUOUS_SITES or (event.silent_sites < sites and _are_close_onsets(picks))
    may_be_far = is_widespread and event.parts[0].shear_share < TUNING.shear_share
    near = near if near and _is_among(near, picks) and not may_be_far else None
    doubts = {name: seconds for part in event.parts for name, seconds in part.doubts.items()}
    # That so loud an event took place is sure, and worth a row even where the sites give little but its direction.
    doubted = [_doubted(pick, doubts.get(pick.id, 0.0)) for pick in picks]
    widest_km = _WIDEST_LOUD_KM if len(loud) >= _AMBIGUOUS_SITES else None
    location = locate(
        doubted, depth=depth, earth=earth, near=near, widest_km=widest_km, is_local=event.parts[0].is_local
    )
    if location.origin is None:
        reason = reasons.UNLOCATED.format(reason=location.reason)
        return [Unassociated(pick, reason) for pick in picks + coda]
    named = {each.pick_id: each for each in location.associations if each.phase}
    name = free_event_id(min(pick.time for pick in picks if pick.id in named), used_ids)
    kept = sorted([pick for pick in picks if pick.id in named] + coda, key=lambda pick: (pick.time, pick.id))
    associations = tuple(replace(named.get(pick.id, Association(pick.id, "", CODA)), event_id=name) for pick in kept)
    shed = [Unassociated(pick, reasons.MISFIT.format(event=name)) for pick in picks if pick.id not in named]
    located = Event(name, location.origin, None, associations, {pick.id: pick for pick in kept})
    return [with_fitting_amplitudes(located), *shed]


def _with_loud_onsets(picks: list[Pick], coda: list[Pick]) -> tuple[list[Pick], list[Pick]]:
    """Return the phases and the coda, with no site's loud onset left as the coda of a weaker pick that follows it.

    A site's wrong clock, or another's, can make the later one fit better. The locator is to see that misfit.
    """
    firsts = {pick.site: pick for pick in reversed(picks)}
    for loud in sorted(coda, key=lambda pick: (pick.time, pick.id)):
        first = firsts.get(loud.site)
        if first and loud.time < first.time and loud.snr >= LOCATOR.loud_snr and loud.snr > first.snr:
            firsts[loud.site] = loud
            picks = [loud if pick is first else pick for pick in picks]
            coda = [first if pick is loud else pick for pick in coda]
    return sorted(picks, key=lambda pick: (pick.time, pick.id)), coda


def _is_among(origin: Origin, picks: list[Pick]) -> bool:
    """Return whether a source is no farther from its sites than they are wide.

    The search takes each site's error for its own, and so lets a far source fit a dense network's local event.
    """
    places = np.array([(pick.site.latitude, pick.site.longitude) for pick in picks if pick.site])
    from_source = distances(np.array([[origin.latitude, origin.longitude]]), places)[0]
    return not from_source.min() > distances(places[[from_source.argmin()]], places).max()


def _are_close_onsets(picks: list[Pick]) -> bool:
    """Return whether these are little more than first arrivals, at sites that are close together."""
    sites = {pick.site for pick in picks if pick.site}
    places = np.array([(site.latitude, site.longitude) for site in sites])
    is_bare = len(picks) - len(sites) < LOCATOR.telling_later_share * len(sites)
    return is_bare and KM_A_DEGREE * distances(places, places).max() < LOCATOR.small_network_km


def _doubted(pick: Pick, seconds: float) -> Pick:
    stated = pick.time_error if pick.time_error > 0 else LOCATOR.onset_error
    return replace(pick, time_error=math.hypot(stated, seconds))

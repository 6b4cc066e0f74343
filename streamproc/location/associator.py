"""Phase association on one array: which picks belong to which event, decided as they come."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from streamproc.catalog.arrivals import CODA
from streamproc.catalog.grades import CLEAR, CONTINUATION, GRADE
from streamproc.catalog.model import Origin, Site
from streamproc.engine.state import State
from streamproc.location import coda, evidence, repeats
from streamproc.location.earth import Earth
from streamproc.location.held_picks import (
    FIT_FIELDS,
    NO_EVENT,
    PICK_RECORD,
    UNASSOCIATED,
    Status,
    appended,
    is_doubtful,
)
from streamproc.location.hypocentre import Hypocentre, Locator
from streamproc.location.one_site import OneSite
from streamproc.location.phases import S_PHASES
from streamproc.location.pick_statistics import Picks, background_rate, may_share_a_source
from streamproc.location.reasons import Reason
from streamproc.location.search_limits import SearchLimits
from streamproc.location.second_waves import covering_events, is_second_wave, left_to_the_cover
from streamproc.location.source_grid import Indices
from streamproc.location.travel_times import source_grid
from streamproc.location.tuning import TUNING
from streamproc.times import SECOND

MILLISECOND = SECOND // 1000


@dataclass(frozen=True, eq=False)
class EventEstimate:
    """What is known at `time` of the event that begins with `picks[0]`. With no `hypocentre`, it is withdrawn."""

    time: int
    is_final: bool
    hypocentre: Hypocentre | None
    picks: Picks
    """The picks that have phase names."""
    origin: Origin | None = None
    """The locator's, from those picks."""


class _NewEvent(NamedTuple):
    hypocentre: Hypocentre
    named: Picks
    origin: Origin


class _Located(NamedTuple):
    """A hypocentre, with the rows of its `named` picks, and of its `members`, which are its own but may lack a name."""

    hypocentre: Hypocentre
    named: Indices
    members: Indices


class Associator:
    """A streaming associator for one array. A row is a place among the picks that it holds.

    A pick is decided once every phase that could follow it has had time to come, and so in order of onset. If no
    earlier event has named it, it is tried as the first pick of a new one. That is its `final` association. The
    `provisional` one is made in the same way from the picks so far, and has no bearing on the final one.
    """

    def __init__(self, model: str, limits: SearchLimits, site: Site, state: State) -> None:
        self._model, self._limits, self._bias, self._state = model, limits, site.slowness_bias, state
        self._one_site = OneSite(site, Earth(model, limits.crust))
        self._window_seconds = limits.association_window
        self._window, self._memory = round(self._window_seconds * SECOND), round(limits.memory * SECOND)
        state["arrivals"] = np.empty(0, PICK_RECORD)

    @property
    def picks(self) -> Picks:
        """The picks that are undecided, or may still bear on one that is."""
        return self._state["arrivals"]

    @cached_property
    def _locator(self) -> Locator:
        limits = self._limits
        return Locator(source_grid(self._model, limits.nearest_km, limits.farthest_degrees, limits.crust), self._bias)

    def add(self, pick: np.void, measure: Callable[[np.void], None]) -> Iterator[EventEstimate]:
        """Take the next pick, and yield any provisional estimate that it changes. Call `decide` with its time first.

        The caller fills in the fields before `key`, but for `background_rate`. `measure` fills in the
        AMPLITUDE_FIELDS, which only an onset needs.
        """
        earlier = self.picks
        pick["key"] = max([pick["time"] // MILLISECOND, *(earlier["key"][-1:] + 1)])
        pick["provisional"] = pick["final"] = UNASSOCIATED
        has_direction = np.isfinite(pick["slowness"])
        if has_direction:
            pick["background_rate"] = background_rate(
                earlier.compress(earlier["is_onset"]), pick, self._window_seconds, is_clear=pick[GRADE] == CLEAR
            )
        pick["is_onset"] = has_direction and pick[GRADE] != CONTINUATION and not len(coda.continued_by(earlier, pick))
        if pick["is_onset"]:
            measure(pick)
        self._state["arrivals"] = appended(earlier, pick)
        if has_direction:
            yield from self._associate_provisionally(len(earlier))

    def decide(self, now: int) -> Iterator[EventEstimate | np.void]:
        """Yield each pick whose association is now final, after the estimates that follow from it.

        Every pick before `now` must have been added.
        """
        for row in np.flatnonzero(~self.picks["is_decided"] & (self.picks["time"] < now - self._window)).tolist():
            pick = self.picks[row]
            # If an edit has shortened the window, the last word must still not be dated before an estimate.
            time = max(int(pick["time"]) + self._window, int(self.picks["time"][-1]))
            was_announced = pick["provisional"]["event"] == pick["key"]
            found = self._decide(row)
            if found or was_announced:
                self._dissolve_provisional(pick["key"])
                yield EventEstimate(time, True, *found) if found else self._withdrawal(time, row)
            settled = self.picks["final"]["event"] == pick["key"]
            yield from self._finalise(np.union1d(np.flatnonzero(settled), [row]), time, row)
            pick["is_decided"] = True
            yield pick.copy()
        if len(self.picks) and self.picks["time"][0] < (oldest := now - self._window - self._memory):
            self._state["arrivals"] = self.picks.compress(self.picks["time"] >= oldest)

    def _decide(self, row: int) -> _NewEvent | None:
        """Make this pick's final association, or give it a reason. Return the event that it begins, if any."""
        pick = self.picks[row]
        if not np.isfinite(pick["slowness"]):
            pick["reason"] = Reason.NO_DIRECTION
        elif pick["final"]["event"] != NO_EVENT:
            pick["reason"] = Reason.UNCERTAIN_PHASE if pick["final"]["phase"] == CODA else Reason.NONE
        elif isinstance(outcome := self._new_event_or_coda(row, "final"), Reason):
            pick["reason"] = outcome
        else:
            return outcome
        return None

    def _finalise(self, rows: Indices, time: int, deciding: int) -> Iterator[EventEstimate]:
        """Replace these picks' provisional associations by their final ones, and withdraw any event that one began."""
        for row in rows.tolist():
            if row != deciding and self.picks[row]["provisional"]["event"] == (key := self.picks[row]["key"]):
                self._dissolve_provisional(key)
                yield self._withdrawal(time, row)
            self.picks["provisional"][row] = self.picks["final"][row]

    def _dissolve_provisional(self, event: int) -> None:
        associations = self.picks["provisional"]
        associations[associations["event"] == event] = UNASSOCIATED

    def _withdrawal(self, time: int, first: int) -> EventEstimate:
        return EventEstimate(time, True, None, self.picks[[first]])

    def _associate_provisionally(self, row: int) -> Iterator[EventEstimate]:
        """Try the newest pick as a later phase of the latest open events and unassociated picks, and then by itself."""
        pick, earlier = self.picks[row], self.picks[:row]
        is_open = earlier["is_onset"] & ~earlier["is_decided"] & pick["is_onset"]
        is_open &= may_share_a_source(earlier, pick, self._bias)
        events = earlier["provisional"]["event"]
        event_firsts = np.flatnonzero(is_open & (events == earlier["key"]))[-TUNING.most_retried :]
        unassociated = np.flatnonzero(is_open & (events == NO_EVENT))[-TUNING.most_retried :]
        for first in sorted([*event_firsts, *unassociated]):
            rows = self._with_later_candidates(first, "provisional")
            if rows[-1] != row or not self._locator.may_include(self.picks.take(rows), len(rows) - 1):
                continue
            found = self._locate(rows, 0, "provisional")
            if found and row in (*found.named, *found.members) and self._may_begin(found, first, "provisional"):
                yield EventEstimate(int(pick["time"]), False, *self._associate(found, "provisional"))
                return
        if not isinstance(new := self._new_event_or_coda(row, "provisional"), Reason):
            yield EventEstimate(int(pick["time"]), False, *new)

    def _new_event_or_coda(self, row: int, status: Status) -> _NewEvent | Reason:
        """Return the event that this pick begins, or why it begins none.

        In that case it is associated with any earlier event whose coda or late phase it may be.
        """
        pick = self.picks[row]
        parents, phase, reason = self._parents(row, status)
        if pick["is_onset"]:
            rows = self._with_later_candidates(row, status)
            # In a coda, only decisive later phases or a pair that recurs can make an event. Most picks have neither.
            may_be_enough = not len(parents) or pick["slowness"] > TUNING.fastest_near_p
            found = self._locate(rows, 0 if may_be_enough else TUNING.decisive_bayes_factor, status)
            if found and self._may_begin(found, row, status):
                return self._associate(found, status)
        if len(parents) and (event := parents[status]["event"][-1]) != NO_EVENT:
            pick[status]["event"], pick[status]["phase"] = event, phase
        return reason if len(parents) or not pick["is_onset"] else self._reason_for_no_event(row, status)

    def _parents(self, row: int, status: Status) -> tuple[Picks, str, Reason]:
        """Return the earlier picks that account for this one, with its name then, and the reason if that is CODA."""
        pick, earlier = self.picks[row], self._remembered(row)
        if not pick["is_onset"]:
            return coda.continued_by(earlier, pick), CODA, Reason.CONTINUATION
        firsts = coda.far_first_picks(earlier, status)
        for first in firsts[::-1]:
            if name := coda.late_core_phase(first, pick, self._model, self._bias, status):
                return np.array([first]), name, Reason.NONE
        associated = earlier.compress(earlier[status]["event"] != NO_EVENT)
        # An event has already taken what may be its depth phases, so what is left of its like is a repeat.
        if len(repeated := firsts["key"][repeats.may_repeat(firsts, pick)]):
            associated = associated.compress(~np.isin(associated[status]["event"], repeated))
        if len(parents := coda.coda_parents(associated, pick, status)) or len(repeated) or is_second_wave(pick):
            return parents, CODA, Reason.CODA
        return coda.wake_parents(firsts, pick, self._bias, status), CODA, Reason.WAKE

    def _locate(self, rows: Indices, least_factor: float, status: Status) -> _Located | None:
        """Return the event that begins with the first of these rows, less its repeats and unsupported picks."""
        members, earlier = list[int](), self._remembered(rows[0])
        recent = earlier[earlier["time"].searchsorted(self.picks["time"][rows[0]] - self._window) :]
        # Most picks could begin no event by themselves, wherever it lay, and are spared the search.
        while (len(rows) > 1 or not self._objection(rows[0], status)) and (
            found := self._locator.locate(picks := self.picks.take(rows), least_factor)
        ):
            if found.is_near:
                return _Located(found, rows[found.named], rows[found.members])
            if len(dropped := repeats.repeats_among(found, picks, coda.far_first_picks(recent, status))):
                rows = np.delete(rows, dropped)
                continue
            # An incoherent pick's slowness says nothing of whose it is.
            is_member = (found.membership > 1 / 2) & ~(is_doubtful(picks) & (picks["fstat"] < TUNING.least_fstat))
            if not len(dropped := evidence.unsupported(found, picks)):
                is_member |= repeats.possible_depth_phases(found, picks)
                return _Located(found, rows[found.named], np.append(rows[is_member], members).astype(int))
            members += rows[dropped[is_member[dropped]]].tolist()
            rows = np.delete(rows, dropped)
        # Later picks that fit by chance can leave it between two regions. The first then says more by itself.
        return self._locate(rows[:1], 0, status) if len(rows) > 1 and not least_factor else None

    def _may_begin(self, found: _Located, row: int, status: Status) -> bool:
        """Return whether the picks are enough for this event, given what else the first of them may be."""
        hypocentre, named = found.hypocentre, self.picks.take(found.named)
        if evidence.is_credible(hypocentre, named):
            if hypocentre.bayes_factor >= TUNING.decisive_bayes_factor:
                return True
            if not len(self._parents(row, status)[0]) and (hypocentre.is_near or not self._objection(row, status)):
                return True
        if not hypocentre.is_near:
            return False
        held = self.picks.compress(self.picks["is_onset"] & (self.picks["time"] >= named["time"][0] - self._memory))
        shear = (pick for pick, phase in zip(named, hypocentre.phases, strict=True) if phase in S_PHASES)
        return any(repeats.pair_recurs(named[0], s, held) for s in shear)

    def _objection(self, row: int, status: Status) -> Reason:
        return evidence.objection_to_lone_event(self._remembered(row), self.picks[row], self._bias, status)

    def _reason_for_no_event(self, row: int, status: Status) -> Reason:
        """Return why this onset, which is no event's, has made none."""
        pick, objection = self.picks[row], self._objection(row, status)
        if objection in (Reason.DOUBTFUL, Reason.SHEAR):
            return objection
        if pick["slowness"] > TUNING.fastest_near_p or pick["farthest_km"] < np.inf:
            return Reason.UNPAIRED
        return objection or (Reason.NO_SOURCE if self._locator.fixes_distance(pick) else Reason.VAGUE_SLOWNESS)

    def _remembered(self, row: int) -> Picks:
        """Return the earlier picks that bear on this one. Older ones may be held, as the blocks happened to fall."""
        oldest = self.picks["time"][row] - self._memory
        return self.picks[np.searchsorted(self.picks["time"], oldest) : row]

    def _with_later_candidates(self, row: int, status: Status) -> Indices:
        """Return this row, and the rows of the picks that are to be tried as its later phases."""
        first, later = self.picks[row], self.picks[row + 1 :]
        if not len(later):
            return np.array([row])
        events = later[status]["event"]
        is_free = (events == NO_EVENT) | (events == first["key"]) | (later[status]["phase"] == CODA)
        window = min(self._window_seconds, self._limits.longest_s_less_p(first["farthest_km"]))
        is_free &= later["is_onset"] & (later["time"] <= first["time"] + round(window * SECOND))
        if is_second_wave(first):
            covering = covering_events(self._remembered(row), first, status)
            is_free &= ~left_to_the_cover(self.picks, row, covering, status)
        tried = np.flatnonzero(is_free & may_share_a_source(later, first, self._bias))[: TUNING.most_later_picks]
        return np.append(row, row + 1 + tried)

    def _associate(self, located: _Located, status: Status) -> _NewEvent:
        """Record this event's associations."""
        found, named, members = located
        associations, key = self.picks[status], self.picks["key"][named[0]]
        associations[(associations["event"] == key) & (associations["phase"] != CODA)] = UNASSOCIATED
        associations["event"][members], associations["phase"][members] = key, CODA
        picks = self.picks.take(named)
        origin, fits = self._one_site.locate(found, picks)
        values = {name: [getattr(each, name) for each in fits] for name in FIT_FIELDS} | {
            "event": key,
            "phase": found.phases,
            "coda_until": coda.coda_ends(picks, found.is_near),
            "event_amplitude": np.fmax.reduce(picks["amplitude"]),
            "distance": found.distance,
            "depth": found.depth,
        }
        for name, value in values.items():
            associations[name][named] = value
        return _NewEvent(found, self.picks.take(named), origin)

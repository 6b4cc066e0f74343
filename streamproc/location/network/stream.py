"""One medium's association, a step of time after another.

A pick is a seed once a window has passed after it, and its candidate is decided half a window later, when its rivals
are known. The likeliest candidate takes its picks, and those that it leaves are searched again. An accepted event
raises the expected rate of picks at its later phases and in its coda, so neither they nor its own stray first arrivals
make a second event. A pick that is still free after two windows joins the event that best explains it, if any does.
"""

import math
from typing import NamedTuple

import numpy as np

from streamproc.catalog.grades import CONTINUATION
from streamproc.catalog.ids import first_onset
from streamproc.catalog.model import Event, Pick, Site
from streamproc.location.earth import Earth, phase_curves
from streamproc.location.network import reasons
from streamproc.location.network.acceptance import are_weak, objection
from streamproc.location.network.clocks import is_another_event, loud_onsets, wrong_clock
from streamproc.location.network.closing import OpenEvent, close
from streamproc.location.network.hypothesis import Hypothesis, best_phases
from streamproc.location.network.learning import learn_directions, learn_gains, learn_scales
from streamproc.location.network.nucleation import Nucleator, Nucleus
from streamproc.location.network.pool import Pool
from streamproc.location.network.precursors import without_precursors
from streamproc.location.network.reasons import Unassociated
from streamproc.location.network.repeats import without_repeats
from streamproc.location.network.tables import medium_of
from streamproc.location.network.tuning import TUNING, Timing
from streamproc.location.source_grid import Indices
from streamproc.times import SECOND

_STEPS_A_WINDOW = 4


class _Claim(NamedTuple):
    event: OpenEvent
    rate: float
    is_phase: bool


class _Candidate(NamedTuple):
    hypothesis: Hypothesis
    weighed: frozenset[int]
    numbers: frozenset[int]
    """Its members, and the picks that were weighed for it."""


class Stream:
    """Steps end at multiples of their length, so the result does not depend on how the time is advanced."""

    def __init__(self, earth: Earth, depth: float | None, is_acoustic: bool, timing: Timing, start: int) -> None:
        self._earth, self._depth = earth, depth
        self._timing = timing
        self._step = round(self._timing.window / _STEPS_A_WINDOW * SECOND)
        self._now = start - start % self._step
        self._pool = Pool(medium_of(earth, is_acoustic, depth), self._timing, self._now)
        self._nucleator = Nucleator(self._pool)
        self._candidates: list[_Candidate] = []
        self._events: list[OpenEvent] = []
        self._claims: dict[int, _Claim] = {}
        self._reasons: dict[int, str] = {}
        self._pick_ids: set[str] = set()
        self._event_ids: set[str] = set()
        self._swept = -1
        """The last number of a pick that the open events have looked at."""

    def add(self, pick: Pick, site: Site) -> list[Event | Unassociated]:
        results = self.advance(pick.time)
        if (hint := self._pool.hint_of(pick)) is None:
            results.append(Unassociated(pick, reasons.NO_CURVE.format(phase=pick.phase)))
        elif pick.id in self._pick_ids:
            results.append(Unassociated(pick, reasons.SAME_ID))
        elif pick.time < self._now - self._timing.window * SECOND:
            results.append(Unassociated(pick, reasons.TOO_LATE))
        else:
            self._pick_ids.add(pick.id)
            self._pool.add(pick, site, hint)
        return results

    def advance(self, time: int) -> list[Event | Unassociated]:
        results = []
        while self._now + self._step <= time:
            if self._is_idle():
                self._now = time - time % self._step
            else:
                results += self._take_step()
        return results

    def flush(self) -> list[Event | Unassociated]:
        results = []
        while not self._is_idle():
            results += self._take_step()
        return results

    @property
    def due(self) -> int | None:
        return None if self._is_idle() else self._now + self._step

    def _is_idle(self) -> bool:
        return not (self._pool.picks or self._events)

    def _take_step(self) -> list[Event | Unassociated]:
        self._now += self._step
        pool, window = self._pool, self._timing.window
        now = pool.seconds(self._now)
        pool.refresh(now)
        self._nucleator.refresh()
        if (is_new := pool.rows["number"] > self._swept).any():
            for event in self._events:
                if event.end >= pool.rows["time"][is_new].min():
                    for part in event.parts:
                        self._sweep(event, part, is_new)
            self._swept = int(pool.rows["number"].max())
        self._search(now - window)
        while candidate := self._next_due(now - 1.5 * window):
            self._accept(candidate)
            self._search(now - window)
        return [*self._expire(now - 2 * window), *self._close(now - 2 * window)]

    def _search(self, until: float) -> None:
        """Try every free pick before this time as a seed, unless it has been tried or a candidate has it."""
        pool = self._pool
        rows = pool.rows
        seeds = np.flatnonzero(rows["is_seed"] & ~rows["is_searched"] & ~rows["is_taken"] & (rows["time"] < until))
        for seed in seeds[np.argsort(rows["time"][seeds], kind="stable")].tolist():
            if rows["is_searched"][seed] or rows["is_taken"][seed]:
                continue
            rows["is_searched"][seed] = True
            is_leftover = self._reasons.get(int(rows["number"][seed])) == reasons.OUTBID
            floor = TUNING.leftover_floor if is_leftover else TUNING.floor
            if not (nucleus := self._nucleator.nucleate(seed, floor)):
                continue
            nucleus = without_repeats(pool, self._nucleator, nucleus, seed, floor)
            nucleus = without_precursors(pool, self._nucleator, nucleus, seed, floor)
            reason = objection(pool, nucleus, (pick for event in self._events for pick in event.phases))
            if reason == reasons.SIMULTANEOUS:  # Any three of them would still make an event.
                self._set_aside(rows["number"][nucleus.rows], reason)
            elif reason:
                self._reasons.update(dict.fromkeys(rows["number"][nucleus.rows].tolist(), reason))
            else:
                self._propose(nucleus)

    def _propose(self, nucleus: Nucleus) -> None:
        pool = self._pool
        weighed = frozenset(pool.rows["number"][nucleus.rows].tolist())
        for other in self._candidates:
            # Fewer picks that are likelier by themselves show that the other's seed is chance.
            margin = 2 if weighed == other.weighed or nucleus.log_odds > TUNING.sifted_log_odds else 0
            if weighed <= other.numbers and nucleus.log_odds < other.hypothesis.log_odds + margin:
                return
        hypothesis = Hypothesis(pool, nucleus)
        if are_weak(pool, hypothesis.numbers, hypothesis.phases):
            self._reasons.update(dict.fromkeys(hypothesis.numbers.tolist(), reasons.ALL_WEAK))
            return
        self._candidates.append(_Candidate(hypothesis, weighed, weighed.union(hypothesis.numbers.tolist())))
        rows = pool.rows_of(hypothesis.numbers)
        rows = rows[np.argsort(pool.rows["time"][rows])]
        # The first of its surest picks is a seed too, since those before it may be swells of the noise.
        surest = rows[pool.rows["doubt"][rows].argmin()]
        pool.rows["is_searched"][np.setdiff1d(rows[TUNING.reseeded :], surest)] = True

    def _next_due(self, until: float) -> _Candidate | None:
        """Return the likeliest candidate that began before this time, or a likelier rival for its picks."""
        rivals = [each for each in self._candidates if each.hypothesis.onset < until]
        best = None
        while rivals:
            best = max(rivals, key=lambda each: each.hypothesis.support)
            likelier = (each for each in self._candidates if each.hypothesis.support > best.hypothesis.support)
            rivals = [each for each in likelier if not each.numbers.isdisjoint(best.numbers)]
        return best

    def _accept(self, candidate: _Candidate) -> None:
        pool, hypothesis = self._pool, candidate.hypothesis
        self._set_aside_wrong_clocks(candidate)
        if candidate not in self._candidates:
            return
        self._candidates.remove(candidate)
        # Later phases are too often chance to be taken outright. They join in the end, if no other event has them.
        is_firm = (hypothesis.phases < pool.medium.leading) | (len(hypothesis.sites) <= TUNING.few_sites)
        numbers = hypothesis.numbers[is_firm]
        pool.rows["is_taken"][rows := pool.rows_of(numbers)] = True
        slots = set(zip(pool.rows["site"][rows].tolist(), hypothesis.phases[is_firm].tolist(), strict=True))
        event = next((each for each in self._events if hypothesis.is_part_of(each.parts[0])), None)
        if event is None:
            self._events.append(event := OpenEvent(silent_sites=len(pool.live_sites()) - len(hypothesis.sites)))
        event.join(hypothesis, slots, [pool.picks[number] for number in numbers.tolist()])
        self._claims.update(dict.fromkeys(numbers.tolist(), _Claim(event, math.inf, True)))
        hypothesis.measure_coda(~pool.rows["is_taken"] & ~np.isin(pool.rows["number"], self._next_event(candidate)))
        if hypothesis.log_odds > TUNING.sure_log_odds:
            self._nucleator.remember(hypothesis.vector, hypothesis.sites)
        learn_gains(pool.sites["gain"], pool.live_sites(), hypothesis.surprises())
        learn_scales(pool.scales, pool.medium.tables, hypothesis.residuals)
        pool.set_direction_scales(learn_directions(pool.direction_scales, hypothesis.residuals))

        changed = {*numbers.tolist(), *self._sweep(event, hypothesis, ~pool.rows["is_reported"]).tolist()}
        self._search_again(changed)

    def _search_again(self, changed: set[int]) -> None:
        """Drop the candidates that have any of these picks, and make their picks seeds again."""
        pool = self._pool
        for other in [each for each in self._candidates if not changed.isdisjoint(each.numbers)]:
            self._candidates.remove(other)
            self._reasons.update(dict.fromkeys(other.numbers, reasons.OUTBID))
            pool.rows["is_searched"][pool.rows_of(np.array(sorted(other.numbers)))] = False

    def _set_aside_wrong_clocks(self, candidate: _Candidate) -> None:
        """Take out of the pool what sites with a wrong clock picked of the event that this candidate is part of."""
        pool, hypothesis = self._pool, candidate.hypothesis
        if pool.medium.is_acoustic or not (onsets := loud_onsets(pool, hypothesis.onset)):
            return
        members = [pool.picks[number] for number in hypothesis.numbers.tolist() if number in pool.picks]
        others = [pick for pick in members if pick not in onsets]
        if len(members) - len(others) == len(onsets) and hypothesis.shear_share >= TUNING.shear_share:
            return
        clock = wrong_clock(onsets, others, phase_curves(self._earth), self._depth)
        if not clock or is_another_event(pool, onsets, clock):
            return
        starts, lasting = {pick.site: pick.time for pick in clock.onsets}, self._timing.window / 2 * SECOND
        numbers = [n for n, pick in pool.picks.items() if 0 <= pick.time - starts.get(pick.site, math.inf) < lasting]
        is_free = np.isin(pool.rows["number"], numbers) & ~pool.rows["is_taken"]
        self._set_aside(pool.rows["number"][is_free], reasons.WRONG_CLOCK.format(seconds=clock.seconds))

    def _set_aside(self, numbers: Indices, reason: str) -> None:
        """Keep these picks out of every event."""
        self._pool.rows["is_taken"][self._pool.rows_of(numbers)] = True
        self._search_again(set(numbers.tolist()))
        for number in numbers.tolist():
            self._claims.pop(number, None)
            self._reasons[number] = reason

    def _next_event(self, candidate: _Candidate) -> list[int]:
        """Return the picks of the likeliest other candidate in this one's coda, if it is sure: doublets are common."""
        first = candidate.hypothesis
        others = [
            each
            for each in self._candidates
            if 0 < each.hypothesis.onset - first.onset < first.coda_seconds
            and each.hypothesis.log_odds > TUNING.sure_log_odds
            and 2 * len(each.numbers & candidate.numbers) < len(each.numbers)
        ]
        return sorted(max(others, key=lambda each: each.hypothesis.log_odds).numbers) if others else []

    def _sweep(self, event: OpenEvent, part: Hypothesis, is_wanted: np.ndarray) -> Indices:
        """Let an event claim what it explains of these picks. Return the numbers of those whose rate it doubles."""
        pool = self._pool
        expected = part.expect(is_wanted & ~pool.rows["is_taken"])
        picks, rates = pool.rows[expected.rows], expected.phases.sum(axis=1) + expected.coda
        rows, phases, _ = best_phases(
            pool, expected.rows, expected.phases / (picks["chance"] + picks["explained"] + expected.coda)[:, None]
        )
        slots = zip(pool.rows["site"][rows].tolist(), phases.tolist(), strict=True)
        named = {row for row, slot in zip(rows.tolist(), slots, strict=True) if slot not in event.slots}
        # A pick that the fit has seen was judged there, and more fairly.
        judged = picks["number"] <= part.last_seen
        is_phase = np.where(judged, np.isin(picks["number"], part.numbers), np.isin(expected.rows, list(named)))
        for n in np.flatnonzero(is_phase | (rates > TUNING.member_odds * picks["chance"])).tolist():
            number = int(picks["number"][n])
            if number not in self._claims or self._claims[number].rate < rates[n]:
                self._claims[number] = _Claim(event, float(rates[n]), bool(is_phase[n]))
        pool.rows["explained"][expected.rows] += rates
        return np.asarray(picks["number"][rates > (picks["chance"] + picks["explained"]) / 2])

    def _expire(self, until: float) -> list[Unassociated]:
        """Settle the picks before this time."""
        pool, results = self._pool, []
        rows = np.flatnonzero(~pool.rows["is_reported"] & (pool.rows["time"] < until))
        for row in rows[np.argsort(pool.rows["time"][rows], kind="stable")].tolist():
            number = int(pool.rows["number"][row])
            pick, claim = pool.picks.pop(number), self._claims.pop(number, None)
            reason = self._reasons.pop(number, reasons.NO_FIT if pool.rows["is_seed"][row] else reasons.LATER_PHASE)
            if pick.grade == CONTINUATION:
                claim, reason = self._continued(pick), reasons.CONTINUES
            if claim is None:
                results.append(Unassociated(pick, reason))
                self._pick_ids.discard(pick.id)
            elif claim.rate < math.inf:
                (claim.event.phases if claim.is_phase else claim.event.coda).append(pick)
                pool.rows["is_taken"][row] = True
        pool.settled = until
        pool.rows["is_reported"][rows] = pool.rows["is_searched"][rows] = True
        return results

    def _continued(self, pick: Pick) -> _Claim | None:
        """Return a claim by the event whose pick at the same site, from the same side, came last before this one."""
        longest = 300 * self._timing.lag * SECOND
        earlier = [
            (other.time, place)
            for place, event in enumerate(self._events)
            for other in event.phases + event.coda
            if other.site == pick.site
            and 0 <= pick.time - other.time < longest
            and not math.cos(math.radians(pick.backazimuth - other.backazimuth)) < math.cos(math.radians(30))
        ]
        return _Claim(self._events[max(earlier)[1]], 0.0, False) if earlier else None

    def _close(self, until: float) -> list[Event | Unassociated]:
        results: list[Event | Unassociated] = []
        claiming = {claim.event for claim in self._claims.values()}
        for event in [each for each in self._events if each.end < until and each not in claiming]:
            self._events.remove(event)
            self._pick_ids.difference_update(pick.id for pick in event.phases + event.coda)
            results += close(event, self._earth, self._depth, self._event_ids)
            self._event_ids.update(each.id for each in results if isinstance(each, Event))
        oldest = self._now - self._timing.memory * SECOND
        self._event_ids = {each for each in self._event_ids if first_onset(each) > oldest}
        return results

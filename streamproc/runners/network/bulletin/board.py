"""Provisional events: finding them among the picks that are not settled, and following each to its end.

An event that has been announced stands until another takes its picks or they are settled. It does not come and go as
its odds waver, so each key ends once, as final or as withdrawn.
"""

from collections import defaultdict, deque
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from typing import Any

from streamproc.catalog.arrivals import UNNAMED
from streamproc.catalog.grades import CONTINUATION, SEARCHED
from streamproc.catalog.model import Event, Pick, Site
from streamproc.catalog.plain import plain
from streamproc.config.network import NetworkConfig
from streamproc.location.network.associator import Unassociated
from streamproc.location.network.closing import OpenEvent, close
from streamproc.location.network.preview import Preview
from streamproc.runners.network.bulletin.settling import Settled, completed, in_order
from streamproc.runners.network.notices import EventNotice, EventStatus
from streamproc.times import SECOND

_MOST_FRESH = 100  # Picks in one search, the newest first. It bounds the time that a backlog holds up the next.
_EARLIER_SEEDS = 2  # At a new pick's site. If it is an S, the P that begins the search is one of them.
_WAKE = 1.5  # Windows, after which no pick is sought for an event. The associator decides its own then.
_MAGNITUDE_STEP = 0.1  # A smaller change is not announced.
_KEPT_KEYS = 1000  # That have ended, and must not be used again.


def _phases(event: Event) -> dict[str, str]:
    """Return the phases of the picks that an event rests on, by their ids."""
    named = (each for each in event.associations if each.phase not in UNNAMED)
    return {each.pick_id: each.phase for each in named if event.picks[each.pick_id].grade != SEARCHED}


def _is_acoustic(pick: Pick) -> bool:
    return bool(pick.site and pick.site.is_acoustic)


def _differ(one: Event, other: Event) -> bool:
    if _phases(one) != _phases(other) or one.target != other.target:
        return True
    if one.magnitude and other.magnitude:
        is_far = abs(one.magnitude.value - other.magnitude.value) >= _MAGNITUDE_STEP
        return is_far or one.magnitude.type != other.magnitude.type
    return bool(one.magnitude or other.magnitude)


class Board:
    """The provisional events, by key, and the picks that they may be made of. `time` stamps the notices."""

    def __init__(self, config: NetworkConfig) -> None:
        self.standing: dict[str, EventNotice] = {}
        self.time = 0
        self._open: dict[str, Pick] = {}
        self._untried: set[str] = set()
        self._past: dict[str, Pick] = {}
        self._past_members: set[str] = set()
        self._ended: deque[str] = deque(maxlen=_KEPT_KEYS)
        self.reconfigure(config)

    def reconfigure(self, config: NetworkConfig) -> None:
        self._config, self._settings = config, config.network.settings()
        self._located: dict[frozenset[str], Event | None] = {}

    @property
    def has_work(self) -> bool:
        return bool(self._untried)

    def see(self, picks: Iterable[Pick]) -> list[EventNotice]:
        """Take picks that are not settled. One that is known may have gained its amplitude."""
        measured = set()
        for pick in picks:
            if (known := self._open.get(pick.id)) is None and pick.grade != CONTINUATION:
                self._untried.add(pick.id)
            elif known and plain(known) != plain(pick):
                measured.add(pick.id)
            self._open[pick.id] = pick
        changed = [each for each in self.standing.values() if not measured.isdisjoint(each.event.picks)]
        return [notice for each in changed for notice in self._offer(each.key, self._current(each.event))]

    def settle(self, settled: Settled, until: int, unsettled: Collection[str]) -> list[EventNotice]:
        """Return the notices of these final events, and of the provisional ones that they or the time have ended.

        Of the picks before `until`, only those `unsettled` can still be in an event.
        """
        notices = self.see(pick for pick in settled.picks if pick.id in unsettled)
        for result in settled.results:
            if isinstance(result, Unassociated):
                self._past[result.pick.id] = result.pick
                continue
            event = result.event
            self._past |= {name: pick for name, pick in event.picks.items() if pick.grade != SEARCHED}
            self._past_members.update(event.picks)
            notices.append(self._announce(self._key_of(event, self.standing), event, "final"))
        for name in [name for name, pick in self._open.items() if pick.time < until and name not in unsettled]:
            del self._open[name]
            self._untried.discard(name)
        if settled.results:
            memories = [self._settings.timing(is_acoustic).memory * SECOND for is_acoustic in (False, True)]
            self._past = {n: pick for n, pick in self._past.items() if until - pick.time < memories[_is_acoustic(pick)]}
            self._past_members &= self._past.keys()
        for each in list(self.standing.values()):
            picks = [each.event.picks[name] for name in _phases(each.event)]
            if sum(pick.time >= until or pick.id in unsettled for pick in picks) < min(2, len(picks)):
                notices.append(self._announce(each.key, each.event, "withdrawn"))
        return notices

    def revise(self) -> list[EventNotice]:
        """Search from the newest picks that have not been tried, and again for the events that they may belong to."""
        untried = in_order([self._open[name] for name in self._untried])
        is_acoustic, last = _is_acoustic(untried[-1]), untried[-1].time
        timing = self._settings.timing(is_acoustic)
        window = round(timing.window * SECOND)
        fresh = [p for p in untried if _is_acoustic(p) == is_acoustic and p.time >= last - window][-_MOST_FRESH:]
        self._untried.difference_update(pick.id for pick in fresh)
        first, stop = fresh[0].time - round(timing.memory * SECOND), last + 2 * window
        known = (self._open | self._past).values()
        picks = in_order([p for p in known if _is_acoustic(p) == is_acoustic and first <= p.time < stop])

        near, taken, seeds = {}, set(self._past_members), _seeds(picks, fresh, window)
        for key, each in self.standing.items():
            onset = next(iter(in_order(list(each.event.picks.values()))))
            if _is_acoustic(onset) == is_acoustic and fresh[0].time - _WAKE * window <= onset.time <= last + window:
                near[key] = each
                seeds.update(_phases(each.event))
            else:
                taken.update(each.event.picks)
        chance = self._past.keys() - self._past_members
        found = Preview(self._settings, is_acoustic, picks[0].time).events(picks, seeds, taken, chance)
        return self._match(self._locate(found), near)

    def _locate(self, found: list[OpenEvent]) -> list[Event]:
        """Return these events with their origins. One whose picks are as in the last search is not located again."""
        before, self._located = self._located, {}
        known = {frozenset(_phases(each.event)): each.event for each in self.standing.values()}
        for each in found:
            if (ids := frozenset(pick.id for pick in each.phases)) in known or ids in before:
                self._located[ids] = known.get(ids) or before[ids]
            else:
                results = close(each, self._settings.earth, self._settings.depth, set())
                self._located[ids] = next((result for result in results if isinstance(result, Event)), None)
        return [self._current(event) for event in self._located.values() if event]

    def _current(self, event: Event) -> Event:
        picks = {name: self._open.get(name, pick) for name, pick in event.picks.items()}
        return completed(replace(event, picks=picks), self._config)

    def _match(self, events: list[Event], near: dict[str, EventNotice]) -> list[EventNotice]:
        notices = []
        for event in sorted(events, key=lambda each: -len(_phases(each))):
            near.pop(key := self._key_of(event, near), None)
            notices += self._offer(key, event)
        claimed = {name for event in events for name in _phases(event)}
        beaten = [each for each in near.values() if not claimed.isdisjoint(_phases(each.event))]
        return [*(self._announce(each.key, each.event, "withdrawn") for each in beaten), *notices]

    def _key_of(self, event: Event, among: Mapping[str, EventNotice]) -> str:
        """Return the key of the event that shares most picks with this one, and half of either's. Or else a new one."""
        own = _phases(event).keys()
        shares = {
            key: count
            for key, each in among.items()
            if 2 * (count := len(own & (theirs := _phases(each.event)).keys())) >= max(min(len(own), len(theirs)), 1)
        }
        if shares:
            return max(shares, key=shares.__getitem__)
        key, number = event.id, 1
        while key in self.standing or key in self._ended:
            key = f"{event.id}-{(number := number + 1)}"
        return key

    def _offer(self, key: str, event: Event) -> list[EventNotice]:
        if key not in self.standing:
            return [self._announce(key, event, "provisional")]
        return [self._announce(key, event, "revised")] if _differ(self.standing[key].event, event) else []

    def _announce(self, key: str, event: Event, status: EventStatus) -> EventNotice:
        earlier = self.standing.pop(key, None)
        notice = EventNotice(event, status, key, earlier.revision + 1 if earlier else 0, self.time)
        if status in ("final", "withdrawn"):
            self._ended.append(key)
        else:
            self.standing[key] = notice
        return notice

    def snapshot(self) -> dict[str, Any]:
        return {"standing": [each.plain() for each in self.standing.values()], "ended": list(self._ended)}

    def restore(self, note: Mapping[str, Any]) -> None:
        self.standing = {each["key"]: EventNotice.from_plain(each) for each in note["standing"]}
        self._ended.extend(note["ended"])


def _seeds(picks: list[Pick], fresh: list[Pick], window: int) -> set[str]:
    """Return the ids of the fresh picks, and of those just before each at its site."""
    new, seeds = {pick.id for pick in fresh}, set[str]()
    latest = defaultdict[Site | None, deque[Pick]](lambda: deque(maxlen=_EARLIER_SEEDS))
    for pick in picks:
        if pick.id in new:
            seeds.update(each.id for each in latest[pick.site] if pick.time - each.time < window)
        latest[pick.site].append(pick)
    return new | seeds

"""From the sites' picks to final events: the associator, the second search, and the rows that come of them.

What is written, and its order, depend only on the picks, and not on the steps in which they are read.
"""

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from streamproc.catalog.model import Event, Pick
from streamproc.catalog.plain import event_from_plain, from_plain, plain, plain_event
from streamproc.config.network import NetworkConfig
from streamproc.errors import log
from streamproc.location.magnitude import network_magnitude
from streamproc.location.network import state
from streamproc.location.network.associator import Associator, Unassociated
from streamproc.location.network.reasons import TOO_LATE
from streamproc.location.targets import target_of, target_of_event
from streamproc.runners.network.bulletin.following import FollowedSite
from streamproc.runners.network.search import Searched, SearchHistory, SecondSearch, SiteFolder
from streamproc.times import EARLIEST, LATEST, SECOND, format_time

STRETCH = 600 * SECOND
"""The most that is read at once. It bounds the memory, and the time for which a daemon's step is busy."""


@dataclass
class Settled:
    """The rows of one stretch."""

    picks: list[Pick] = field(default_factory=list)
    """Those that were taken or found."""
    results: list[Searched | Unassociated] = field(default_factory=list)


def completed(event: Event, config: NetworkConfig) -> Event:
    """Return an associator's event with its magnitude and its targets."""
    return replace(event, magnitude=network_magnitude(event), target=target_of_event(event, config.targets))


def in_order(picks: list[Pick]) -> list[Pick]:
    return sorted(picks, key=lambda pick: (pick.time, pick.id))


class Settler:
    """Feeds the associator in order of onset, and holds each event until the waveforms for its search are there."""

    def __init__(self, config: NetworkConfig, sites: Mapping[str, FollowedSite]) -> None:
        self.until = EARLIEST
        """Picks before this time have been fed. Any that comes now is late."""
        self.unsettled: dict[str, Pick] = {}
        """The picks that were fed and have no association yet."""
        self._associator = Associator(config.network.settings())
        self._held: deque[Event | Unassociated] = deque()
        self._needed: int | None = None
        self._history = SearchHistory()
        self._late_sites: set[str] = set()
        self.reconfigure(config, sites)

    def reconfigure(self, config: NetworkConfig, sites: Mapping[str, FollowedSite]) -> None:
        self._config, self._sites, self._needed, settings = config, sites, None, config.network.settings()
        self._search = SecondSearch(config.network.search, settings.earth) if config.network.search else None
        if settings != self._associator.settings:
            self._feed_again("its settings have changed")

    def _feed_again(self, reason: str) -> None:
        """Start a new associator on the picks that are not settled. None is lost, and none comes out twice."""
        held = {name for each in self._held for name in (each.picks if isinstance(each, Event) else [each.pick.id])}
        picks = in_order([pick for name, pick in self.unsettled.items() if name not in held])
        self._associator = Associator(self._config.network.settings())
        for pick in picks:
            self._held += self._associator.add(pick)
        log.warning(f"The associator starts afresh, as {reason}. It has its {len(picks):,} unsettled picks again.")

    @property
    def due(self) -> int:
        """The next time at which something may be settled, or LATEST."""
        return min(self._associator.due or LATEST, self._needs_until() if self._held else LATEST)

    def settle(self, before: int, limits: Mapping[str, int] | None = None) -> Settled:
        """Take the next stretch of picks before a time, and those of each site only before its limit, if it has one."""
        stops = {name: min(before, (limits or {}).get(name, LATEST)) for name in self._sites}
        waiting = [site for name, site in self._sites.items() if site.next_time < stops[name]]
        stop = min([before, *(site.next_time + STRETCH for site in waiting)])
        settled = Settled()
        for pick in in_order([pick for site in waiting for pick in site.take(min(stop, stops[site.name]))]):
            assert pick.site
            if pick.time < self.until:
                self._refuse(pick, pick.site.code, settled)
                continue
            self._late_sites.discard(pick.site.code)
            self._advance(pick.time, settled)
            settled.picks.append(pick)
            self.unsettled[pick.id] = pick
            self._held += self._associator.add(pick)
        self._advance(max(stop, self.until), settled)
        return settled

    def flush(self) -> Settled:
        """Settle everything, as no more picks will come."""
        settled, until = Settled(), self.until
        while (due := self.due) < LATEST:
            self._advance(max(due, self.until), settled)
        self.until = until
        return settled

    def _refuse(self, pick: Pick, site: str, settled: Settled) -> None:
        if site not in self._late_sites:
            self._late_sites.add(site)
            log.warning(
                f"{site}'s picks from {format_time(pick.time)} on came after their time was settled. They are written, "
                "but join no event. Replay that time to use them, and raise network.max_delay if it is often so late."
            )
        settled.picks.append(pick)
        settled.results.append(Unassociated(pick, TOO_LATE))

    def _advance(self, time: int, settled: Settled) -> None:
        self.until = time
        self._held += self._associator.advance(time)
        while self._held and self._needs_until() <= time:
            result, self._needed = self._held.popleft(), None
            if isinstance(result, Unassociated):
                self.unsettled.pop(result.pick.id, None)
                settled.results.append(result)
                continue
            for name in result.picks:
                self.unsettled.pop(name, None)
            event = completed(result, self._config)
            searched = Searched(event)
            if self._search:
                searched = self._search.search(event, self._folders(event), self._history)
            settled.picks += [replace(each, target=target_of(each, self._config.targets)) for each in searched.picks]
            settled.results.append(searched)

    def _needs_until(self) -> int:
        """Return the time from which the first result that is held can be written."""
        if not (self._search and isinstance(event := self._held[0], Event)):
            return EARLIEST
        if self._needed is None:
            times = (self._search.needs_until(event, each.site) for each in self._folders(event))
            self._needed = max(filter(None, times), default=EARLIEST)
        return self._needed

    def _folders(self, event: Event) -> list[SiteFolder]:
        """Return the sites whose data had begun by an event's last pick. Live, no others need be known yet."""
        last = max(pick.time for pick in event.picks.values())
        return [
            SiteFolder(each.site, each.run, each.table)
            for each in self._sites.values()
            if each.site and each.run and not each.is_removed and (each.cursor.start or LATEST) <= last
        ]

    def snapshot(self) -> tuple[dict[str, Any], state.Arrays]:
        associator, arrays = state.snapshot(self._associator)
        held = [
            {"event": plain_event(each)} if isinstance(each, Event) else {"pick": plain(each.pick), "why": each.reason}
            for each in self._held
        ]
        unsettled = [plain(pick) for pick in self.unsettled.values()]
        note = {"until": self.until, "unsettled": unsettled, "held": held, "associator": associator}
        return note | {"searches": self._history.snapshot()}, arrays

    def restore(self, note: Mapping[str, Any], arrays: state.Arrays) -> None:
        self.until, self._history = note["until"], SearchHistory(note.get("searches"))
        self.unsettled = {each["id"]: from_plain(Pick, each) for each in note["unsettled"]}
        self._held = deque(
            event_from_plain(each["event"])
            if "event" in each
            else Unassociated(from_plain(Pick, each["pick"]), each["why"])
            for each in note["held"]
        )
        try:
            self._associator = state.restore(note["associator"], arrays, self._config.network.settings())
        except state.StateError as error:
            self._feed_again(f"its saved state cannot be used ({error})")

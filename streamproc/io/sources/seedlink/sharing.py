"""Connections that a network's sites share, since a server allows each client only a few.

Each site has a connection of its own while there are enough. Beyond that, the two groups of sites that resume from the
most alike times become one. A server may send a connection's records in the order in which it got them, so a site that
is far behind would otherwise keep its companions waiting for its backlog.
"""

import math
import queue
import threading
import time
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from itertools import pairwise

from streamproc.errors import current_site, listing, log, start_thread, working_for
from streamproc.io.sources.records import parse
from streamproc.io.sources.seedlink.connection import Access, StoppedError
from streamproc.io.sources.seedlink.feed import Feed, Link, LinkState, Notice, Received, station_of
from streamproc.io.sources.seedlink.options import SeedlinkOptions
from streamproc.times import SECOND

LONGEST_BLOCK = 30.0
"""Seconds for which a site whose queue is full may hold up a shared connection. It then leaves for a while."""

_QUEUED_RECORDS = 200  # For each channel: about an hour. Hundreds of sites' queues are full at once after a restart.
_ALIKE = 600 * SECOND  # Punctual sites differ by a few records and `max_wait`.
_GATHERING = 0.25  # Seconds between regroupings. Sites that start together are placed together.


class Subscription:
    """The channels that one feed wants of one server, and how the connection that carries them stands."""

    def __init__(self, feed: Feed, access: Access, channels: list[str], longest_silence: float) -> None:
        self.feed, self.access, self.channels, self.longest_silence = feed, access, channels, longest_silence
        self.site, self.stations = current_site.get() or "", set(map(station_of, channels))
        self.group: _Group | None = None
        self.has_ended = False
        self._first_time: int | None = None
        self._earlier_connections = 0

    @property
    def address(self) -> str:
        return group.link.address if (group := self.group) else self.first_address

    @property
    def first_address(self) -> str:
        return self.access.options.address[0]

    @property
    def is_connected(self) -> bool:
        return bool((group := self.group) and group.link.is_connected) and len(self.refused) < len(self.stations)

    @property
    def connections(self) -> int:
        return self._earlier_connections + (group.link.connections if (group := self.group) else 0)

    @property
    def refused(self) -> list[str]:
        return [name for name in group.link.refused if name in self.stations] if (group := self.group) else []

    @property
    def start(self) -> int | None:
        """Where a new connection must begin. A feed that asked for new data must not skip any when it is moved."""
        return self._first_time if self.feed.resume_from is None else self.feed.resume_from

    def move_to(self, group: "_Group | None") -> None:
        self._earlier_connections, self.group = self.connections, group

    def give(self, item: Received | Notice, timeout: float) -> None:
        """Queue an item for the feed. Raises queue.Full."""
        if self.start is None and isinstance(item, Received):
            for records in parse(item.content, decode=False)[0]:
                self._first_time = int(records.headers["starttime"][0])
        self.feed.items.put(item, timeout=timeout)


def _lateness(members: Iterable[Subscription], newest: int) -> list[float]:
    """Return how often each one's lag has doubled: a day differs less from two days than an hour from none."""
    return [math.log2(max((newest - (each.start or newest)) / _ALIKE, 1)) for each in members]


def _newest(members: Iterable[Subscription]) -> int:
    return max((start for each in members if (start := each.start) is not None), default=0)


def merged(groups: Iterable[list[Subscription]], most: int) -> list[list[Subscription]]:
    """Join the groups that are nearest in lateness, and of those the smallest, until there are at most so many."""
    groups = list(groups)
    newest = _newest(each for group in groups for each in group)
    ranked = [(max(_lateness(group, newest)), group) for group in groups]
    while len(ranked) > most:
        ranked.sort(key=lambda each: (each[0], len(each[1])))
        costs = [(later - late, len(one) + len(other)) for (late, one), (later, other) in pairwise(ranked)]
        first = costs.index(min(costs))
        (_, one), (later, other) = ranked[first : first + 2]
        ranked[first : first + 2] = [(later, one + other)]
    return [group for _, group in ranked]


class _Group:
    """One connection, and the subscriptions among which its records are dealt out by station."""

    def __init__(self, members: Sequence[Subscription]) -> None:
        self.stop, self.end = threading.Event(), members[0].feed.end
        self.unlisted: Collection[str] = {channel for each in members for channel in each.feed.unlisted}
        self._joined, self._spread = members, self._spread_of(members)
        self._by_station: dict[str | None, list[Subscription]] = defaultdict(list)
        for member in members:
            for station in member.stations:
                self._by_station[station].append(member)
        access = min((each.access for each in members), key=lambda each: each.patience)
        channels = dict.fromkeys(channel for each in members for channel in each.channels)
        self.link = Link(self, access, channels, min(each.longest_silence for each in members))
        for member in members:
            member.move_to(self)
        with working_for(listing((each.site for each in members), 3)):
            start_thread("seedlink", self._run)

    @property
    def members(self) -> list[Subscription]:
        return [each for each in self._joined if self._serves(each)]

    def _serves(self, member: Subscription) -> bool:
        return member.group is self and not member.feed.stop.is_set()

    @staticmethod
    def _spread_of(members: Sequence[Subscription]) -> float:
        return max(_lateness(members, _newest(members)), default=0)

    def starts(self, stations: Iterable[str]) -> Mapping[str, int | None]:
        """Return where each station resumes. If a member has fallen behind since they met, the group breaks up."""
        if self._spread_of(self.members) > self._spread + 1:
            self.stop.set()
            raise StoppedError
        wanted = {name: [each.start for each in self._by_station[name] if self._serves(each)] for name in stations}
        return {name: min((each for each in own if each is not None), default=None) for name, own in wanted.items()}

    def put(self, item: Received | Notice, station: str | None = None) -> None:
        for member in self._joined if station is None else self._by_station.get(station, ()):
            self._give(member, item)

    def _give(self, member: Subscription, item: Received | Notice) -> None:
        began = time.monotonic()
        while self._serves(member) and not self.stop.is_set():
            with suppress(queue.Full):
                member.give(item, _GATHERING)
                return
            if time.monotonic() - began > LONGEST_BLOCK and len(self.members) > 1:
                with working_for(member.site):
                    log.info("It is too busy to take more records, so it leaves its shared connection for a while.")
                member.move_to(None)

    def _run(self) -> None:
        with suppress(StoppedError):
            self.link.run()
            for member in self.members:
                member.has_ended = True
                if member.feed.count_ended_link():
                    start_thread("seedlink", _tell_of_end, member.feed)


def _tell_of_end(feed: Feed) -> None:
    with suppress(StoppedError):
        feed.put(Notice.ENDED)


class SharedConnections:
    """The connections of all a daemon's sites: at most `most` to each server, with each set of credentials."""

    def __init__(self, most: int) -> None:
        self.most = most
        self._subscriptions: list[Subscription] = []
        self._groups: set[_Group] = set()
        self._lock, self._closed = threading.Lock(), threading.Event()
        start_thread("seedlink-groups", self._run)

    def subscribe(self, subscription: Subscription) -> None:
        with self._lock:
            self._subscriptions.append(subscription)

    def close(self) -> None:
        self._closed.set()

    def _run(self) -> None:
        while not self._closed.wait(_GATHERING):
            self._regroup()
        for group in self._groups:
            group.stop.set()

    def _regroup(self) -> None:
        with self._lock:
            self._subscriptions = [each for each in self._subscriptions if not each.feed.stop.is_set()]
            wanting = [each for each in self._subscriptions if not each.has_ended]
        self._groups = {group for group in self._groups if not group.stop.is_set()}
        # One that left with a full queue comes back when it has worked that off.
        waiting = [e for e in wanting if e.group not in self._groups and (e.group or e.feed.items.empty())]
        kept = {group: members for group in self._groups if (members := [e for e in group.members if not e.has_ended])}
        by_server: dict[str, list[list[Subscription]]] = defaultdict(list)
        for members in [*kept.values(), *([each] for each in waiting)] if waiting else ():
            by_server[members[0].access.identity].append(members)
        formed = [members for groups in by_server.values() for members in merged(groups, self.most)]
        going_on = {group for group, members in kept.items() if not waiting or members in formed}
        for group in self._groups - going_on:
            group.stop.set()
        self._groups = going_on | {_Group(members) for members in formed if members not in kept.values()}


class SharedFeed(Feed):
    """A feed whose records come over shared connections."""

    def __init__(
        self,
        connections: SharedConnections,
        options: SeedlinkOptions,
        channels: Iterable[str],
        resume_from: int | None,
        end: int,
        unlisted: Collection[str] = (),
    ) -> None:
        self._connections = connections
        super().__init__(options, channels, resume_from, end, unlisted)

    def _queue_length(self, channels: int) -> int:
        return _QUEUED_RECORDS * max(channels, 3)

    def _open(self, access: Access, channels: list[str], longest_silence: float) -> LinkState:
        self._connections.subscribe(subscription := Subscription(self, access, channels, longest_silence))
        return subscription

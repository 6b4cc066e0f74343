"""Allowed lateness: how long output waits for missing packets, in the daemon and in `Processor`.

Output waits for every channel, but is never more than `buffer` seconds of data behind the array's watermark.
A missing packet is given up sooner if the watermark has moved on for `max_wait` without it, both in data and on the
clock. If its channel has sent nothing since, or is over `max_lag` behind, the channel is late: it is not waited for
until it is within `max_wait` of the watermark again. Every wait starts afresh while a backlog comes at over twice real
time.
So a silence of the whole array makes nobody late. `Processor` has no clock, so only the limit of `buffer` applies.
"""

import math
from collections import defaultdict, deque
from collections.abc import Collection, Hashable
from dataclasses import dataclass, field, replace

from streamproc.engine.buffers import RingBuffers
from streamproc.engine.bundles import AnyPacket, channels_of
from streamproc.engine.ring import MARGIN, TICKS
from streamproc.engine.watermark import Watermark
from streamproc.errors import log
from streamproc.times import EARLIEST, SECOND, format_time

FIRST_PACKET_WAIT = 5.0
"""The seconds to wait for what precedes a channel's first packet, or its first after being late.

Such data can only have been overtaken.
"""

_BACKFILL_SPEED = 2
# Times `record_length`, so just over two records: as in `time_jumps`, a clock that slips misdates one or two.
_GLITCH_LENGTH = 1.5


@dataclass(frozen=True)
class LatenessLimits:
    """The limits on how late or early data may be, in seconds. The module's docstring gives the rule."""

    buffer: float
    max_wait: float = math.inf
    max_lag: float = math.inf
    max_ahead: float = math.inf
    """How far a packet may end in the host's future before `HostClockGuard` holds it."""


@dataclass
class _Wait:
    """A timer that runs no faster than the clock, and no further than the watermark has moved past `since`."""

    since: int
    limit: float
    seconds: float = 0.0

    def run(self, seconds: float, watermark: int) -> None:
        self.seconds = max(self.seconds, min(self.seconds + seconds, (watermark - self.since) / SECOND))

    @property
    def is_over(self) -> bool:
        return self.seconds >= self.limit


@dataclass(frozen=True)
class _Gap:
    first: int
    stop: int
    wait: _Wait


@dataclass(eq=False)
class _Channel:
    """What a channel has delivered, and what is still awaited from it. Positions are ticks of the grid.

    Channels that have come in the same bundles have one between them.
    """

    names: tuple[str, ...]
    frontier: int
    """The position before which everything has come, or is no longer waited for."""
    wait: _Wait
    """The timer for the channel's next packet."""
    newest: int | None = None
    gaps: deque[_Gap] = field(default_factory=deque)
    excess_backlog: float = -math.inf
    """The seconds of backlog that the channel has lately brought beyond twice real time."""
    is_lagging: bool = False
    is_late: bool = False
    has_new_data: bool = True
    counted_until: int = EARLIEST
    """The time up to which the channel's packets have counted for the watermark."""
    sent_ahead: int = 0
    """The nanoseconds of data that the channel has sent in a row beyond a gap."""

    def standing(self) -> Hashable:
        """Return a value that is equal for channels that differ only in their names."""
        waits = [(None, None, self.wait), *((gap.first, gap.stop, gap.wait) for gap in self.gaps)]
        plain = (value for key, value in vars(self).items() if key not in ("names", "wait", "gaps"))
        return (*plain, *((first, stop, *vars(wait).values()) for first, stop, wait in waits))

    def split_off(self, names: Collection[str]) -> "_Channel":
        """Hand some of the names to a copy, and return that."""
        gaps = deque(replace(gap, wait=replace(gap.wait)) for gap in self.gaps)
        self.names = tuple(name for name in self.names if name not in names)
        return replace(self, names=tuple(names), wait=replace(self.wait), gaps=gaps)


def _subject(channel: _Channel) -> str:
    first, *others = channel.names
    return f"{first}, with {len(others):,} other channels," if others else first


class LatenessTracker:
    """Passes packets to the ring buffers, and decides up to when the stream is complete.

    `start` is the first time wanted.
    """

    def __init__(self, buffers: RingBuffers, watermark: Watermark, limits: LatenessLimits, start: int) -> None:
        self.record_length: int | None = None
        """The nanoseconds by which a punctual channel may be behind. Default: each packet is one record."""
        self._buffers, self._watermark, self._limits = buffers, watermark, limits
        self._complete = self._tick(start) - (MARGIN * TICKS if buffers.first is None else 0)
        self._channels = [_Channel((name,), self._complete, _Wait(start, limits.max_wait)) for name in buffers.rows]
        self._by_name = dict(zip(buffers.rows, self._channels, strict=True))
        self._is_backfilling = False
        # Packets that come together are judged by how things stood before them, whatever their order.
        self._newest_end = self._newest_end_before = self._watermark_before = start

    @property
    def late(self) -> set[str]:
        return {name for channel in self._channels if channel.is_late for name in channel.names}

    def newest(self, name: str) -> int | None:
        """Return the time at which a channel's latest packet ends."""
        tick = self._by_name[name].newest
        return None if tick is None else self._time(tick)

    def _tick(self, time: int) -> int:
        return self._buffers.grid.position(time, TICKS)

    def _time(self, tick: int) -> int:
        return self._buffers.grid.time(tick // TICKS)

    def elapse(self, seconds: float) -> None:
        """Let the clock run. Only time spent listening to a server counts."""
        for channel in self._channels:
            channel.excess_backlog -= _BACKFILL_SPEED * seconds
            for wait in (channel.wait, *(gap.wait for gap in channel.gaps)):
                wait.run(seconds, self._watermark_before)

    def offer(self, packet: AnyPacket) -> None:
        self._buffers.push(packet)
        for channel in self._just_for(channels_of(packet)):
            self._note(channel, packet)

    def _just_for(self, names: tuple[str, ...]) -> list[_Channel]:
        """Regroup the channels so that some have these names and no others, and return those."""
        if names and (channel := self._by_name.get(names[0])) and channel.names == names:
            return [channel]
        if self._by_name.keys().isdisjoint(names):
            return []
        asked: dict[_Channel, dict[str, None]] = defaultdict(dict)
        for name in filter(self._by_name.__contains__, names):
            asked[self._by_name[name]][name] = None
        alike: dict[Hashable, _Channel] = {}
        names_of: dict[_Channel, list[str]] = defaultdict(list)
        for channel, own in asked.items():
            part = channel.split_off(own)
            names_of[alike.setdefault(part.standing(), part)] += own
        for channel, own_names in names_of.items():
            channel.names = tuple(own_names)
            self._by_name |= dict.fromkeys(own_names, channel)
        self._channels = [*(channel for channel in self._channels if channel.names), *names_of]
        return list(names_of)

    def _note(self, channel: _Channel, packet: AnyPacket) -> None:
        slack = self.record_length or 0
        if self._counts_for_watermark(channel, packet):
            begun = packet.start if self.record_length is None else packet.end - slack
            self._watermark.observe(packet, begun, channel.names)
        self._newest_end, channel.has_new_data = max(self._newest_end, packet.end), True

        backlog = min(packet.end, self._newest_end_before - slack) - max(packet.start, self._time(channel.frontier))
        if backlog > 0 and not channel.is_late:
            # With this much to make up, a slow channel that sends in bursts is not taken for a backfill.
            channel.excess_backlog = (
                max(channel.excess_backlog, -self._limits.max_wait - slack / SECOND) + backlog / SECOND
            )
            self._is_backfilling |= channel.excess_backlog > 0
            channel.excess_backlog = min(channel.excess_backlog, 0)

        first, stop = self._tick(packet.start), self._tick(packet.end)
        if channel.newest is not None and stop <= channel.newest:
            if packet.end >= self._watermark_before:  # It is punctual, so what came before it was dated too late.
                for wait in (gap.wait for gap in channel.gaps if gap.stop > stop and gap.wait.since != EARLIEST):
                    wait.since, wait.seconds = max(wait.since, packet.end, self._watermark_before + slack), 0
            return
        expected = channel.frontier if channel.newest is None else max(channel.newest, channel.frontier)
        if first - expected >= TICKS // 2:
            is_first = channel.newest is None or channel.is_late
            wait = (
                _Wait(EARLIEST, min(FIRST_PACKET_WAIT, self._limits.max_wait))
                if is_first
                else _Wait(channel.wait.since, self._limits.max_wait)
            )
            channel.gaps.append(_Gap(expected, first, wait))
        channel.newest = stop
        lag = (self._watermark_before - packet.end) / SECOND
        channel.is_lagging = lag > self._limits.max_lag
        if not (channel.is_lagging or (channel.is_late and lag > self._limits.max_wait)):
            channel.wait = _Wait(max(packet.end, self._watermark_before + slack), self._limits.max_wait)
            if channel.is_late:
                channel.is_late = False
                log.info(f"{_subject(channel)} is back at {format_time(packet.start)}.")

    def _counts_for_watermark(self, channel: _Channel, packet: AnyPacket) -> bool:
        """Return whether a packet may move the watermark.

        The first records after a gap may not, since a wrong date would make all the other channels late.
        """
        slack = self.record_length or 0
        if packet.start - max(channel.counted_until, self._watermark_before + slack) <= self._limits.max_wait * SECOND:
            channel.sent_ahead = 0
        else:
            if channel.newest is None or self._tick(packet.end) > channel.newest:  # A reconnection repeats some.
                channel.sent_ahead += packet.end - packet.start
            if channel.sent_ahead <= _GLITCH_LENGTH * slack:
                return False
        channel.counted_until = max(channel.counted_until, packet.end)
        return True

    def complete_until(self) -> int:
        """Return the time before which no packet is waited for any longer."""
        watermark = self._watermark
        if watermark.time is not None and watermark.leading_time is not None:
            self._watermark_before = watermark.time
            self._complete = max(
                self._complete, self._tick(watermark.leading_time - round(self._limits.buffer * SECOND))
            )
        self._newest_end_before = self._newest_end
        if self._is_backfilling:
            self._restart_waits()
        for channel in self._channels:
            if channel.has_new_data or channel.gaps or channel.frontier < self._complete:
                self._advance(channel)
            if channel.wait.is_over and not channel.is_late:
                self._mark_late(channel)
        awaited = (channel.frontier for channel in self._channels if not channel.is_late)
        self._complete = min(awaited, default=self._complete)
        return self._time(self._complete)

    def _restart_waits(self) -> None:
        self._is_backfilling, reached = False, self._watermark_before + (self.record_length or 0)
        for channel in self._channels:
            for wait in (channel.wait, *(gap.wait for gap in channel.gaps)):
                wait.seconds = 0
                wait.since = wait.since if wait.since == EARLIEST else max(wait.since, reached)

    def _mark_late(self, channel: _Channel) -> None:
        channel.is_late = True
        newest = self.newest(channel.names[0])
        if newest is not None and channel.is_lagging:
            reason = (
                f"is {(self._newest_end - newest) / SECOND:.0f} s behind, which is over max_lag, and is not catching up"
            )
        else:
            reason = f"is behind and has been silent for {self._limits.max_wait:g} s"
        log.warning(f"{_subject(channel)} {reason}. Going on without it.")

    def _advance(self, channel: _Channel) -> None:
        """Move the frontier over what has come, and over gaps that have been waited for long enough."""
        gaps, tick = channel.gaps, max(channel.frontier, self._complete)
        channel.has_new_data = False
        while True:
            channel.frontier = tick = self._buffers.contiguous_end(channel.names, tick)
            while gaps and (gaps[0].stop <= tick or gaps[0].wait.is_over):
                tick = max(tick, gaps.popleft().stop)
            if self._limits.max_wait < math.inf:  # A feed does not send again what came but could not be used.
                tick = max(tick, gaps[0].first if gaps else channel.newest or tick)
            if tick == channel.frontier:
                return

"""The rule for lateness, for the daemon and for `Processor`.

Output waits for every channel, but is never more than `buffer` seconds of data behind the array's front.
A missing packet is given up sooner if the front has moved on for `max_wait` without it, both in data and on the clock.
If its channel has sent nothing since, or is over `max_lag` behind, the channel is late: it is not waited for until it
is within `max_wait` of the front again. Every wait starts afresh while a backlog comes at over twice real time.

So a silence of the whole array makes nobody late. `Processor` has no clock, which leaves it the first sentence.
"""

import math
from collections import deque
from dataclasses import dataclass, field

from streamproc.engine.buffers import RingBuffers
from streamproc.engine.data import Packet
from streamproc.engine.ring import MARGIN, TICKS
from streamproc.engine.watermark import Front
from streamproc.errors import log
from streamproc.times import EARLIEST, SECOND, format_time

OPENING_WAIT = 5.0
"""Seconds for what precedes a channel's first packet, or its first after being late: it can only be overtaken."""

_BACKFILL_SPEED = 2
_GLITCH = 1.5  # Times `record_length`, so just over two records: as in `leaps`, a clock that slips misdates one or two.


@dataclass(frozen=True)
class Limits:
    """In seconds."""

    buffer: float
    max_wait: float = math.inf
    max_lag: float = math.inf
    max_ahead: float = math.inf


@dataclass
class _Wait:
    """It runs no faster than the clock, and no further than the front has moved past the time `mark`."""

    mark: int
    limit: float
    seconds: float = 0.0

    def run(self, seconds: float, front: int) -> None:
        self.seconds = max(self.seconds, min(self.seconds + seconds, (front - self.mark) / SECOND))

    @property
    def is_over(self) -> bool:
        return self.seconds >= self.limit


@dataclass(frozen=True)
class _Hole:
    first: int
    stop: int
    wait: _Wait


@dataclass
class _Channel:
    """Positions are ticks of the grid."""

    name: str
    frontier: int
    """Everything before this has come, or is no longer waited for."""
    wait: _Wait
    """For its next packet."""
    newest: int | None = None
    holes: deque[_Hole] = field(default_factory=deque)
    surplus: float = -math.inf
    """Seconds of backlog that it has lately brought beyond twice real time."""
    is_lagging: bool = False
    is_late: bool = False
    has_news: bool = True
    heard_until: int = EARLIEST
    """The time up to which its packets have counted for the front."""
    sent_ahead: int = 0
    """Nanoseconds of data that it has sent in a row beyond a gap."""


class Waiter:
    """Stands before the ring buffers, and says up to when the stream is complete. `start` is the first time wanted."""

    def __init__(self, buffers: RingBuffers, front: Front, limits: Limits, start: int) -> None:
        self.record_length: int | None = None
        """Nanoseconds by which a punctual channel may be behind. Default: each packet is one record."""
        self._buffers, self._front, self._limits = buffers, front, limits
        self._complete = self._tick(start) - (MARGIN * TICKS if buffers.first is None else 0)
        self._channels = {name: _Channel(name, self._complete, _Wait(start, limits.max_wait)) for name in buffers.rows}
        self._is_backfilling = False
        # Packets that come together are judged by how things stood before them, whatever their order.
        self._leader = self._leader_before = self._front_before = start

    @property
    def late(self) -> set[str]:
        return {name for name, channel in self._channels.items() if channel.is_late}

    def newest(self, name: str) -> int | None:
        """The time of the end of a channel's latest packet."""
        tick = self._channels[name].newest
        return None if tick is None else self._time(tick)

    def _tick(self, time: int) -> int:
        return self._buffers.grid.position(time, TICKS)

    def _time(self, tick: int) -> int:
        return self._buffers.grid.time(tick // TICKS)

    def elapse(self, seconds: float) -> None:
        """Let the clock run. Only time spent listening to a server counts."""
        for channel in self._channels.values():
            channel.surplus -= _BACKFILL_SPEED * seconds
            for wait in (channel.wait, *(hole.wait for hole in channel.holes)):
                wait.run(seconds, self._front_before)

    def offer(self, packet: Packet) -> None:
        channel, slack = self._channels[packet.channel], self.record_length or 0
        self._buffers.push(packet)
        if self._counts_for_the_front(channel, packet):
            self._front.hear(packet, packet.start if self.record_length is None else packet.end - slack)
        self._leader, channel.has_news = max(self._leader, packet.end), True

        backlog = min(packet.end, self._leader_before - slack) - max(packet.start, self._time(channel.frontier))
        if backlog > 0 and not channel.is_late:
            # With this much to make up, a slow channel that sends in bursts is not taken for a backfill.
            channel.surplus = max(channel.surplus, -self._limits.max_wait - slack / SECOND) + backlog / SECOND
            self._is_backfilling |= channel.surplus > 0
            channel.surplus = min(channel.surplus, 0)

        first, stop = self._tick(packet.start), self._tick(packet.end)
        if channel.newest is not None and stop <= channel.newest:
            if packet.end >= self._front_before:  # It is punctual, so what came before it was dated too late.
                for wait in (hole.wait for hole in channel.holes if hole.stop > stop and hole.wait.mark != EARLIEST):
                    wait.mark, wait.seconds = max(wait.mark, packet.end, self._front_before + slack), 0
            return
        expected = channel.frontier if channel.newest is None else max(channel.newest, channel.frontier)
        if first - expected >= TICKS // 2:
            is_opening = channel.newest is None or channel.is_late
            wait = (
                _Wait(EARLIEST, min(OPENING_WAIT, self._limits.max_wait))
                if is_opening
                else _Wait(channel.wait.mark, self._limits.max_wait)
            )
            channel.holes.append(_Hole(expected, first, wait))
        channel.newest = stop
        lag = (self._front_before - packet.end) / SECOND
        channel.is_lagging = lag > self._limits.max_lag
        if not (channel.is_lagging or (channel.is_late and lag > self._limits.max_wait)):
            channel.wait = _Wait(max(packet.end, self._front_before + slack), self._limits.max_wait)
            if channel.is_late:
                channel.is_late = False
                log.info(f"{channel.name} is back at {format_time(packet.start)}.")

    def _counts_for_the_front(self, channel: _Channel, packet: Packet) -> bool:
        """The first records after a gap do not, since a wrong date would make all the other channels late."""
        slack = self.record_length or 0
        if packet.start - max(channel.heard_until, self._front_before + slack) <= self._limits.max_wait * SECOND:
            channel.sent_ahead = 0
        else:
            if channel.newest is None or self._tick(packet.end) > channel.newest:  # A reconnection repeats some.
                channel.sent_ahead += packet.end - packet.start
            if channel.sent_ahead <= _GLITCH * slack:
                return False
        channel.heard_until = max(channel.heard_until, packet.end)
        return True

    def complete_until(self) -> int:
        """The time before which no packet is waited for any longer."""
        front = self._front
        if front.time is not None and front.lead is not None:
            self._front_before = front.time
            self._complete = max(self._complete, self._tick(front.lead - round(self._limits.buffer * SECOND)))
        self._leader_before = self._leader
        if self._is_backfilling:
            self._start_afresh()
        for channel in self._channels.values():
            if channel.has_news or channel.holes or channel.frontier < self._complete:
                self._advance(channel)
            if channel.wait.is_over and not channel.is_late:
                self._give_up(channel)
        awaited = (channel.frontier for channel in self._channels.values() if not channel.is_late)
        self._complete = min(awaited, default=self._complete)
        return self._time(self._complete)

    def _start_afresh(self) -> None:
        self._is_backfilling, reached = False, self._front_before + (self.record_length or 0)
        for channel in self._channels.values():
            for wait in (channel.wait, *(hole.wait for hole in channel.holes)):
                wait.seconds = 0
                wait.mark = wait.mark if wait.mark == EARLIEST else max(wait.mark, reached)

    def _give_up(self, channel: _Channel) -> None:
        channel.is_late = True
        newest = self.newest(channel.name)
        if newest is not None and channel.is_lagging:
            reason = (
                f"is {(self._leader - newest) / SECOND:.0f} s behind, which is over max_lag, and is not catching up"
            )
        else:
            reason = f"is behind and has been silent for {self._limits.max_wait:g} s"
        log.warning(f"{channel.name} {reason}. Going on without it.")

    def _advance(self, channel: _Channel) -> None:
        """Move the frontier over what has come, and over holes that have been waited for long enough."""
        holes, tick = channel.holes, max(channel.frontier, self._complete)
        channel.has_news = False
        while True:
            channel.frontier = tick = self._buffers.reach(channel.name, tick)[0]
            while holes and (holes[0].stop <= tick or holes[0].wait.is_over):
                tick = max(tick, holes.popleft().stop)
            if self._limits.max_wait < math.inf:  # A feed does not send again what came but could not be used.
                tick = max(tick, holes[0].first if holes else channel.newest or tick)
            if tick == channel.frontier:
                return

"""How long to wait for a live channel, and which packets to believe."""

from collections import deque
from dataclasses import dataclass, field

import numpy as np

from streamproc.engine.buffers import RingBuffers
from streamproc.engine.data import Packet
from streamproc.engine.ring import MARGIN, TICKS
from streamproc.errors import log
from streamproc.times import format_time

_SHORT_WAIT = 5.0  # Seconds. Packets that overtake one another are not further apart than this.
_CATCH_UP_PAUSE = 2.0
_LONGEST_RECORD = 600.0
_LEAST_LEAP = 600.0


@dataclass
class _Channel:
    """Positions are ticks of the grid. Times are seconds of listening."""

    name: str
    frontier: int = 0
    """Everything before this has come, or is no longer waited for."""
    newest: int | None = None
    heard: float = 0.0
    least_lag: float = np.inf
    is_late: bool = False
    holes: deque[tuple[int, float]] = field(default_factory=deque)
    """Where data resumed after a hole, and when they came."""
    ahead: deque[tuple[Packet, float]] = field(default_factory=deque)
    """Packets from far beyond the stream's clock, held until other stations bear them out."""

    @property
    def station(self) -> str:
        return self.name.rsplit(".", 2)[0]


class Waiter:
    """Stands before the ring buffers, and says up to when the stream is complete.

    `now` counts only seconds spent listening to a connected server. `capacity` is in seconds of data.
    `start` is the first time that is wanted, if one is known.
    """

    def __init__(
        self, buffers: RingBuffers, min_channels: int, max_wait: float, capacity: float, start: int | None
    ) -> None:
        self._buffers, self._max_wait = buffers, max_wait
        self._ticks_a_second = buffers.grid.rate * TICKS
        self._capacity = round(capacity * self._ticks_a_second)
        self._leap = max(10 * max_wait, _LEAST_LEAP) * self._ticks_a_second
        self._channels = {name: _Channel(name) for name in buffers.rows}
        self._stations = {channel.station for channel in self._channels.values()}
        self._quorum = min(2, min_channels, len(self._stations))
        self._longest_record = self._clock_moved = 0.0
        self._caught_up_at = -np.inf
        self._complete: int | None = None
        self._clock = self._leader = 0
        if start is not None:
            self._begin(buffers.grid.position(start, TICKS) - (MARGIN * TICKS if buffers.first is None else 0))

    def _begin(self, tick: int) -> None:
        self._complete = self._clock = self._leader = tick
        for channel in self._channels.values():
            channel.frontier = tick

    @property
    def late(self) -> set[str]:
        return {name for name, channel in self._channels.items() if channel.is_late}

    def newest(self, name: str) -> int | None:
        """The time of the end of a channel's latest accepted packet."""
        tick = self._channels[name].newest
        return None if tick is None else self._buffers.grid.time(tick // TICKS)

    def reconnected(self) -> None:
        for channel in self._channels.values():
            channel.least_lag = np.inf

    def expect_records(self, seconds: float) -> None:
        """A channel whose records are this long is that far behind just before its next one."""
        self._longest_record = max(self._longest_record, min(seconds, _LONGEST_RECORD))

    @property
    def _allowance(self) -> float:
        usual = 1.5 * self._longest_record
        return max(usual, self._max_wait - usual) * self._ticks_a_second

    def _extent(self, packet: Packet) -> tuple[int, int]:
        start = self._buffers.grid.position(packet.start, TICKS)
        return start, start + round(len(packet.samples) / packet.rate * self._ticks_a_second)

    def offer(self, packet: Packet, now: float) -> None:
        channel = self._channels[packet.channel]
        start, _ = self._extent(packet)
        if (
            self._complete is not None
            and start <= max(self._clock, channel.frontier, channel.newest or self._clock) + self._leap
        ):
            self._accept(channel, packet, now)
            return
        channel.ahead.append((packet, now))
        while len(channel.ahead) > 1 and sum(len(held.samples) for held, _ in channel.ahead) * TICKS > self._capacity:
            self._drop_ahead(channel)

    def _accept(self, channel: _Channel, packet: Packet, now: float) -> None:
        self._buffers.push(packet)
        start, end = self._extent(packet)
        previous = channel.frontier if channel.newest is None else max(channel.newest, channel.frontier)
        if start - previous >= TICKS // 2:
            channel.holes.append((start, now))
        if end > previous:
            channel.newest, channel.heard = end, now
            if channel.is_late:
                channel.is_late, channel.least_lag = False, np.inf
                log.info(f"{channel.name} is back at {format_time(packet.start)}.")
        self._leader = max(self._leader, end)
        # A channel that gains on the leader is being backfilled, and the silent ones may be next in line.
        lag = self._leader - end
        if lag < channel.least_lag - self._ticks_a_second:
            channel.least_lag = lag
            if lag > self._allowance and not channel.is_late:
                self._caught_up_at = now

    def _drop_ahead(self, channel: _Channel) -> None:
        packet, _ = channel.ahead.popleft()
        early = self._buffers.tally["early"]
        if not early[row := self._buffers.rows[channel.name]]:
            log.warning(f"{channel.name}: dropped a packet dated {format_time(packet.start)}, far ahead of the array.")
        early[row] += len(packet.samples)

    def _judge_leap(self, now: float) -> None:
        """The stream has really leapt ahead if half the stations say so, or a quorum after the wait."""
        holding = [channel for channel in self._channels.values() if channel.ahead]
        for channel in holding:
            while channel.ahead and self._clock_moved - channel.ahead[0][1] > self._max_wait:
                self._drop_ahead(channel)
        firsts = sorted((self._extent(packet)[0], c.station, came) for c in holding for packet, came in c.ahead)
        for position, (tick, _, came) in enumerate(firsts[:64]):
            agreeing = {station for other, station, _ in firsts[position:] if other - tick <= self._leap}
            has_waited = now - max(came, self._clock_moved) > self._max_wait
            if len(agreeing) >= self._quorum and (has_waited or 2 * len(agreeing) >= len(self._stations)):
                if self._complete is None:
                    self._begin(tick)
                self._clock = max(self._clock, tick)
                for channel in holding:
                    held, channel.ahead = sorted(channel.ahead, key=lambda item: item[0].start), deque()
                    for packet, arrived in held:
                        self.offer(packet, arrived)
                return

    def complete_until(self, now: float) -> int | None:
        """The time before which no packet is waited for any longer, or None before the stream has begun."""
        self._judge_leap(now)
        if self._complete is None:
            return None
        by_station: dict[str, int] = {}
        for channel in self._channels.values():
            self._advance(channel, self._complete, now)
            by_station[channel.station] = max(by_station.get(channel.station, channel.frontier), channel.frontier)
        frontiers = sorted(by_station.values(), reverse=True)
        if frontiers[self._quorum - 1] > self._clock:
            self._clock, self._clock_moved = frontiers[self._quorum - 1], now
        for channel in self._channels.values():
            is_silent = now - max(channel.heard, self._caught_up_at) > self._max_wait
            if is_silent and not channel.is_late and frontiers[self._quorum - 1] - channel.frontier > self._allowance:
                channel.is_late = True
                log.warning(
                    f"{channel.name} is behind and has been silent for {self._max_wait:g} s. Going on without it."
                )
        is_backfilling = now - self._caught_up_at < _CATCH_UP_PAUSE
        awaited = (channel.frontier for channel in self._channels.values() if is_backfilling or not channel.is_late)
        self._complete = max(min(awaited, default=self._complete), frontiers[0] - self._capacity, self._complete)
        return self._buffers.grid.time(self._complete // TICKS)

    def _advance(self, channel: _Channel, complete: int, now: float) -> None:
        """Move the frontier over what has come, and over holes that have been waited for long enough."""
        resumes: int | None = max(channel.frontier, complete)
        while resumes is not None:
            channel.frontier, resumes = self._buffers.reach(channel.name, resumes)
            while channel.holes and channel.holes[0][0] <= channel.frontier:
                channel.holes.popleft()
            beyond = ((channel.newest or 0) - channel.frontier) / self._ticks_a_second
            is_first = (
                not self._buffers.tally["valid"][self._buffers.rows[channel.name]] and channel.frontier == complete
            )
            wait = min(self._max_wait, _SHORT_WAIT) if is_first or beyond > self._max_wait else self._max_wait
            is_full = beyond * self._ticks_a_second > self._capacity  # A fast backfill leaves little time listening.
            if not is_full and now - (channel.holes[0][1] if channel.holes else 0) < wait:
                return

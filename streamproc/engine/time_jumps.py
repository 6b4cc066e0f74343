"""Time jumps and timestamp outliers in a live feed.

A packet that is dated far ahead is held until other stations confirm the jump, and is otherwise dropped.
"""

from collections import deque
from collections.abc import Iterable, Mapping
from itertools import count
from typing import NamedTuple

from streamproc.engine.buffers import RingBuffers
from streamproc.engine.data import Packet
from streamproc.engine.lateness import LatenessLimits
from streamproc.engine.watermark import STATION, Watermark, id_prefix
from streamproc.errors import log
from streamproc.times import EARLIEST, SECOND, format_time

_MIN_JUMP_SECONDS = 600.0
_MOST_CANDIDATES = 64
_CONFIRMING_SECONDS, _CONFIRMING_RECORDS = 60.0, 3
"""The seconds and the records that a station must send beyond a time jump to confirm it.

A glitch is a record or two; and in three records' time, stations that have not jumped show that by sending two.
"""


def min_time_jump(limits: LatenessLimits) -> int:
    """Return the least step that counts as a time jump, in nanoseconds. A smaller one is a gap like any other."""
    return round(max(10 * limits.max_wait, _MIN_JUMP_SECONDS) * SECOND)


def drop_outlier(buffers: RingBuffers, packet: Packet, cause: str, where: str) -> None:
    """Count a misdated packet as dropped, and warn of each channel's first."""
    tally, row = buffers.tally[cause], buffers.rows[packet.channel]
    if not tally[row]:
        log.warning(f"{packet.channel}: dropped a packet dated {format_time(packet.start)}, {where}.")
    tally[row] += len(packet.samples)


class _Received(NamedTuple):
    packet: Packet
    arrived_at: float
    serial: int
    """The packet's position in the order of arrival."""


class TimeJumpGuard:
    """Holds back packets that jump far ahead of the watermark, until enough stations agree on the new time.

    `span` has the first time wanted, and the end. With no first, every packet is held until stations agree on one. The
    owner keeps `record_lengths` up to date, in nanoseconds for each channel.
    """

    def __init__(
        self,
        buffers: RingBuffers,
        quorum: int,
        limits: LatenessLimits,
        span: tuple[int | None, int],
        record_lengths: Mapping[str, int],
    ) -> None:
        self.start, self._end = span
        self._buffers, self._quorum, self._limits, self._record_lengths = buffers, quorum, limits, record_lengths
        self._min_jump = min_time_jump(limits)
        self._stations = len({id_prefix(name, STATION) for name in buffers.rows})
        self._watermark = Watermark(quorum, STATION, self.start)
        self._newest: dict[str, _Received] = {}
        """Each channel's accepted packet that ends last."""
        self._serials = count()
        self._held: dict[str, deque[_Received]] = {}
        self._now = self._moved_at = 0.0
        self._has_warned = False

    def elapse(self, seconds: float) -> None:
        self._now += seconds

    def admit(self, packets: list[Packet], is_last: bool = False) -> list[Packet]:
        """Return the accepted packets, with any that were held and are now confirmed.

        `is_last` says that no more will come.
        """
        accepted = self._accept_or_hold(_Received(packet, self._now, next(self._serials)) for packet in packets)
        accepted += self._accept_or_hold(self._take_overtaken())
        for held in self._held.values():
            while held and self._moved_at - held[0].arrived_at > self._limits.max_wait:
                self._drop_first(held)
        while (time := self._agreed_time(is_last)) is not None:
            waiting = sorted(self._take_held(), key=lambda each: each.packet.start)
            if self.start is None:
                self.start = time
                while waiting[0].packet.start < time:
                    drop_outlier(self._buffers, waiting.pop(0).packet, "late", "far behind the array")
            else:
                time = self._drop_glitches(waiting, time)
            self._watermark = Watermark(self._quorum, STATION, time)
            accepted += self._accept_or_hold(waiting)
            self._held = {name: deque(sorted(held, key=lambda each: each.serial)) for name, held in self._held.items()}
        for held in self._held.values():  # Only now, for one batch may hold both a time jump and all its proof.
            excess = sum(packet.end - packet.start for packet, *_ in held) - self._limits.buffer * SECOND
            while excess > 0 and len(held) > 1:
                excess -= held[0].packet.end - held[0].packet.start
                self._drop_first(held)
        self._warn_of_stall()
        return accepted

    def _drop_first(self, held: deque[_Received]) -> None:
        drop_outlier(self._buffers, held.popleft().packet, "early", "far ahead of the array")

    def _take_held(self) -> list[_Received]:
        held, self._held = self._held, {}
        return [each for of_channel in held.values() for each in of_channel]

    def _take_overtaken(self) -> list[_Received]:
        """Remove and return the held packets that the watermark has caught up with.

        In a backlog, what follows one station's gap may come before the others have got that far.
        """
        taken = []
        for channel, held in self._held.items():
            starts = [each.packet.start for each in self._since_jump(channel)]
            if starts and self._watermark.time is not None and min(starts) <= self._watermark.time:
                taken += [held.pop() for _ in starts][::-1]
        return taken

    def _accept_or_hold(self, arrivals: Iterable[_Received]) -> list[Packet]:
        accepted = []
        for each in arrivals:
            packet, watermark, end = each.packet, self._watermark.time, self._end_of(each.packet.channel)
            if watermark is None or packet.start > max(watermark, end) + self._min_jump:
                self._held.setdefault(packet.channel, deque()).append(each)
                continue
            accepted.append(packet)
            if packet.end > end:
                self._newest[packet.channel] = each
            self._watermark.observe(packet, packet.end)
            if self._watermark.time != watermark:
                self._moved_at = self._now
        return accepted

    def _end_of(self, channel: str) -> int:
        """Return the time at which a channel's accepted data end."""
        if newest := self._newest.get(channel):
            return newest.packet.end
        return EARLIEST if self.start is None else self.start

    def _drop_glitches(self, waiting: list[_Received], time: int) -> int:
        """Drop the packets that lie a time jump before the rest, if their channel has since gone on at the old time.

        `waiting` is in time order. Returns when the rest begin.
        """
        for position in reversed(range(len(waiting))):
            if (packet := waiting[position].packet).end >= time - self._min_jump:
                time = min(time, packet.start)
            elif not self._is_unrefuted(waiting[position]):
                drop_outlier(self._buffers, waiting.pop(position).packet, "early", "far ahead of the array")
        return time

    def _is_unrefuted(self, held: _Received) -> bool:
        """Return whether a held packet came after its channel last went on at the old time. Others prove nothing."""
        newest = self._newest.get(held.packet.channel)
        return newest is None or held.serial > newest.serial

    def _since_jump(self, channel: str) -> list[_Received]:
        return list(filter(self._is_unrefuted, self._held[channel]))

    def _warn_of_stall(self) -> None:
        """Warn once, while enough stations to give output are held and nothing else comes."""
        is_stalled = self.start is not None and self._now - self._moved_at > self._limits.max_wait
        held = [each.packet for name in self._held for each in self._since_jump(name)] if is_stalled else []
        stations = {id_prefix(packet.channel, STATION) for packet in held}
        if len(stations) >= self._quorum and not self._has_warned:
            log.warning(
                f"{len(stations)} stations have sent data from {format_time(min(each.start for each in held))}, far "
                "ahead of the array. Those are held back until more follow, since their date may be wrong."
            )
        self._has_warned = len(stations) >= self._quorum

    def _confirms_jump(self, channel: str, is_last: bool) -> bool:
        """Return whether a channel has sent more beyond the jump than a clock glitch would, or all that it ever will.

        The host's clock is no witness here: in a day's backlog, a date that is a day wrong is the present.
        """
        packets = [each.packet for each in self._since_jump(channel)]
        if any(each.start < self._end and (is_last or each.end >= self._end) for each in packets):
            return True
        sent = sum({each.start: each.end - each.start for each in packets}.values())  # A reconnection repeats some.
        least = max(self._limits.max_wait, _CONFIRMING_SECONDS) * SECOND
        return sent > max(least, _CONFIRMING_RECORDS * self._record_lengths.get(channel, 0))

    def _agreed_time(self, is_last: bool) -> int | None:
        """Return the time to which the stream has really jumped, or None.

        It has if half the stations keep on at a new time, and the array has not gone on at the old one; or if a quorum
        does, while nothing else came for `max_wait`.
        """
        watermark = self._watermark.time
        confirming = [name for name in self._held if watermark is None or self._confirms_jump(name, is_last)]
        firsts = [each for name in confirming for each in self._since_jump(name)]
        firsts.sort(key=lambda each: each.packet.start)
        for position, (first, arrived_at, _) in enumerate(firsts[:_MOST_CANDIDATES]):
            near = [each for each in firsts[position:] if each.packet.start - first.start <= self._min_jump]
            agreeing = len({id_prefix(each.packet.channel, STATION) for each in near})
            if watermark is None:
                has_majority = 2 * agreeing > self._stations
            else:
                left_at = max(self._end_of(each.packet.channel) for each in near)
                left_at += max(self._record_lengths.values(), default=0)
                has_majority = 2 * agreeing >= self._stations and watermark <= left_at
            has_waited = self._now - max(arrived_at, self._moved_at) > self._limits.max_wait
            if agreeing >= self._quorum and (has_majority or has_waited):
                return first.start
        return None

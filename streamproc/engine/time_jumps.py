"""Which packets of a live feed to believe. One that is dated far ahead is held until other stations bear it out."""

from collections import deque
from collections.abc import Iterable, Mapping
from itertools import count
from typing import NamedTuple

from streamproc.engine.buffers import RingBuffers
from streamproc.engine.data import Packet
from streamproc.engine.waiting import Limits
from streamproc.engine.watermark import STATION, Front, owner
from streamproc.errors import log
from streamproc.times import EARLIEST, SECOND, format_time

_LEAST_LEAP = 600.0
_MOST_CANDIDATES = 64
_LEAST_PROOF, _PROOF_RECORDS = 60.0, 3
"""Seconds and records that a station must send beyond a leap. A glitch is a record or two; and in three records' time,
stations that have not leapt show that by sending two."""


def least_leap(limits: Limits) -> int:
    """In nanoseconds. A smaller step in time is a gap like any other."""
    return round(max(10 * limits.max_wait, _LEAST_LEAP) * SECOND)


def drop(buffers: RingBuffers, packet: Packet, cause: str, where: str) -> None:
    """Count a misdated packet, and tell of a channel's first."""
    tally, row = buffers.tally[cause], buffers.rows[packet.channel]
    if not tally[row]:
        log.warning(f"{packet.channel}: dropped a packet dated {format_time(packet.start)}, {where}.")
    tally[row] += len(packet.samples)


class _Received(NamedTuple):
    packet: Packet
    came: float
    serial: int
    """Its place in the order in which packets came."""


class LeapGuard:
    """`span` has the first time wanted, and the end. With no first, every packet is held until stations agree on one.

    The owner keeps `record_lengths` up to date, in nanoseconds for each channel.
    """

    def __init__(
        self,
        buffers: RingBuffers,
        quorum: int,
        limits: Limits,
        span: tuple[int | None, int],
        record_lengths: Mapping[str, int],
    ) -> None:
        self.start, self._end = span
        self._buffers, self._quorum, self._limits, self._record_lengths = buffers, quorum, limits, record_lengths
        self._leap = least_leap(limits)
        self._stations = len({owner(name, STATION) for name in buffers.rows})
        self._front = Front(quorum, STATION, self.start)
        self._newest: dict[str, _Received] = {}
        """Of each channel, the believed packet that ends last."""
        self._serials = count()
        self._held: dict[str, deque[_Received]] = {}
        self._now = self._moved_at = 0.0
        self._has_told = False

    def elapse(self, seconds: float) -> None:
        self._now += seconds

    def admit(self, packets: list[Packet], is_last: bool = False) -> list[Packet]:
        """Those that are believed, with any that were held and are now borne out. After the last, no more will come."""
        believed = self._sift(_Received(packet, self._now, next(self._serials)) for packet in packets)
        believed += self._sift(self._take_overtaken())
        for held in self._held.values():
            while held and self._moved_at - held[0].came > self._limits.max_wait:
                self._drop_first(held)
        while (time := self._agreed_time(is_last)) is not None:
            waiting = sorted(self._take_held(), key=lambda each: each.packet.start)
            if self.start is None:
                self.start = time
                while waiting[0].packet.start < time:
                    drop(self._buffers, waiting.pop(0).packet, "late", "far behind the array")
            else:
                time = self._leave_out_glitches(waiting, time)
            self._front = Front(self._quorum, STATION, time)
            believed += self._sift(waiting)
            self._held = {name: deque(sorted(held, key=lambda each: each.serial)) for name, held in self._held.items()}
        for held in self._held.values():  # Only now, for one batch may hold both a leap and all its proof.
            excess = sum(packet.end - packet.start for packet, *_ in held) - self._limits.buffer * SECOND
            while excess > 0 and len(held) > 1:
                excess -= held[0].packet.end - held[0].packet.start
                self._drop_first(held)
        self._tell_of_a_standstill()
        return believed

    def _drop_first(self, held: deque[_Received]) -> None:
        drop(self._buffers, held.popleft().packet, "early", "far ahead of the array")

    def _take_held(self) -> list[_Received]:
        held, self._held = self._held, {}
        return [each for of_channel in held.values() for each in of_channel]

    def _take_overtaken(self) -> list[_Received]:
        """In a backlog, what follows one station's gap may come before the others have got that far."""
        taken = []
        for channel, held in self._held.items():
            starts = [each.packet.start for each in self._since_leaping(channel)]
            if starts and self._front.time is not None and min(starts) <= self._front.time:
                taken += [held.pop() for _ in starts][::-1]
        return taken

    def _sift(self, arrivals: Iterable[_Received]) -> list[Packet]:
        believed = []
        for each in arrivals:
            packet, front, end = each.packet, self._front.time, self._end_of(each.packet.channel)
            if front is None or packet.start > max(front, end) + self._leap:
                self._held.setdefault(packet.channel, deque()).append(each)
                continue
            believed.append(packet)
            if packet.end > end:
                self._newest[packet.channel] = each
            self._front.hear(packet, packet.end)
            if self._front.time != front:
                self._moved_at = self._now
        return believed

    def _end_of(self, channel: str) -> int:
        """Of its believed data."""
        if newest := self._newest.get(channel):
            return newest.packet.end
        return EARLIEST if self.start is None else self.start

    def _leave_out_glitches(self, waiting: list[_Received], time: int) -> int:
        """Drop those that lie a leap before the rest, if their channel has since gone on at the old time.

        They are in time order. Returns when the rest begin.
        """
        for position in reversed(range(len(waiting))):
            if (packet := waiting[position].packet).end >= time - self._leap:
                time = min(time, packet.start)
            elif not self._still_stands(waiting[position]):
                drop(self._buffers, waiting.pop(position).packet, "early", "far ahead of the array")
        return time

    def _still_stands(self, held: _Received) -> bool:
        """What a channel sent before it last went on at the old time proves nothing."""
        newest = self._newest.get(held.packet.channel)
        return newest is None or held.serial > newest.serial

    def _since_leaping(self, channel: str) -> list[_Received]:
        return list(filter(self._still_stands, self._held[channel]))

    def _tell_of_a_standstill(self) -> None:
        """Once, while enough stations to give output are held and nothing else comes."""
        is_still = self.start is not None and self._now - self._moved_at > self._limits.max_wait
        held = [each.packet for name in self._held for each in self._since_leaping(name)] if is_still else []
        stations = {owner(packet.channel, STATION) for packet in held}
        if len(stations) >= self._quorum and not self._has_told:
            log.warning(
                f"{len(stations)} stations have sent data from {format_time(min(each.start for each in held))}, far "
                "ahead of the array. Those are held back until more follow, since their date may be wrong."
            )
        self._has_told = len(stations) >= self._quorum

    def _has_kept_on(self, channel: str, is_last: bool) -> bool:
        """Whether it has sent more beyond the leap than a glitch of its clock would, or all that it is going to.

        The host's clock is no witness here: in a day's backlog, a date that is a day wrong is the present.
        """
        packets = [each.packet for each in self._since_leaping(channel)]
        if any(each.start < self._end and (is_last or each.end >= self._end) for each in packets):
            return True
        sent = sum({each.start: each.end - each.start for each in packets}.values())  # A reconnection repeats some.
        least = max(self._limits.max_wait, _LEAST_PROOF) * SECOND
        return sent > max(least, _PROOF_RECORDS * self._record_lengths.get(channel, 0))

    def _agreed_time(self, is_last: bool) -> int | None:
        """The stream has really leapt if half the stations keep on at a new time, and the array has not gone on at
        the old one; or if a quorum does, while nothing else came for the wait.
        """
        front = self._front.time
        witnesses = [name for name in self._held if front is None or self._has_kept_on(name, is_last)]
        firsts = [each for name in witnesses for each in self._since_leaping(name)]
        firsts.sort(key=lambda each: each.packet.start)
        for position, (first, came, _) in enumerate(firsts[:_MOST_CANDIDATES]):
            near = [each for each in firsts[position:] if each.packet.start - first.start <= self._leap]
            agreeing = len({owner(each.packet.channel, STATION) for each in near})
            if front is None:
                is_carried = 2 * agreeing > self._stations
            else:
                left_at = max(self._end_of(each.packet.channel) for each in near)
                left_at += max(self._record_lengths.values(), default=0)
                is_carried = 2 * agreeing >= self._stations and front <= left_at
            has_waited = self._now - max(came, self._moved_at) > self._limits.max_wait
            if agreeing >= self._quorum and (is_carried or has_waited):
                return first.start
        return None

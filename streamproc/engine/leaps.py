"""Which packets of a live feed to believe. One that is dated far ahead is held until other stations bear it out."""

from collections import deque
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from streamproc.engine.buffers import RingBuffers
from streamproc.engine.data import Packet
from streamproc.engine.front import STATION, Front, owner
from streamproc.engine.waiting import Limits
from streamproc.errors import log
from streamproc.times import EARLIEST, LATEST, SECOND, format_time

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


class _Held(NamedTuple):
    packet: Packet
    came: float
    left_at: int
    """Where its channel's believed data ended when it came."""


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
        self._newest: dict[str, int] = {}
        self._held: dict[str, deque[_Held]] = {}
        self._now = self._moved_at = 0.0
        self._host_time = LATEST

    def elapse(self, seconds: float) -> None:
        self._now += seconds

    def admit(self, packets: list[Packet], host_time: int, is_last: bool = False) -> list[Packet]:
        """Those that are believed, with any that were held and are now borne out. After the last, no more will come."""
        self._host_time = host_time
        believed = self._sift((packet, self._now) for packet in packets)
        for held in self._held.values():
            while held and self._moved_at - held[0].came > self._limits.max_wait:
                self._drop_first(held)
        while (time := self._agreed_time(is_last)) is not None:
            waiting = sorted((each for held in self._held.values() for each in held), key=lambda e: e.packet.start)
            if self.start is None:
                self.start = time
                while waiting[0].packet.start < time:
                    drop(self._buffers, waiting.pop(0).packet, "late", "far behind the array")
            self._front, self._held = Front(self._quorum, STATION, time), {}
            believed += self._sift((each.packet, each.came) for each in waiting)
        for held in self._held.values():  # Only now, for one batch may hold both a leap and all its proof.
            excess = sum(packet.end - packet.start for packet, *_ in held) - self._limits.buffer * SECOND
            while excess > 0 and len(held) > 1:
                excess -= held[0].packet.end - held[0].packet.start
                self._drop_first(held)
        return believed

    def _drop_first(self, held: deque[_Held]) -> None:
        drop(self._buffers, held.popleft().packet, "early", "far ahead of the array")

    def _sift(self, arrivals: Iterable[tuple[Packet, float]]) -> list[Packet]:
        believed = []
        for packet, came in arrivals:
            front = self._front.time
            if front is None or packet.start > max(front, self._newest.get(packet.channel, front)) + self._leap:
                left_at = self._newest.get(packet.channel, EARLIEST if self.start is None else self.start)
                self._held.setdefault(packet.channel, deque()).append(_Held(packet, came, left_at))
                continue
            believed.append(packet)
            self._newest[packet.channel] = max(self._newest.get(packet.channel, packet.end), packet.end)
            self._front.hear(packet, packet.end)
            if self._front.time != front:
                self._moved_at = self._now
        return believed

    def _has_kept_on(self, channel: str, is_last: bool) -> bool:
        """Whether it has sent more beyond the leap than a glitch of its clock would, or all that it is going to.

        One packet will do if it has leapt to the present, for then the host's clock bears it out.
        """
        packets = [each.packet for each in self._held[channel]]
        if any(abs(each.end - self._host_time) <= self._leap for each in packets):
            return True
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
        firsts = sorted((each for name in witnesses for each in self._held[name]), key=lambda each: each.packet.start)
        for position, (first, came, _) in enumerate(firsts[:_MOST_CANDIDATES]):
            near = [each for each in firsts[position:] if each.packet.start - first.start <= self._leap]
            agreeing = len({owner(each.packet.channel, STATION) for each in near})
            if front is None:
                is_carried = 2 * agreeing > self._stations
            else:
                left_at = max(each.left_at for each in near) + max(self._record_lengths.values(), default=0)
                is_carried = 2 * agreeing >= self._stations and front <= left_at
            has_waited = self._now - max(came, self._moved_at) > self._limits.max_wait
            if agreeing >= self._quorum and (is_carried or has_waited):
                return first.start
        return None

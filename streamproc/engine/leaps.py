"""Which packets of a live feed to believe. One that is dated far ahead is held until other stations bear it out."""

from collections import deque
from typing import NamedTuple

from streamproc.engine.buffers import RingBuffers
from streamproc.engine.data import Packet
from streamproc.engine.front import STATION, Front, owner
from streamproc.engine.waiting import Limits
from streamproc.errors import log
from streamproc.times import SECOND, format_time

_LEAST_LEAP = 600.0
_MOST_CANDIDATES = 64


class _Held(NamedTuple):
    packet: Packet
    came: float


class LeapGuard:
    """`start` is the first time wanted. With none, every packet is held until stations agree on one."""

    def __init__(self, buffers: RingBuffers, quorum: int, limits: Limits, start: int | None) -> None:
        self.start = start
        self._buffers, self._quorum, self._limits = buffers, quorum, limits
        self._leap = round(max(10 * limits.max_wait, _LEAST_LEAP) * SECOND)
        self._stations = len({owner(name, STATION) for name in buffers.rows})
        self._front = Front(quorum, STATION, start)
        self._newest: dict[str, int] = {}
        self._held: dict[str, deque[_Held]] = {}
        self._now = self._moved_at = 0.0

    def elapse(self, seconds: float) -> None:
        self._now += seconds

    def admit(self, packets: list[Packet]) -> list[Packet]:
        """Those that are believed, with any that were held and are now borne out."""
        believed = self._sift([_Held(packet, self._now) for packet in packets])
        for held in self._held.values():
            seconds = sum(packet.end - packet.start for packet, _ in held) / SECOND
            while held and (
                self._moved_at - held[0].came > self._limits.max_wait
                or (seconds > self._limits.buffer and len(held) > 1)
            ):
                packet = held.popleft().packet
                seconds -= (packet.end - packet.start) / SECOND
                self._drop(packet, "early")
        while (time := self._agreed_time()) is not None:
            waiting = sorted((each for held in self._held.values() for each in held), key=lambda e: e.packet.start)
            if self.start is None:
                self.start = time
                while waiting[0].packet.start < time:
                    self._drop(waiting.pop(0).packet, "late")
            self._front, self._held = Front(self._quorum, STATION, time), {}
            believed += self._sift(waiting)
        return believed

    def _sift(self, arrivals: list[_Held]) -> list[Packet]:
        believed = []
        for arrival in arrivals:
            packet, front = arrival.packet, self._front.time
            if front is None or packet.start > max(front, self._newest.get(packet.channel, front)) + self._leap:
                self._held.setdefault(packet.channel, deque()).append(arrival)
                continue
            believed.append(packet)
            self._newest[packet.channel] = max(self._newest.get(packet.channel, packet.end), packet.end)
            self._front.hear(packet, packet.end)
            if self._front.time != front:
                self._moved_at = self._now
        return believed

    def _drop(self, packet: Packet, cause: str) -> None:
        tally, row = self._buffers.tally[cause], self._buffers.rows[packet.channel]
        if not tally[row]:
            side = "ahead of" if cause == "early" else "behind"
            log.warning(f"{packet.channel}: dropped a packet dated {format_time(packet.start)}, far {side} the array.")
        tally[row] += len(packet.samples)

    def _agreed_time(self) -> int | None:
        """The stream has really leapt if half the stations say so, or a quorum while nothing else came for the wait."""
        firsts = sorted(
            (packet.start, owner(name, STATION), came) for name, held in self._held.items() for packet, came in held
        )
        for position, (time, _, came) in enumerate(firsts[:_MOST_CANDIDATES]):
            agreeing = len({station for other, station, _ in firsts[position:] if other - time <= self._leap})
            has_waited = self._now - max(came, self._moved_at) > self._limits.max_wait
            if agreeing >= self._quorum and (has_waited or 2 * agreeing >= self._stations):
                return time
        return None

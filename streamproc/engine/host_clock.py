"""The check of a live feed against the host's clock: data from the host's future do not move the stream.

Either clock may be the wrong one, so such a packet is held until its time comes. It is dropped only when the rest of
the array has sided with the host. A host whose clock is slow therefore delays output, and loses none.
"""

from collections import deque
from typing import NamedTuple

from streamproc.engine.buffers import RingBuffers
from streamproc.engine.data import Packet
from streamproc.engine.lateness import LatenessLimits
from streamproc.engine.time_jumps import drop_outlier, min_time_jump
from streamproc.engine.watermark import STATION, id_prefix
from streamproc.errors import log
from streamproc.times import SECOND, format_time


class _Held(NamedTuple):
    packet: Packet
    arrived_at: float


class _LastPacket(NamedTuple):
    """When a station's latest packet arrived, and whether it was ahead of the host's clock."""

    arrived_at: float
    is_ahead: bool


class HostClockGuard:
    """Holds back packets that are dated in the host's future. `quorum` stations are enough to move the stream."""

    def __init__(self, buffers: RingBuffers, quorum: int, limits: LatenessLimits) -> None:
        self._buffers, self._quorum, self._limits = buffers, quorum, limits
        self._held: dict[str, deque[_Held]] = {}
        self._last_packets: dict[str, _LastPacket] = {}
        self._now, self._has_warned = 0.0, False

    def elapse(self, seconds: float) -> None:
        self._now += seconds

    def admit(self, packets: list[Packet], host_time: int) -> list[Packet]:
        """Return the packets that are not in the host's future, after any that were held and no longer are."""
        latest, admitted = host_time + self._limits.max_ahead * SECOND, list[Packet]()
        for channel, held in list(self._held.items()):
            self._drop_refuted(held, host_time)
            if any(packet.end <= latest for packet, _ in held):
                admitted += [packet for packet, _ in held if packet.end <= latest]
                self._held[channel] = held = deque(each for each in held if each.packet.end > latest)
            if not held:
                del self._held[channel]
        for packet in packets:
            self._last_packets[id_prefix(packet.channel, STATION)] = _LastPacket(
                self._now, is_ahead := packet.end > latest
            )
            if is_ahead:
                self._held.setdefault(packet.channel, deque()).append(_Held(packet, self._now))
            else:
                admitted.append(packet)
        self._warn(host_time)
        return admitted

    def _drop_refuted(self, held: deque[_Held], host_time: int) -> None:
        """Drop the held packets that the rest of the array shows to be misdated, or that overfill the buffer.

        The host is right if half the stations still agree with it after `max_wait`, or a quorum against a time jump.
        """
        seconds = sum(packet.end - packet.start for packet, _ in held) / SECOND
        while held:
            packet, arrived_at = held[0]
            recent = [each for each in self._last_packets.values() if each.arrived_at >= arrived_at]
            timely = sum(not each.is_ahead and each.arrived_at > arrived_at + self._limits.max_wait for each in recent)
            is_jump = packet.start - host_time > min_time_jump(self._limits)
            is_refuted = timely >= self._quorum and (is_jump or 2 * timely >= len(recent))
            if not (is_refuted or (seconds > self._limits.buffer and len(held) > 1)):
                return
            seconds -= (packet.end - packet.start) / SECOND
            drop_outlier(self._buffers, held.popleft().packet, "early", "ahead of this host's clock")

    def _warn(self, host_time: int) -> None:
        """Warn that a quorum of stations is ahead of the host: once, for as long as anything is held."""
        stations = {id_prefix(channel, STATION) for channel in self._held}
        if len(stations) >= self._quorum and not self._has_warned:
            nearest = min(held[-1].packet.end for held in self._held.values())
            log.warning(
                f"{len(stations)} stations send data up to {format_time(nearest)} or later, and this host's clock says "
                f"{format_time(host_time)}. Those data are held back. Check the clocks, or raise source.max_ahead."
            )
        self._has_warned = bool(stations) and (self._has_warned or len(stations) >= self._quorum)

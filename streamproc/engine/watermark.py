"""The event-time watermark: how far an array's stream has got, judged so that no single station can move it."""

from collections import Counter
from collections.abc import Sequence

from streamproc.engine.bundles import AnyPacket, channels_of
from streamproc.times import LATEST

STATION, SENSOR = 2, 3
"""The number of codes at the start of a channel's id that name its station, and its sensor."""


def id_prefix(channel: str, codes: int) -> str:
    """Return the first `codes` codes of a channel's id: NET.STA for STATION, and NET.STA.LOC for SENSOR."""
    return channel.rsplit(".", 4 - codes)[0]


class Watermark:
    """The latest `time` at which `quorum` stations (or sensors, by `codes`) have begun a record.

    With no `start`, a channel that is alone is believed once it has brought `lone_limit` nanoseconds of data.
    """

    def __init__(self, quorum: int, codes: int, start: int | None = None, lone_limit: int = LATEST) -> None:
        self.time = start
        self.leading_time = start
        """The watermark, advanced by as much data as a channel that goes on alone brings. It bounds the memory."""
        self._quorum, self._codes, self._lone_limit = quorum, codes, lone_limit
        self._ahead: dict[str, int] = {}
        self._leading_times: dict[str, int] = {}
        self._received = Counter[str]()

    def observe(self, packet: AnyPacket, begun: int, channels: Sequence[str] = ()) -> None:
        """Update the watermark with a packet, or some of its `channels`. Its last record began at the time `begun`."""
        witnesses: dict[str, str] = {}
        for channel in channels or channels_of(packet):  # Once there is a quorum, more say nothing new.
            witnesses.setdefault(id_prefix(channel, self._codes), channel)
            if len(witnesses) >= self._quorum:
                break
        for channel in witnesses.values():
            self._observe(channel, packet.end - packet.start, begun)

    def _observe(self, channel: str, length: int, begun: int) -> None:
        if self.time is None or begun > self.time:
            name = id_prefix(channel, self._codes)
            self._ahead[name] = max(self._ahead.get(name, begun), begun)
            if len(self._ahead) >= self._quorum:
                self._advance(min(self._ahead.values()))
        if self.time is None:
            if self._received[channel] <= self._lone_limit:
                self._received[channel] += length
                return
            self._advance(begun)
        assert self.time is not None
        reached = max(self._leading_times.get(channel, self.time), self.time)
        self._leading_times[channel] = reached = max(reached, min(begun, reached + length))
        self.leading_time = reached if self.leading_time is None else max(self.leading_time, reached)

    def _advance(self, time: int) -> None:
        self.time = time
        self._ahead = {name: begun for name, begun in self._ahead.items() if begun > time}

"""How far an array's stream has got, judged so that no single station can make it leap."""

from collections import Counter

from streamproc.engine.data import Packet
from streamproc.times import LATEST

STATION, SENSOR = 2, 3
"""How many codes of a channel's id name its station, and its sensor."""


def owner(channel: str, codes: int) -> str:
    return channel.rsplit(".", 4 - codes)[0]


class Front:
    """`time` is the latest at which `quorum` stations (or sensors, by `codes`) have begun a record.

    With no `start`, a channel that is alone is believed once it has brought `patience` nanoseconds of data.
    """

    def __init__(self, quorum: int, codes: int, start: int | None = None, patience: int = LATEST) -> None:
        self.time = start
        self.lead = start
        """The same, but a channel that goes on alone moves it by as much as it brings. It bounds the memory."""
        self._quorum, self._codes, self._patience = quorum, codes, patience
        self._beyond: dict[str, int] = {}
        self._leads: dict[str, int] = {}
        self._brought = Counter[str]()

    def hear(self, packet: Packet, begun: int) -> None:
        """`begun` is when the packet's last record began."""
        channel, length = packet.channel, packet.end - packet.start
        if self.time is None or begun > self.time:
            name = owner(channel, self._codes)
            self._beyond[name] = max(self._beyond.get(name, begun), begun)
            if len(self._beyond) >= self._quorum:
                self._move(min(self._beyond.values()))
        if self.time is None:
            if self._brought[channel] <= self._patience:
                self._brought[channel] += length
                return
            self._move(begun)
        assert self.time is not None
        reached = max(self._leads.get(channel, self.time), self.time)
        self._leads[channel] = reached = max(reached, min(begun, reached + length))
        self.lead = reached if self.lead is None else max(self.lead, reached)

    def _move(self, time: int) -> None:
        self.time = time
        self._beyond = {name: begun for name, begun in self._beyond.items() if begun > time}

"""Bundles: packets of many channels that share their times, which go through the engine at the cost of one."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

from numpy.typing import NDArray

from streamproc.engine.data import Packet
from streamproc.engine.marks import PLAIN, MarkedPacket
from streamproc.times import SECOND

LEAST_BUNDLED = 8
"""The fewest channels for which a bundle saves more than it costs."""


@dataclass(frozen=True, eq=False)
class Bundle:
    """Consecutive samples of many channels. It means the same as a `Packet` of each."""

    channels: tuple[str, ...]
    """The channels' SEED ids, each once."""
    start: int
    """The time of the first column, in nanoseconds since 1970."""
    rate: float
    """The sample rate, in Hz."""
    samples: NDArray[Any]
    """The samples, in counts, (channels, time). NaN is missing."""
    marks: int = PLAIN

    @property
    def end(self) -> int:
        """The time at which the next column is due, in nanoseconds since 1970."""
        return self.start + round(int(self.samples.shape[1]) * SECOND / self.rate)

    def part(self, positions: Sequence[int]) -> "Bundle":
        """Return the bundle of the channels at these positions."""
        channels = tuple(self.channels[position] for position in positions)
        return replace(self, channels=channels, samples=self.samples[list(positions)])


AnyPacket: TypeAlias = Packet | Bundle


def channels_of(packet: AnyPacket) -> tuple[str, ...]:
    return packet.channels if isinstance(packet, Bundle) else (packet.channel,)


def unbundled(packets: Iterable[AnyPacket]) -> Iterator[Packet]:
    """Yield the packets, with one for each channel in place of a bundle. They share its memory."""
    for packet in packets:
        if isinstance(packet, Bundle):
            for channel, samples in zip(packet.channels, packet.samples, strict=True):
                yield MarkedPacket(channel, packet.start, packet.rate, samples, packet.marks)
        else:
            yield packet

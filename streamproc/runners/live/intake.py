"""The path from a feed's records to the ring buffers. It has no thread or clock, so a simulation can drive it."""

from streamproc.engine.buffers import RingBuffers
from streamproc.engine.data import Packet
from streamproc.engine.host_clock import HostClockGuard
from streamproc.engine.lateness import LatenessLimits, LatenessTracker
from streamproc.engine.time_jumps import TimeJumpGuard
from streamproc.engine.watermark import STATION, Watermark, id_prefix
from streamproc.errors import log
from streamproc.io.sources.records import parse
from streamproc.times import LATEST, SECOND

_LONGEST_RECORD = 600 * SECOND


class Intake:
    """Decodes a feed's records, screens their timestamps, and offers them to the ring buffers.

    `start` is the first time wanted, if one is known.
    """

    def __init__(
        self, buffers: RingBuffers, min_channels: int, limits: LatenessLimits, start: int | None, end: int = LATEST
    ) -> None:
        self._buffers, self._limits = buffers, limits
        self._quorum = min(2, min_channels, len({id_prefix(name, STATION) for name in buffers.rows}))
        self._record_lengths: dict[str, int] = {}
        self._clock = HostClockGuard(buffers, self._quorum, limits)
        self._guard = TimeJumpGuard(buffers, self._quorum, limits, (start, end), self._record_lengths)
        self._lateness: LatenessTracker | None = None
        self.unknown_channels: set[str] = set()
        """Channels that came but are not the array's, until they are taken."""
        self._known = set(buffers.rows)

    def take_unknown_channels(self) -> set[str]:
        taken, self.unknown_channels = self.unknown_channels, set()
        self._known |= taken
        return taken

    @property
    def longest_record(self) -> int:
        """The longest of the channels' latest records, in nanoseconds."""
        return min(max(self._record_lengths.values(), default=0), _LONGEST_RECORD)

    @property
    def late(self) -> set[str]:
        return self._lateness.late if self._lateness else set()

    def newest(self, channel: str) -> int | None:
        return self._lateness.newest(channel) if self._lateness else None

    def elapse(self, seconds: float) -> None:
        self._clock.elapse(seconds)
        self._guard.elapse(seconds)
        if self._lateness:
            self._lateness.elapse(seconds)

    def decode(self, content: bytes) -> list[Packet]:
        found, rows = parse(content, decode=True)[0], self._buffers.rows
        if skipped := len(content) - sum(records.size for records in found):
            log.warning(f"Skipped {skipped} bytes from the server that are not sound miniSEED records.")
        for records in found:
            lengths = records.ends - records.headers["starttime"]
            for channel, positions in records.by_channel():
                if channel not in rows:
                    self.unknown_channels |= {channel} - self._known
                    continue
                self.expect_records(channel, int(lengths[positions].max()))
                if len(damaged := positions[~records.is_intact[positions]]):
                    lost = int(records.headers["samplecnt"][damaged].sum())
                    self._buffers.tally["damaged"][rows[channel]] += lost
                    log.warning(f"Skipped {lost} samples of {channel} in damaged records.")
        return [packet for records in found for packet in records.packets(rows)]

    def expect_records(self, channel: str, length: int) -> None:
        self._record_lengths[channel] = length

    def screen_times(self, packets: list[Packet], host_time: int = LATEST, is_last: bool = False) -> list[Packet]:
        """Return the packets that pass the checks of the host's clock and of time jumps.

        `is_last` says that the feed has no more.
        """
        return self._guard.admit(self._clock.admit(packets, host_time), is_last)

    def offer(self, packets: list[Packet]) -> int | None:
        """Buffer the packets, and return the time up to which the stream is complete, or None before it has begun."""
        if (start := self._guard.start) is None:
            return None
        if self._lateness is None:
            self._lateness = LatenessTracker(
                self._buffers, Watermark(self._quorum, STATION, start), self._limits, start
            )
        self._lateness.record_length = self.longest_record * 3 // 2  # Compression makes the next one longer or shorter.
        for packet in packets:
            self._lateness.offer(packet)
        return self._lateness.complete_until()

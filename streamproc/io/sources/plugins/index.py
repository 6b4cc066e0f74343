"""A plugin's declared contents, and reads that are checked against them and trimmed to their time window."""

import math
import sys
from collections.abc import Collection, Iterator
from dataclasses import asdict
from functools import lru_cache
from numbers import Integral, Real
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from streamproc.engine.data import Packet, true_runs
from streamproc.io.sources.plugins.contract import Reader, Segment, Sensor
from streamproc.io.sources.plugins.discovery import ContractError
from streamproc.io.sources.recording import CHUNK
from streamproc.io.sources.source import Coverage, Span
from streamproc.metadata.station import Station
from streamproc.times import EARLIEST, LATEST, SECOND, format_time

_LEAD = 0.4871
"""Samples. Windows are cut this far before their edges: nearly half way between two samples, but at no round fraction
on which a channel's samples might fall, so that rounding a packet's start cannot put one in both windows or neither."""
_RATE_TOLERANCE = 1e-4
"""The share by which a packet's rate may differ from its segment's, as that of a drifting clock does."""
_SLOWEST, _FASTEST = 1e-6, 1e7  # Hz. Beyond the limits of array.rate by a wide margin.
_SENSOR_LIMITS = {"latitude": 90, "longitude": 360, "dip": 90, "azimuth": 360}  # Degrees, either way.

Item = TypeVar("Item")


class Index:
    """What a `Reader` says that it holds. A fault in that, or in what it later reads, is a ContractError.

    It need not have declared samples that lie outside `span`.
    """

    def __init__(self, reader: Reader, span: Span = (EARLIEST, LATEST)) -> None:
        self._span = span
        self.channels: dict[str, Coverage] = {}
        spans = []
        for segment in _each(reader.segments(), Segment, "segments"):
            coverage = _coverage(segment)
            if segment.length and len(segment.channels):
                spans.append((coverage.start, coverage.end, 0, 0))
                self._add(segment, coverage)
        self.pieces = np.array(sorted(spans), CHUNK)
        """The segments' times, as chunks."""
        self.stations = _stations(tuple(_each(reader.sensors(), Sensor, "sensors"))) if spans else ()
        """The sensors. Files of one deployment share this object."""
        unknown = [station.id for station in self.stations if station.id not in self.channels]
        if unknown and len(unknown) == len(self.stations):  # Some may have no data, but not all.
            raise ContractError(f"returned sensors such as {unknown[0]!r}, of which none is in its segments")

    def _add(self, segment: Segment, coverage: Coverage) -> None:
        """Channels share their ids with other files and their Coverage with each other, for there may be thousands."""
        for channel in segment.channels:
            _check_id(channel)
            earlier = self.channels.get(channel)
            self.channels[sys.intern(str(channel))] = (
                coverage
                if earlier is None
                else Coverage(
                    min(earlier.start, coverage.start), max(earlier.end, coverage.end), earlier.rates | coverage.rates
                )
            )
        if len(set(segment.channels)) < len(segment.channels):
            raise ContractError("returned a segment that names a channel twice")

    def rates(self, channels: Collection[str]) -> set[float]:
        return {rate for channel in channels for rate in self.channels[channel].rates}

    def windows(self, span: Span, length: int) -> Iterator[Span]:
        """Yield windows of at most `length` nanoseconds, in time order, that cover the segments within a span."""
        joined: list[list[int]] = []
        for start, end in self.pieces[["start", "end"]].tolist():
            if joined and start - joined[-1][1] < length:
                joined[-1][1] = max(joined[-1][1], end)
            else:
                joined.append([start, end])
        for start, end in joined:
            stop = min(end, span[1])
            yield from ((first, min(first + length, stop)) for first in range(max(start, span[0]), stop, length))

    def read(self, reader: Reader, wanted: Collection[str], window: Span) -> list[Packet]:
        """Return copies of the wanted channels' samples. Each sample is in exactly one of any two windows that meet."""
        channels = [channel for channel in self.channels if channel in wanted]
        margin = interval(min(self.rates(channels), default=1))  # So that the plugin may round either way.
        start, end = window[0] - margin, window[1] + margin
        channels = [each for each in channels if self.channels[each].start < end and self.channels[each].end > start]
        packets: list[Packet] = []
        for packet in _each(reader.read(channels, start, end), Packet, "read") if channels else ():
            packet = self._checked(packet, (start - margin, end + margin))
            packets += _trimmed(packet, window) if packet.channel in wanted else []
        return packets

    def _checked(self, packet: Packet, reach: Span) -> Packet:
        """Return the packet with Python's own numbers, if it is as declared and has samples within `reach`."""
        channel, samples = packet.channel, packet.samples
        if not isinstance(channel, str) or (declared := self.channels.get(channel)) is None:
            raise ContractError(f"returned a packet of {channel!r}, which is in none of its segments")
        if not (isinstance(samples, np.ndarray) and samples.ndim == 1 and samples.dtype.kind in "iuf"):
            raise ContractError(f"returned samples of {channel} that are not a NumPy array of one row of real numbers")
        start, rate = _start_and_rate(packet)
        if not any(math.isclose(rate, each, rel_tol=_RATE_TOLERANCE) for each in declared.rates):
            raise ContractError(f"returned {channel} at {rate:g} Hz, which is the rate of none of its segments")
        packet, slack = Packet(str(channel), start, rate, samples), round(_LEAD * SECOND / rate)
        first, end = max(start, self._span[0]), min(packet.end, self._span[1])
        if first < end and (first < declared.start - slack or end > declared.end + slack):
            times = _between(start, packet.end), _between(declared.start, declared.end)
            raise ContractError(f"returned {channel} {times[0]}, but its segments run {times[1]}")
        if len(samples) and (packet.end < reach[0] or start > reach[1]):
            raise ContractError(f"returned {channel} {_between(start, packet.end)} when asked {_between(*reach)}")
        return packet


def interval(rate: float, samples: int = 1) -> int:
    """Return the nanoseconds that some samples take, rounded up."""
    return math.ceil(samples * SECOND / rate)


def _each(returned: Any, kind: type[Item], method: str) -> Iterator[Item]:
    try:
        items = iter(returned)
    except TypeError:
        raise ContractError(f"returned {type(returned).__name__} from `{method}`, not {kind.__name__}s") from None
    for item in items:
        if not isinstance(item, kind):
            raise ContractError(f"returned a {type(item).__name__} from `{method}`, not a streamproc.{kind.__name__}")
        yield item


def _check_id(channel: object) -> None:
    if not (isinstance(channel, str) and channel.count(".") == 3):
        raise ContractError(f"returned the channel id {channel!r}, which is not NET.STA.LOC.CHA")


def _between(start: int, end: int) -> str:
    return f"from {format_time(max(start, EARLIEST))} to {format_time(min(end, LATEST))}"


def _start_and_rate(item: Packet | Segment) -> tuple[int, float]:
    start: object = item.start
    rate: object = item.rate
    if not (isinstance(start, Integral) and EARLIEST < int(start) < LATEST):
        raise ContractError(f"returned the start {start!r}, which is not integer nanoseconds since 1970")
    if not (isinstance(rate, Real) and _SLOWEST <= float(rate) <= _FASTEST):
        raise ContractError(f"returned the rate {rate!r}, which is not {_SLOWEST:g} to {_FASTEST:g} Hz")
    return int(start), float(rate)


def _coverage(segment: Segment) -> Coverage:
    start, rate = _start_and_rate(segment)
    if isinstance(segment.channels, str):
        raise ContractError(f"returned a segment whose channels are the text {segment.channels!r}, not a list of ids")
    length: object = segment.length
    if not (isinstance(length, Integral) and start <= segment.time(int(length)) < LATEST):
        raise ContractError(f"returned the length {length!r}, which is not a count of samples that end before 2262")
    return Coverage(start, segment.time(segment.length), {rate})


@lru_cache(4)
def _stations(sensors: tuple[Sensor, ...]) -> tuple[Station, ...]:
    if len({sensor.channel for sensor in sensors}) < len(sensors):
        raise ContractError("returned two sensors for one channel")
    return tuple(map(_station, sensors))


def _station(sensor: Sensor) -> Station:
    _check_id(sensor.channel)
    values = {key: value for key, value in asdict(sensor).items() if value is not None and key != "channel"}
    for key, value in values.items():
        if key == "units":
            is_valid = isinstance(value, str)
        else:
            is_valid = isinstance(value, Real) and abs(float(value)) <= _SENSOR_LIMITS.get(key, 1e30)
        if not is_valid or (key, value) == ("gain", 0):
            raise ContractError(f"returned {value!r} as the {key} of {sensor.channel}")
        values[key] = value if key == "units" else float(value)
    if [key for key in ("latitude", "longitude", "x_km", "y_km") if key in values] not in (
        [],
        ["latitude", "longitude"],
        ["x_km", "y_km"],
    ):
        raise ContractError(f"placed {sensor.channel} by neither latitude and longitude alone nor x_km and y_km alone")
    return Station(sensor.channel, **values)


def _trimmed(packet: Packet, window: Span) -> Iterator[Packet]:
    """Yield the runs within the window that are not masked, as copies: a plugin may fill its buffer again."""
    first, stop = (max(math.ceil((edge - packet.start) * packet.rate / SECOND - _LEAD), 0) for edge in window)
    inside = packet.samples[first:stop]
    runs = true_runs(~np.ma.getmaskarray(inside)) if np.ma.isMaskedArray(inside) else [(0, len(inside))]
    for begin, end in runs if len(inside) else ():
        start = packet.start + round((first + begin) * SECOND / packet.rate)
        yield Packet(packet.channel, start, packet.rate, _native_copy(inside[begin:end]))


def _native_copy(samples: NDArray[Any]) -> NDArray[Any]:
    """Return the samples as the first of miniSEED's three types that holds them."""
    return np.array(samples, next((kind for kind in (np.int32, np.float32) if np.can_cast(samples.dtype, kind)), float))

"""A plugin's declared contents, and reads that are checked against them and trimmed to their time window."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping
from functools import lru_cache
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamproc.engine.bundles import AnyPacket, Bundle
from streamproc.engine.data import Packet, true_runs
from streamproc.io.sources.channel_sets import (
    ChannelSet,
    CommonCoverage,
    channel_set,
    combined,
    coverages,
    rows_within,
    wanted_part,
)
from streamproc.io.sources.plugins.contract import Reader, Segment, Sensor
from streamproc.io.sources.plugins.discovery import ContractError
from streamproc.io.sources.recording import CHUNK
from streamproc.io.sources.source import Coverage, Span
from streamproc.io.sources.stream import Waveforms
from streamproc.metadata.station import Station
from streamproc.times import EARLIEST, LATEST, SECOND, format_time

_LEAD = 0.4871
"""Samples. Windows are cut this far before their edges: nearly half way between two samples, but at no round fraction
on which a channel's samples might fall, so that rounding a packet's start cannot put one in both windows or neither."""
_RATE_TOLERANCE = 1e-4
"""The share by which a packet's rate may differ from its segment's, as that of a drifting clock does."""
_SLOWEST, _FASTEST = 1e-6, 1e7  # Hz. Beyond the limits of array.rate by a wide margin.
_SENSOR_LIMITS = {"latitude": 90, "longitude": 360, "dip": 90, "azimuth": 360}  # Degrees, either way.
_TILE = 128  # Columns that are transposed at once, so that their rows stay in the processor's cache.


class Index:
    """What a `Reader` says that it holds. A fault in that, or in what it later reads, is a ContractError.

    It need not have declared samples that lie outside `span`.
    """

    def __init__(self, reader: Reader, span: Span = (EARLIEST, LATEST)) -> None:
        self._span = span
        parts, spans = [], []
        for segment in _each(reader.segments(), (Segment,), "segments"):
            coverage = _coverage(segment)
            if segment.length and len(segment.channels):
                spans.append((coverage.start, coverage.end, 0, 0))
                parts.append(CommonCoverage(_channels(segment.channels, "a segment"), coverage))
        self.channels = combined(parts)
        """Channels share their ids with other files and their Coverage with each other, for there may be thousands."""
        self.pieces = np.array(sorted(spans), CHUNK)
        """The segments' times, as chunks."""
        self.stations = stations_of(reader.sensors()) if spans else ()
        """The sensors. Files of one deployment share this object."""
        if self.stations and not any(station.id in self.channels for station in self.stations):
            raise ContractError(f"returned sensors such as {self.stations[0].id!r}, of which none is in its segments")
        self.notes = list(_each(reader.notes(), (str,), "notes"))

    def rates(self) -> set[float]:
        return {rate for coverage in coverages(self.channels) for rate in coverage.rates}

    def _held(self, wanted: frozenset[str]) -> Mapping[str, Coverage]:
        if isinstance(self.channels, CommonCoverage):
            return CommonCoverage(wanted_part(self.channels.channels, wanted), self.channels.coverage)
        return {channel: coverage for channel, coverage in self.channels.items() if channel in wanted}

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

    def read(self, reader: Reader, wanted: Collection[str], window: Span) -> list[AnyPacket]:
        """Return copies of the wanted channels' samples. Each sample is in exactly one of any two windows that meet."""
        held = self._held(wanted := frozenset(wanted))
        slowest = min((rate for coverage in coverages(held) for rate in coverage.rates), default=1)
        margin = interval(slowest)  # So that the plugin may round either way.
        start, end = window[0] - margin, window[1] + margin
        if isinstance(held, CommonCoverage):
            channels = list(held.channels.ids) if held.coverage.start < end and held.coverage.end > start else []
        else:
            channels = [channel for channel, each in held.items() if each.start < end and each.end > start]
        packets: list[AnyPacket] = []
        reach = start - margin, end + margin
        for item in _each(reader.read(channels, start, end), (Packet, Waveforms), "read") if channels else ():
            if isinstance(item, Waveforms):
                packets += self._bundle(item, wanted, window, reach)
            elif (packet := self._packet(item, reach)).channel in wanted:
                packets += _trimmed(packet, window)
        return packets

    def _packet(self, packet: Packet, reach: Span) -> Packet:
        """Return the packet with Python's own numbers, if it is as declared and has samples within `reach`."""
        channel, samples = packet.channel, packet.samples
        if not isinstance(channel, str) or (declared := self.channels.get(channel)) is None:
            raise ContractError(f"returned a packet of {channel!r}, which is in none of its segments")
        if not (isinstance(samples, np.ndarray) and samples.ndim == 1 and samples.dtype.kind in "iuf"):
            raise ContractError(f"returned samples of {channel} that are not a NumPy array of one row of real numbers")
        packet = Packet(str(channel), *_start_and_rate(packet), samples)
        self._check_times(packet, channel, declared, reach)
        return packet

    def _bundle(self, waveforms: Waveforms, wanted: frozenset[str], window: Span, reach: Span) -> Iterator[Bundle]:
        """Yield a copy of the wanted channels' samples within the window, if they are as declared."""
        channels, samples = _channels(waveforms.ids, "Waveforms"), waveforms.samples
        if len(declared := self._held(channels.members)) < len(channels.ids):
            unknown = next(channel for channel in channels.ids if channel not in declared)
            raise ContractError(f"returned Waveforms of {unknown!r}, which is in none of its segments")
        if (
            not isinstance(samples, np.ndarray)
            or samples.dtype.kind not in "iuf"
            or samples.shape[:-1] != (len(declared),)
        ):
            raise ContractError("returned Waveforms that are not a NumPy array of real numbers, with a row for each id")
        whole = Bundle(channels.ids, *_start_and_rate(waveforms), samples)
        for coverage in coverages(declared) if channels.ids else ():
            self._check_times(whole, f"Waveforms of {channels.ids[0]} and others", coverage, reach)
        part, (first, stop) = wanted_part(channels, wanted), _columns(whole, window)
        if (inside := samples[:, first:stop][rows_within(part, channels)]).size:
            yield Bundle(part.ids, whole.start + round(first * SECOND / whole.rate), whole.rate, native_rows(inside))

    def _check_times(self, packet: AnyPacket, name: str, declared: Coverage, reach: Span) -> None:
        start, rate = packet.start, packet.rate
        if not any(math.isclose(rate, each, rel_tol=_RATE_TOLERANCE) for each in declared.rates):
            raise ContractError(f"returned {name} at {rate:g} Hz, which is the rate of none of its segments")
        slack, first, end = round(_LEAD * SECOND / rate), max(start, self._span[0]), min(packet.end, self._span[1])
        if first < end and (first < declared.start - slack or end > declared.end + slack):
            times = _between(start, packet.end), _between(declared.start, declared.end)
            raise ContractError(f"returned {name} {times[0]}, but its segments run {times[1]}")
        if packet.samples.size and (packet.end < reach[0] or start > reach[1]):
            raise ContractError(f"returned {name} {_between(start, packet.end)} when asked {_between(*reach)}")


def interval(rate: float, samples: int = 1) -> int:
    """Return the nanoseconds that some samples take, rounded up."""
    return math.ceil(samples * SECOND / rate)


def _each(returned: Any, kinds: tuple[type, ...], method: str) -> Iterator[Any]:
    name = kinds[0].__name__
    try:
        items = iter(returned)
    except TypeError:
        raise ContractError(f"returned {type(returned).__name__} from `{method}`, not {name}s") from None
    for item in items:
        if not isinstance(item, kinds):
            wanted = name if kinds[0] is str else f"streamproc.{name}"
            raise ContractError(f"returned a {type(item).__name__} from `{method}`, not a {wanted}")
        yield item


def _channels(ids: Any, holder: str) -> ChannelSet:
    if ids is None or isinstance(ids, str):
        raise ContractError(f"returned {holder} whose channels are {ids!r}, not a list of ids")
    return _checked_channels(tuple(ids), holder)


@lru_cache(16)
def _checked_channels(ids: tuple[str, ...], holder: str) -> ChannelSet:
    for channel in ids:
        _check_id(channel)
    if len(set(ids)) < len(ids):
        raise ContractError(f"returned {holder} that names a channel twice")
    return channel_set(ids)


def _check_id(channel: object) -> None:
    if not (isinstance(channel, str) and channel.count(".") == 3):
        raise ContractError(f"returned the channel id {channel!r}, which is not NET.STA.LOC.CHA")


def _between(start: int, end: int) -> str:
    return f"from {format_time(max(start, EARLIEST))} to {format_time(min(end, LATEST))}"


def _start_and_rate(item: Packet | Segment | Waveforms) -> tuple[int, float]:
    start: object = item.start
    rate: object = item.rate
    if not (isinstance(start, Integral) and EARLIEST < int(start) < LATEST):
        raise ContractError(f"returned the start {start!r}, which is not integer nanoseconds since 1970")
    if not (isinstance(rate, Real) and _SLOWEST <= float(rate) <= _FASTEST):
        raise ContractError(f"returned the rate {rate!r}, which is not {_SLOWEST:g} to {_FASTEST:g} Hz")
    return int(start), float(rate)


def _coverage(segment: Segment) -> Coverage:
    start, rate = _start_and_rate(segment)
    length: object = segment.length
    if not (isinstance(length, Integral) and start <= segment.time(int(length)) < LATEST):
        raise ContractError(f"returned the length {length!r}, which is not a count of samples that end before 2262")
    return Coverage(start, segment.time(segment.length), {rate})


_described: list[tuple[object, tuple[Station, ...]]] = [((), ())]
"""The last tuple of sensors that a plugin returned, and its stations. To hash thousands for each file is too slow."""


def stations_of(sensors: Iterable[Sensor]) -> tuple[Station, ...]:
    known, stations = _described[0]
    if sensors is not known:
        stations = _stations(listed := tuple(_each(sensors, (Sensor,), "sensors")))
        _described[0] = sensors if isinstance(sensors, tuple) else listed, stations
    return stations


@lru_cache(4)
def _stations(sensors: tuple[Sensor, ...]) -> tuple[Station, ...]:
    if len({sensor.channel for sensor in sensors}) < len(sensors):
        raise ContractError("returned two sensors for one channel")
    return tuple(map(_station, sensors))


def _station(sensor: Sensor) -> Station:
    _check_id(sensor.channel)
    values = {key: value for key, value in vars(sensor).items() if value is not None and key != "channel"}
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


def _columns(packet: AnyPacket, window: Span) -> tuple[int, int]:
    """Return the first and the stop index of the samples that belong to a window."""
    first, stop = (max(math.ceil((edge - packet.start) * packet.rate / SECOND - _LEAD), 0) for edge in window)
    return first, stop


def _trimmed(packet: Packet, window: Span) -> Iterator[Packet]:
    """Yield the runs within the window that are not masked, as copies: a plugin may fill its buffer again."""
    first, stop = _columns(packet, window)
    inside = packet.samples[first:stop]
    runs = true_runs(~np.ma.getmaskarray(inside)) if np.ma.isMaskedArray(inside) else [(0, len(inside))]
    for begin, end in runs if len(inside) else ():
        start = packet.start + round((first + begin) * SECOND / packet.rate)
        yield Packet(packet.channel, start, packet.rate, np.array(inside[begin:end], _native_type(inside)))


def _native_type(samples: NDArray[Any]) -> type:
    """Return the first of miniSEED's three types that holds the samples."""
    return next((kind for kind in (np.int32, np.float32) if np.can_cast(samples.dtype, kind)), float)


def native_rows(samples: NDArray[Any]) -> NDArray[Any]:
    """Return a copy of samples, (channels, time), in C order and a native type. Masked ones become NaN."""
    if np.ma.is_masked(samples):
        samples = np.ma.filled(samples.astype(np.result_type(samples.dtype, np.float32)), np.nan)
    copy: NDArray[Any] = np.empty(samples.shape, _native_type(samples))
    step = _TILE if abs(samples.strides[0]) < abs(samples.strides[1]) else max(samples.shape[1], 1)
    for first in range(0, samples.shape[1], step):
        copy[:, first : first + step] = samples[:, first : first + step]
    return copy

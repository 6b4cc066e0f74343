"""The `array` section: which channels form the array, matched with their metadata."""

from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import BeforeValidator, Field, PlainSerializer

from streamproc.array.geometry import ONE_POINT_KM, SensorArray, locate
from streamproc.array.plausibility import doubts
from streamproc.array.station import Station, ids_of, matches
from streamproc.errors import UserError, listing, log
from streamproc.options import ConfigPath, Options, Patterns, Positive, one_or_more
from streamproc.times import EARLIEST, LATEST, format_time

MAX_CHANNELS = 50_000
_MOVED_KM = 0.005


def _as_given(paths: list[Path]) -> str | list[str]:
    return str(paths[0]) if len(paths) == 1 else list(map(str, paths))


class ArrayOptions(Options):
    """The sensors."""

    stations: Annotated[list[ConfigPath], BeforeValidator(one_or_more), PlainSerializer(_as_given)] | None = None
    """Files, folders or patterns: StationXML, SEED, tables and others. Default: the recordings' own coordinates."""
    channels: Patterns | None = None
    """Channel ids or station codes, with `*`, `?` and `[]`. Default: all that have coordinates."""
    min_channels: int | None = Field(None, ge=1)
    """With fewer live sensors than this, array stages leave a gap. Default: 2."""
    surface_velocity: Positive | None = None
    """Wave speed under the sensors, km/s. Elevations and depths count only when it is given."""
    rate: float | None = Field(None, ge=1e-4, le=1e6)
    """Hz. Channels at other rates are resampled to it. Default: the recordings' most common rate."""


def select_array(
    options: ArrayOptions,
    stations: Sequence[Station],
    recorded: Collection[str],
    span: tuple[int, int] = (EARLIEST, LATEST),
) -> SensorArray:
    """The array for recordings that hold the channels `recorded` during `span`.

    A listed sensor with no data still belongs, so that the centre does not move when one is down.
    """
    listed: dict[str, list[Station]] = defaultdict(list)
    for station in stations:
        if station.is_placed and station.start < span[1] and station.end > span[0]:
            listed[station.id].append(station)
    origin = listing(map(str, options.stations or ()), 3) or (
        "the station metadata" if stations else "the file headers"
    )
    if stations and not listed:
        raise UserError(f"{origin} has no entry for {format_time(span[0])}, when the data start.", "stations")
    _adopt_near_ids(listed, recorded)
    located = _located_channels(options.channels, recorded, listed, origin)
    if silent := _silent_channels(options.channels, located, recorded, listed):
        log.warning(f"No data for {listing(silent)}. They still count for the array's centre.")
    if len(located) + len(silent) > MAX_CHANNELS:
        raise UserError(f"{len(located) + len(silent):,} channels are over the limit of {MAX_CHANNELS:,}.", "channels")
    epochs = tuple(_epochs(channel, listed, origin) for channel in sorted([*located, *silent]))
    sensors = [of_sensor[0] for of_sensor in epochs]
    heard = [of_sensor for of_sensor in epochs if of_sensor[0].id in recorded]
    _check_units(heard, origin)
    if uncovered := [
        each[0].id for each in heard if each[0].start > span[0] > EARLIEST or each[-1].end < span[1] < LATEST
    ]:
        log.warning(f"{origin} does not cover the whole run for {listing(uncovered)}. The nearest epoch is used.")
    min_channels = options.min_channels or min(2, len(sensors))
    if min_channels > len(located):
        raise UserError(
            f"{min_channels} live sensors are needed, but there are data for only {listing(located)}.",
            "min_channels",
        )
    array = SensorArray(epochs, *locate(sensors), options.surface_velocity, min_channels)
    if len(array) > 1 and max(array.aperture, array.height) < ONE_POINT_KM:
        raise UserError(
            f"all {len(array)} sensors are at one point. Give each its own coordinates in {origin}.",
            "stations",
        )
    for doubt in doubts(array):
        log.warning(f"{origin}: {doubt}")
    return array


def is_wanted(channel: str, patterns: list[str] | None) -> bool:
    return patterns is None or any(matches(channel, pattern) for pattern in patterns)


def _adopt_near_ids(listed: dict[str, list[Station]], recorded: Collection[str]) -> None:
    """Give a channel the one entry that differs from it only in case, or in codes that its file leaves empty."""
    by_station = defaultdict(list)
    for name in listed:
        by_station[ids_of(listed[name][0].channel_id("..."))[2].upper()].append(name)
    orphans = [channel for channel in recorded if not any(name in listed for name in ids_of(channel))]
    renamed = {}
    for channel in orphans:
        network, station, location, code = channel.split(".")
        pattern = ".".join([network or "*", station, location or ("" if code else "*"), code or "*"])
        near = [name for name in by_station[station.upper()] if matches(listed[name][0].channel_id(channel), pattern)]
        if len(near) == 1 and near[0] not in recorded:
            renamed[channel] = near[0]
    listed |= {channel: [replace(entry, id=channel) for entry in listed[name]] for channel, name in renamed.items()}
    for name in set(renamed.values()):
        del listed[name]


def _located_channels(
    patterns: list[str] | None, recorded: Collection[str], listed: dict[str, list[Station]], origin: str
) -> list[str]:
    everything = sorted(recorded)
    known = [*everything, *(entries[0].channel_id(everything[0]) for entries in listed.values())]
    for position, pattern in enumerate(patterns or ()):
        if not any(matches(channel, pattern) for channel in known):
            message = f"'{pattern}' matches no channel. The data hold {listing(everything)}."
            raise UserError(message, "channels", position)
    wanted = [channel for channel in everything if is_wanted(channel, patterns)]
    if not wanted:
        raise UserError(f"none of these channels has data. The data hold {listing(everything)}.", "channels")
    unlocated = [channel for channel in wanted if not any(name in listed for name in ids_of(channel))]
    if unlocated and (patterns or unlocated == wanted):
        mend = "Add them there, or leave them out of array.channels." if listed else "Set array.stations."
        raise UserError(f"no coordinates for {listing(unlocated)} in {origin}. {mend}", "stations")
    if unlocated:
        log.warning(f"Leaving out {listing(unlocated)}: no coordinates in {origin}.")
    return sorted(set(wanted) - set(unlocated))


def _silent_channels(
    patterns: list[str] | None,
    located: list[str],
    recorded: Collection[str],
    listed: dict[str, list[Station]],
) -> list[str]:
    """Listed channels of the same kind as those in use, for which there are no data."""
    codes = Counter(channel.rsplit(".", 1)[1] for channel in located)
    typical = next(channel for channel in located if channel.endswith(codes.most_common(1)[0][0]))
    heard = {name for channel in recorded for name in ids_of(channel)}
    expected = {entries[0].channel_id(typical) for name, entries in listed.items() if name not in heard}
    return sorted(c for c in expected if c.rsplit(".", 1)[1] in codes and is_wanted(c, patterns))


def _epochs(channel: str, listed: dict[str, list[Station]], origin: str) -> tuple[Station, ...]:
    entries = next(listed[name] for name in ids_of(channel) if name in listed)
    epochs = sorted(dict.fromkeys(replace(entry, id=channel) for entry in entries), key=lambda entry: entry.start)
    for earlier, later in pairwise(epochs):
        if earlier.start == later.start and replace(earlier, end=later.end) != later:
            raise UserError(f"{origin} lists {entries[0].id} twice, with different values. Keep one.", "stations")
        moved = float(np.linalg.norm(np.diff(locate([earlier, later])[0], axis=0)))
        if moved > _MOVED_KM or (earlier.azimuth or 0) != (later.azimuth or 0):
            log.warning(
                f"{channel} was moved or turned at {format_time(later.start)}, but its first position is used. "
                "Run each side of that time apart."
            )
    return tuple(epochs)


def _check_units(sensors: Sequence[Sequence[Station]], origin: str) -> None:
    """Channels may be of different kinds, such as velocity and pressure, for as long as no stage combines them."""
    epochs = [epoch for of_sensor in sensors for epoch in of_sensor]
    for group in [epochs] if any(epoch.gain is None for epoch in epochs) else sensors:
        if kinds := _differing_units(group):
            message = f"the sensors' units differ ({kinds}). Complete the gains in {origin}, "
            raise UserError(message + "or choose one kind with array.channels.", "stations")


def _differing_units(sensors: Sequence[Station]) -> str:
    examples = {_units(sensor).lower(): sensor.id for sensor in sensors}
    examples.pop("unknown" if len(examples) > 1 and "counts" not in examples else "", None)
    return listing(f"{channel} in {units}" for units, channel in examples.items()) if len(examples) > 1 else ""


def _units(sensor: Station) -> str:
    return "counts" if sensor.gain is None else sensor.units or "unknown"


def units_of(sensors: Sequence[Station]) -> str:
    """The units of the samples once they are divided by their gains. They must be the same for all."""
    if kinds := _differing_units(sensors):
        raise UserError(f"the sensors' units differ ({kinds}). Choose one kind with `channels` or array.channels.")
    return next((units for sensor in sensors if (units := _units(sensor)) != "unknown"), "unknown")


def divisor(sensor: Station) -> float:
    """What a sensor's counts are divided by: its gain, negated if it points down."""
    return (sensor.gain or 1.0) * (-1 if points_down(sensor) else 1)


def points_down(sensor: Station) -> bool:
    return (sensor.dip or 0) > 45

"""The `array` section: which channels form the array, matched with their metadata."""

import math
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, PlainSerializer, WithJsonSchema

from streamproc.array.calibration import calibration_for
from streamproc.array.fibre import as_fibre, chosen, laid_out
from streamproc.array.geometry import Epochs, SensorArray, locate, senses_air, sites_of
from streamproc.array.geometry_checks import (
    against_headers,
    geometry_findings,
    misplaced_findings,
    placed_at_zero,
    with_slips_mended,
)
from streamproc.array.heights import with_heights_checked
from streamproc.assumptions import Finding, assume, assume_of_each
from streamproc.errors import UserError, listing, within
from streamproc.metadata.epochs import EpochResolver, nearest_epochs
from streamproc.metadata.gains import calibrated, in_common_units
from streamproc.metadata.matching import Listed, adopt_near_ids
from streamproc.metadata.station import Station, ids_of, km_between, listed_id, match_patterns, matches
from streamproc.options import ConfigPath, Options, Patterns, Positive, SiteName, one_or_more
from streamproc.times import EARLIEST, LATEST, SECOND, format_time

MAX_CHANNELS = 50_000

_FASTEST_SOUND = 0.4  # km/s, in air. Pressure sensors with a higher `surface_velocity` are in water.
_FASTEST_WAVE = 14.0  # km/s: P at the bottom of the mantle.


def _as_given(paths: list[Path]) -> str | list[str]:
    return str(paths[0]) if len(paths) == 1 else list(map(str, paths))


def _one_or_more_stretches(given: Any) -> Any:
    return [given] if isinstance(given, list | tuple) and given and not isinstance(given[0], list | tuple) else given


def _rising(stretch: tuple[float, float]) -> tuple[float, float]:
    if not stretch[0] <= stretch[1]:
        raise ValueError("the lesser distance must come first")
    return stretch


_Stretch = Annotated[tuple[float, float], AfterValidator(_rising)]
_PAIR = {"type": "array", "items": {"type": "number"}, "minItems": 2, "maxItems": 2}
_Stretches = Annotated[
    list[_Stretch],
    BeforeValidator(_one_or_more_stretches),
    Field(min_length=1),
    WithJsonSchema({"anyOf": [_PAIR, {"type": "array", "items": _PAIR, "minItems": 1}]}),
]


class ArrayOptions(Options):
    """The sensors."""

    stations: Annotated[list[ConfigPath], BeforeValidator(one_or_more), PlainSerializer(_as_given)] | None = None
    """Files, folders or patterns: StationXML, SEED, tables, a fibre's survey and others. Default: the data's own."""
    channels: Patterns | None = None
    """Channel ids or station codes, with `*`, `?` and `[]`. Default: all that have coordinates."""
    distance: _Stretches | None = None
    """Of a fibre, the channels between two distances in metres: `[FROM, TO]`, or a list of such. Default: all."""
    stride: int = Field(1, ge=1)
    """Of a fibre, take only every Nth of those channels."""
    min_channels: int | None = Field(None, ge=1)
    """With fewer live sensors than this, array stages leave a gap. Default: 2."""
    surface_velocity: Positive | None = None
    """Wave speed under the sensors, or of sound over them, km/s. Elevations and depths count only when it is given."""
    waves_from: Literal["below", "above"] | None = None
    """The side of the ground from which waves come, with `surface_velocity`. Default: `above` for sound in air."""
    rate: float | None = Field(None, ge=1e-4, le=1e6)
    """Hz. Channels at other rates are resampled to it. Default: the recordings' most common rate."""
    mask_fills: bool | None = None
    """Mask the constants and straight lines with which gaps were filled. Default: if any stage makes a table."""
    code: str | None = Field(None, pattern=r"^[A-Za-z0-9]{1,5}$")
    """The array's station code in bulletins, such as YKA: up to 5 letters and digits. Default: from its stations'."""
    calibration: ConfigPath | None = None
    """The file of slowness corrections and sensors' time corrections that `streamproc calibrate` wrote."""
    site: SiteName | None = None
    """Its name in a network, with which its picks' ids begin. A network's file sets it to the key in `sites`."""


def select_array(
    options: ArrayOptions,
    stations: Sequence[Station],
    recorded: Collection[str],
    span: tuple[int, int] = (EARLIEST, LATEST),
    headers: Sequence[Station] = (),
) -> SensorArray:
    """The array for recordings that hold the channels `recorded` during `span`.

    A listed sensor with no data still belongs, so that the centre does not move when one is down.
    `headers` are what the recordings say of themselves. They give the positions and gains that the list lacks.
    """
    origin = listing(map(str, options.stations or ()), 3) or (
        "the station metadata" if stations else "the file headers"
    )
    own = _by_id(headers, span)
    stations, unsurveyed = laid_out(stations, own, recorded, origin)
    recorded = set(recorded) - unsurveyed
    listed = _placed(stations, own, recorded, span, origin)
    if not options.stations:
        listed = listed or _lone_seismometer(wanted_of(recorded, options.channels), own)
    located = _located_channels(options.channels, recorded, listed, origin)
    entries = {channel: listed[listed_id(channel, listed) or ""] for channel in located}
    resolver = EpochResolver(
        span, _size_km([each[0] for each in entries.values()]), options.surface_velocity is not None
    )
    found = {
        channel: calibrated(resolver.resolve(channel, entries[channel], origin), own.get(channel, ()))
        for channel in located
    }
    silent, absences = _silent_sensors(options.channels, found, recorded, listed, resolver, origin)
    found |= silent
    placed = _without_zero_places([found[channel] for channel in sorted(found)], recorded, origin)
    placed = list(chosen(as_fibre(placed, recorded), options.distance, options.stride))
    if len(placed) > MAX_CHANNELS:
        mend = " Take fewer with array.stride or array.distance." * (placed[0][0].distance_m is not None)
        raise UserError(f"{len(placed):,} channels are over the limit of {MAX_CHANNELS:,}.{mend}", "channels")
    array = _checked_geometry(placed, options, own, origin)
    if unlocated := sorted(set(wanted_of(recorded, options.channels)) - set(located)):
        assume(Finding(f"Leaving out {listing(unlocated)}: no coordinates in {origin} at that time.", "doubtful"))
    located = sorted(set(located) & set(array.ids))
    if unheard := sorted(silent.keys() & array.ids):
        assume(f"No data for {listing(unheard)}. They still count for the array's centre.")
    for message in absences:
        assume(message)
    epochs = in_common_units(array.epochs, recorded)
    heard = [of_sensor for of_sensor in epochs if of_sensor[0].id in recorded]
    _check_units(heard, origin)
    assume_of_each((epoch.id, note) for of_sensor in heard for epoch in of_sensor for note in epoch.assumed)
    if uncovered := [each[0].id for each in heard if not _covers(each, span)]:
        assume(f"{origin} does not cover the whole run for {listing(uncovered)}. The nearest epoch is used.")
    min_channels = options.min_channels or min(2, len(epochs))
    if min_channels > len(located):
        raise UserError(
            f"{min_channels} live sensors are needed, but there are data for only {listing(located)}.",
            "min_channels",
        )
    array = replace(array, epochs=epochs, min_channels=min_channels, silent=frozenset(unheard))
    if options.calibration:
        with within("calibration"):
            sensors = dict(zip(array.sites, array.stations, strict=True))
            calibration = calibration_for(options.calibration, sensors, array.aperture, options.surface_velocity)
        return replace(array, calibration=calibration)
    return array


def _without_zero_places(sensors: Sequence[Epochs], recorded: Collection[str], origin: str) -> list[Epochs]:
    """Return the sensors but for those whose position is the placeholder 0, 0. Name those that have data."""
    found = placed_at_zero(stations := [epochs[0] for epochs in sensors])
    heard = [each for each in found if stations[each.row].id in recorded]
    for each in misplaced_findings(stations, heard, " It is left out. Give its position."):
        assume(Finding(f"{origin}: {each}", each.severity, each.is_root_cause))
    rows = {each.row for each in found}
    return [epochs for row, epochs in enumerate(sensors) if row not in rows]


def _checked_geometry(sensors: Sequence[Epochs], options: ArrayOptions, headers: Listed, origin: str) -> SensorArray:
    """Return the sensors as an array, with plain slips in their positions mended, and say what is doubtful in those."""
    slips, heights, doubts = list[Finding](), list[Finding](), list[Finding | None]()
    is_listed = not all(epochs[0].tangent for epochs in sensors)  # A fibre's survey has had checks of its own.
    if is_listed:
        sensors, slips = with_slips_mended(sensors)
        sensors, heights = with_heights_checked(sensors, options.surface_velocity is not None)
    stations, velocity = [epochs[0] for epochs in sensors], options.surface_velocity
    is_sound = bool(velocity and velocity <= _FASTEST_SOUND and senses_air(stations))
    is_from_above = options.waves_from == "above" if options.waves_from else is_sound
    array = SensorArray(tuple(sensors), *locate(stations), velocity, 1, is_from_above=is_from_above)
    are_from_headers = not options.stations and any(own.is_placed for own in headers.get(stations[0].id, ()))
    if is_listed:
        doubts = [*geometry_findings(array, are_from_headers), against_headers(stations, headers)]
    for each in filter(None, [*slips, *doubts, *heights]):
        assume(Finding(f"{origin}: {each}", each.severity, each.is_root_cause))
    if velocity and velocity > _FASTEST_WAVE:
        message = f"array.surface_velocity is {velocity:g} km/s, faster than any wave, so heights hardly count."
        assume(Finding(f"{message} If it is in m/s, write {velocity / 1000:g}.", "doubtful"))
    return array


def is_wanted(channel: str, patterns: list[str] | None) -> bool:
    return patterns is None or any(matches(channel, pattern) for pattern in patterns)


def wanted_of(channels: Iterable[str], patterns: list[str] | None) -> list[str]:
    """Return the channels that fit any of the patterns, as `is_wanted` judges, in order of their ids."""
    ordered = sorted(channels)
    if patterns is None:
        return ordered
    return [ordered[position] for position in sorted(set().union(*match_patterns(ordered, patterns)))]


def _by_id(stations: Sequence[Station], span: tuple[int, int]) -> Listed:
    listed: Listed = {}
    for station in stations:
        if station.start < span[1] and station.end > max(span[0], station.start):
            listed.setdefault(station.id, []).append(station)
    return listed


def _placed(
    stations: Sequence[Station], headers: Listed, recorded: Collection[str], span: tuple[int, int], origin: str
) -> Listed:
    """Return the station list's entries during the span, by id, each with a position.

    An entry with no position, as in a RESP file, takes that of another for its channel or of the recording.
    """
    listed = _by_id(stations, span)
    adopt_near_ids(listed, recorded)
    _add_other_epochs(listed, stations, recorded, span)
    if stations and not listed:
        raise UserError(f"{origin} has no entry for {format_time(span[0])}, when the data start.", "stations")
    placed: Listed = {}
    for name, entries in listed.items():
        if not all(entry.is_placed or entry.fault for entry in entries):
            others = (e for each in ids_of(entries[0].channel_id("...")) for e in listed.get(each, ()))
            place = next((other for other in (*others, *headers.get(name, ())) if other.is_placed), None)
            entries = [entry if entry.is_placed else entry.placed_like(place) for entry in entries] if place else []
        if entries:
            placed[name] = entries
    return placed


def _add_other_epochs(
    listed: Listed, stations: Sequence[Station], recorded: Collection[str], span: tuple[int, int]
) -> None:
    """Give each recorded channel with no entry at the span's start the one before, or else its first."""
    names = {channel: listed_id(channel, listed) for channel in recorded}
    lacking = [c for c, name in names.items() if not name or min(each.start for each in listed[name]) > span[0]]
    if not lacking or span[0] == EARLIEST:
        return
    every = _by_id(stations, (EARLIEST, LATEST))
    adopt_near_ids(every, recorded)
    for channel in lacking:
        if (name := names[channel] or listed_id(channel, every)) and name in every:
            during = listed.get(name, [])
            if nearest := nearest_epochs(every[name], span[0], min((each.start for each in during), default=LATEST)):
                listed[name] = nearest + during


def _lone_seismometer(channels: Sequence[str], headers: Listed) -> Listed:
    """Return entries at the origin for the components of a single sensor, which needs no coordinates."""
    if len({channel[:-1] for channel in channels}) != 1 or not {"Z"} < {channel[-1:] for channel in channels}:
        return {}
    origin = Station("", x_km=0, y_km=0)
    return {name: [each.placed_like(origin) for each in headers.get(name, [Station(name)])] for name in channels}


def _size_km(stations: Sequence[Station]) -> float:
    """Return a quick measure of the array's size in km, between half the aperture and the whole."""
    return max(filter(math.isfinite, (km_between(stations[0], other) for other in stations)), default=0.0)


def _covers(epochs: Sequence[Station], span: tuple[int, int]) -> bool:
    """Return whether the epochs cover the span. Lists round their times, so a second is no hole."""
    has_hole = any(later.start - earlier.end > SECOND for earlier, later in pairwise(epochs))
    is_late, is_early = epochs[0].start - SECOND > span[0] > EARLIEST, epochs[-1].end + SECOND < span[1] < LATEST
    return not (has_hole or is_late or is_early)


def _located_channels(patterns: list[str] | None, recorded: Collection[str], listed: Listed, origin: str) -> list[str]:
    everything = sorted(recorded)
    known = [*everything, *(entries[0].channel_id(everything[0]) for entries in listed.values() if patterns)]
    for position, (pattern, found) in enumerate(
        zip(patterns or (), match_patterns(known, patterns or ()), strict=True)
    ):
        if not found:
            message = f"'{pattern}' matches no channel. The data hold {listing(everything)}."
            raise UserError(message, "channels", position)
    wanted = wanted_of(everything, patterns)
    if not wanted:
        raise UserError(f"none of these channels has data. The data hold {listing(everything)}.", "channels")
    unlocated = [channel for channel in wanted if listed_id(channel, listed) is None]
    if unlocated and (patterns or unlocated == wanted):
        mend = (
            f"At that time it lists {listing(listed, 3)}. Add them there, or leave them out of array.channels."
            if listed
            else "Set array.stations to a list that has them."
        )
        if not listed and all(channel.split(".")[1].isdigit() for channel in unlocated):
            mend += " For a fibre's channels a survey is enough: a few rows under the header channel,x_m,y_m."
        raise UserError(f"no coordinates for {listing(unlocated)} in {origin}. {mend}", "stations")
    return sorted(set(wanted) - set(unlocated))


def _silent_sensors(
    patterns: list[str] | None,
    located: Mapping[str, tuple[Station, ...]],
    recorded: Collection[str],
    listed: Listed,
    resolver: EpochResolver,
    origin: str,
) -> tuple[dict[str, Epochs], list[str]]:
    """Return the listed channels of the kind in use that have no data, and what to say. They cannot stop a run."""
    if listed.keys() <= located.keys():
        return {}, []
    codes = Counter(channel.rsplit(".", 1)[1] for channel in located)
    typical = next(channel for channel in located if channel.endswith(codes.most_common(1)[0][0]))
    heard = {name for channel in recorded for name in ids_of(channel)}
    elements = set(sites_of([epochs[0] for epochs in located.values()])) & set(located)
    kinds = {channel[:-1] for channel in elements}
    silent, faults = {}, []
    for name in listed.keys() - heard:
        channel = listed[name][0].channel_id(typical)
        is_alike = channel.rsplit(".", 1)[1] in codes or channel[:-1] in kinds
        if is_alike and channel not in recorded and is_wanted(channel, patterns):
            try:
                epochs = resolver.resolve(channel, listed[listed_id(channel, listed) or name], origin)
                if math.isinf(km_between(epochs[0], located[typical][0])):
                    raise UserError(f"{origin}: {name} has another kind of coordinates than the rest.")
                silent[channel] = epochs
            except UserError as error:
                faults.append(error.message)
    notes = [f"Passing over {len(faults)} of the listed sensors with no data. {min(faults)}"] if faults else []
    return silent, notes


def _check_units(sensors: Sequence[Sequence[Station]], origin: str) -> None:
    """Refuse sensors with incomplete gains, or whose units change between epochs.

    Channels may be of different kinds, such as velocity and pressure, for as long as no stage combines them.
    """
    by_code: Listed = {}
    for epochs in sensors:
        by_code.setdefault(epochs[0].id.split(".")[3], []).extend(epochs)
    for group in [*(epochs for epochs in by_code.values() if any(epoch.gain is None for epoch in epochs)), *sensors]:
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

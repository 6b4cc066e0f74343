"""What a live source will hold. The array and its rate must be settled before the chain can be built."""

import copy
import time
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from streamproc.array.geometry import SensorArray
from streamproc.array.selection import is_wanted
from streamproc.config.model import Config
from streamproc.config.plan import Plan
from streamproc.config.survey import listed_stations
from streamproc.engine.grid import Grid
from streamproc.errors import UserError, listing, log
from streamproc.io.sources.live_options import LiveOptions
from streamproc.io.sources.source import Batch, Coverage, Source, Span
from streamproc.metadata.station import Station, ids_of, matches
from streamproc.runners.live.stored_stations import as_columns, from_columns
from streamproc.times import LATEST, SECOND, format_time

_DESCRIBED = ("headers", "stations")
_USUAL_RATES = {"L": 1.0, "M": 10.0, "B": 40.0, "S": 40.0}


class WaitCancelledError(Exception):
    """The wait for the source was called off."""


@dataclass(frozen=True)
class ExpectedFeed:
    """The channels and the sample rate that a live feed is expected to have."""

    channels: list[str]
    rate: float
    since: int
    """The time from which metadata are chosen."""
    headers: Sequence[Station] = ()
    stations: Sequence[Station] = ()
    """These two are what the data said of their sensors, as for a `Source`."""

    def to_note(self) -> dict[str, Any]:
        """Return it as JSON's types, for a checkpoint."""
        described = {key: as_columns(each) for key in _DESCRIBED if (each := getattr(self, key))}
        return {"channels": self.channels, "rate": self.rate, "since": self.since, **described}

    @classmethod
    def from_note(cls, note: Mapping[str, Any]) -> Self:
        described = {key: from_columns(note[key]) for key in _DESCRIBED if key in note}
        return cls(note["channels"], note["rate"], note["since"], **described)


class ExpectedSource(Source):
    """Stands in for the feed while the plan is made."""

    def __init__(self, expected: ExpectedFeed) -> None:
        super().__init__()
        self.headers, self.stations = list(expected.headers), list(expected.stations)
        for channel in expected.channels:
            self.note(channel, Coverage(expected.since, LATEST, {expected.rate}))

    def read(self, array: SensorArray, grid: Grid, span: Span) -> Iterator[Batch]:
        return iter(())


def live_options(config: Config) -> LiveOptions:
    if not isinstance(config.source, LiveOptions):
        with config.explaining():
            message = "the daemon needs a source of the type seedlink or folder. For recordings, use replay."
            raise UserError(message, "source")
    return config.source


def longest_stall(config: Config, usual_pause: float = 0) -> float:
    """Return the seconds with no valid output that make a stall, even for a source that is not live."""
    return config.daemon.stall_after or max(2 * getattr(config.source, "max_wait", 0), 10.0) + 2 * usual_pause


def listed_channels(config: Config) -> tuple[list[str], bool]:
    """Return the station list's wanted channels, and whether the list alone determines them."""
    with config.explaining():
        if not (stations := listed_stations(config)):
            raise UserError("a live source needs a station list. Set array.stations.", "array")
    ids = {station.channel_id(like="XX...SHZ") for station in stations}
    wanted = sorted(channel for channel in ids if is_wanted(channel, config.array.channels))
    is_plain = all(station.id.count(".") == 3 for station in stations) and len({c.split(".")[3] for c in wanted}) <= 1
    return wanted or sorted(ids), is_plain


def expect(config: Config, channels: list[str], rate: float, since: int) -> ExpectedFeed:
    """Return the expected feed, without the channels whose last epoch had closed by `since`, unless they all had."""
    current = {station.id for station in listed_stations(config) if station.end > since}
    kept = [channel for channel in channels if current.intersection(ids_of(channel))] or channels
    if closed := sorted(set(channels) - set(kept)):
        log.warning(f"Leaving out {listing(closed)}: the station list ends their epochs before {format_time(since)}.")
    return ExpectedFeed(kept, rate, since)


def as_of(config: Config, since: int) -> Config:
    """Return the configuration with the array frozen at this time: a station whose epoch closes later falls silent.

    Otherwise a restart would move the centre, and every stage would lose its state.
    """
    stations, kept = listed_stations(config), copy.copy(config)
    ends: dict[str, int] = {}
    for station in stations:
        ends[station.id] = max(station.end, ends.get(station.id, station.end))
    kept.stations = [replace(s, end=LATEST) if since < s.end == ends[s.id] < LATEST else s for s in stations]
    ids = [(station.channel_id("XX...SHZ"), ends[station.id] > since) for station in stations]
    patterns = [
        pattern
        for pattern in config.array.channels or ()
        if {is_open for channel, is_open in ids if matches(channel, pattern)} != {False}
    ]
    kept.array = config.array.model_copy(update={"channels": patterns or config.array.channels})
    return kept


def guess(config: Config) -> ExpectedFeed:
    """Return the expected feed from the configuration alone, for `check`, which connects to nothing."""
    channels, _ = listed_channels(config)
    stated = [station.rate for station in listed_stations(config) if station.rate and station.id in channels]
    rate = config.array.rate or (Counter(stated).most_common(1)[0][0] if stated else None)
    if rate is None:
        rate = _USUAL_RATES.get(channels[0].split(".")[3][:1], 100.0)
        log.warning(f"Checking at {rate:g} Hz. The daemon takes its rate from the feed; array.rate states it.")
    latest = max(station.end for station in listed_stations(config))
    return expect(config, channels, rate, min(time.time_ns(), latest - SECOND))


def guessed_plan(config: Config) -> Plan:
    expected = guess(config)
    return Plan(as_of(config, expected.since), ExpectedSource(expected))

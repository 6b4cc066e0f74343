"""What a live source will hold. The array and its rate must be settled before the chain can be built."""

import queue
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from streamproc.array.geometry import SensorArray
from streamproc.array.selection import is_wanted
from streamproc.array.station import ids_of
from streamproc.config.model import Config
from streamproc.config.survey import listed_stations
from streamproc.engine.grid import Grid
from streamproc.errors import UserError, listing, log
from streamproc.io.address import Backoff
from streamproc.io.sources.records import parse
from streamproc.io.sources.seedlink import Feed, SeedlinkOptions, offered_channels
from streamproc.io.sources.source import Batch, Coverage, Source, Span
from streamproc.times import LATEST, SECOND

_USUAL_RATES = {"L": 1.0, "M": 10.0, "B": 40.0, "S": 40.0}


class GaveUpError(Exception):
    """The wait for the server was called off."""


@dataclass(frozen=True)
class Expectation:
    channels: list[str]
    rate: float
    since: int
    """Metadata are chosen from this time on."""


class ExpectedSource(Source):
    """Stands in for the feed while the plan is made."""

    def __init__(self, expected: Expectation) -> None:
        super().__init__()
        for channel in expected.channels:
            self.note(channel, Coverage(expected.since, LATEST, {expected.rate}))

    def read(self, array: SensorArray, grid: Grid, span: Span) -> Iterator[Batch]:
        return iter(())


def live_options(config: Config) -> SeedlinkOptions:
    if not isinstance(config.source, SeedlinkOptions):
        with config.explaining():
            raise UserError("the daemon needs a source of the type seedlink. For recordings, use replay.", "source")
    return config.source


def listed_channels(config: Config) -> tuple[list[str], bool]:
    """The station list's wanted channels, and whether the list alone leaves no doubt about them."""
    with config.explaining():
        if not (stations := listed_stations(config)):
            raise UserError("a live source needs a station list. Set array.stations.", "array")
    ids = {station.channel_id(like="XX...SHZ") for station in stations}
    wanted = sorted(channel for channel in ids if is_wanted(channel, config.array.channels))
    is_plain = all(station.id.count(".") == 3 for station in stations) and len({c.split(".")[3] for c in wanted}) <= 1
    return wanted or sorted(ids), is_plain


def find_channels(config: Config, should_stop: Callable[[], bool]) -> list[str]:
    """A list of station codes, or of several kinds of channel, is narrowed to what the server offers."""
    listed, is_plain = listed_channels(config)
    options, backoff = live_options(config), Backoff(longest=5)
    while not is_plain:
        try:
            offered = offered_channels(options)
        except ConnectionError as error:
            if not backoff.tries:
                log.warning(f"SeedLink {options.address}: {error}. Waiting to ask it which channels it has.")
            if should_stop():
                raise GaveUpError from None
            threading.Event().wait(min(backoff.next(), 1))
            continue
        known = {station.id for station in listed_stations(config)}
        if found := sorted(c for c in offered if is_wanted(c, config.array.channels) and known.intersection(ids_of(c))):
            return found
        raise UserError(
            f"{options.address} has none of the array's channels. It offers {listing(sorted(offered)) or 'nothing'}."
        )
    return listed


def first_records(feed: Feed, should_stop: Callable[[], bool]) -> tuple[list[tuple[bytes, float] | None], float, int]:
    """Wait for data. Returns what was taken from the feed, its most common rate, and its median time."""
    taken: list[tuple[bytes, float] | None] = []
    rates: list[float] = []
    starts: list[int] = []
    while not rates or (not feed.records.empty() and len(taken) < 50):
        try:
            taken.append(item := feed.records.get(timeout=0.1))
        except queue.Empty:
            if should_stop():
                raise GaveUpError from None
            continue
        if item is None and not rates:
            raise UserError("the server has no data for the array between --start and --end.")
        for records in parse(item[0], decode=False)[0] if item else ():
            rates += records.rates[records.rates > 0].tolist()
            starts += records.headers["starttime"][records.rates > 0].tolist()
    return (
        taken,
        Counter(Grid.near(rate).rate for rate in rates).most_common(1)[0][0],
        sorted(starts)[(len(starts) - 1) // 2],
    )


def guess(config: Config) -> Expectation:
    """For `check`, which connects to nothing."""
    channels, _ = listed_channels(config)
    stated = [station.rate for station in listed_stations(config) if station.rate and station.id in channels]
    rate = config.array.rate or (Counter(stated).most_common(1)[0][0] if stated else None)
    if rate is None:
        rate = _USUAL_RATES.get(channels[0].split(".")[3][:1], 100.0)
        log.warning(f"Checking at {rate:g} Hz. The daemon takes its rate from the feed; array.rate states it.")
    latest = max(station.end for station in listed_stations(config))
    return Expectation(channels, rate, min(time.time_ns(), latest - SECOND))

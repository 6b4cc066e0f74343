"""What a live source will hold. The array and its rate must be settled before the chain can be built."""

import copy
import queue
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace

from streamproc.array.geometry import SensorArray
from streamproc.array.selection import is_wanted
from streamproc.config.model import Config
from streamproc.config.plan import Plan
from streamproc.config.survey import listed_stations
from streamproc.engine.grid import Grid
from streamproc.engine.watermark import SENSOR, STATION, id_prefix
from streamproc.errors import UserError, listing, log
from streamproc.io.sources.records import parse
from streamproc.io.sources.seedlink import SeedlinkOptions
from streamproc.io.sources.seedlink.connection import DeniedError, StoppedError, UnansweredError, offered_channels
from streamproc.io.sources.seedlink.feed import DENIED_PAUSE, Feed, Notice, Received
from streamproc.io.sources.source import Batch, Coverage, Source, Span
from streamproc.metadata.station import ids_of, matches
from streamproc.times import LATEST, SECOND, format_time

_USUAL_RATES = {"L": 1.0, "M": 10.0, "B": 40.0, "S": 40.0}
_LEAST_RECORDS, _MOST_RECORDS = 3, 20_000
_LONGEST_VOTE = 60.0


class WaitCancelledError(Exception):
    """The wait for the server was called off."""


@dataclass(frozen=True)
class ExpectedFeed:
    """The channels and the sample rate that a live feed is expected to have."""

    channels: list[str]
    rate: float
    since: int
    """The time from which metadata are chosen."""


class ExpectedSource(Source):
    """Stands in for the feed while the plan is made."""

    def __init__(self, expected: ExpectedFeed) -> None:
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


def longest_stall(config: Config) -> float:
    """Return the seconds with no valid output that make a stall, even for a source that is not live."""
    return config.daemon.stall_after or max(2 * getattr(config.source, "max_wait", 0), 10.0)


def check_live(config: Config) -> None:
    live_options(config)
    listed_channels(config)


def listed_channels(config: Config) -> tuple[list[str], bool]:
    """Return the station list's wanted channels, and whether the list alone determines them."""
    with config.explaining():
        if not (stations := listed_stations(config)):
            raise UserError("a live source needs a station list. Set array.stations.", "array")
    ids = {station.channel_id(like="XX...SHZ") for station in stations}
    wanted = sorted(channel for channel in ids if is_wanted(channel, config.array.channels))
    is_plain = all(station.id.count(".") == 3 for station in stations) and len({c.split(".")[3] for c in wanted}) <= 1
    return wanted or sorted(ids), is_plain


def _wanted_of(config: Config, offered: Collection[str]) -> list[str]:
    known = {station.id for station in listed_stations(config)}
    return sorted(c for c in offered if is_wanted(c, config.array.channels) and known.intersection(ids_of(c)))


def _ask_for_channels(config: Config, should_stop: Callable[[], bool] = lambda: False) -> list[str]:
    """Return the channels to request.

    A list of station codes, or of several kinds of channel, is narrowed to what the servers offer.
    """
    listed, is_plain = listed_channels(config)
    if is_plain:
        return listed
    addresses = listing((options := live_options(config)).address)
    found = _wanted_of(config, offered := offered_channels(options, should_stop))
    if offered and not found:
        raise UserError(f"{addresses} has none of the array's channels. It offers {listing(sorted(offered))}.")
    if len(found) < min(config.array.min_channels or 2, len(listed)):
        raise ConnectionError(f"SeedLink {addresses}: it lists {len(found)} of the array's channels, which is too few")
    return found


def find_channels(config: Config, should_stop: Callable[[], bool]) -> list[str]:
    complaint, was_unanswered = "", False
    while True:
        try:
            return _ask_for_channels(config, should_stop)
        except StoppedError:
            raise WaitCancelledError from None
        except ConnectionError as error:
            if complaint != (complaint := str(error)):
                log.warning(f"{error}. Waiting to ask it which channels it has.")
            may_have_crashed = isinstance(error, UnansweredError) and not was_unanswered
            was_unanswered |= isinstance(error, UnansweredError)
            again = time.monotonic() + (DENIED_PAUSE if isinstance(error, DeniedError) and not may_have_crashed else 1)
        while time.monotonic() < again:
            if should_stop():
                raise WaitCancelledError
            time.sleep(0.1)


def unlisted(config: Config, channels: Collection[str], since: int | None) -> list[str]:
    """Return the likely ids of listed stations that are not among the channels, being of the same kinds as those."""
    covered = {name for channel in channels for name in ids_of(channel)}
    kinds = {channel.rpartition(".")[2]: channel for channel in channels}
    absent = [s for s in listed_stations(config) if s.id not in covered and (since is None or s.end > since)]
    ids = {station.channel_id(like) for station in absent for like in kinds.values()}
    return sorted(c for c in ids if c.rpartition(".")[2] in kinds and is_wanted(c, config.array.channels))


def actual_ids(config: Config, likely: Collection[str], unknown_channels: Collection[str]) -> list[str]:
    """Return the true ids of `likely` channels, where an unknown channel of their station shows the location code."""
    places = {
        id_prefix(channel, STATION): id_prefix(channel, SENSOR) for channel in _wanted_of(config, unknown_channels)
    }
    found = [f"{places[name]}.{c.rpartition('.')[2]}" for c in likely if (name := id_prefix(c, STATION)) in places]
    return _wanted_of(config, found)


def first_records(
    feed: Feed, channels: Collection[str], max_wait: float, should_stop: Callable[[], bool]
) -> tuple[list[Received | Notice], float, int]:
    """Wait until most channels agree on a rate. Returns what was taken from the feed, that rate, and their time."""
    taken: list[Received | Notice] = []
    rates: dict[str, Counter[float]] = defaultdict(Counter)
    starts: list[int] = []
    votes, deadline = Counter[float](), float("inf")
    while not votes or (time.monotonic() < deadline and len(taken) < _MOST_RECORDS):
        if should_stop():
            raise WaitCancelledError
        try:
            taken.append(item := feed.items.get(timeout=0.1))
        except queue.Empty:
            continue
        if item is Notice.ENDED and not votes:
            raise UserError("the server has no data for the array between --start and --end.")
        if item is Notice.ENDED:
            break
        for records in parse(item.content, decode=False)[0] if isinstance(item, Received) else ():
            for channel, positions in records.by_channel():
                if channel in channels:
                    rates[channel].update(Grid.near(rate).rate for rate in records.rates[positions].tolist())
                    starts += records.headers["starttime"][positions].tolist()
                    deadline = min(deadline, time.monotonic() + min(max_wait, _LONGEST_VOTE))
        # A channel whose records are evenly split between rates has a vote for each.
        votes = Counter(rate for own in rates.values() for rate in own if own[rate] == max(own.values()))
        if len(starts) >= _LEAST_RECORDS and sum(2 * count > len(channels) for count in votes.values()) == 1:
            break
    since = min(sorted(starts)[(len(starts) - 1) // 2], time.time_ns())
    return taken, max(votes, key=lambda rate: (votes[rate], -rate)), since


def expect(config: Config, channels: list[str], rate: float, since: int) -> ExpectedFeed:
    """Return the expected feed, without the channels whose last epoch had closed by `since`, unless they all had."""
    current = {station.id for station in listed_stations(config) if station.end > since}
    kept = [channel for channel in channels if current.intersection(ids_of(channel))] or channels
    if closed := sorted(set(channels) - set(kept)):
        log.warning(f"Leaving out {listing(closed)}: the station list ends their epochs before {format_time(since)}.")
    return ExpectedFeed(kept, rate, since)


def revise(config: Config, expected: ExpectedFeed, since: int) -> ExpectedFeed:
    """Return the expected feed after an edit of the stations or channels, with no wait for data.

    Raises UserError or ConnectionError.
    """
    channels = _ask_for_channels(config)
    if not config.array.rate and set(channels).isdisjoint(expected.channels):
        raise UserError("none of the channels in use remains, so their rate is not known. Set array.rate, or restart.")
    return expect(config, channels, config.array.rate or expected.rate, since)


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

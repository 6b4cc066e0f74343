"""Learning a SeedLink feed's channels and rate from its servers."""

import queue
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Collection

from streamproc.array.selection import is_wanted
from streamproc.config.model import Config
from streamproc.config.survey import listed_stations
from streamproc.engine.grid import Grid
from streamproc.engine.watermark import SENSOR, STATION, id_prefix
from streamproc.errors import UserError, listing, log
from streamproc.io.sources.records import parse
from streamproc.io.sources.seedlink import SeedlinkOptions
from streamproc.io.sources.seedlink.connection import DeniedError, StoppedError, UnansweredError, offered_channels
from streamproc.io.sources.seedlink.feed import DENIED_PAUSE, Feed, Notice, Received
from streamproc.metadata.station import ids_of
from streamproc.runners.live.discovery import ExpectedFeed, WaitCancelledError, expect, listed_channels

_LEAST_RECORDS, _MOST_RECORDS = 3, 20_000
_LONGEST_VOTE = 60.0


def seedlink_options(config: Config) -> SeedlinkOptions:
    assert isinstance(config.source, SeedlinkOptions)
    return config.source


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
    addresses = listing((options := seedlink_options(config)).address)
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


def revise(config: Config, expected: ExpectedFeed, since: int) -> ExpectedFeed:
    """Return the expected feed after an edit of the stations or channels, with no wait for data.

    Raises UserError or ConnectionError.
    """
    channels = _ask_for_channels(config)
    if not config.array.rate and set(channels).isdisjoint(expected.channels):
        raise UserError("none of the channels in use remains, so their rate is not known. Set array.rate, or restart.")
    return expect(config, channels, config.array.rate or expected.rate, since)

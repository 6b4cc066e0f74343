"""SeedLink as the daemon's live source: from a feed's records, and any archive's, to the ring buffers."""

import queue
from collections.abc import Callable

from streamproc.config.model import Config
from streamproc.config.plan import Plan
from streamproc.engine.data import Packet
from streamproc.engine.lateness import LatenessLimits
from streamproc.engine.ring import MARGIN
from streamproc.io.checkpoint import Checkpoint
from streamproc.io.sources.seedlink.connection import accesses
from streamproc.io.sources.seedlink.feed import OVERLAP, Feed, Notice, Received
from streamproc.runners.live import seedlink_discovery as servers
from streamproc.runners.live.backfill import Backfill
from streamproc.runners.live.discovery import ExpectedFeed, expect, listed_channels
from streamproc.runners.live.intake import Intake
from streamproc.runners.live.resume import digest
from streamproc.runners.live.seedlink_discovery import seedlink_options
from streamproc.runners.live.sources import Inflow, LiveSource, Progress
from streamproc.times import EARLIEST, LATEST, SECOND

_MOST_AT_ONCE = 2000
_BUFFER_SECONDS, _BUFFER_SAMPLES = 6 * 3600, 32_000_000


class SeedlinkSource(LiveSource):
    """Its channels come from the station list and the servers, and its rate from the first records."""

    name = "SeedLink"
    _opened: tuple[Feed, list[Received | Notice]] | None = None
    """The feed of `discover`, and what has been taken from it."""

    @staticmethod
    def check(config: Config) -> None:
        listed_channels(config)

    def check_access(self) -> None:
        with self._config.explaining():
            accesses(seedlink_options(self._config))

    def selection(self) -> str:
        return digest(listed_channels(self._config)[0], self._config.array.channels, self._config.array.rate)

    def discover(self, start: int | None, should_stop: Callable[[], bool]) -> ExpectedFeed:
        channels = servers.find_channels(self._config, should_stop)
        if start is not None and self._config.array.rate:
            return expect(self._config, channels, self._config.array.rate, start)
        self._opened = (feed := self._connect(channels, start)), []
        taken, rate, since = servers.first_records(
            feed, set(channels), seedlink_options(self._config).max_wait, should_stop
        )
        self._opened = feed, taken
        return expect(self._config, channels, self._config.array.rate or rate, since if start is None else start)

    def revise(self, expected: ExpectedFeed, since: int | None = None) -> ExpectedFeed:
        if since is None:
            return expect(self._config, expected.channels, expected.rate, expected.since)
        return servers.revise(self._config, expected, since)

    def open(self, plan: Plan, expected: ExpectedFeed, start: int | None, saved: Checkpoint | None) -> Inflow:
        opened, self._opened = self._opened or (self._connect(expected.channels, start), []), None
        return _SeedlinkInflow(self._config, plan, *opened, start)

    def close(self) -> None:
        if self._opened:
            self._opened[0].close()
        self._opened = None

    def _connect(self, channels: list[str], start: int | None) -> Feed:
        # Samples just past the end help to interpolate the last ones.
        span = None if start is None else start - OVERLAP, min(self._hookup.end + OVERLAP, LATEST)
        unlisted = servers.unlisted(self._config, channels, start)
        feed = self._hookup.open_feed(seedlink_options(self._config), channels, *span, unlisted)
        self._hookup.show(feed.links)
        return feed


class _SeedlinkInflow(Inflow):
    """`taken` is what has been taken from the feed already."""

    def __init__(
        self, config: Config, plan: Plan, feed: Feed, taken: list[Received | Notice], start: int | None
    ) -> None:
        self._config, self._grid, self._end, self._feed, self._taken = config, plan.grid, plan.asked[1], feed, taken
        self._channels, options = plan.array.ids, seedlink_options(config)
        buffer = options.buffer or min(_BUFFER_SECONDS, _BUFFER_SAMPLES / (len(plan.array) * plan.grid.rate))
        self._limits = LatenessLimits(buffer, options.max_wait, options.longest_lag, options.max_ahead)
        self._intake = Intake(plan.pipeline.buffers, plan.array.min_channels, self._limits, start, self._end)
        self._backfill = Backfill(options.backfill, plan) if options.backfill else None
        self._arrivals: list[Received] = []
        self._notice: Notice | None = None
        self._quiet_for, self._is_exhausted = 0.0, False
        self._last: Progress | None = None
        """How far the last of the feed's packets got, once they have been pushed."""

    @property
    def longest_record(self) -> int:
        return self._intake.longest_record

    @property
    def late(self) -> set[str]:
        return self._intake.late

    def newest(self, channel: str) -> int | None:
        return self._intake.newest(channel)

    def newest_of_all(self) -> int:
        return max(self.newest(name) or EARLIEST for name in self._channels)

    @property
    def _is_listening(self) -> bool:
        return not (self._is_exhausted or (self._backfill and self._backfill.is_busy))

    def receive(self, timeout: float) -> float | None:
        """Take the records that are waiting, up to any notice."""
        arrivals: list[Received] = []
        self._arrivals, self._notice = arrivals, None
        while self._is_listening and self._notice is None and len(arrivals) < _MOST_AT_ONCE:
            try:
                item = self._taken.pop(0) if self._taken else self._feed.items.get(not arrivals, timeout)
            except queue.Empty:
                break
            if isinstance(item, Notice):
                self._notice = item
            else:
                arrivals.append(item)
        return arrivals[0].came if arrivals else None

    def push(self, waited: float, host_time: int, until: int) -> Progress:
        if self._backfill and self._backfill.is_busy:
            return self._offer(self._backfill.take())
        if self._is_exhausted:
            return self._use_what_is_left(host_time, until)
        listened = waited * self._feed.is_connected  # With no connection, no channel keeps us waiting.
        self._intake.elapse(listened)
        content = b"".join(arrival.content for arrival in self._arrivals)
        packets = self._intake.screen_times(self._intake.decode(content), host_time)
        if self._backfill:
            packets = self._backfill.inspect(packets, until, self.newest)
            if self._notice is Notice.RESUMED:
                self._backfill.resumed()
        progress = self._offer(packets)
        # A server need not say that the time window is over, and no later data come to move the watermark on.
        self._quiet_for = 0 if self._arrivals else self._quiet_for + listened
        has_run_out = self._quiet_for > self._limits.max_wait and self.newest_of_all() >= self._end
        self._is_exhausted = self._notice is Notice.ENDED or has_run_out
        return progress

    def _offer(self, packets: list[Packet]) -> Progress:
        if (complete := self._intake.offer(packets)) is None:
            return Progress(None)
        complete = min(complete, self._backfill.complete_until) if self._backfill else complete
        beyond = self._grid.index(complete) - self._grid.index(self._end)
        return Progress(complete, beyond >= MARGIN or (beyond >= -1 and (self._is_exhausted or self._quiet_for > 2)))

    def _use_what_is_left(self, host_time: int, until: int) -> Progress:
        """Push the packets that were held. The next time, ask any archive for the rest, or else end."""
        if self._last is None:
            self._intake.elapse(2 * self._limits.max_wait)
            self._last = self._offer(self._intake.screen_times([], host_time, is_last=True))
            return Progress(self._last.complete_until)
        last, self._last = self._last, None
        if self._backfill and not last.has_ended:
            self._backfill.fill((until, self._end + SECOND))
            if self._backfill.is_busy:
                return Progress(None)
        return Progress(self.newest_of_all(), has_ended=True)

    def note_processed(self, until: int) -> None:
        self._feed.resume_from = until - OVERLAP - self.longest_record

    def give_up(self) -> bool:
        is_news = self._is_listening
        self._is_exhausted |= is_news
        return is_news

    @property
    def has_new_channels(self) -> bool:
        return bool(self._feed.unlisted and self._intake.unknown_channels)

    def take_new_channels(self) -> list[str]:
        return servers.actual_ids(self._config, self._feed.unlisted, self._intake.take_unknown_channels())

    def close(self) -> None:
        if self._backfill:
            self._backfill.close()
        self._feed.close()

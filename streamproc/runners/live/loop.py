"""The daemon's main loop, for one configuration: from the feed through the chain to the files."""

import queue
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Protocol

from streamproc.config.plan import Plan
from streamproc.engine.chain import SOURCE
from streamproc.engine.data import Block, Packet, Rows
from streamproc.engine.lateness import LatenessLimits
from streamproc.engine.node import NamedProduct
from streamproc.engine.ring import MARGIN
from streamproc.engine.workers import Workers
from streamproc.errors import log
from streamproc.io.sources.seedlink.feed import OVERLAP, Feed, Notice, Received
from streamproc.runners.live.backfill import Backfill
from streamproc.runners.live.discovery import live_options
from streamproc.runners.live.health import MaskedChannels, SensorCoverage
from streamproc.runners.live.intake import Intake
from streamproc.runners.live.losses import LossCounter
from streamproc.runners.live.status import ChannelStatus, DataLinkStatus, Status
from streamproc.runners.live.store import Store
from streamproc.times import EARLIEST, SECOND

_IDLE_WAIT = 0.1  # Seconds for which the loop waits for a record before it looks at its timers.
_IDLE_SHARE = 0.05  # Of `max_wait`: the most by which a longer sleep may make its timers late.
_MOST_AT_ONCE = 2000
_BUFFER_SECONDS, _BUFFER_SAMPLES = 6 * 3600, 32_000_000


class RowObserver(Protocol):
    """Whoever is told of each table's new rows: the alerts."""

    def begin(self, plan: Plan) -> None: ...
    def observe(self, table: str, rows: Rows) -> None: ...
    def advance(self, until: int, is_flushed: bool = False) -> None: ...


@dataclass(frozen=True)
class Company:
    """How a loop behaves among others in its process. The defaults are for one that is alone."""

    longest_idle: float = _IDLE_WAIT
    """Seconds for which it may sleep while no record comes, and so for which a stop may go unseen."""
    take_turn: Callable[[], AbstractContextManager[None]] = nullcontext
    """Entered while it computes."""
    has_one_ended: Callable[[], bool] = lambda: False
    """Whether another has reached the end of the span. A long silence is then taken for the end of the data."""


class Loop:
    """The main loop of one chain.

    `start` is the first time wanted, if one is known. `taken` is what has been taken from the feed already.
    """

    def __init__(
        self,
        plan: Plan,
        feed: Feed,
        taken: list[Received | Notice],
        start: int | None,
        *,
        store: Store,
        status: Status,
        alerts: RowObserver,
        workers: Workers,
        company: Company,
    ) -> None:
        self._plan, self._feed, self._taken = plan, feed, taken
        self._store, self._status, self._alerts, self._workers = store, status, alerts, workers
        self._buffers, options = plan.pipeline.buffers, live_options(plan.config)
        buffer = options.buffer or min(_BUFFER_SECONDS, _BUFFER_SAMPLES / (len(plan.array) * plan.grid.rate))
        self._limits = LatenessLimits(buffer, options.max_wait, options.longest_lag, options.max_ahead)
        self.intake = Intake(self._buffers, plan.array.min_channels, self._limits, start, plan.asked[1])
        self._backfill = Backfill(options.backfill, plan) if options.backfill else None
        self._losses, self._coverage = LossCounter(self._buffers, start), SensorCoverage(plan.chain)
        self._masked, self._company = MaskedChannels(plan.chain), company
        self._idle_wait = max(_IDLE_WAIT, min(company.longest_idle, _IDLE_SHARE * options.max_wait))
        self._end, status.min_channels = plan.asked[1], plan.array.min_channels
        self._published_at = self._quiet_for = self._unheard_for = 0.0
        self._is_lagging = self._is_exhausted = False
        self.has_ended = store.until >= self._end  # A kill may have come between the last checkpoint and the flush.

    def run(self, should_pause: Callable[[], bool]) -> None:
        while not (self.has_ended or should_pause()):
            if self._backfill and self._backfill.is_busy:
                self._step(self._backfill.take(), None)
            elif self._is_exhausted:
                self._use_what_is_left()
            else:
                self._listen()
        self._publish()

    def finish(self) -> None:
        self._deliver(self._plan.pipeline.finish(self._workers))
        self._alerts.advance(self._store.until, is_flushed=True)

    def close(self) -> None:
        self._losses.log_losses(time.monotonic(), is_last=True)
        if self._backfill:
            self._backfill.close()

    def _listen(self) -> None:
        began = time.monotonic()
        arrivals, notice = self._take()
        # Time spent working, or with no connection, is not time that a channel has kept us waiting.
        waited = min(time.monotonic() - began + 0.01, self._idle_wait + 0.4)
        listened, self._unheard_for = waited * self._feed.is_connected, 0 if arrivals else self._unheard_for + waited
        self.intake.elapse(listened)
        packets = self.intake.screen_times(
            self.intake.decode(b"".join(arrival.content for arrival in arrivals)), time.time_ns()
        )
        if self._backfill:
            packets = self._backfill.inspect(packets, self._store.until, self.intake.newest)
            if notice is Notice.RESUMED:
                self._backfill.resumed()
        self._step(packets, arrivals[0].came if arrivals else None)
        # A server need not say that the time window is over, and no later data come to move the watermark on.
        self._quiet_for = 0 if arrivals else self._quiet_for + listened
        has_run_out = self._quiet_for > self._limits.max_wait and self._newest() >= self._end
        self._is_exhausted = notice is Notice.ENDED or has_run_out
        is_silent = self._unheard_for > self._status.longest_silence
        if is_silent and not self._is_exhausted and self._company.has_one_ended():
            log.warning("It is silent, and the other sites have reached --end. The run ends without the rest of it.")
            self._is_exhausted = True

    def _take(self) -> tuple[list[Received], Notice | None]:
        """Return the records that are waiting, up to any notice, and that notice."""
        arrivals: list[Received] = []
        while len(arrivals) < _MOST_AT_ONCE:
            try:
                item = self._taken.pop(0) if self._taken else self._feed.items.get(not arrivals, self._idle_wait)
            except queue.Empty:
                break
            if isinstance(item, Notice):
                return arrivals, item
            arrivals.append(item)
        return arrivals, None

    def _use_what_is_left(self) -> None:
        self.intake.elapse(2 * self._limits.max_wait)
        self._step(self.intake.screen_times([], time.time_ns(), is_last=True), None)
        if self._backfill and not self.has_ended:
            self._backfill.fill((self._store.until, self._end + SECOND))
            if self._backfill.is_busy:
                return
        self._advance(self._newest())
        self.has_ended = True

    def _newest(self) -> int:
        return max(self.intake.newest(name) or EARLIEST for name in self._buffers.rows)

    def _step(self, packets: list[Packet], came: float | None) -> None:
        released = self._buffers.released
        if (complete := self.intake.offer(packets)) is not None:
            complete = min(complete, self._backfill.complete_until) if self._backfill else complete
            self._advance(complete)
            beyond = self._plan.grid.index(complete) - self._plan.grid.index(self._end)
            self.has_ended = beyond >= MARGIN or (beyond >= -1 and (self._is_exhausted or self._quiet_for > 2))
        if self._buffers.released != released and came is not None:
            self._store.unflushed.append(came)
        self._store.flush_if_due()
        self._feed.resume_from = self._store.until - OVERLAP - self.intake.longest_record
        self._store.checkpoint_if_due()
        if time.monotonic() - self._published_at > 2.5 * self._idle_wait:
            self._publish()

    def _advance(self, complete: int) -> None:
        with self._company.take_turn():
            self._deliver(self._plan.pipeline.advance(complete, self._workers, whole_blocks=False))

    def _deliver(self, products: Iterable[NamedProduct]) -> None:
        def watched() -> Iterator[NamedProduct]:
            for name, product in self._store.cutovers.admit(products, self._plan.chain.outputs):
                yield name, product
                if not isinstance(product, Block):
                    self._alerts.observe(name, product)
                    continue
                if name == SOURCE:
                    self._losses.observe(product)
                    self._store.observe(product)
                self._masked.observe(name, product)
                if self._coverage.is_enough(name, product):
                    self._status.progressed_at, self._status.has_output = time.monotonic(), True

        self._store.delivery.deliver(watched())

    def _publish(self) -> None:
        status, late, tally, now = self._status, self.intake.late, self._buffers.tally, time.monotonic()
        before = {channel.id: channel for channel in status.channels}
        channels, masked = [], self._masked.causes()
        for name, row in self._buffers.rows.items():
            earlier = before.get(name) or ChannelStatus(name, None, None, False, {})
            newest = self.intake.newest(name) or earlier.newest
            counts = {key: int(tally[key][row]) for key in tally} | {"lost": int(self._losses.counts[row])}
            heard_at = earlier.heard_at if newest == earlier.newest else now
            channels.append(ChannelStatus(name, newest, heard_at, name in late, counts, masked.get(name)))
        status.channels, status.longest_record = channels, self.intake.longest_record / SECOND
        status.stage_seconds = {node.name: node.seconds for node in self._plan.chain.nodes}
        status.rows = {name: self._store.delivery.counts[name] for name in status.rows}
        status.processed_until = None if self._buffers.first is None else self._store.until
        status.lag = max(min(self._newest(), self._end) - self._store.until, 0) / SECOND
        sender = self._store.sender
        status.datalink = DataLinkStatus(sender.is_connected, sender.records_sent) if sender else None
        self._losses.log_losses(now)
        self._warn_of_lag()
        if status.processed_until is not None:
            self._alerts.advance(status.processed_until)
        self._published_at = now

    def _warn_of_lag(self) -> None:
        lag, limit = self._status.lag, self._limits.max_lag + 2 * self._status.longest_record
        if lag > limit and not self._is_lagging:
            awaited = (channel for channel in self._status.channels if not channel.is_late)
            slowest = min(awaited, key=lambda channel: channel.newest or EARLIEST, default=self._status.channels[0])
            log.warning(f"Output is {lag:.0f} s behind the newest data. The furthest behind is {slowest.id}.")
        self._is_lagging = lag > (limit / 2 if self._is_lagging else limit)

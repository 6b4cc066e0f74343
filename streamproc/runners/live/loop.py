"""The daemon's main loop, for one configuration: from the source through the chain to the files."""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Protocol

from streamproc.config.plan import Plan
from streamproc.engine.chain import SOURCE
from streamproc.engine.data import Block, Rows
from streamproc.engine.node import NamedProduct
from streamproc.engine.workers import Workers
from streamproc.errors import log
from streamproc.runners.live.discovery import live_options, longest_stall
from streamproc.runners.live.health import MaskedChannels, SensorCoverage
from streamproc.runners.live.losses import LossCounter
from streamproc.runners.live.sources import Inflow
from streamproc.runners.live.status import ChannelStatus, DataLinkStatus, Status
from streamproc.runners.live.store import Store
from streamproc.times import EARLIEST, SECOND

_IDLE_WAIT = 0.1  # Seconds for which the loop waits for a record before it looks at its timers.
_IDLE_SHARE = 0.05  # Of `max_wait`: the most by which a longer sleep may make its timers late.
_CHANNELS_A_SECOND = 2000  # Whose status is renewed. Each takes about 10 us, so that is 2 % of a core.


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
    """The main loop of one chain. `start` is the first time wanted, if one is known."""

    def __init__(
        self,
        plan: Plan,
        inflow: Inflow,
        start: int | None,
        *,
        store: Store,
        status: Status,
        alerts: RowObserver,
        workers: Workers,
        company: Company,
    ) -> None:
        self._plan, self._inflow = plan, inflow
        self._store, self._status, self._alerts, self._workers = store, status, alerts, workers
        self._buffers, options = plan.pipeline.buffers, live_options(plan.config)
        self._losses, self._coverage = LossCounter(self._buffers, start), SensorCoverage(plan.chain)
        self._masked, self._company = MaskedChannels(plan.chain), company
        self._idle_wait = max(_IDLE_WAIT, min(company.longest_idle, _IDLE_SHARE * options.max_wait))
        self._end, status.min_channels = plan.asked[1], plan.array.min_channels
        self._max_lag, self._is_lagging = options.longest_lag, False
        self._published_at = self._channels_published_at = self._unheard_for = 0.0
        self.has_ended = store.until >= self._end  # A kill may have come between the last checkpoint and the flush.

    def run(self, should_pause: Callable[[], bool]) -> None:
        while not (self.has_ended or should_pause()):
            self._step()
        self._publish(is_last=True)

    def finish(self) -> None:
        self._deliver(self._plan.pipeline.finish(self._workers))
        self._alerts.advance(self._store.until, is_flushed=True)

    def close(self) -> None:
        self._losses.log_losses(time.monotonic(), is_last=True)

    def _step(self) -> None:
        began, released = time.monotonic(), self._buffers.released
        came = self._inflow.receive(self._idle_wait)
        # Time spent working is not time that a channel has kept us waiting.
        waited = min(time.monotonic() - began + 0.01, self._idle_wait + 0.4)
        complete, self.has_ended = self._inflow.push(waited, time.time_ns(), self._store.until)
        if complete is not None:
            self._advance(complete)
        if self._buffers.released != released and came is not None:
            self._store.unflushed.append(came)
        self._store.flush_if_due()
        self._inflow.note_processed(self._store.until)
        self._store.checkpoint_if_due()
        if time.monotonic() - self._published_at > 2.5 * self._idle_wait:
            self._publish()
        self._unheard_for = self._unheard_for + waited if came is None else 0
        is_silent = self._unheard_for > self._status.longest_silence
        if is_silent and self._company.has_one_ended() and self._inflow.give_up():
            log.warning("It is silent, and the other sites have reached --end. The run ends without the rest of it.")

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

    def _publish(self, is_last: bool = False) -> None:
        status, now = self._status, time.monotonic()
        status.renewed_every = len(self._plan.array) / _CHANNELS_A_SECOND
        if is_last or now - self._channels_published_at > status.renewed_every:
            status.channels, self._channels_published_at = self._channel_statuses(now), now
        status.longest_record = self._inflow.longest_record / SECOND
        status.stall_after = longest_stall(self._plan.config, self._inflow.usual_pause)
        status.stage_seconds = {node.name: node.seconds for node in self._plan.chain.nodes}
        status.rows = {name: self._store.delivery.counts[name] for name in status.rows}
        status.processed_until = None if self._buffers.first is None else self._store.until
        status.lag = max(min(self._inflow.newest_of_all(), self._end) - self._store.until, 0) / SECOND
        sender = self._store.sender
        status.datalink = DataLinkStatus(sender.is_connected, sender.records_sent) if sender else None
        self._losses.log_losses(now)
        self._warn_of_lag()
        if status.processed_until is not None:
            self._alerts.advance(status.processed_until)
        self._published_at = now

    def _channel_statuses(self, now: float) -> list[ChannelStatus]:
        before = {channel.id: channel for channel in self._status.channels}
        tally = {key: counts.tolist() for key, counts in (self._buffers.tally | {"lost": self._losses.counts}).items()}
        channels, late, masked = [], self._inflow.late, self._masked.causes()
        for name, row in self._buffers.rows.items():
            earlier = before.get(name) or ChannelStatus(name, None, None, False, {})
            newest = self._inflow.newest(name) or earlier.newest
            counts = {key: values[row] for key, values in tally.items()}
            heard_at = earlier.heard_at if newest == earlier.newest else now
            channels.append(ChannelStatus(name, newest, heard_at, name in late, counts, masked.get(name)))
        return channels

    def _warn_of_lag(self) -> None:
        lag, limit = self._status.lag, self._max_lag + 2 * self._status.longest_record
        if lag > limit and not self._is_lagging:
            awaited = (channel for channel in self._status.channels if not channel.is_late)
            slowest = min(awaited, key=lambda channel: channel.newest or EARLIEST, default=self._status.channels[0])
            log.warning(f"Output is {lag:.0f} s behind the newest data. The furthest behind is {slowest.id}.")
        self._is_lagging = lag > (limit / 2 if self._is_lagging else limit)

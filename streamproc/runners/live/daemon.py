"""`streamproc daemon`: from a checkpoint or the first packet, to a signal or the end of the span."""

import queue
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import asdict

from streamproc.config.model import Config
from streamproc.config.plan import Plan
from streamproc.config.survey import check_span
from streamproc.engine.ring import MARGIN
from streamproc.engine.waiting import Limits
from streamproc.engine.workers import Workers
from streamproc.errors import log
from streamproc.io.checkpoint import Checkpoint, load_checkpoint
from streamproc.io.sinks import folder
from streamproc.io.sources.seedlink import Feed
from streamproc.io.sources.source import Span
from streamproc.runners.delivery import check_output
from streamproc.runners.live import discovery, resume
from streamproc.runners.live.intake import Intake
from streamproc.runners.live.monitor import Page, monitoring
from streamproc.runners.live.status import ChannelStatus, Status
from streamproc.runners.live.store import Store
from streamproc.runners.record import Warnings
from streamproc.runners.threads import worker_pool
from streamproc.times import EARLIEST, LATEST, SECOND, format_time

Arrived = tuple[bytes, float] | None

# Servers differ on whether a time request gives the record that straddles it. Duplicates cost little.
_OVERLAP = 60 * SECOND
_MOST_AT_ONCE = 2000
_BUFFER_SECONDS, _BUFFER_SAMPLES = 6 * 3600, 32_000_000


def run_daemon(
    config: Config, span: Span, threads: int, warnings: Warnings, should_stop: Callable[[], bool], page: Page
) -> None:
    options, directory = discovery.live_options(config), config.output.directory
    check_span(span)
    selection = resume.selection_of(config)
    status = Status(options.address, config.daemon.stall_after or max(2 * options.max_wait, 10))
    with ExitStack() as stack:
        stack.enter_context(folder.claim(directory))
        saved = load_checkpoint(directory)
        if saved is None:
            folder.check_unused(directory)
        else:
            resume.keep_defaults(config, saved)
        if config.daemon.http:
            stack.enter_context(monitoring(config.daemon.http, status, page))
        start = _starting_time(saved, span)
        if saved and saved.note["until"] - round(SECOND / saved.note["expected"]["rate"]) >= span[1]:
            log.info("The checkpoint is already past --end. There is nothing to do.")
            return
        is_known = saved is not None and saved.note["selection"] == selection
        try:
            channels = (
                saved.note["expected"]["channels"]
                if saved and is_known
                else discovery.find_channels(config, should_stop)
            )
            # Samples just past the end help to interpolate the last ones.
            feed = Feed(options, channels, None if start is None else start - _OVERLAP, min(span[1] + _OVERLAP, LATEST))
            stack.enter_context(closing(feed))
            arrived: list[Arrived] = []
            if saved and is_known:
                expected = discovery.Expectation(**saved.note["expected"])
            elif start is not None and config.array.rate:
                expected = discovery.Expectation(channels, config.array.rate, start)
            else:
                arrived, rate, since = discovery.first_records(feed, should_stop)
                expected = discovery.Expectation(channels, config.array.rate or rate, since if start is None else start)
        except discovery.GaveUpError:
            log.info("Stopped before any data came.")
            return

        first = EARLIEST if start is None else min(start, span[1] - 1)  # A checkpoint may be at the very end.
        plan = Plan(config, discovery.ExpectedSource(expected), (first, span[1]))
        check_output(plan)
        if saved:
            resume.restore(plan, saved)
        note = {"selection": selection, "expected": asdict(expected)}
        store = Store(plan, saved, note, expected.since if start is None else start, status, warnings)
        stack.enter_context(closing(store))
        log.info(f"Running {len(plan.array)} channels at {plan.grid.rate:g} Hz into {directory}.")
        loop = _Loop(plan, feed, store, status, stack.enter_context(worker_pool(threads)), start)
        loop.run(arrived, span[1], should_stop)


def _starting_time(saved: Checkpoint | None, span: Span) -> int | None:
    if saved is None:
        return None if span[0] == EARLIEST else span[0]
    start: int = saved.note["until"]
    log.info(
        f"Resuming from the checkpoint at {format_time(start)}" + (", not from --start." if span[0] > start else ".")
    )
    return start


class _Loop:
    def __init__(
        self, plan: Plan, feed: Feed, store: Store, status: Status, workers: Workers, start: int | None
    ) -> None:
        self._plan, self._feed, self._store, self._status, self._workers = plan, feed, store, status, workers
        self._buffers, options = plan.pipeline.buffers, discovery.live_options(plan.config)
        capacity = options.buffer or min(_BUFFER_SECONDS, _BUFFER_SAMPLES / (len(plan.array) * plan.grid.rate))
        self._limits = Limits(capacity, options.max_wait, options.max_lag or max(300, options.max_wait))
        self._intake = Intake(self._buffers, plan.array.min_channels, self._limits, start)
        self._published_at = self._quiet_for = 0.0

    def run(self, arrived: list[Arrived], end: int, should_stop: Callable[[], bool]) -> None:
        has_ended = self._store.until >= end  # A kill may have come between the last checkpoint and the flush.
        while not (has_ended or should_stop()):
            began = time.monotonic()
            arrived += self._take()
            # Time spent working, or with no connection, is not time that a channel has kept us waiting.
            listened = min(time.monotonic() - began + 0.01, 0.5) * self._feed.is_connected
            self._intake.elapse(listened)
            self._quiet_for = 0 if arrived else self._quiet_for + listened
            is_last = None in arrived or self._has_run_dry(end)
            complete = self._step([item for item in arrived if item], is_last)
            has_ended = is_last or (complete is not None and self._is_past(complete, end))
            arrived = []
        self._publish()
        self._store.checkpoint("stopped")
        if has_ended:  # After the checkpoint, so that a later start takes the flush back and carries on.
            self._store.delivery.deliver(self._plan.pipeline.finish(self._workers))
            self._store.finish()
        self._plan.chain.close()
        log.info(
            f"{'Reached the end' if has_ended else 'Stopped'}, with a checkpoint at {format_time(self._store.until)}."
        )

    def _is_past(self, complete: int, end: int) -> bool:
        beyond = self._plan.grid.index(complete) - self._plan.grid.index(end)
        return beyond >= MARGIN or (beyond >= -1 and self._status.stalled_for > 2 and self._feed.records.empty())

    def _has_run_dry(self, end: int) -> bool:
        """A server need not say that the time window is over, and no later data come to move the front on."""
        return self._quiet_for > self._limits.max_wait and self._newest() >= end

    def _newest(self) -> int:
        return max(self._intake.newest(name) or EARLIEST for name in self._buffers.rows)

    def _take(self) -> list[Arrived]:
        try:
            taken = [self._feed.records.get(timeout=0.1)]
        except queue.Empty:
            return []
        return taken + [self._feed.records.get() for _ in range(min(self._feed.records.qsize(), _MOST_AT_ONCE))]

    def _step(self, arrived: list[tuple[bytes, float]], is_last: bool) -> int | None:
        """Returns the time up to which the stream is complete. After the last records, nothing is waited for."""
        intake, released = self._intake, self._buffers.released
        if is_last:
            intake.elapse(2 * self._limits.max_wait)
        complete = intake.offer(intake.believe(intake.decode(b"".join(content for content, _ in arrived))))
        if is_last and complete is not None:
            complete = max(complete, self._newest())
        if complete is not None:
            self._store.delivery.deliver(self._plan.pipeline.advance(complete, self._workers, whole_blocks=False))
        if self._buffers.released != released:
            self._status.progressed_at = time.monotonic()
            self._store.unflushed += [came for _, came in arrived[:1]]
        self._store.flush_if_due()
        self._feed.resume_from = self._store.until - _OVERLAP - intake.longest_record
        self._store.checkpoint_if_due()
        if time.monotonic() - self._published_at > 0.25:
            self._publish()
        return complete

    def _publish(self) -> None:
        status, late, tally = self._status, self._intake.late, self._buffers.tally
        status.channels = [
            ChannelStatus(name, self._intake.newest(name), name in late, {key: int(tally[key][row]) for key in tally})
            for name, row in self._buffers.rows.items()
        ]
        status.stage_seconds = {node.name: node.seconds for node in self._plan.chain.nodes}
        status.is_connected, status.reconnects = self._feed.is_connected, max(self._feed.connections - 1, 0)
        status.processed_until = None if self._buffers.first is None else self._store.until
        if sender := self._store.sender:
            status.datalink = (sender.is_connected, sender.records_sent)
        self._published_at = time.monotonic()

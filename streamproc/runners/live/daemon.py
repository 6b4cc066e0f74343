"""`streamproc daemon`: from a checkpoint or the first packet, through any reloads, to a signal or the span's end."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from streamproc.catalog.target_names import TARGET
from streamproc.config.model import Config
from streamproc.config.plan import Plan
from streamproc.config.survey import check_span
from streamproc.engine.data import Block, Table
from streamproc.engine.node import NamedProduct
from streamproc.engine.workers import Workers
from streamproc.errors import UserError, listing, log
from streamproc.io.checkpoint import Checkpoint
from streamproc.io.sinks import folder
from streamproc.io.sources.folder import FolderOptions
from streamproc.io.sources.live_options import LiveOptions
from streamproc.io.sources.seedlink import SeedlinkOptions
from streamproc.io.sources.seedlink.feed import Feed
from streamproc.io.sources.source import Span
from streamproc.runners.compiling import ParallelCompiler
from streamproc.runners.delivery import check_output
from streamproc.runners.live import discovery, resume
from streamproc.runners.live.alerts.checks import check_rules
from streamproc.runners.live.alerts.destinations import destinations
from streamproc.runners.live.alerts.service import Alerts
from streamproc.runners.live.discovery import ExpectedFeed
from streamproc.runners.live.folder_source import FolderSource
from streamproc.runners.live.handover import Handover
from streamproc.runners.live.loop import Company, Loop, RowObserver
from streamproc.runners.live.monitor import Monitor, Page, route
from streamproc.runners.live.seedlink_source import SeedlinkSource
from streamproc.runners.live.sources import Hookup, Inflow, LiveSource
from streamproc.runners.live.status import Status
from streamproc.runners.live.store import Store
from streamproc.runners.record import Warnings
from streamproc.runners.threads import worker_pool
from streamproc.times import EARLIEST, SECOND, format_time


@dataclass(frozen=True)
class Controls:
    """The requests that a running daemon obeys: stop and reload. `read_config` reads the configuration anew."""

    read_config: Callable[[], Config]
    stop: threading.Event = field(default_factory=threading.Event)
    reload: threading.Event = field(default_factory=threading.Event)

    def are_pending(self) -> bool:
        return self.stop.is_set() or self.reload.is_set()


@dataclass(frozen=True)
class Services:
    """What lasts through a daemon's reloads. One array has its own, and a network's sites share them."""

    status: Status
    alerts: RowObserver
    workers: Workers
    compiling: ParallelCompiler
    check: Callable[[Plan], None]
    """Raises UserError for a chain that does not suit whoever reads its output."""
    adopt: Callable[[Config], None] = lambda _: None
    """Puts a configuration's status server and alerts into use, or raises and changes nothing."""
    open_feed: Callable[..., Feed] | None = None
    """Takes the arguments of `Feed`. Default: connections of the daemon's own."""
    company: Company = field(default_factory=Company)


@dataclass(frozen=True)
class _Setup:
    """A chain that is ready to run, having taken up what it could from the checkpoint of its `handover`."""

    plan: Plan
    expected: ExpectedFeed
    handover: Handover | None
    start: int | None


_SOURCES: dict[type[LiveOptions], type[LiveSource]] = {SeedlinkOptions: SeedlinkSource, FolderOptions: FolderSource}


def check_live(config: Config) -> None:
    """Refuse a configuration that is not for a daemon."""
    _SOURCES[type(discovery.live_options(config))].check(config)


def run_daemon(config: Config, span: Span, threads: int, warnings: Warnings, controls: Controls, page: Page) -> None:
    run_chain(config, span, warnings, controls, _own_services(config.output.directory, threads, page))


@contextmanager
def _own_services(directory: Path, threads: int, page: Page) -> Iterator[Services]:
    status = Status()
    with (
        closing(Monitor(partial(route, status, page))) as monitor,
        closing(Alerts(directory, status)) as alerts,
        worker_pool(threads) as workers,
        ParallelCompiler(threads) as compiling,
    ):

        def adopt(config: Config) -> None:
            targets = destinations(config)
            monitor.listen(config.daemon.http, config.daemon.http_hosts)
            status.name = config.daemon.name
            alerts.configure(config.alerts, targets)

        yield Services(status, alerts, workers, compiling, check_rules, adopt)


def run_chain(
    config: Config, span: Span, warnings: Warnings, controls: Controls, services: AbstractContextManager[Services]
) -> None:
    """Run one array or station in its directory. `services` is entered only once that is claimed."""
    check_live(config)
    check_span(span)
    directory = config.output.directory
    with ExitStack() as stack:
        stack.enter_context(folder.claim(directory))
        saved = resume.load(directory)
        if saved is None:
            folder.check_unused(directory)
        else:
            resume.keep_defaults(config, saved)
        start = _starting_time(saved, span)
        if saved and _is_past(saved, span[1]):
            log.info("The checkpoint is already past --end. There is nothing to do.")
            return
        daemon = _Daemon(config, span[1], controls, warnings, stack.enter_context(services))
        stack.enter_context(closing(daemon)).run(saved, start)


def _own(row: np.dtype[np.void]) -> list[tuple[str, np.dtype[Any]]]:
    """Return the columns that a table's stage gives. An edit may add or remove that of the targets as well."""
    return [(name, row[name]) for name in row.names or () if name != TARGET]


def _is_past(saved: Checkpoint, end: int) -> bool:
    """Return whether the checkpoint is beyond the end of the span.

    One that is just at the end still has its flush to come, unless it is a reset's.
    """
    sample = round(SECOND / saved.note["expected"]["rate"]) if saved.state else 0
    return bool(saved.note["until"] - sample >= end)


def _starting_time(saved: Checkpoint | None, span: Span) -> int | None:
    if saved is None:
        return None if span[0] == EARLIEST else span[0]
    start: int = saved.note["until"]
    log.info(
        f"Resuming from the checkpoint at {format_time(start)}" + (", not from --start." if span[0] > start else ".")
    )
    return start


@dataclass
class _Daemon:
    config: Config
    end: int
    controls: Controls
    warnings: Warnings
    services: Services
    running: Plan | None = None
    began: float = field(default_factory=time.monotonic)

    def __post_init__(self) -> None:
        self._hookup = Hookup(self.end, self.status.follow, self.services.open_feed or Feed)
        self.source = self._source_of(self.config)

    def _source_of(self, config: Config) -> LiveSource:
        return _SOURCES[type(discovery.live_options(config))](config, self._hookup)

    @property
    def status(self) -> Status:
        return self.services.status

    def run(self, saved: Checkpoint | None, start: int | None) -> None:
        self._adopt(self.config)
        setup = self._begin(saved, start)
        while setup:
            self.services.compiling.expect(setup.plan)
            setup = self._process(setup)

    def close(self) -> None:
        self.source.close()

    def _adopt(self, config: Config) -> None:
        """Put a configuration's settings into use. All that may fail comes before anything is changed."""
        options, source = discovery.live_options(config), self._source_of(config)
        source.check_access()
        self.services.adopt(config)
        self.source, self.status.source_name = source, source.name
        self.config, self.status.name, self.status.max_lag = config, config.daemon.name, options.longest_lag
        self.status.stall_after = discovery.longest_stall(config)

    def _begin(self, saved: Checkpoint | None, start: int | None) -> _Setup | None:
        """Return the first chain's setup, or None if the daemon is stopped first."""
        while True:
            try:
                self._wait_for_the_clock(start if saved else None)
                return self._prepare(self.config, self._discover(saved, start), saved, start)
            except discovery.WaitCancelledError:
                self.close()
            if self.controls.stop.is_set():
                log.info("Stopped before any data came.")
                return None
            if not self.controls.reload.is_set():
                log.warning("No data have come, and the other sites have reached --end. The run ends without it.")
                return None
            with self._reloading():
                self._adopt(self._read_config(saved))

    def _should_stop_waiting(self) -> bool:
        is_overdue = time.monotonic() - self.began > self.status.stall_after
        return self.controls.are_pending() or (is_overdue and self.services.company.has_one_ended())

    def _wait_for_the_clock(self, until: int | None) -> None:
        """Wait while the checkpoint is in the host's future.

        Either clock may be the wrong one. The host's may yet be set, and meanwhile the page and alerts work.
        """
        max_ahead = round(discovery.live_options(self.config).max_ahead * SECOND)
        if until is None or until <= time.time_ns() + max_ahead:
            return
        log.error(
            f"The checkpoint is at {format_time(until)}, which is in this host's future, so the daemon waits. If the "
            "host's clock is wrong, set it. If not, stop the daemon and run `streamproc reset CONFIG`."
        )
        while until > time.time_ns() + max_ahead:
            if self._should_stop_waiting():
                raise discovery.WaitCancelledError
            time.sleep(0.1)

    def _discover(self, saved: Checkpoint | None, start: int | None) -> ExpectedFeed:
        if saved and saved.note["selection"] == self.source.selection():
            return self.source.revise(ExpectedFeed.from_note(saved.note["expected"]))
        return self.source.discover(start, self._should_stop_waiting)

    def _prepare(self, config: Config, expected: ExpectedFeed, saved: Checkpoint | None, start: int | None) -> _Setup:
        first = EARLIEST if start is None else min(start, self.end - 1)  # A checkpoint may be at the very end.
        plan = Plan(discovery.as_of(config, expected.since), discovery.ExpectedSource(expected), (first, self.end))
        check_output(plan)
        self.services.check(plan)
        return _Setup(plan, expected, Handover(saved, plan) if saved else None, start)

    def _process(self, setup: _Setup) -> _Setup | None:
        """Run one chain. Returns the next, if there is to be one."""
        saved = setup.handover.saved if setup.handover else None
        with closing(self.source.open(setup.plan, setup.expected, setup.start, saved)) as inflow:
            return self._run_inflow(setup, inflow, saved)

    def _run_inflow(self, setup: _Setup, inflow: Inflow, saved: Checkpoint | None) -> _Setup | None:
        plan, expected, start = setup.plan, setup.expected, setup.start
        note = {"selection": self.source.selection(), "expected": expected.to_note()}
        store = Store(plan, saved, note, expected.since if start is None else start, self.status, self.warnings)
        store.source_state = inflow.snapshot
        self.services.alerts.begin(plan)
        if setup.handover:
            setup.handover.make(self.running, self.config, partial(self._deliver_handover, store, plan))
            store.cutovers = setup.handover.cutovers
        self.running = plan
        with ExitStack() as on_failure:  # A network's site is started again in the same process.
            on_failure.callback(store.close)
            store.begin()
            on_failure.pop_all()
        loop = Loop(
            plan,
            inflow,
            start,
            store=store,
            status=self.status,
            alerts=self.services.alerts,
            workers=self.services.workers,
            company=self.services.company,
        )
        with closing(store), closing(loop):
            log.info(
                f"Running {len(plan.array)} channels at {plan.grid.rate:g} Hz into {plan.config.output.directory}."
            )
            successor = self._run_until_replaced(loop, store, expected, inflow)
            if successor is None:
                store.checkpoint("stopped")
            if loop.has_ended:  # After the checkpoint, so that a later start takes the flush back and carries on.
                loop.finish()
                store.finish()
            plan.chain.close()
        if successor is None:
            ending = "Reached the end" if loop.has_ended else "Stopped"
            log.info(f"{ending}, with a checkpoint at {format_time(store.until)}.")
        return successor

    def _deliver_handover(self, store: Store, plan: Plan, giver: Plan, products: list[NamedProduct]) -> None:
        """Write a hand-over's products, and pass the alerts those rows that have the columns of `plan`.

        The alerts' rules are for those columns.
        """
        store.write_handover(giver, products)
        for name, product in products:
            table = plan.chain.outputs.get(name)
            if isinstance(table, Table) and not isinstance(product, Block) and _own(product.dtype) == _own(table.dtype):
                self.services.alerts.observe(name, product)

    def _run_until_replaced(self, loop: Loop, store: Store, expected: ExpectedFeed, inflow: Inflow) -> _Setup | None:
        while True:
            loop.run(lambda: self.controls.are_pending() or inflow.has_new_channels)
            if loop.has_ended or self.controls.stop.is_set():
                return None
            if self.controls.reload.is_set():
                with self._reloading():
                    return self._reload(store, expected)
            elif found := inflow.take_new_channels():
                log.info(f"{listing(found)} came under another id than was expected.")
                grown = replace(expected, channels=sorted([*expected.channels, *found]))
                return self._prepare(self.config, grown, store.checkpoint(), store.until)

    def _reload(self, store: Store, expected: ExpectedFeed) -> _Setup:
        config = self._read_config(saved := store.checkpoint())
        source = self._source_of(config)
        is_same = source.selection() == self.source.selection()
        expected = source.revise(expected, None if is_same else store.until)
        setup = self._prepare(config, expected, saved, store.until)
        self._adopt(config)
        return setup

    def _read_config(self, saved: Checkpoint | None) -> Config:
        config = self.controls.read_config()
        check_live(config)
        if config.output.directory != self.config.output.directory:
            with config.explaining():
                raise UserError("this cannot change while the daemon runs. Restart it.", "output", "directory")
        if type(config.source) is not type(self.config.source):
            with config.explaining():
                raise UserError("this cannot change while the daemon runs. Restart it.", "source", "type")
        if saved:
            resume.keep_defaults(config, saved)
        return config

    @contextmanager
    def _reloading(self) -> Iterator[None]:
        self.controls.reload.clear()
        try:
            yield
        except Exception as error:  # Even a fault in a stage from another package must leave the old chain running.
            log.error(f"Not reloaded; the configuration in use stays. {error}")
            self.status.reload_failed = True
        else:
            log.info("Reloaded the configuration.")
            self.status.reload_failed = False

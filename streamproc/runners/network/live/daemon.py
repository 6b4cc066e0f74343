"""A network's daemon: it starts the sites and the associator, passes edits on to them, and stops them."""

import resource
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, field, replace
from functools import partial

from streamproc.config.network import NetworkConfig
from streamproc.config.survey import check_span
from streamproc.errors import UserError, listing, log
from streamproc.io.sinks import folder
from streamproc.io.sources.seedlink.sharing import SharedConnections, SharedFeed
from streamproc.io.sources.source import Span
from streamproc.runners.allocator import keep_freed_memory
from streamproc.runners.compiling import ParallelCompiler
from streamproc.runners.live.alerts.destinations import destinations
from streamproc.runners.live.daemon import Services, check_live
from streamproc.runners.live.loop import Company
from streamproc.runners.live.monitor import Monitor
from streamproc.runners.live.status import Status
from streamproc.runners.network.live.alerts import NetworkAlerts
from streamproc.runners.network.live.associator import Associator
from streamproc.runners.network.live.edits import SiteInputs, read_inputs
from streamproc.runners.network.live.ending import Ending
from streamproc.runners.network.live.routes import Pages, route
from streamproc.runners.network.live.site import LiveSite
from streamproc.runners.network.live.status import NetworkStatus
from streamproc.runners.network.live.turns import Turns
from streamproc.runners.network.plans import no_site_can_run
from streamproc.runners.record import Warnings
from streamproc.runners.threads import all_cores, worker_pool

_POLL = 0.2
_LONGEST_IDLE = 1.0  # Seconds. An idle site's every look at its timers costs about as much as a record does.
_STOP_TIMEOUT = 30.0  # Seconds, well within the 90 after which systemd kills.


@dataclass(frozen=True)
class NetworkControls:
    """The requests that a running network obeys: stop and reload. `read_config` reads the configuration anew."""

    read_config: Callable[[], NetworkConfig]
    stop: threading.Event = field(default_factory=threading.Event)
    reload: threading.Event = field(default_factory=threading.Event)


def run_network(
    config: NetworkConfig, span: Span, threads: int, warnings: Warnings, controls: NetworkControls, pages: Pages
) -> None:
    check_span(span)
    inputs = read_inputs(config)
    _check_that_some_site_is_live(config)
    destinations(config)
    _allow_more_files()
    keep_freed_memory()
    with ExitStack() as stack:
        stack.enter_context(folder.claim(config.output.directory))
        network = _Network(config, span, threads, warnings, pages, stack)
        stack.callback(network.stop)
        network.start(inputs)
        ending = Ending(span[1])
        while not controls.stop.is_set():
            if controls.reload.is_set():
                controls.reload.clear()
                network.reload(controls.read_config)
            if ending.has_come(network.status):
                network.status.associator.finish()
                break
            time.sleep(_POLL)  # Not a wait on an event: a signal's handler sets those, in this very thread.
    log.info("The network has stopped." if controls.stop.is_set() else "The network has reached the end.")


def _check_that_some_site_is_live(config: NetworkConfig) -> None:
    """Refuse a file that is not for a daemon at all, before anything is written."""
    faults = {}
    for name, site in config.sites.items():
        try:
            return check_live(site.config) if site.config else None
        except UserError as error:
            faults[name] = error.message
    raise no_site_can_run(faults)


def _warn_of_missing_folders(config: NetworkConfig) -> None:
    for name, site in config.sites.items():
        if not (site.config or site.directory.exists()):
            log.warning(f"{name} follows {site.directory}, which does not exist. It is used as soon as it does.")


def _allow_more_files() -> None:
    """Raise the limit on open files, which is often 1024, to what the system allows."""
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)


class _Network:
    """The sites, and what they share. `stack` closes the latter."""

    def __init__(
        self, config: NetworkConfig, span: Span, threads: int, warnings: Warnings, pages: Pages, stack: ExitStack
    ) -> None:
        self._span, self._company = span, Company(_LONGEST_IDLE, Turns(max(threads, all_cores())).take)
        self._workers = stack.enter_context(worker_pool(threads))
        self._compiling = stack.enter_context(ParallelCompiler(threads))
        self._alerts = stack.enter_context(closing(NetworkAlerts(config.output.directory)))
        associator = Associator(config, span, warnings, self._left_out, self._alerts.observe)
        self._alerts.associator_fault = lambda: associator.fault
        self.status = NetworkStatus(config, associator, self._alerts.counts)
        self._monitor = stack.enter_context(closing(Monitor(partial(route, self.status, pages))))
        self._connections = stack.enter_context(closing(SharedConnections(config.daemon.connections)))
        self._leaving: list[LiveSite] = []

    def start(self, inputs: Mapping[str, SiteInputs]) -> None:
        config = self.status.config
        self._monitor.listen(config.daemon.http, config.daemon.http_hosts)
        self._alerts.configure(config)
        followed = len(config.sites) - len(inputs)
        log.info(f"Sites to run: {len(inputs)}. To follow: {followed}. Events go to {config.output.directory}.")
        _warn_of_missing_folders(config)
        self.status.own = {name: self._start_site(config, name, each) for name, each in inputs.items()}
        self.status.associator.start()

    def stop(self) -> None:
        sites, deadline = [*self.status.own.values(), *self._leaving], time.monotonic() + _STOP_TIMEOUT
        for site in sites:
            site.stop()
        for site in sites:
            site.wait(deadline)
        self.status.associator.close(deadline)

    def reload(self, read_config: Callable[[], NetworkConfig]) -> None:
        try:
            config = read_config()
            inputs = read_inputs(config)
            self._adopt(config)
        except Exception as error:  # Whatever is wrong with the file, everything must run on.
            log.error(f"Not reloaded; the configuration in use stays. {error}")
            self.status.was_reload_refused = True
            return
        _warn_of_missing_folders(config)
        before = self.status.own
        removed = {name: site for name, site in before.items() if name not in inputs}
        for name, site in removed.items():
            site.stop()
            self._alerts.remove_site(name)
        self._leaving = [site for site in (*self._leaving, *removed.values()) if site.is_alive]
        kept = {name: site for name, site in before.items() if name in inputs}
        changed = [name for name, site in kept.items() if site.reload(config.sites[name], inputs[name])]
        added = {name: self._start_site(config, name, each) for name, each in inputs.items() if name not in kept}
        self.status.own, self.status.config, self.status.was_reload_refused = kept | added, config, False
        kinds = {"added": list(added), "removed": list(removed), "changed or tried again": changed}
        changes = [f"Sites {kind}: {listing(names, 20)}." for kind, names in kinds.items() if names]
        log.info(f"Reloaded the network. {' '.join(changes) or 'Its own sites are unchanged.'}")

    def _adopt(self, config: NetworkConfig) -> None:
        """Put the network's own settings into use: all of them, or none."""
        earlier = self.status.config
        if config.output.directory != earlier.output.directory:
            with config.explaining():
                raise UserError("this cannot change while the daemon runs. Restart it.", "output", "directory")
        with ExitStack() as undo:
            self._alerts.configure(config)
            undo.callback(self._alerts.configure, earlier)
            self._monitor.listen(config.daemon.http, config.daemon.http_hosts)
            undo.callback(self._monitor.listen, earlier.daemon.http, earlier.daemon.http_hosts)
            self.status.associator.reconfigure(config)
            undo.pop_all()
        self._connections.most = config.daemon.connections

    def _start_site(self, config: NetworkConfig, name: str, inputs: SiteInputs) -> LiveSite:
        return LiveSite(config.sites[name], inputs, self._span, self._lend)

    def _lend(self, name: str, status: Status) -> Services:
        alerts, open_feed = self._alerts.add_site(name, status), partial(SharedFeed, self._connections)
        services = Services(status, alerts, self._workers, self._compiling, alerts.check)
        return replace(services, open_feed=open_feed, company=self._company)

    def _left_out(self) -> dict[str, str]:
        return {name: reason for name, site in self.status.own.items() if (reason := site.left_out)}

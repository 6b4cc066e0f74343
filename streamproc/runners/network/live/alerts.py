"""The alerts of a live network: one service, one ledger and one outbox for each destination, for all its sites."""

import logging
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from streamproc.config.alert_options import RuleOptions
from streamproc.config.network import NetworkConfig
from streamproc.config.plan import Plan
from streamproc.errors import UserError, log
from streamproc.io.sources.seedlink import SeedlinkOptions
from streamproc.runners.live.alerts import wording
from streamproc.runners.live.alerts.checks import Tables, check_network_rules, tables_of
from streamproc.runners.live.alerts.destinations import destinations
from streamproc.runners.live.alerts.outages import FedSite
from streamproc.runners.live.alerts.rules import HealthCheck
from streamproc.runners.live.alerts.service import Alerts, SiteAlerts
from streamproc.runners.live.discovery import guessed_plan
from streamproc.runners.live.status import Status
from streamproc.runners.network.notices import SiteWait, Update

_FOLLOWED_STALL = 600.0  # Seconds. Such a site is seen to move only at its checkpoints, by default a minute apart.


def followed_stall(config: NetworkConfig) -> float:
    """Return the seconds for which a followed folder may stand still."""
    return config.daemon.stall_after or _FOLLOWED_STALL


class OwnSiteAlerts(SiteAlerts):
    """What the daemon of one of the network's own sites has in place of an alert service."""

    def __init__(self, network: "NetworkAlerts", name: str, directory: Path, status: Status) -> None:
        super().__init__(network.service, name, directory, status)
        self._network, self._name = network, name

    def check(self, plan: Plan) -> None:
        self._network.check_site(self._name, plan)

    def as_fed(self, check: HealthCheck | None) -> FedSite | None:
        """A site that has not yet learned its channels goes by its configuration."""
        addresses = [each.first_address for each in self._status.servers] or self._network.addresses_of(self._name)
        if not addresses or self._status.has_ended:
            return None
        return FedSite(self._name, wording.series(sorted(set(addresses))), self._status, check)

    def health(self, rule: RuleOptions) -> HealthCheck | None:
        """A feed that is steadily hours late has no lag of its own, and yet its picks join no event."""
        if self._status.has_ended:  # It waits at --end for the others.
            return None
        if rule.health != "lag":
            return super().health(rule)
        own, wait = super().health(rule), self._network.waits.get(self._name)
        if not (own and wait):
            return own if own and own.is_fault else None
        if wait.is_awaited or wait.until is None:
            return own
        behind = wording.duration(wait.behind)
        return HealthCheck(True, f"It is {behind} behind the network, so final events go on without its picks.")


class _WholeAlerts(SiteAlerts):
    """The health of the network itself. It stalls when its associator does, however well the sites run."""

    def __init__(self, network: "NetworkAlerts", directory: Path, status: Status) -> None:
        super().__init__(network.service, None, directory, status)
        self._network = network

    def health(self, rule: RuleOptions) -> HealthCheck | None:
        if rule.health != "stall":
            return super().health(rule)
        if fault := self._network.associator_fault():
            return HealthCheck(True, f"The associator has stopped, so there are no events or alerts of them. {fault}")
        return HealthCheck(False, "The associator works again.") if self._network.waits else None


class NetworkAlerts:
    """The rules of a network's file at work, on its sites' rows and health and on its bulletin."""

    def __init__(self, directory: Path) -> None:
        self._directory, self._status = directory, Status()
        self.service = Alerts(directory, self._status)
        self.counts = self._status.alerts
        """How many alerts were `sent`, `failed` and were `given_up`."""
        self.waits: Mapping[str, SiteWait] = {}
        """As of the associator's last step."""
        self.associator_fault: Callable[[], str | None] = lambda: None
        self.service.sites[None] = _WholeAlerts(self, directory, self._status)
        self._config: NetworkConfig | None = None
        self._tables: dict[str, Tables] = {}
        self._followed: dict[str, Status] = {}

    def configure(self, config: NetworkConfig) -> None:
        """Put the file's rules into use, or raise UserError and change nothing."""
        check_network_rules(config, tables := _guessed_tables(config))
        self.service.configure(config.alerts, destinations(config), config)
        self._config, self._tables, self._status.name = config, tables, config.daemon.name
        followed = {name: site for name, site in config.sites.items() if not site.config}
        self._followed = {name: self._followed.get(name) or Status(name) for name in followed}
        for name, status in self._followed.items():
            status.stall_after, status.max_lag = followed_stall(config), config.network.max_delay
            status.fault = f"It runs on its own, and {followed[name].directory} does not move on."
            self.service.sites[name] = SiteAlerts(self.service, name, followed[name].directory, status)

    def add_site(self, name: str, status: Status) -> OwnSiteAlerts:
        """Return what a site is to tell its rows to. The rules on health watch its `status`."""
        self.service.sites[name] = site = OwnSiteAlerts(self, name, self._directory / name, status)
        return site

    def addresses_of(self, name: str) -> list[str]:
        """Return the first address of a site's server, if its source has only one."""
        site = self._config.sites.get(name) if self._config else None
        if not (site and site.config and isinstance(source := site.config.source, SeedlinkOptions)):
            return []
        return [] if source.servers else source.address[:1]

    def remove_site(self, name: str) -> None:
        if name not in self._followed:
            self.service.sites.pop(name, None)

    def check_site(self, name: str, plan: Plan) -> None:
        """Check the rules against a chain that only the server's channels could settle. The site runs in any case."""
        if self._config and name not in self._tables:
            self._tables = self._tables | {name: tables_of(plan)}
            if name not in (wanted := _wanted(self._config)) or not wanted <= self._tables.keys():
                return
            try:
                check_network_rules(self._config, self._tables)
            except UserError as error:
                log.error(f"A rule will never be met. {error.message}")

    def observe(self, update: Update, waits: Mapping[str, SiteWait] | None = None) -> None:
        """Take the bulletin's news. Its `waits` tell the health of the sites that are only followed."""
        self.waits = waits or {}
        if update.picks or update.notices:
            self.service.change(lambda watch: watch.take_picks(update.picks) | watch.take_notices(update.notices))
        for name, status in self._followed.items():
            if (wait := self.waits.get(name)) and wait.until is not None:
                # The first sight of a folder is no sign that its daemon lives.
                if status.processed_until not in (None, wait.until):
                    status.progressed_at, status.has_output = time.monotonic(), True
                status.processed_until, status.lag = wait.until, wait.behind

    def close(self) -> None:
        self.service.close()


def _wanted(config: NetworkConfig) -> set[str]:
    """Return the own sites whose tables some rule is about."""
    rules = [r for r in (config.alerts.rules if config.alerts else ()) if r.table and not r.is_for_the_network]
    return {name for name, site in config.sites.items() if site.config and any(rule.is_for(name) for rule in rules)}


@contextmanager
def _unlogged() -> Iterator[None]:
    """Keep this thread's warnings out of the log. Those about a guessed chain would not be true of the real one."""
    own = threading.get_ident()

    def is_of_another(record: logging.LogRecord) -> bool:
        return record.thread != own

    log.addFilter(is_of_another)
    try:
        yield
    finally:
        log.removeFilter(is_of_another)


def _guessed_tables(config: NetworkConfig) -> dict[str, Tables]:
    """Return the tables of those sites whose chains can be known with no data. A site tells of its own faults."""
    found = {}
    for name in _wanted(config):
        if (own := config.sites[name].config) and isinstance(own.source, SeedlinkOptions):
            with _unlogged(), suppress(UserError):
                found[name] = tables_of(guessed_plan(own))
    return found

"""The threads that watch the rules and send the alerts, so that processing never waits for either."""

import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from streamproc.config.alert_options import AlertsOptions, RuleOptions
from streamproc.config.network import NetworkConfig
from streamproc.config.plan import Plan
from streamproc.engine.data import Rows
from streamproc.errors import log
from streamproc.io.sinks.folder import ALERTS
from streamproc.runners.live.alerts.destinations import Destination
from streamproc.runners.live.alerts.ledger import Ledger
from streamproc.runners.live.alerts.message import SHORT_LENGTHS, Message
from streamproc.runners.live.alerts.outages import FedSite, Outages
from streamproc.runners.live.alerts.outbox import MOST_UNSENT, Outbox, PendingAlert
from streamproc.runners.live.alerts.receipts import Attempt
from streamproc.runners.live.alerts.rules import HealthCheck, check_health
from streamproc.runners.live.alerts.tables import WatchedTable, watched_tables
from streamproc.runners.live.alerts.watch import Healths, Watch
from streamproc.runners.live.status import Status
from streamproc.times import SECOND

_POLL_INTERVAL = 0.25
_CLOSE_TIMEOUT = 3.0
_MOST_AT_ONCE = 3  # Of one URL's addresses. Office 365 refuses an account's fourth connection.
_SLOT_TIMEOUT = 2.0  # Seconds that an address waits for one of those to end. A sound server takes under one.


class SiteAlerts:
    """What the alerts are told by the daemon of one array, or by one `site` of a network's."""

    def __init__(self, service: "Alerts", site: str | None, directory: Path, status: Status) -> None:
        self._service, self._site, self._directory, self._status = service, site, directory, status
        self._tables: dict[str, WatchedTable] = {}

    def begin(self, plan: Plan) -> None:
        """Note the chain whose rows will come, from its checkpoint on."""
        self._tables = watched_tables(plan, self._site)
        self._service.change(lambda watch: watch.rewind(self._site))

    def observe(self, table: str, rows: Rows) -> None:
        """Check a table's new rows against the rules.

        A row that matches is in the ledger's file before a checkpoint can pass it.
        """
        if len(rows):
            watched = self._tables.get(table) or WatchedTable(table, site=self._site)
            self._service.change(lambda watch: watch.take_rows(watched, rows))

    def advance(self, until: int, is_flushed: bool = False) -> None:
        """Note that the data before this time have entered the chain, and that its rows have been observed."""

        def advance(watch: Watch) -> bool:
            waits = ((table, 0 if is_flushed else round(table.latency * SECOND)) for table in self._tables.values())
            return bool(sum(watch.advance(table, until - wait) for table, wait in waits))

        self._service.change(advance)

    def health(self, rule: RuleOptions) -> HealthCheck | None:
        with suppress(OSError):
            return check_health(rule, self._status, self._directory)
        return None

    def as_fed(self, check: HealthCheck | None) -> FedSite | None:
        """Return a network's site with its server, if it reads one."""
        return None


class Alerts(SiteAlerts):
    """The daemon's alert service, which lasts through reloads.

    Each destination has a thread, so that a dead one delays no other.
    """

    def __init__(self, directory: Path, status: Status) -> None:
        super().__init__(self, None, directory, status)
        self._ledger = Ledger(directory / ALERTS)
        self._rules = Watch(self._ledger)
        self.sites: dict[str | None, SiteAlerts] = {None: self}
        """Whose health the rules watch: the whole's, and each site's of a network."""
        self._options: AlertsOptions | None = None
        self._destinations: dict[str, Destination] = {}
        self._outages = defaultdict[str, Outages](Outages)
        self._started: set[str] = set()
        self._slots = defaultdict[str, threading.Semaphore](lambda: threading.Semaphore(_MOST_AT_ONCE))
        self._changed = threading.Condition()
        self._closed = threading.Event()
        threading.Thread(target=self._watch, name="alerts", daemon=True).start()

    def configure(
        self, options: AlertsOptions | None, destinations: Sequence[Destination], network: NetworkConfig | None = None
    ) -> None:
        with self._changed:
            self._rules.configure(options, network)
            self._options, self._destinations = options, {each.key: each for each in destinations}
            for variable in {each.variable for each in destinations}:
                names = {each.key: each.name for each in destinations if each.variable == variable}
                for alert in self._ledger.redirect(variable, names):
                    self._give_up(f"a recipient in {variable}", alert, "which has been removed")
            for key in self._destinations.keys() - self._started:
                threading.Thread(target=self._send, args=(key,), name="alerts", daemon=True).start()
            self._started |= self._destinations.keys()
            self._changed.notify_all()

    def change(self, action: Callable[[Watch], bool | None]) -> None:
        """Let the rules take some data, and save the ledger if the action returns True."""
        with self._changed:
            if action(self._rules):
                self._save()

    def close(self) -> None:
        """Stop sending. What is not sent in a few seconds is left for the next start."""
        self._post_what_is_due()
        deadline = time.monotonic() + _CLOSE_TIMEOUT

        def has_no_try_left() -> bool:
            left = deadline - time.monotonic()
            return all(pause is None or pause > left for pause in map(self._pause, self._destinations))

        with self._changed:
            self._changed.wait_for(has_no_try_left, _CLOSE_TIMEOUT)
            if any(self._ledger.unsent.values()):
                self._save()  # For the counts of tries.
            self._closed.set()
            self._changed.notify_all()

    def _watch(self) -> None:
        while not self._closed.wait(_POLL_INTERVAL):
            self._post_what_is_due()

    def _post_what_is_due(self) -> None:
        if (options := self._options) is None:
            return
        # Asking a disk may take long, so it is done before the lock is taken.
        scopes = ((rule, name, self.sites.get(name)) for rule, name in self._rules.scopes() if rule.health)
        healths = {(rule.name, name): site.health(rule) for rule, name, site in scopes if site}
        with self._changed:
            for rule in (each for each in options.rules if each.health == "stall"):
                healths |= self._shared_stalls(rule.name, healths)
            due = self._rules.due(self._status.name, time.time(), healths)
            for rule, _, message in due:
                log.info(f"Alert: {message.title}")
                for destination in self._destinations.values():
                    if destination.variable in (rule.to_env or options.to_env or ()):
                        self._post(destination, message)
            if due:
                self._save()
                self._changed.notify_all()

    def _shared_stalls(self, rule: str, healths: Healths) -> Healths:
        """Return the checks of the servers that sites share, and those of the sites' own that they replace."""
        checked = ((self.sites.get(name), check) for (own, name), check in healths.items() if own == rule)
        sites = [fed for site, check in checked if site and (fed := site.as_fed(check))]
        return {(rule, name): check for name, check in self._outages[rule].checks(sites, time.monotonic()).items()}

    def _post(self, destination: Destination, message: Message) -> None:
        if dropped := self._ledger.unsent[destination.key].post(message):
            self._give_up(destination.name, dropped, f"for which over {MOST_UNSENT:,} are waiting")

    def _give_up(self, name: str, alert: PendingAlert, reason: str) -> None:
        self._status.alerts["given_up"] += 1
        log.warning(f"Gave up the alert '{alert.title}' to {name}, {reason}.")

    def _pause(self, key: str) -> float | None:
        return self._ledger.unsent[key].pause(time.monotonic()) if key in self._destinations else None

    def _send(self, key: str) -> None:
        while True:
            with self._changed:
                while not self._closed.is_set() and (pause := self._pause(key)) != 0:
                    self._changed.wait(pause)
                if self._closed.is_set():
                    return
                destination, outbox = self._destinations[key], self._ledger.unsent[key]
                alert = outbox.next_due()
                ahead = outbox.ahead_of(alert)
            # So a rule's alerts come in order after an outage. One that is still refused is passed.
            for earlier in ahead:
                if self._closed.is_set() or self._try(destination, outbox, earlier):
                    break
            if not self._closed.is_set() and (refusers := self._try(destination, outbox, alert)):
                self._postpone(outbox, alert, refusers)

    def _try(self, destination: Destination, outbox: Outbox, alert: PendingAlert) -> str | None:
        """Try once to deliver an alert, and return who did not take it."""

        def deliver(part_length: int | None) -> str | None:
            def keep(receipt: str) -> None:
                with self._changed:
                    outbox.add_receipt(alert, receipt, part_length)
                    self._save()

            attempt, message = Attempt(alert.receipts, keep), alert.worded()
            with self._connection_slot(destination.url):
                was_taken = destination.deliver(message.parts(part_length) if part_length else [message], attempt)
            return None if was_taken else destination.refusers(attempt)

        refusers = deliver(alert.part_length)
        # A webhook or a proxy may have a limit that Apprise does not know, and its refusal looks like any other.
        length = SHORT_LENGTHS[(alert.tries - 1) % len(SHORT_LENGTHS)]
        if refusers and alert.tries and not alert.receipts and len(alert.parts(length)) > 1:
            refusers = deliver(length)
        with self._changed:
            self._status.alerts["failed" if refusers else "sent"] += 1
            if not refusers:
                outbox.discard(alert)
                self._save()
                self._changed.notify_all()
        return refusers

    @contextmanager
    def _connection_slot(self, url: str) -> Iterator[None]:
        with self._changed:
            slots = self._slots[url]
        has_slot = slots.acquire(timeout=_SLOT_TIMEOUT)
        try:
            yield
        finally:
            if has_slot:
                slots.release()

    def _postpone(self, outbox: Outbox, alert: PendingAlert, refusers: str) -> None:
        with self._changed:
            if alert not in outbox or self._closed.is_set():  # It may have made room for another meanwhile.
                return
            if not outbox.postpone(alert, time.monotonic()):
                self._give_up(refusers, alert, f"after {alert.tries} tries")
                self._save()
            elif alert.tries == 1:
                log.warning(f"Could not send an alert to {refusers}. '{alert.title}' is kept, and tried again.")
            self._changed.notify_all()

    def _save(self) -> None:
        if not self._closed.is_set():  # The directory may by now be another run's.
            self._ledger.save()

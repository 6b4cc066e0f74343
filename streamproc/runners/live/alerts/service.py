"""The threads that watch the rules and send the alerts, so that processing never waits for either."""

import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from streamproc.config.alert_options import AlertsOptions
from streamproc.engine.data import Rows
from streamproc.errors import log
from streamproc.io.address import Backoff
from streamproc.io.sinks.folder import ALERTS
from streamproc.runners.live.alerts.destinations import Destination
from streamproc.runners.live.alerts.ledger import Ledger
from streamproc.runners.live.alerts.rules import examine
from streamproc.runners.live.status import Status

_LOOK_EVERY = 0.25
_LONGEST_PAUSE = 300.0
_LAST_CHANCE = 3.0


class Alerts:
    """It lasts through reloads. Each destination has a thread, so that a dead one delays no other."""

    def __init__(self, directory: Path, status: Status) -> None:
        self._directory, self._status = directory, status
        self._ledger = Ledger(directory / ALERTS)
        self._options: AlertsOptions | None = None
        self._destinations: dict[str, Destination] = {}
        self._started: set[str] = set()
        self._changed = threading.Condition()
        self._closed = threading.Event()
        threading.Thread(target=self._watch, name="alerts", daemon=True).start()

    def configure(self, options: AlertsOptions | None, destinations: Sequence[Destination]) -> None:
        with self._changed:
            self._options, self._destinations = options, {each.name: each for each in destinations}
            for name in self._destinations.keys() - self._started:
                threading.Thread(target=self._send, args=(name,), name="alerts", daemon=True).start()
            self._started |= self._destinations.keys()
            self._changed.notify_all()

    def see(self, table: str, rows: Rows) -> None:
        """A row is in the ledger's file before a checkpoint can pass it."""
        if rules := [rule for rule in (self._options.rules if self._options else ()) if rule.table == table]:
            with self._changed:
                if sum(self._ledger.hold(rule, rows) for rule in rules):
                    self._ledger.save()

    def close(self) -> None:
        """What is not sent in a few seconds is left for the next start."""
        self._post_what_is_due()
        with self._changed:
            self._changed.wait_for(lambda: not any(map(self._has_mail, self._destinations)), _LAST_CHANCE)
            self._closed.set()
            self._changed.notify_all()

    def _watch(self) -> None:
        while not self._closed.wait(_LOOK_EVERY):
            self._post_what_is_due()

    def _post_what_is_due(self) -> None:
        if (options := self._options) is None:
            return
        for rule in options.rules:
            finding = None
            with suppress(OSError):
                finding = examine(rule, self._status, self._directory) if rule.health else None
            with self._changed:
                if message := self._ledger.due(rule, finding, self._status.name, time.time()):
                    log.info(f"Alert: {message.title}")
                    for destination in self._destinations.values():
                        if destination.variable in (rule.to_env or options.to_env):
                            self._ledger.post(destination.name, message)
                    self._ledger.save()
                    self._changed.notify_all()

    def _has_mail(self, name: str) -> bool:
        return name in self._destinations and bool(self._ledger.unsent[name])

    def _send(self, name: str) -> None:
        backoff = Backoff(_LONGEST_PAUSE)
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._closed.is_set() or self._has_mail(name))
                if self._closed.is_set():
                    return
                destination, queue = self._destinations[name], self._ledger.unsent[name]
                message = queue[0]
            was_sent = destination.send(message)
            with self._changed:
                self._status.alerts["sent" if was_sent else "failed"] += 1
                if was_sent and queue[0] is message and not self._closed.is_set():
                    del queue[0]
                    self._ledger.save()
                    self._changed.notify_all()
            if was_sent:
                backoff.tries = 0
                continue
            if not backoff.tries:
                log.warning(f"Could not send an alert to {name}. It is kept, and tried again.")
            self._closed.wait(backoff.next())

"""The thread that keeps the network's bulletin up to date. If that fails, the sites go on and it is begun again."""

import threading
import time
from collections.abc import Callable, Mapping

from streamproc.config.network import NetworkConfig
from streamproc.errors import log, start_thread
from streamproc.io.sources.source import Span
from streamproc.runners.live.alerts.sentences import headline
from streamproc.runners.network.bulletin import NetworkBulletin
from streamproc.runners.network.live.faults import Failures
from streamproc.runners.network.notices import SiteWait, Update
from streamproc.runners.record import Warnings

STEP = 1.0
"""Seconds between looks at the sites' folders."""

_LONGEST_STEP = 600.0  # Seconds. A first event compiles kernels and makes tables, which takes a minute or two.


class Associator:
    """Steps a `NetworkBulletin`, and passes what is new to `observe`. `left_out` gives the sites that cannot run."""

    def __init__(
        self,
        config: NetworkConfig,
        span: Span,
        warnings: Warnings,
        left_out: Callable[[], Mapping[str, str]],
        observe: Callable[[Update, Mapping[str, SiteWait]], None],
    ) -> None:
        self.bulletin, self.failures = NetworkBulletin(config, span, warnings), Failures()
        self.notices = dict.fromkeys(("provisional", "revised", "final", "withdrawn"), 0)
        """How many it has given since the daemon started, by status."""
        self.seconds = 0.0
        """Its processor time."""
        self._config, self._span, self._warnings = config, span, warnings
        self._find_left_out, self._observe = left_out, observe
        self._left_out: Mapping[str, str] = {}
        self._stepped_at = time.monotonic()
        self._lock, self._stop = threading.Lock(), threading.Event()

    @property
    def fault(self) -> str | None:
        busy_for = time.monotonic() - self._stepped_at
        return self.failures.latest or (f"It has been busy for {busy_for:.0f} s." if busy_for > _LONGEST_STEP else None)

    def start(self) -> None:
        start_thread("associator", self._run)

    def reconfigure(self, config: NetworkConfig) -> None:
        """Take up an edit, or raise and keep the configuration in use."""
        with self._lock:
            if not self.failures.latest:
                self._left_out = {name: why for name, why in self._left_out.items() if name in config.sites}
                self.bulletin.reconfigure(config, self._left_out)
            self._config = config
            self.failures.forgive()

    def finish(self) -> None:
        """Write the last events, once the sites have ended."""
        self._stop.set()
        with self._lock:
            self._advance(NetworkBulletin.finish)

    def close(self, deadline: float) -> None:
        """Stop with a checkpoint, unless a step lasts beyond this moment by time.monotonic()."""
        self._stop.set()
        if not self._lock.acquire(timeout=max(deadline - time.monotonic(), 0.1)):
            log.warning("The associator is still busy, and is left. It will resume from its last checkpoint.")
        elif not self.failures.latest:  # After a failure its state is not to be trusted.
            self.bulletin.close()

    def _run(self) -> None:
        while not self._stop.wait(STEP):
            with self._lock:
                if self._stop.is_set() or not self.failures.is_due:
                    continue
                try:
                    self._advance(NetworkBulletin.step)
                except Exception as error:
                    self.failures.note(error, "The associator has stopped, and the sites go on.")
                self._stepped_at, self.seconds = time.monotonic(), time.thread_time()

    def _advance(self, act: Callable[[NetworkBulletin], Update]) -> None:
        if self.failures.latest:
            self.bulletin, self._left_out = NetworkBulletin(self._config, self._span, self._warnings), {}
        left_out = {name: why for name, why in self._find_left_out().items() if name in self._config.sites}
        if left_out != self._left_out:
            self.bulletin.reconfigure(self._config, left_out)
            self._left_out = left_out
        update, self.failures.latest = act(self.bulletin), None
        for notice in update.notices:
            self.notices[notice.status] += 1
            if notice.status != "revised":
                log.info(headline(notice))
        self._observe(update, self.bulletin.waits)

"""One of the network's own sites: an ordinary daemon in a thread, which is started again if it fails."""

import threading
import time
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace

from streamproc.catalog.record import RECORD
from streamproc.config.model import Config
from streamproc.config.network import NetworkSite
from streamproc.config.plan import Plan
from streamproc.errors import UserError, log, start_thread, working_for
from streamproc.io.sources.source import Span
from streamproc.runners.live.daemon import Controls, Services, run_chain
from streamproc.runners.live.discovery import longest_stall
from streamproc.runners.live.status import Status
from streamproc.runners.network.live.edits import SiteInputs, check_listed
from streamproc.runners.network.live.faults import Failures
from streamproc.runners.network.plans import check_picks
from streamproc.runners.record import collecting_warnings


class LiveSite:
    """A site's thread. `lend` gives what it shares with the others, for its name and its status."""

    def __init__(
        self, site: NetworkSite, inputs: SiteInputs, span: Span, lend: Callable[[str, Status], Services]
    ) -> None:
        self.name, self.status, self.failures = site.name, Status(site.name), Failures()
        self.was_refused = False
        """Whether its last failure was a mistake in its input, which no waiting will mend."""
        self._site, self._inputs, self._span = site, inputs, span
        self._controls, self._woken = Controls(self._config), threading.Event()
        self._has_one_ended = threading.Event()
        self._lent = lend(site.name, self.status)
        with working_for(site.name):
            self._thread = start_thread(f"site {site.name}", self._run)

    @property
    def fault(self) -> str | None:
        """Why it failed, until it gives output again or is edited."""
        has_recovered = self.status.has_output and self.status.progressed_at > self.failures.failed_at
        return None if has_recovered else self.failures.latest

    @property
    def left_out(self) -> str | None:
        """Its fault, if it has never run. One that has run is waited for like any dead site, so it can be mended."""
        return fault if (fault := self.fault) and not (self._site.directory / RECORD).exists() else None

    @property
    def has_ended(self) -> bool:
        return self.status.has_ended

    @property
    def is_alive(self) -> bool:
        return self._thread.is_alive()

    def reload(self, site: NetworkSite, inputs: SiteInputs) -> bool:
        """Take up an edit, if it touches this site or the site is in trouble. Returns whether it does."""
        if inputs == self._inputs and not (self.fault or self.status.reload_failed):
            return False
        if inputs != self._inputs:
            self.failures.latest = None
        self._site, self._inputs = site, inputs
        self.failures.forgive()
        self._tell(self._controls.reload)
        return True

    def stop(self) -> None:
        self._tell(self._controls.stop)

    def give_up_if_silent(self) -> None:
        self._tell(self._has_one_ended)

    def wait(self, deadline: float) -> None:
        """Wait for the thread to end, at most until this moment by time.monotonic()."""
        self._thread.join(max(deadline - time.monotonic(), 0))
        if self.is_alive:
            with working_for(self.name):
                log.error("It does not stop, and is left. It will resume from its last checkpoint.")

    def _tell(self, request: threading.Event) -> None:
        if not request.is_set():
            request.set()
            self._woken.set()

    def _config(self) -> Config:
        config = self._site.config
        assert config
        check_listed(config)
        return config

    def _check(self, plan: Plan) -> None:
        check_picks(self._site, plan)
        self._lent.check(plan)

    def _run(self) -> None:
        company = replace(self._lent.company, has_one_ended=self._has_one_ended.is_set)
        controls, services = self._controls, replace(self._lent, check=self._check, company=company)
        with collecting_warnings() as warnings:
            while not controls.stop.is_set():
                self._woken.clear()
                controls.reload.clear()
                is_last_try, self.status.reload_failed = self._has_one_ended.is_set(), False
                try:
                    run_chain(self._config(), self._span, warnings, controls, nullcontext(services))
                except BaseException as error:  # Even a stage that calls sys.exit must stop no other site.
                    self.was_refused = isinstance(error, UserError)
                    self.status.follow(())
                    if config := self._site.config:  # It may have failed before it took up its settings.
                        self.status.stall_after = longest_stall(config)
                    self.failures.note(error, "The site has stopped, and the others go on.")
                    self.status.fault = f"The site has stopped: {self.failures.latest}"
                else:
                    self.status.has_ended = not controls.stop.is_set()
                    return
                if is_last_try:
                    return
                if not (controls.are_pending() or self._has_one_ended.is_set()):
                    self._woken.wait(self.failures.retry_at - time.monotonic())

"""The bulletin of a live network: a step at a time, from its checkpoint to a stop or the span's end."""

import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from streamproc.catalog.grades import SEARCHED
from streamproc.catalog.model import Pick
from streamproc.catalog.plain import from_plain, plain
from streamproc.catalog.provisional import write_provisional
from streamproc.config.daemon_options import DaemonOptions
from streamproc.config.network import NetworkConfig
from streamproc.errors import log
from streamproc.io.sources.source import Span
from streamproc.runners.network.bulletin.board import Board
from streamproc.runners.network.bulletin.following import FollowedSite, cursors_of, follow
from streamproc.runners.network.bulletin.replaying import tell_why_empty
from streamproc.runners.network.bulletin.reviewing import ReviewCarrier
from streamproc.runners.network.bulletin.settling import STRETCH, Settled, Settler, in_order
from streamproc.runners.network.bulletin.store import Store
from streamproc.runners.network.bulletin.tables import Tables, time_or_none
from streamproc.runners.network.bulletin.waiting import CLOCK_SLACK, Moment, Progress, Wait
from streamproc.runners.network.notices import EventNotice, SiteWait, Update
from streamproc.runners.record import Warnings
from streamproc.times import DAY, EARLIEST, LATEST, SECOND

_LONGEST_STEP = 2.0  # Seconds of work on a backlog, after which the caller gets its turn.
_LOOK_AHEAD = 2 * DAY  # Beyond `max_delay`. It bounds the picks in memory while one site is far ahead of another.
_LEAST_PATIENCE = 30.0  # Seconds. Judgement: a site connects, and loads its compiled code, within this.
_USUAL_CHECKPOINTS = DaemonOptions.model_fields["checkpoint_every"].default
_RECENT_EVENTS = 20
# Provisional events get this share of one core. They may save up for a burst, and a long search, such as the first,
# is paid for by a pause of at most _MOST_DEBT / _SHARE seconds.
_SHARE, _MOST_SAVED, _MOST_DEBT = 0.1, 10.0, 3.0


class NetworkBulletin:
    """The live bulletin. The caller holds the claim on the output directory, and hands on each update before the next.

    It resumes from its checkpoint, and then `span` gives only the end.
    """

    def __init__(
        self, config: NetworkConfig, span: Span, warnings: Warnings, clock: Callable[[], Moment] = Moment.now
    ) -> None:
        self._config, self._warnings, self._clock = config, warnings, clock
        self._store = store = Store(config.output.directory)
        saved, self._left_out = store.saved, dict[str, str]()
        self._span: Span = saved.get("start", span[0]), span[1]
        self._cursors: dict[str, Any] = saved.get("sites", {})
        self._own: set[str] = set(saved.get("own_sites", ()))
        self._sites = follow(config, max(saved["settler"]["until"], self._span[0]) if saved else span[0], self._cursors)
        self._settler, self._board, self._wait = Settler(config, self._sites), Board(config), Wait()
        self._tables = Tables(config.output.directory, store.archive.append, saved.get("tables"))
        self._recent = deque(map(EventNotice.from_plain, saved.get("recent", ())), _RECENT_EVENTS)
        self._unconfirmed = Update(
            list(map(EventNotice.from_plain, saved.get("notices", ()))),
            [from_plain(Pick, each) for each in saved.get("picks", ())],
        )
        self._update = self._unconfirmed
        if saved:
            self._settler.restore(saved["settler"], store.arrays)
            self._board.restore(saved["board"])
            self._board.see(self._settler.unsettled.values())
        self._reviews = ReviewCarrier(config.output.directory, self.provisional)
        self._credit, self._credited_at = _MOST_SAVED, clock().elapsed
        self._is_whole, self._has_news, self._has_finished = True, False, False
        self._poll()
        self._checkpoint()

    @property
    def waits(self) -> Mapping[str, SiteWait]:
        return self._wait.sites

    @property
    def final_until(self) -> int | None:
        """The time before which picks have gone to the associator. Their events follow by its own wait."""
        return None if self._settler.until == EARLIEST else self._settler.until

    @property
    def provisional(self) -> Sequence[EventNotice]:
        return sorted(self._board.standing.values(), key=lambda each: each.event.origin.time)

    @property
    def recent(self) -> Sequence[EventNotice]:
        """The last final events, the newest last."""
        return list(self._recent)

    def fault_of(self, name: str) -> str | None:
        """Return why a site's folder cannot be used, if it cannot."""
        if (wait := self.waits.get(name)) and wait.is_in_future:
            return "Its data are dated in this host's future, so its picks are not used yet. Check both clocks."
        return site.fault if (site := self._sites.get(name)) and site.fault else None

    def has_all_of(self, name: str) -> bool:
        """Return whether a site's folder holds all its picks up to the span's end."""
        return name in self._sites and self._sites[name].has_reached(self._span[1])

    def reconfigure(self, config: NetworkConfig, left_out: Mapping[str, str]) -> None:
        """Take up a reloaded configuration. A site that is new is read from the time that has been settled."""
        self._left_out, self._has_news = dict(left_out), True
        if config is not self._config:
            self._config, self._cursors = config, self._cursors | cursors_of(self._sites)
            self._sites = follow(config, max(self._settler.until, self._span[0]), self._cursors)
            self._settler.reconfigure(config, self._sites)
            self._board.reconfigure(config)
        self._poll()
        self._saved_at = -float("inf")

    def step(self) -> Update:
        """Read what is new in the folders, and write what is settled."""
        if self._has_finished:
            return Update()
        self._begin_update()
        watermark = self._poll()
        if watermark is not None:
            self._settle_before(min(watermark, self._span[1]))
        self._look_ahead()
        self._revise()
        self._reviews.carry(self._update.notices)
        self._is_whole = True
        waited, every = self._clock().elapsed - self._saved_at, self._config.daemon.checkpoint_every
        # A notice is saved before it is given, so that no kill can leave a provisional event without an end.
        if self._update.notices or self._store.archive.was_changed_externally or (self._has_news and waited >= every):
            self._checkpoint()
        return self._update

    def finish(self) -> Update:
        """Settle every pick in the span. That follows the checkpoint, so a later start takes it back and goes on."""
        self._begin_update()
        if (watermark := self._poll()) is not None:
            self._settle_before(min(watermark, self._span[1]), seconds=float("inf"))
        self._checkpoint()
        while (first := min(site.next_time for site in self._sites.values())) < self._span[1]:
            self._write(self._settler.settle(min(first + STRETCH, self._span[1])), self._settler.until)
        self._write(self._settler.flush(), LATEST)
        self._reviews.carry(self._update.notices)
        self._store.archive.seal()
        self._has_finished = True
        tell_why_empty(self._tables, self._sites)
        self._publish("complete")
        return self._update

    def close(self) -> None:
        """Write a last checkpoint, unless the run has finished or a step has failed halfway."""
        if self._is_whole:
            self._is_whole = False
            self._checkpoint("stopped")

    def _begin_update(self) -> None:
        """Start an update, with whatever a kill may have kept from the caller."""
        self._update, self._unconfirmed, self._is_whole = self._unconfirmed, Update(), False

    def _poll(self) -> int | None:
        """Return the time before which every awaited site's picks are complete."""
        progress = {}
        for name, site in self._sites.items():
            end, wanted = site.end, None if site.cursor.wanted == EARLIEST else site.cursor.wanted
            site.poll()
            self._has_news |= site.end != end
            if not site.is_removed:
                progress[name] = Progress(site.until, wanted, self._patience(site), name in self._left_out)
        for name, site in list(self._sites.items()):
            if site.is_removed and any(each.replaces(site) for each in self._sites.values()):
                self._cursors[name] = cursors_of(self._sites)[name] | {"folder": ""}
                del self._sites[name]
        begin = min(filter(None, (site.cursor.start for site in self._sites.values())), default=None)
        return self._wait.judge(progress, self.final_until, begin, self._config.network.max_delay, self._clock())

    def _patience(self, site: FollowedSite) -> float:
        """Return the longest that a working site may show no progress: it waits for channels, and then checkpoints."""
        if patience := self._config.network.patience:
            return patience
        if own := site.options.config:
            max_wait, every = getattr(own.source, "max_wait", 0), own.daemon.checkpoint_every
        else:
            theirs = site.run.record["configuration"] if site.run else {}
            max_wait = (theirs.get("source") or {}).get("max_wait", 0)
            every = theirs.get("daemon", {}).get("checkpoint_every", _USUAL_CHECKPOINTS)
        return float(max(max_wait + 2 * every, _LEAST_PATIENCE))

    def _settle_before(self, watermark: int, seconds: float = _LONGEST_STEP) -> None:
        # A site that is not awaited will not complete its last picks in time, so they are taken as they stand.
        limits = {
            name: (site.end if site.is_removed or not self.waits[name].is_awaited else site.until) or EARLIEST
            for name, site in self._sites.items()
        }
        watermark, deadline = max(watermark, self._settler.until), time.monotonic() + seconds
        while time.monotonic() < deadline and (
            self._settler.until < watermark
            or any(site.next_time < min(watermark, limits[name]) for name, site in self._sites.items())
        ):
            self._write(self._settler.settle(watermark, limits), self._settler.until)

    def _write(self, settled: Settled, until: int) -> None:
        self._tables.write(settled)
        self._has_news = True
        self._tell_of([pick for pick in settled.picks if pick.grade != SEARCHED])
        self._board.time = max(self._wait.time or EARLIEST, self._settler.until)
        self._update.notices += (notices := self._board.settle(settled, until, self._settler.unsettled))
        self._recent.extend(each for each in notices if each.status == "final")

    def _tell_of(self, picks: list[Pick]) -> None:
        for name in dict.fromkeys(pick.site.code for pick in picks if pick.site):
            self._update.picks += self._sites[name].untold([p for p in picks if p.site and p.site.code == name])

    def _look_ahead(self) -> None:
        starts = (max(site.cursor.start, self._span[0]) for site in self._sites.values() if site.cursor.start)
        before = min(self._span[1], self._clock().host + CLOCK_SLACK)
        if base := self.final_until or min(starts, default=None):
            before = min(before, base + _LOOK_AHEAD + round(self._config.network.max_delay * SECOND))
        picks = in_order([pick for site in self._sites.values() for pick in site.look_ahead(before)])
        self._tell_of(picks)
        self._board.time = max([self._board.time, self._wait.time or EARLIEST, *(pick.time for pick in picks[-1:])])
        self._update.notices += self._board.see(pick for pick in picks if pick.time >= self._settler.until)

    def _revise(self) -> None:
        now, deadline = self._clock().elapsed, time.monotonic() + _LONGEST_STEP
        self._credit, self._credited_at = min(self._credit + _SHARE * (now - self._credited_at), _MOST_SAVED), now
        while self._board.has_work and self._credit > 0 and time.monotonic() < deadline:
            began = time.thread_time()
            try:
                self._update.notices += self._board.revise()
            except Exception:  # After a restart the same picks would fail again, and no event would ever be final.
                log.exception("A search for provisional events failed. Final events do not depend on it.")
            self._credit = max(self._credit - (time.thread_time() - began), -_MOST_DEBT)

    def _checkpoint(self, status: str = "running") -> None:
        settler, arrays = self._settler.snapshot()
        self._own |= {name for name, site in self._config.sites.items() if site.config}
        contents = {
            "start": self._span[0],
            "sites": self._cursors | cursors_of(self._sites),
            "own_sites": sorted(self._own),
            "settler": settler,
            "board": self._board.snapshot(),
            "tables": self._tables.snapshot(),
            "recent": [each.plain() for each in self._recent],
            # The caller may not have these yet.
            "notices": [each.plain() for each in self._update.notices],
            "picks": [plain(each) for each in self._update.picks],
        }
        now = self._clock()
        self._store.checkpoint(contents, arrays, self._settler.until, self._config.daemon.keep_days, now.host)
        self._saved_at, self._has_news = now.elapsed, False
        self._publish(status)

    def _publish(self, status: str) -> None:
        write_provisional(self._config.output.directory, self.provisional)
        self._tables.record(
            self._config,
            self._sites,
            self._left_out,
            (self._span[0], min(self._span[1], self._clock().host + CLOCK_SLACK)),
            self._warnings,
            status,
            final_until=time_or_none(self.final_until),
            former_sites=sorted(self._own - self._config.sites.keys()),
        )

"""The bulletin of a finite run, from folders that are finished. It reads a stretch at a time, in bounded memory."""

from collections import Counter
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from streamproc.catalog.grades import SEARCHED
from streamproc.catalog.located import EVENTS, NETWORK
from streamproc.catalog.provisional import PROVISIONAL
from streamproc.catalog.record import RECORD, read_record
from streamproc.config.network import NetworkConfig
from streamproc.errors import log
from streamproc.io.sinks import folder
from streamproc.io.sinks.appending import append
from streamproc.io.sources.source import Span
from streamproc.runners.locate.text import counted
from streamproc.runners.network.bulletin.board import Board
from streamproc.runners.network.bulletin.following import FollowedSite, follow
from streamproc.runners.network.bulletin.settling import STRETCH, Settled, Settler
from streamproc.runners.network.bulletin.tables import OUTPUTS, Tables
from streamproc.runners.network.notices import Update
from streamproc.runners.record import Warnings
from streamproc.times import EARLIEST, LATEST, SECOND, format_time

# Provisional events are sought at most every _TICK of the data, and on average once in _SEARCH_COST, after a first
# _BURST of searches. A limit in the host's time would make the notices differ from run to run.
_TICK, _SEARCH_COST, _BURST = 5 * SECOND, 120 * SECOND, 30


def prepare(
    config: NetworkConfig, overwrite: bool, left_out: Collection[str] = (), inputs: Collection[Path] = ()
) -> None:
    """Clear the network's own tables for a replay, and the folders of the earlier run's sites that this one lacks."""
    directory = config.output.directory
    earlier = read_record(directory).get(NETWORK, {}) if overwrite and (directory / RECORD).exists() else {}
    folder.prepare(directory, OUTPUTS, inputs, overwrite)
    (directory / PROVISIONAL).unlink(missing_ok=True)
    names = {*(each["directory"] for each in earlier.get("sites", {}).values()), *earlier.get("former_sites", ())}
    kept = {site.directory.resolve() for name, site in config.sites.items() if name not in left_out}
    # A followed site's path is absolute, and so is no name in the directory.
    for path in [each for each in directory.iterdir() if each.name in names and each.is_dir()]:
        if path.resolve() not in kept:
            with folder.claim(path):
                folder.prepare(path, (), inputs, overwrite)
            with suppress(OSError):  # It has reviews, or files of the user's.
                path.rmdir()
    # So that the next replay knows the sites' folders, even if this one is killed.
    Tables(directory, append).record(config, {}, {}, (EARLIEST, LATEST), Warnings(), "running")


def replay(
    config: NetworkConfig,
    left_out: Mapping[str, str],
    span: Span,
    warnings: Warnings,
    observer: Callable[[Update], None] | None = None,
) -> dict[str, Any]:
    """Associate the picks of the sites' folders, write the tables, and return the record.

    An `observer` is given the updates of a network at which every pick is known at its onset.
    """
    sites = {name: site for name, site in follow(config, span[0]).items() if name not in left_out}
    for name, site in sites.items():
        site.poll()
        if not (site.run or site.fault):
            site.fault = f"there is no {site.options.directory / RECORD}. Name the output directory of a run."
            log.warning(f"{name} is left out: {site.fault}")
    settler, tables = Settler(config, sites), Tables(config.output.directory, append)
    prompt = _PromptNetwork(config, settler, observer) if observer else None
    limits = {name: min(_written_until(site), span[1]) for name, site in sites.items()}
    while True:
        first = min((site.next_time for name, site in sites.items() if site.next_time < limits[name]), default=LATEST)
        if (stop := prompt.next_stop(first) if prompt else min(first + STRETCH, LATEST)) == LATEST:
            break
        tables.write(settled := settler.settle(stop, limits))
        if prompt:
            prompt.tell(settled)
    tables.write(settler.flush())
    tell_why_empty(tables, sites)
    return tables.record(config, sites, left_out, span, warnings, "complete")


def _written_until(site: FollowedSite) -> int:
    """Return the time after which a folder's picks may still be taken back, or given their amplitudes."""
    if not site.run or (status := site.run.record["status"]) == "complete":
        return LATEST
    extent = f"Its picks before {format_time(site.until)} are used" if site.until else "None of its picks is used"
    log.warning(f"{site.name}'s run is not complete: its status is '{status}'. {extent}.")
    return site.until or EARLIEST


def tell_why_empty(tables: Tables, sites: Mapping[str, FollowedSite]) -> None:
    """Warn of a finished run that has no event, or events with no magnitude, with the reason."""
    for reason, count in tables.unsized.items():
        log.warning(f"There is no magnitude for {counted(count, 'event')}, as {reason}.")
    if not tables.picks:
        has_data = any(site.end for site in sites.values())
        log.warning(f"There is no event, as no site has {'a pick' if has_data else 'any data'} in this span.")
    elif not tables.rows[EVENTS]:
        ((reason, count),) = Counter({why: each.total() for why, each in tables.unassociated.items()}).most_common(1)
        log.warning(
            f"There is no event. {len(tables.picks)} of {len(sites)} sites have picks, and the commonest reason for "
            f"leaving one out ({count:,} of {tables.picks.total():,}) is that {reason}."
        )


class _PromptNetwork:
    """The notices of a network that is never late."""

    def __init__(self, config: NetworkConfig, settler: Settler, observer: Callable[[Update], None]) -> None:
        self._board, self._settler, self._observer = Board(config), settler, observer
        self._may_search_at = EARLIEST

    def next_stop(self, next_pick: int) -> int:
        """Return the next time at which there may be something to tell, or LATEST."""
        soonest = min(next_pick + 1, self._settler.due, self._may_search_at if self._board.has_work else LATEST)
        return min(-(-max(soonest, self._settler.until + 1) // _TICK) * _TICK, LATEST)

    def tell(self, settled: Settled) -> None:
        board, settler = self._board, self._settler
        board.time = settler.until
        notices = board.settle(settled, settler.until, settler.unsettled)
        if board.has_work and self._may_search_at <= settler.until:
            self._may_search_at = max(self._may_search_at, settler.until - _BURST * _SEARCH_COST) + _SEARCH_COST
            notices += board.revise()
        if (picks := [pick for pick in settled.picks if pick.grade != SEARCHED]) or notices:
            self._observer(Update(notices, picks))

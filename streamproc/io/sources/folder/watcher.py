"""Polling a folder for files that have come to rest: unchanged for a while, and held open by no writer."""

import hashlib
import os
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from streamproc.errors import log
from streamproc.io.sources.folder.listing import Listing
from streamproc.io.sources.folder.options import FolderOptions
from streamproc.io.sources.folder.writers import being_written
from streamproc.times import SECOND

_SWEPT = 200  # Old files looked at in each poll: 100,000 in a few minutes, for a millisecond a poll.
_POLL, _LONGEST_POLL = 0.25, 5.0  # Seconds.
_POLL_SHARE = 0.05  # Of a core, at most, unless polls would then be further apart than the longest.


class Stamp(NamedTuple):
    """A file's size in bytes and its times, in nanoseconds since 1970."""

    size: int
    modified: int
    """The time that its writer gave it, which a copy may keep."""
    arrived: int
    """The time at which it was last written or renamed here, which no program can set."""

    def is_like(self, other: "Stamp | None") -> bool:
        """Return whether the contents seem the same. A change of owner or permissions is none."""
        return other is not None and (self.size, self.modified) == (other.size, other.modified)


def stamp_of(path: str) -> Stamp | None:
    """Return a file's stamp, or None if it is not there."""
    try:
        status = os.stat(path)  # noqa: PTH116  A Path costs more than the call.
    except OSError:
        return None
    return Stamp(status.st_size, status.st_mtime_ns, status.st_ctime_ns)


def _key(path: str, stamp: Stamp) -> int:
    text = os.fsencode(f"{path} {stamp.size} {stamp.modified}")
    return int.from_bytes(hashlib.blake2b(text, digest_size=8).digest(), signed=True)


class Sighting(NamedTuple):
    """One version of a file, and the moment since which it has been seen so, by time.monotonic()."""

    path: str
    stamp: Stamp
    since: float
    was_there: bool
    """Whether it is from the first look."""


@dataclass
class FolderLink:
    """How the daemon stands with a folder, in the terms that the status has for a server."""

    address: str
    is_connected: bool = False
    connections: int = 0

    @property
    def first_address(self) -> str:
        return self.address

    @property
    def refused(self) -> list[str]:
        return []


class Watcher:
    """Tells of each version of each file once, when it has come to rest.

    `done` has the keys of the versions that an earlier run has finished with. `too_old` picks, among the other files
    of the first look, those that are not to be opened.
    """

    def __init__(
        self,
        options: FolderOptions,
        output: Path,
        done: Iterable[int],
        too_old: Callable[[Mapping[str, Stamp]], Iterable[str]],
    ) -> None:
        self._options, self._too_old, self._listing = options, too_old, Listing(options.paths, output)
        self.links = {root: FolderLink(str(root)) for root in self._listing.roots}
        self.done = set(done)
        self.restless: dict[str, Sighting] = {}
        """The files that have not yet come to rest."""
        self._began_at, self._returned_at = time.monotonic(), -float("inf")
        self._never_rested: set[str] = set()
        """The files of the first look that have been restless ever since."""
        self._stamps: dict[str, Stamp] = {}
        self._unswept: list[str] = []
        self._has_looked = self._has_seen_files = False
        self.next_poll = 0.0

    @property
    def is_connected(self) -> bool:
        return any(link.is_connected for link in self.links.values())

    @property
    def waits_from(self) -> float:
        """The moment before which no wait for missing files counts: that at which a folder last came back.

        The time before the first look counts only once all its files have come to rest. One that keeps growing may hold
        the very data that the others have waited for.
        """
        return max(self._returned_at, self._began_at) if self._never_rested else self._returned_at

    def is_out_of_reach(self, path: str) -> bool:
        """Return whether a file that is missing went with its whole folder, as on a disk that is not mounted."""
        return not self._stamps or any(Path(path).is_relative_to(root) and not root.is_dir() for root in self.links)

    def finish_with(self, path: str, stamp: Stamp) -> None:
        self.done.add(_key(path, stamp))

    def poll(self, watched: Iterable[str]) -> list[Sighting]:
        """Return the files that have come to rest since the last poll, in the order in which they arrived.

        A change to a `watched` file is seen at once, and one to any other in its turn.
        """
        began, worked = time.monotonic(), time.thread_time()
        added, removed = self._listing.changes()
        self._note_faults(began)
        for path in removed:
            self._stamps.pop(path, None)
            self.restless.pop(path, None)
        self._unswept = self._unswept or list(self._stamps)
        swept, self._unswept[-_SWEPT:] = self._unswept[-_SWEPT:], []
        for path in {*self.restless, *watched, *swept}:
            self._look_again(path)
        self._add({path: stamp for path in added if path not in self._stamps and (stamp := stamp_of(path))})
        rested = self._take_rested(began)
        self._never_rested = self._never_rested & self.restless.keys() if self._has_looked else set(self.restless)
        self._has_looked = True
        now = time.monotonic()
        pause = max((time.thread_time() - worked) / _POLL_SHARE, now - began, min(_POLL, self._options.settle))
        self.next_poll = now + min(pause, _LONGEST_POLL)
        return rested

    def _note_faults(self, now: float) -> None:
        for root, link in self.links.items():
            fault = self._listing.faults.get(root)
            if fault and (link.is_connected or not self._has_looked):
                log.warning(f"Cannot list {root}: {fault}. Waiting for it.")
            elif not fault and not link.is_connected:
                log.info(f"Following {root}.")
                link.connections += 1
                self._returned_at = now if self._has_looked else self._returned_at
            link.is_connected = not fault

    def _look_again(self, path: str) -> None:
        if path not in self._stamps or (stamp := stamp_of(path)) is None:
            return
        if stamp != self._stamps[path] if path in self.restless else not stamp.is_like(self._stamps[path]):
            self._stamps[path], self.restless[path] = stamp, Sighting(path, stamp, time.monotonic(), False)

    def _add(self, stamps: dict[str, Stamp]) -> None:
        if not stamps:
            return
        self._stamps |= stamps
        if self.done:
            stamps = {path: stamp for path, stamp in stamps.items() if _key(path, stamp) not in self.done}
        for path in () if self._has_seen_files else list(self._too_old(stamps)):
            self.finish_with(path, stamps.pop(path))
        now, self._has_seen_files = time.monotonic(), True
        self.restless |= {path: Sighting(path, stamp, now, not self._has_looked) for path, stamp in stamps.items()}
        # Not as soon as files go, for those of a disk that was not mounted come back.
        if len(self.done) > 2 * len(self._stamps) + _SWEPT:
            self.done &= {_key(path, stamp) for path, stamp in self._stamps.items()}

    def _take_rested(self, now: float) -> list[Sighting]:
        still = [each for each in self.restless.values() if now - each.since >= self._options.settle]
        held = being_written([each.path for each in still]) if still else ()
        # Some programs never close a file.
        rested = [each for each in still if each.path not in held or now - each.since >= self._options.longest_lag]
        for each in rested:
            del self.restless[each.path]
        return sorted(map(_backdated, rested), key=lambda each: (each.stamp.arrived, each.path))


def _backdated(sighting: Sighting) -> Sighting:
    """Count the time that a file lay in the folder before the daemon started."""
    if not sighting.was_there:
        return sighting
    arrived_at = time.monotonic() - (time.time_ns() - sighting.stamp.arrived) / SECOND
    return sighting._replace(since=min(sighting.since, arrived_at))

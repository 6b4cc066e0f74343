"""Allowed lateness for files: the order in which they are read, and how long they wait for missing ones.

Files wait on the disk, so the wait costs no memory, however long or wide they are.

Output waits for every channel. A file that has been whole for `max_wait` waits no longer for anything before its
middle; or for `max_lag`, while earlier files are still coming. A channel that is behind that time is late, and is not
waited for until it brings a later file. The middle, since the ends of files that belong together may differ a little.
"""

import time
from bisect import insort
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from streamproc.assumptions import Finding, assume_of_each
from streamproc.engine.lateness import LatenessLimits
from streamproc.engine.time_jumps import min_time_jump
from streamproc.errors import listing, log
from streamproc.io.sources.channel_sets import ChannelSet
from streamproc.io.sources.folder.index import IN_ORDER, IndexedFile
from streamproc.io.sources.folder.options import FolderOptions
from streamproc.io.sources.source import Span
from streamproc.times import EARLIEST, LATEST, SECOND, format_time

_JITTER = 1.5  # Samples by which a file may begin after the last one's end, with no gap to wait for.

_JUMPS = Finding(
    "dated far ahead of the files before it, and held back until later ones bear its date out.", "doubtful"
)
_IS_AHEAD = Finding(
    "dated in this host's future, and held back until then. Check the clocks, or raise source.max_ahead.", "doubtful"
)
_WAS_AHEAD = Finding("dated in this host's future when it came, unlike the files after it, and not used.", "doubtful")


def jitter(file: IndexedFile) -> int:
    return round(_JITTER * SECOND / file.rate)


def _kind(path: str) -> str:
    return Path(path).suffix.strip("0123456789")


class Schedule:
    """Gives out files in time order, each once nothing before it is waited for.

    `rows` are the array's channels. `margin` is how far beyond the span's end data are of use, in nanoseconds.
    """

    def __init__(self, options: FolderOptions, rows: Mapping[str, int], span: Span, margin: int) -> None:
        self._margin = margin
        self._options, self._rows, (start, self._end) = options, rows, span
        self._min_jump = min_time_jump(LatenessLimits(0, options.max_wait))
        self.reached = np.full(len(rows), start, np.int64)
        """The time up to which each channel's files have been given out."""
        self.is_late = np.zeros(len(rows), bool)
        self.newest = np.full(len(rows), EARLIEST, np.int64)
        """The end of each channel's files, with those that wait for their turn."""
        self._due = EARLIEST
        """The time before which nothing is waited for any longer."""
        self._waiting: deque[IndexedFile] = deque()
        self._by_path: dict[str, IndexedFile] = {}
        self._ahead: list[IndexedFile] = []
        """Files that are dated in the host's future."""
        self._given: list[IndexedFile] = []
        """Those that have been given out, but may yet make a channel late."""
        self._last_arrival = EARLIEST
        self._named: set[IndexedFile] = set()
        self._usual_blanks: WeakKeyDictionary[ChannelSet, int] = WeakKeyDictionary()
        self._places: WeakKeyDictionary[ChannelSet, NDArray[np.intp]] = WeakKeyDictionary()

    @property
    def first(self) -> IndexedFile | None:
        """The earliest file that has not been given out."""
        return self._waiting[0] if self._waiting else None

    @property
    def horizon(self) -> int:
        """The time before which every file has been given out, or given up."""
        return min(self._awaited_from(), self.first.start if self.first else LATEST)

    def _awaited_from(self) -> int:
        awaited = self.reached[~self.is_late]
        return max(int(awaited.min()) if len(awaited) else EARLIEST, self._due)

    def _places_of(self, file: IndexedFile) -> NDArray[np.intp]:
        """Return the row of each of a file's channels, or -1."""
        if (places := self._places.get(file.channels)) is None:
            places = self._places[file.channels] = np.array([self._rows.get(name, -1) for name in file.channels.ids])
        return places

    def rows_of(self, file: IndexedFile) -> NDArray[np.intp]:
        return (places := self._places_of(file))[places >= 0]

    def _extend(self, times: NDArray[np.int64], file: IndexedFile) -> None:
        rows = self.rows_of(file)
        times[rows] = np.maximum(times[rows], file.end if file.ends is None else file.ends[self._places_of(file) >= 0])

    def add(self, file: IndexedFile) -> None:
        """Queue a file, in place of any earlier version that still waits."""
        if earlier := self._by_path.pop(file.path, None):
            (self._ahead if earlier in self._ahead else self._waiting).remove(earlier)
        self._by_path[file.path] = file
        if self._is_ahead(file):
            self._ahead.append(file)
        else:
            self._queue(file)

    def _queue(self, file: IndexedFile) -> None:
        last, blanks = self._waiting[-1] if self._waiting else file, file.blank_channels
        if (
            last is not file
            and last.channels is file.channels
            and last.blank_channels == blanks < len(file.channels.ids)
        ):
            self._usual_blanks[file.channels] = (
                blanks  # Two files do not stop at one channel by chance: those are dead.
            )
        if self._waiting and IN_ORDER(file) < IN_ORDER(self._waiting[-1]):
            insort(self._waiting, file, key=IN_ORDER)
        else:
            self._waiting.append(file)
        if file.start - self._min_jump <= max(int(self.newest.max()), int(self.reached.max())):
            self._extend(self.newest, file)

    def _is_ahead(self, file: IndexedFile) -> bool:
        return file.end > time.time_ns() + self._options.max_ahead * SECOND

    def looks_whole(self, file: IndexedFile) -> bool:
        """Return whether a file shows no damage, and ends in no more blank channels than the last of its kind."""
        return not (file.damage or self._ends_in_zeros(file))

    def _ends_in_zeros(self, file: IndexedFile) -> bool:
        return file.blank_channels > self._usual_blanks.get(file.channels, 0)

    def unfinished(self) -> Iterator[str]:
        """Yield the paths of the waiting files that do not look whole."""
        return (file.path for file in self._waiting if not self.looks_whole(file))

    def is_ready(self, file: IndexedFile, has_seen_all: bool) -> bool:
        """Return whether the first file may be read. `has_seen_all` says that no file is yet to be opened."""
        if file.start > self._awaited_from() + jitter(file):
            return False
        if min(file.middle, self._end) <= self._due:
            return True
        may_be_alone = not has_seen_all or time.monotonic() - file.came < self._options.straggler_wait
        return self.looks_whole(file) and not (may_be_alone and self.is_late.any())  # A late channel may be back.

    def take(self) -> IndexedFile:
        """Give out the first file."""
        file = self._waiting.popleft()
        del self._by_path[file.path]
        self._named.discard(file)
        self._usual_blanks[file.channels] = file.blank_channels
        self._last_arrival = max(self._last_arrival, file.stamp.arrived)
        self._given += [file] * (file.middle > self._due)
        self.hear(file)
        return file

    def hear(self, file: IndexedFile) -> None:
        """Note how far a file's channels have got, whether or not it came in time."""
        self._extend(self.reached, file)
        self._extend(self.newest, file)
        if len(back := np.flatnonzero(self.is_late & (self.reached > self._due))):
            self.is_late[back] = False
            log.info(f"{self._names(back)} back at {format_time(file.start)}.")

    def _names(self, rows: NDArray[np.intp]) -> str:
        ids = list(self._rows)
        return f"{listing(ids[row] for row in rows)} {'is' if len(rows) == 1 else 'are'}"

    def give_up_overdue(self, restless: Iterable[str], since: float) -> None:
        """Stop waiting for what is overdue. Call it when every file at rest has been added.

        `restless` are the files that are being written. No wait counts from before the moment `since`.
        """
        now, options = time.monotonic(), self._options
        self._admit_timely(now)
        files = [*self._given, *self._believed(now)]
        refilled = min((each.middle for each in files if now - each.came < options.max_wait), default=LATEST)
        first_written = {_kind(path): path for path in sorted(restless, reverse=True)}
        for file in files:
            is_filling = refilled < file.start or first_written.get(_kind(file.path), file.path) < file.path
            patience = max(options.max_wait, options.longest_lag * is_filling)
            if now - max(file.came, since) >= patience:
                self._due = max(self._due, self._vouched_for(file, now - max(file.came, since)))
        self._given = [each for each in self._given if self._vouched_for(each) > self._due]
        is_placed = self._due < self._end and not (self.first and self.first.start <= self._due)
        if is_placed and len(overdue := np.flatnonzero(~self.is_late & (self.reached < self._due))):
            self.is_late[overdue] = True
            log.warning(f"{self._names(overdue)} behind, with no file for {options.max_wait:g} s. Going on without.")

    def _vouched_for(self, file: IndexedFile, rested: float = 0) -> int:
        """Return the time before which everything should have come, if this file has been at rest for some seconds.

        A recorder that is stopped may leave its last file cut. Reading that loses nothing, for any rest is read when it
        comes. Zeros, which may yet be filled, could not be taken back.
        """
        if file.end + jitter(file) >= self._end:
            return max(self._end + self._margin, file.start)
        is_abandoned = rested >= self._options.longest_lag and not self._ends_in_zeros(file)
        return file.middle if is_abandoned or self.looks_whole(file) else file.start

    def _is_refuted(self, file: IndexedFile) -> bool:
        """Return whether the stream went on at its own time, well after this file came."""
        return file.stamp.arrived < self._last_arrival - self._options.max_wait * SECOND

    def _admit_timely(self, now: float) -> None:
        """Queue the files whose time has come by the host's clock."""
        self._name_once([each for each in self._ahead if each not in self._named], _IS_AHEAD)
        timely = [each for each in self._ahead if not self._is_ahead(each)]
        self._ahead = [each for each in self._ahead if each not in timely]
        assume_of_each((each.path, _WAS_AHEAD) for each in timely if self._is_refuted(each))
        for file in timely:
            self._named.discard(file)
            if self._is_refuted(file):
                del self._by_path[file.path]
            else:
                file.came = now
                self._queue(file)

    def _believed(self, now: float) -> Iterator[IndexedFile]:
        """Yield the waiting files, up to any time jump that nothing bears out."""
        front, confirmed = max(int(self.reached.max()), self._due), self._confirmed_until()
        for position, file in enumerate(self._waiting):
            if file.start > max(front + self._min_jump, confirmed):
                held = list(self._waiting)[position:]
                self._name_once([each for each in held if now - each.came >= self._options.max_wait], _JUMPS)
                return
            front = max(front, file.end)
            yield file

    def _confirmed_until(self) -> int:
        """Return the start of the last waiting file whose date is borne out.

        It is if it agrees with the time of its arrival, or holds the end of the span; or if most channels have got that
        far, and a later file has come too.
        """
        has_got_there, latest = np.zeros(len(self.reached), bool), EARLIEST
        for file in reversed(self._waiting):
            if file.start < self._end <= file.end + jitter(file):
                return file.start
            if self._is_refuted(file):
                continue
            has_got_there[self.rows_of(file)], latest = True, max(latest, file.start)
            is_followed = latest > file.middle and 2 * np.count_nonzero(has_got_there) > len(has_got_there)
            if is_followed or abs(file.end - file.stamp.arrived) < self._min_jump:
                return file.start
        return EARLIEST

    def _name_once(self, files: list[IndexedFile], finding: Finding) -> None:
        assume_of_each(
            (f"{each.path} ({format_time(each.start)[:19]})", finding) for each in files if each not in self._named
        )
        self._named.update(files)

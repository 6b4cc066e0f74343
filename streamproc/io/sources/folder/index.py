"""What each file of a followed folder holds, and whether it looks whole. Files are opened once they are at rest."""

import logging
import os
import threading
import time
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import takewhile
from operator import attrgetter
from pathlib import Path
from weakref import WeakValueDictionary

import numpy as np
from numpy.typing import NDArray

from streamproc.assumptions import SEVERITY_ATTRIBUTE, Finding, assume, severity_of
from streamproc.engine.bundles import channels_of
from streamproc.errors import UserError, listing, log
from streamproc.io.sources.channel_sets import ChannelSet, coverages
from streamproc.io.sources.fibre.continuity import is_of_fibre
from streamproc.io.sources.folder.options import FolderOptions
from streamproc.io.sources.folder.watcher import Sighting, Stamp, Watcher
from streamproc.io.sources.formats import open_each
from streamproc.io.sources.recording import Recording

IN_ORDER = attrgetter("start", "path")
"""The key by which files are read, as in a replay."""

_NAMES = "\0"  # No path holds it.
_TAIL_SAMPLES = 32  # Noise of a count or two is not zero for so long.
_OPENING_SECONDS = 0.25  # At a time, so that the daemon still obeys a signal amid a long backlog.


@dataclass(eq=False, slots=True)
class IndexedFile:
    """One version of a file: its channels and times, in nanoseconds since 1970. It is small, for there may be many."""

    path: str
    stamp: Stamp
    came: float
    """The moment from which it has been at rest, by time.monotonic()."""
    was_there: bool
    channels: ChannelSet
    start: int
    end: int
    ends: NDArray[np.int64] | None
    """Each channel's end, if they differ."""
    middle: int
    """The middle of what this version adds."""
    rate: float
    """The lowest, in Hz."""
    damage: tuple[str, ...]
    """A sentence for each sign that it is cut off."""
    blank_channels: int
    """How many of its last channels end in zeros, as in a file that is laid out first and filled later."""
    is_fibre: bool

    def outlasts(self, earlier: "IndexedFile") -> bool:
        """Return whether any channel goes on for longer than in an earlier version with the same channels."""
        own, other = (each.end if each.ends is None else each.ends for each in (self, earlier))
        return bool(np.any(np.greater(own, other)))


@contextmanager
def withheld_warnings() -> Iterator[list[str]]:
    """Gather this thread's warnings in place of logging them. Those about a file may not be true once it is whole."""
    own, gathered = threading.get_ident(), list[str]()

    def passes(record: logging.LogRecord) -> bool:
        if record.thread != own or record.levelno < logging.WARNING:
            return True
        gathered.append(Finding(record.getMessage(), getattr(record, SEVERITY_ATTRIBUTE, "assumed")))
        return False

    log.addFilter(passes)
    try:
        yield gathered
    finally:
        log.removeFilter(passes)


def open_file(path: str) -> tuple[Recording | None, list[str]]:
    """Return a file's recording and the warnings that opening it gave. A document has neither."""
    with withheld_warnings() as warnings:
        return next(iter(open_each({Path(path): Path(path)})), None), warnings


def reason_of(error: Exception) -> str:
    return error.message if isinstance(error, UserError) else f"{type(error).__name__}: {error}."


def _blank_channels(recording: Recording) -> int:
    if recording.runs:  # Room that is not yet filled does not pass for miniSEED records.
        return 0
    last = recording.chunks[np.argmax(recording.chunks["end"])].tolist()
    is_blank: dict[str, bool] = {}
    for _, _, offset, size in recording.parts(last, _TAIL_SAMPLES)[:-3:-1]:  # The last may be a single sample.
        for packet in recording.read(offset, size, frozenset(recording.channels)):
            has_signal = (np.abs(np.atleast_2d(packet.samples)[:, -_TAIL_SAMPLES:]) > 0).any(axis=1)
            for channel, is_heard in zip(channels_of(packet), has_signal.tolist(), strict=True):
                is_blank[channel] = is_blank.get(channel, True) and not is_heard
        if is_blank and not next(reversed(is_blank.values())):
            return 0
    return sum(takewhile(bool, reversed(is_blank.values()))) if is_blank else len(recording.channels)


class FolderIndex:
    """Opens the files that a watcher finds. One that does not open within `max_wait` is named, once."""

    def __init__(self, options: FolderOptions, watcher: Watcher) -> None:
        # HDF5 would lock each file that is read, and a recorder that opens it again just then would fail.
        os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")
        self.watcher, self._options = watcher, options
        self._unopened: deque[Sighting] = deque()
        self._failed: dict[str, Sighting] = {}
        self._forbidden: dict[str, Sighting] = {}
        """Files that have been named, but that a change of permissions may yet open."""
        self._sets: WeakValueDictionary[tuple[str, ...], ChannelSet] = WeakValueDictionary()
        self._faults: dict[str, list[str]] = defaultdict(list)
        """The files that are yet to be named, by their fault. It has `_NAMES` in place of the path."""

    @property
    def is_complete(self) -> bool:
        """Whether every file that is at rest has been opened."""
        return not self._unopened

    def update(self, watched: Iterable[str], timeout: float) -> list[IndexedFile]:
        """Return some more files, if there are any. Otherwise it may wait up to `timeout` seconds for the next poll."""
        if not self._unopened:
            time.sleep(min(max(self.watcher.next_poll - time.monotonic(), 0), timeout))
        if time.monotonic() >= self.watcher.next_poll:
            self._unopened += self.watcher.poll([*watched, *self._failed])
            self._try_again()
        found, deadline = [], time.monotonic() + _OPENING_SECONDS
        while self._unopened and time.monotonic() < deadline:
            if file := self._open(self._unopened.popleft()):
                found.append(file)
        if self._faults and not self._unopened:
            faults = (fault.replace(_NAMES, listing(paths, 3)) for fault, paths in self._faults.items())
            assume(
                Finding(f"Cannot read some files, so any data in them are missing. {listing(faults, 3)}", "doubtful")
            )
            self._faults.clear()
        return found

    def _is_overdue(self, sighting: Sighting) -> bool:
        return time.monotonic() - sighting.since >= self._options.max_wait

    def _try_again(self) -> None:
        """Give each file that did not open a last try, unless it has changed. Its fault may have been the disk's."""
        self._failed = {path: each for path, each in self._failed.items() if path not in self.watcher.restless}
        self._unopened += [
            self._failed.pop(path) for path, each in list(self._failed.items()) if self._is_overdue(each)
        ]
        mended = [path for path in self._forbidden if os.access(path, os.R_OK) or not Path(path).exists()]
        self._unopened += map(self._forbidden.pop, mended)

    def _open(self, sighting: Sighting) -> IndexedFile | None:
        path = sighting.path
        self._failed.pop(path, None)
        try:
            recording, warnings = open_file(path)
            if recording and recording.channels:
                return self._indexed(sighting, recording, warnings)
            fault = next(iter([*warnings, *(recording.losses if recording else ())]), None)
        except Exception as error:  # Half a file may fail in any way, in any library.
            fault = reason_of(error)
        if fault and not self._is_overdue(sighting):
            self._failed[path] = sighting
        elif self.watcher.is_out_of_reach(path):
            self._failed[path] = sighting._replace(since=time.monotonic())
        else:
            if fault:
                self._faults[fault.replace(path, _NAMES) if path in fault else f"{_NAMES}: {fault}"].append(path)
            if Path(path).exists() and not os.access(path, os.R_OK):
                self._forbidden[path] = sighting
            else:
                self.watcher.finish_with(path, sighting.stamp)
        return None

    def _indexed(self, sighting: Sighting, recording: Recording, warnings: list[str]) -> IndexedFile:
        ids, held = tuple(recording.channels), coverages(recording.channels)
        start, end = min(each.start for each in held), max(each.end for each in held)
        is_even = all(each.end == end for each in held)
        channels = self._sets.get(ids) or self._sets.setdefault(ids, ChannelSet(ids))
        try:
            with withheld_warnings() as of_the_tail:
                blank_channels = _blank_channels(recording)
        finally:
            recording.release()
        said = (*warnings, *recording.assumed, *of_the_tail)
        return IndexedFile(
            sighting.path,
            sighting.stamp,
            came=sighting.since + self._options.settle,
            was_there=sighting.was_there,
            channels=channels,
            start=start,
            end=end,
            ends=None if is_even else np.array([each.end for each in recording.channels.values()], np.int64),
            middle=(start + end) // 2,
            rate=min(min(each.rates) for each in held),
            damage=(*recording.losses, *(each for each in said if severity_of(each) == "doubtful")),
            blank_channels=blank_channels,
            is_fibre=is_of_fibre(recording),
        )

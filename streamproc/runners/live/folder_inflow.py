"""The path from a followed folder's files to the ring buffers, and the account of those that are not used."""

import time
from collections.abc import Iterable, Iterator

import numpy as np

from streamproc.assumptions import Finding, assume_of_each
from streamproc.config.plan import Plan
from streamproc.engine.resampling_ring import SLOWEST
from streamproc.engine.ring import MARGIN
from streamproc.engine.state import State, nest
from streamproc.errors import log
from streamproc.io.sources.channel_sets import ChannelSet
from streamproc.io.sources.fibre.continuity import is_of_fibre
from streamproc.io.sources.fibre.seams import Seams
from streamproc.io.sources.folder import FolderOptions
from streamproc.io.sources.folder.index import FolderIndex, IndexedFile
from streamproc.io.sources.folder.reader import FileReader
from streamproc.io.sources.folder.schedule import Schedule, jitter
from streamproc.io.sources.recording import Recording
from streamproc.runners.live.discovery import ExpectedFeed
from streamproc.runners.live.folder_layout import LayoutCheck
from streamproc.runners.live.sources import Inflow, Progress
from streamproc.runners.replay import push
from streamproc.times import DAY, EARLIEST, LATEST, SECOND, format_time

STATE = "folder"
"""The part of a checkpoint's state that is a folder's."""

_UNDATED = Finding("dated 1970, so the recorder's clock was not set. It is not used.", "doubtful")
_TOO_LATE = Finding(
    "came or changed when its times had been processed, so some or all of it is not used. Unless it is a copy, raise "
    "source.max_wait, or check the recorder's clock.",
    "doubtful",
)
_GREW = Finding("grew too late, so some of the rest is not used. Raise source.max_wait.", "doubtful")
_CHANGED = Finding("changed after it was read. The output is from what it held before.", "doubtful")
_BLANK = Finding("ends in zeros, as if it was never filled. It is used as it is.", "doubtful")


def is_undated(file: IndexedFile) -> bool:
    return -DAY < file.start < 365 * DAY


class FolderInflow(Inflow):
    """`files` are those that the index has given already, and `saved` is this inflow's part of any checkpoint."""

    def __init__(
        self,
        options: FolderOptions,
        plan: Plan,
        expected: ExpectedFeed,
        index: FolderIndex,
        files: Iterable[IndexedFile],
        start: int | None,
        saved: State,
    ) -> None:
        self._options, self._index, self._watcher = options, index, index.watcher
        self._pipeline, self._grid, self._end = plan.pipeline, plan.grid, plan.asked[1]
        self._rows, buffers = plan.pipeline.buffers.rows, plan.pipeline.buffers
        self._until = expected.since if start is None else start
        self._asked_from, self._complete = EARLIEST if start is None else start, self._until
        """Files before the former were never wanted, and the buffers have all that there is before the latter."""
        if buffers.first is not None:  # They are a checkpoint's.
            self._asked_from = self._grid.time(buffers.first)
            self._complete = max(self._until, int(saved.get("complete", EARLIEST)))
        self._margin = self._grid.time(MARGIN)
        self._schedule = Schedule(options, self._rows, (self._complete, self._end), self._margin)
        self._layout, self._seams = LayoutCheck(plan, expected), Seams(saved.get("seams"))
        self._reader = FileReader(self._prepare, self._watcher.is_out_of_reach, options.longest_lag)
        self._latest: dict[ChannelSet, IndexedFile] = {}
        """The last file of each set of channels. It is the one that may grow."""
        self._has_polled = self._is_given_up = self._has_said_wait = False
        self._came: float | None = None
        self._moved_at, self._length = time.monotonic(), 0
        self._add(files)

    @property
    def longest_record(self) -> int:
        return self._length

    @property
    def usual_pause(self) -> float:
        return self._length / SECOND

    @property
    def late(self) -> set[str]:
        ids = list(self._rows)
        return {ids[row] for row in np.flatnonzero(self._schedule.is_late)}

    def newest(self, channel: str) -> int | None:
        return None if (newest := int(self._schedule.newest[self._rows[channel]])) == EARLIEST else newest

    def newest_of_all(self) -> int:
        return int(self._schedule.newest.max())

    def _reach(self, file: IndexedFile) -> int:
        """Return how far from a grid sample those of a file may lie on which it depends, in nanoseconds."""
        return self._margin + round(2 * MARGIN * SECOND / max(file.rate, SLOWEST * self._grid.rate))

    def _prepare(self, recording: Recording) -> set[str]:
        if is_of_fibre(recording):
            recording.close_seams(self._seams.delay_of)
        return self._layout.usable_channels(recording)

    def receive(self, timeout: float) -> float | None:
        polled, is_busy = self._watcher.next_poll, self._has_work and not self._reader.blocked_by
        self._add(self._index.update(self._watched(), 0 if is_busy else timeout))
        self._has_polled = self._watcher.next_poll != polled
        if self._has_polled and not is_busy and self._index.is_complete and self._watcher.is_connected:
            self._schedule.give_up_overdue(self._watcher.restless, self._watcher.waits_from)
            self._say_what_is_awaited()
        self._take_ready()
        return self._came if self._has_work else None

    def _watched(self) -> Iterator[str]:
        """Yield the files whose change must be seen at once."""
        yield from (file.path for file in self._latest.values())
        yield from self._schedule.unfinished()
        yield from self._reader.blocked_by

    @property
    def _has_work(self) -> bool:
        return self._reader.next_start < (LATEST if self._is_given_up else self._schedule.horizon)

    def _add(self, files: Iterable[IndexedFile]) -> None:
        notes = []
        for file in files:
            if file.end > self._complete:
                self._layout.name_new_channels(file)
            if not len(self._schedule.rows_of(file)):  # It is another array's, or of channels that are not chosen.
                self._reader.finished.append(file)
                continue
            latest = self._latest.get(file.channels)
            earlier = latest if latest and latest.path == file.path else None
            if earlier and file.end > earlier.end:
                file.middle = (earlier.end + file.end) // 2
            if fault := self._fault_of(file, earlier):
                notes.append((file.path, fault))
            if file.end + self._reach(file) > self._complete:
                self._schedule.add(file)
            else:
                self._note_latest(file)
                self._schedule.hear(file)
                self._reader.finished.append(file)
        assume_of_each(notes)

    def _fault_of(self, file: IndexedFile, earlier: IndexedFile | None) -> Finding | None:
        """Return why some of a file that has just come will not be used, if so. `earlier` is its last version."""
        complete = self._complete - jitter(file)
        if file.start >= complete or (earlier and file.stamp.is_like(earlier.stamp)):  # A disk may have come back.
            return None
        if is_undated(file) and file.end < complete - 365 * DAY:
            return _UNDATED
        if file.end <= self._asked_from or (file.was_there and file.end + self._reach(file) >= self._until):
            return None
        if earlier and not file.damage and not file.outlasts(earlier):
            return _CHANGED
        has_missed = self._schedule.reached[self._schedule.rows_of(file)].min() < complete
        if has_missed or (file.end <= self._complete and not earlier):
            return _GREW if earlier else _TOO_LATE
        return None

    def _note_latest(self, file: IndexedFile) -> None:
        if file.end >= self._latest.get(file.channels, file).end:
            self._latest[file.channels] = file

    def _take_ready(self) -> None:
        """Pass the reader the files whose turn has come."""
        schedule = self._schedule
        while (file := schedule.first) and file.start <= min(self._reader.next_start, self._end + self._reach(file)):
            if not schedule.is_ready(file, self._index.is_complete):
                return
            if not (schedule.looks_whole(file) or file.damage):  # Damage is named when it is read.
                assume_of_each([(file.path, _BLANK)])
            self._reader.add(schedule.take(), (self._complete - self._reach(file), self._end + self._reach(file)))
            self._note_latest(file)
            self._came, self._length = file.came, 2 * (file.end - file.middle)

    def push(self, waited: float, host_time: int, until: int) -> Progress:
        if self._has_work and (self._has_polled or not self._reader.blocked_by) and (batch := self._reader.read()):
            push(self._pipeline, batch)
        if self._is_given_up:
            is_over = self._reader.next_start == LATEST or bool(self._reader.blocked_by)
            return Progress(min(self._reader.next_start, int(self._schedule.reached.max())), is_over)
        if (complete := min(self._schedule.horizon, self._reader.next_start)) > self._complete:
            self._complete, self._moved_at, self._has_said_wait = complete, time.monotonic(), False
        beyond = self._grid.index(self._complete) - self._grid.index(self._end)
        # Samples just past the end help to interpolate the last ones, so they are awaited if they may be on their way.
        is_all = self._index.is_complete and not (self._watcher.restless or self._has_work)
        return Progress(self._complete, beyond >= MARGIN or (beyond >= -1 and is_all))

    def _say_what_is_awaited(self) -> None:
        if self._has_said_wait or time.monotonic() - self._moved_at < self._options.max_wait + 2 * self.usual_pause:
            return
        self._has_said_wait, first = True, self._schedule.first
        if first and not self._schedule.looks_whole(first):
            sign = first.damage[0] if first.damage else "it ends in zeros."
            log.warning(f"Waiting for {first.path} to be finished, or for later files: {sign}")
        elif restless := min(self._watcher.restless, default=None):
            log.info(f"Waiting for data from {format_time(self._complete)}. {restless} is still being written.")
        else:
            log.info(f"Waiting for data from {format_time(self._complete)}.")

    def note_processed(self, until: int) -> None:
        self._until = until

    def give_up(self) -> bool:
        is_news = not self._is_given_up and self._index.is_complete
        self._is_given_up |= is_news
        return is_news

    def snapshot(self) -> State:
        """Return how far the buffers are filled, and the files that a restart need not open."""
        needed = []
        for file in self._reader.finished:
            if file.end + self._reach(file) < self._until:
                self._watcher.finish_with(file.path, file.stamp)
            else:
                needed.append(file)
        self._reader.finished = needed
        self._latest = {key: file for key, file in self._latest.items() if file.end > self._until - DAY}
        done = np.fromiter(self._watcher.done, np.int64, len(self._watcher.done))
        complete = np.array(min(self._complete, self._end))
        return nest({"done": done, "complete": complete, "seams": self._seams.snapshot()}, STATE)

    def close(self) -> None:
        self._reader.close()

"""Reading the files that are due, a chunk at a time and earliest first, in the chunks that a replay would read."""

import heapq
import time
from collections.abc import Callable, Generator
from dataclasses import dataclass, field

from streamproc.assumptions import Finding, assume, assume_of_each
from streamproc.errors import UserError
from streamproc.io.sources.folder.index import IndexedFile, open_file, reason_of
from streamproc.io.sources.folder.watcher import stamp_of
from streamproc.io.sources.recording import Recording, in_time_order
from streamproc.io.sources.source import Batch, Span
from streamproc.times import LATEST, format_time

_MOST_NOTES = 1000  # Kept so as not to be said again.


@dataclass(order=True)
class _Reading:
    """A file, and the time from which it is yet to be read."""

    start: int
    path: str
    file: IndexedFile = field(compare=False)
    span: Span = field(compare=False)
    batches: Generator[Batch, None, None] | None = field(default=None, compare=False)
    blocked_at: float | None = field(default=None, compare=False)


class FileReader:
    """Reads files only while they are as they were indexed.

    One that has changed holds up the rest until its new version is added, for `patience` seconds at most; and one that
    `is_out_of_reach`, until it is back. `prepare` is shown each recording, and gives the channels to take from it.
    """

    def __init__(
        self, prepare: Callable[[Recording], set[str]], is_out_of_reach: Callable[[str], bool], patience: float
    ) -> None:
        self._prepare, self._is_out_of_reach, self._patience = prepare, is_out_of_reach, patience
        self._readings: list[_Reading] = []
        self._paths: set[str] = set()
        self._said: set[str] = set()
        self.finished: list[IndexedFile] = []
        """The files that it has read to their ends, or given up. The owner empties it."""

    @property
    def next_start(self) -> int:
        """The time before which everything that was added has been read."""
        return self._readings[0].start if self._readings else LATEST

    @property
    def blocked_by(self) -> list[str]:
        """The file for which it waits, if any."""
        return [each.path for each in self._readings[:1] if each.blocked_at is not None]

    def add(self, file: IndexedFile, span: Span) -> None:
        """Queue what a file has of a span, in place of any earlier version."""
        if file.path in self._paths:
            self._readings = sorted(each for each in self._readings if each.path != file.path)
        self._paths.add(file.path)
        heapq.heappush(self._readings, _Reading(file.start, file.path, file, span))

    def read(self) -> Batch | None:
        """Return the earliest chunk, or None if it cannot be had."""
        reading, batch, fault = self._readings[0], None, None
        stamp = reading.file.stamp
        if stamp.is_like(stamp_of(reading.path)):
            reading.batches = reading.batches or self._batches(reading)
            try:
                batch = next(reading.batches, Batch([], LATEST))
            except Exception as error:  # Whatever is wrong with one file, the rest must go on.
                fault = reason_of(error)
        if not stamp.is_like(now := stamp_of(reading.path)):  # Also afterwards: a writer may have begun meanwhile.
            batch, reading.batches = None, None
            if self._is_worth_waiting(reading, has_gone=now is None):
                return None
            fault = "It has been deleted." if now is None else "It has changed, and is not whole again."
        if fault:
            assume(Finding(f"{reading.path} is not read from {format_time(reading.start)} on. {fault}", "doubtful"))
        heapq.heappop(self._readings)
        if batch and batch.complete_until < LATEST:
            reading.start, reading.blocked_at = batch.complete_until, None
            heapq.heappush(self._readings, reading)
        else:
            self._paths.remove(reading.path)
            self.finished.append(reading.file)
        return batch

    def _is_worth_waiting(self, reading: _Reading, has_gone: bool) -> bool:
        if reading.blocked_at is None:
            reading.blocked_at = time.monotonic()
            return True  # The next poll shows what has become of the folder.
        if has_gone:
            return self._is_out_of_reach(reading.path)
        return time.monotonic() - reading.blocked_at < self._patience

    def _batches(self, reading: _Reading) -> Generator[Batch, None, None]:
        recording, warnings = open_file(reading.path)
        if recording is None:
            raise UserError("It no longer opens.")
        try:
            for warning in (*warnings, *(Finding(loss, "doubtful") for loss in recording.losses)):
                assume(warning)
            assume_of_each((reading.path, note) for note in recording.assumed if note not in self._said)
            self._said = {*recording.assumed, *(self._said if len(self._said) < _MOST_NOTES else ())}
            yield from in_time_order([([recording], LATEST)], self._prepare(recording), reading.span)
        finally:
            recording.release()

    def close(self) -> None:
        for reading in self._readings:
            if reading.batches:
                reading.batches.close()

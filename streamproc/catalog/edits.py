"""An analyst's edits: a log that is only added to. The day files stay the automatic record."""

import fcntl
import io
import json
import math
import os
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO, NamedTuple

from streamproc.catalog import amendments
from streamproc.catalog.amendments import Amendment
from streamproc.errors import UserError, log
from streamproc.times import format_time, parse_time

REVIEWS = "reviews.jsonl"
FORMAT_VERSION = 1
"""Of a review's line. An amendment's has its own."""
VERDICTS = ("accepted", "rejected", "")
LONGEST_NOTE = 2000


@dataclass(frozen=True)
class Target:
    """The pick or the event that an edit is about. Two are the same if their outputs and ids are.

    The rest is what it looked like then: its row's `time`, how many rows before it had that time, and its direction.
    The first releases stored no id and no direction.
    """

    output: str
    id: str
    time: int = field(default=0, compare=False)
    place: int = field(default=0, compare=False)
    backazimuth: float | None = field(default=None, compare=False)
    slowness: float | None = field(default=None, compare=False)
    reach: float = field(default=0.0, compare=False)
    """The seconds by which a rerun may move its onset, or an event's first, and leave it what was reviewed."""
    is_made: bool = field(default=False, compare=False)
    """Whether an analyst made the row, which then takes over no other's review. It is not stored."""


class Review(NamedTuple):
    """An analyst's verdict, which is one of VERDICTS, and note."""

    verdict: str = ""
    note: str = ""


class Edit(NamedTuple):
    """A line of the log that gives a verdict and a note. The last on a target holds."""

    target: Target
    review: Review
    reviewed: str = ""
    """When it was made. Default: now."""
    analyst: str = ""
    """Who made it. The first releases did not say."""


class EditLog:
    """A folder's log, read as it grows. Several viewers may add to one file.

    `edits` and `amendments` are in the order in which they were made. They are new lists only if the file was
    replaced or cut short.
    """

    def __init__(self, directory: Path) -> None:
        self.path = directory / REVIEWS
        self._start_again()

    def _start_again(self) -> None:
        self.edits: list[Edit] = []
        self.amendments: list[Amendment] = []
        self.damaged: list[int] = []
        """The numbers of the lines that cannot be read."""
        self._offset, self._lines, self._last = 0, 0, b""

    def refresh(self) -> None:
        """Read what has been added."""
        try:
            with self.path.open("rb") as file:
                _lock(file, fcntl.LOCK_SH)
                self._read(file)
        except (FileNotFoundError, NotADirectoryError):
            if self._offset:
                self._start_again()
        except OSError as error:
            raise UserError(f"cannot read {self.path}: {error.strerror}.") from None

    def _read(self, file: BinaryIO) -> None:
        file.seek(self._offset - len(self._last))
        if file.read(len(self._last)) != self._last:
            self._start_again()
            file.seek(0)
        lines = file.read().splitlines(keepends=True)
        found = [(number, self._parsed(line)) for number, line in enumerate(lines, self._lines + 1) if line.strip()]
        self.edits += [edit for _, edit in found if isinstance(edit, Edit)]
        self.amendments += [each for _, each in found if isinstance(each, Amendment)]
        self.damaged += [number for number, edit in found if not edit]
        self._lines += sum(line.endswith(b"\n") for line in lines)
        self._offset, self._last = file.tell(), b"".join(lines[-2:]) or self._last

    def _parsed(self, line: bytes) -> Edit | Amendment | None:
        try:
            entry = json.loads(line)
            if entry["format_version"] > amendments.FORMAT_VERSION:
                raise UserError(f"{self.path} was written by a later streamproc. Upgrade, or move it.")
            if entry["format_version"] == amendments.FORMAT_VERSION:
                return Amendment.from_plain(entry)
            target = Target(
                output=str(entry["output"]),
                id=str(entry.get("id", "")),
                time=parse_time(entry["time"]),
                place=int(entry["place"]),
                backazimuth=None if entry.get("backazimuth") is None else float(entry["backazimuth"]),
                slowness=None if entry.get("slowness") is None else float(entry["slowness"]),
                reach=_seconds(entry.get("reach", 0)),
            )
            review = Review(VERDICTS[VERDICTS.index(entry["verdict"])], str(entry["note"]))
        except (ValueError, KeyError, TypeError, AttributeError):
            return None
        return Edit(target, review, str(entry.get("reviewed", "")), str(entry.get("analyst", "")))

    def add(self, make: Callable[[], Iterable[Edit | Amendment]]) -> None:
        """Append the edits that `make` returns. They are on the disk when this returns.

        It is called once `edits` is up to date and other writers are locked out, so it may build on the last edit.
        """
        try:
            # Not through a link, which could lead to one of the run's outputs or out of its folder.
            with open(self.path, "a+b", opener=lambda path, flags: os.open(path, flags | os.O_NOFOLLOW, 0o666)) as file:
                _lock(file, fcntl.LOCK_EX)
                self._read(file)
                lines = b"".join(map(_line, make()))
                file.seek(max(file.seek(0, io.SEEK_END) - 1, 0))
                is_torn = file.read(1) not in (b"", b"\n")
                file.write(b"\n" * is_torn + lines)
                file.flush()
                os.fsync(file.fileno())
                self._read(file)
        except OSError as error:
            raise UserError(f"the review is not saved: cannot write {self.path} ({error.strerror}).") from None


def _seconds(value: float) -> float:
    if not 0 <= value < math.inf:
        raise ValueError(value)
    return float(value)


def _lock(file: BinaryIO, kind: int) -> None:
    with suppress(OSError):  # Some network file systems have no locks.
        fcntl.flock(file, kind)


def _line(edit: Edit | Amendment) -> bytes:
    if isinstance(edit, Amendment):
        return json.dumps(edit.plain()).encode() + b"\n"
    if len(edit.review.note) > LONGEST_NOTE:
        raise UserError(f"a note may have at most {LONGEST_NOTE:,} characters.")
    entry = {"format_version": FORMAT_VERSION, **vars(edit.target), **edit.review._asdict()}
    del entry["is_made"]
    times = {"time": format_time(edit.target.time), "reviewed": edit.reviewed or format_time(time.time_ns())}
    return json.dumps(entry | times | {"analyst": edit.analyst}).encode() + b"\n"


def read_edits(directory: Path) -> Iterator[Edit]:
    """Yield a run's edits in the order in which they were made."""
    (whole := EditLog(directory)).refresh()
    for number in whole.damaged:
        log.warning(f"{REVIEWS}, line {number} is damaged, and is left out.")
    yield from whole.edits


def add_edit(directory: Path, edit: Edit) -> None:
    """Append one edit to a run's log."""
    EditLog(directory).add(lambda: [edit])

"""An analyst's edits: a log that is only added to. The day files stay the automatic record."""

import io
import json
import os
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from streamproc.errors import UserError, log
from streamproc.times import format_time, parse_time

REVIEWS = "reviews.jsonl"
FORMAT_VERSION = 1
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


class Review(NamedTuple):
    """An analyst's verdict, which is one of VERDICTS, and note."""

    verdict: str = ""
    note: str = ""


class Edit(NamedTuple):
    """One line of the log. The last on a target holds."""

    target: Target
    review: Review
    reviewed: str = ""
    """When it was made. Default: now."""


def read_edits(directory: Path) -> Iterator[Edit]:
    """Yield a run's edits in the order in which they were made."""
    path = directory / REVIEWS
    try:
        lines = path.read_bytes().splitlines() if path.exists() else []
    except OSError as error:
        raise UserError(f"cannot read {path}: {error.strerror}.") from None
    for number, line in enumerate(lines, 1):
        try:
            entry = json.loads(line)
            if entry["format_version"] > FORMAT_VERSION:
                raise UserError(f"{path} was written by a later streamproc. Upgrade, or move it.")
            target = Target(
                output=str(entry["output"]),
                id=str(entry.get("id", "")),
                time=parse_time(entry["time"]),
                place=int(entry["place"]),
                backazimuth=None if entry.get("backazimuth") is None else float(entry["backazimuth"]),
                slowness=None if entry.get("slowness") is None else float(entry["slowness"]),
            )
            review = Review(VERDICTS[VERDICTS.index(entry["verdict"])], str(entry["note"]))
        except (ValueError, KeyError, TypeError, AttributeError):
            log.warning(f"{REVIEWS}, line {number} is damaged, and is left out.")
        else:
            yield Edit(target, review, str(entry.get("reviewed", "")))


def add_edit(directory: Path, edit: Edit) -> None:
    """Append an edit to the log. It is on the disk when this returns. Several viewers may add to one file."""
    target, review, reviewed = edit
    if len(review.note) > LONGEST_NOTE:
        raise UserError(f"a note may have at most {LONGEST_NOTE:,} characters.")
    entry = {"format_version": FORMAT_VERSION, **vars(target), **review._asdict()}
    times = {"time": format_time(target.time), "reviewed": reviewed or format_time(time.time_ns())}
    line = json.dumps(entry | times).encode()
    try:
        # Not through a link, which could lead to one of the run's outputs or out of its folder.
        with open(
            directory / REVIEWS, "a+b", opener=lambda path, flags: os.open(path, flags | os.O_NOFOLLOW, 0o666)
        ) as file:
            file.seek(max(file.seek(0, io.SEEK_END) - 1, 0))
            is_torn = file.read(1) not in (b"", b"\n")
            file.write(b"\n" * is_torn + line + b"\n")
            file.flush()
            os.fsync(file.fileno())
    except OSError as error:
        raise UserError(f"the review is not saved: cannot write {directory / REVIEWS} ({error.strerror}).") from None

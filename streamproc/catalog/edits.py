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
FORMAT_VERSION = 2
VERDICTS = ("accepted", "rejected", "")
LONGEST_NOTE = 2000


@dataclass(frozen=True)
class Target:
    """The pick or the event that an edit is about. It is known by its output and its id alone.

    `time` is its row's, and `place` counts the rows before it with that time. Format 1 has only those, and no id.
    """

    output: str
    id: str
    time: int = field(default=0, compare=False)
    place: int = field(default=0, compare=False)


class Review(NamedTuple):
    """An analyst's verdict, which is one of VERDICTS, and note."""

    verdict: str = ""
    note: str = ""


class Edit(NamedTuple):
    """One line of the log. The last on a target holds."""

    target: Target
    review: Review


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
            if (version := entry["format_version"]) > FORMAT_VERSION:
                raise UserError(f"{path} was written by a later streamproc. Upgrade, or move it.")
            known_as = str(entry["id"]) if version > 1 else ""
            target = Target(str(entry["output"]), known_as, parse_time(entry["time"]), int(entry["place"]))
            review = Review(VERDICTS[VERDICTS.index(entry["verdict"])], str(entry["note"]))
        except (ValueError, KeyError, TypeError, AttributeError):
            log.warning(f"{REVIEWS}, line {number} is damaged, and is left out.")
        else:
            yield Edit(target, review)


def add_edit(directory: Path, edit: Edit) -> None:
    """Append an edit to the log. It is on the disk when this returns. Several viewers may add to one file."""
    target, review = edit
    if len(review.note) > LONGEST_NOTE:
        raise UserError(f"a note may have at most {LONGEST_NOTE:,} characters.")
    entry = {"format_version": FORMAT_VERSION, **vars(target), **review._asdict()}
    line = json.dumps(entry | {"time": format_time(target.time), "reviewed": format_time(time.time_ns())}).encode()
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

"""An analyst's verdicts and notes. They are lines added to a file of their own, and the last on a row holds."""

import csv
import io
import json
import os
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from streamproc.errors import UserError, log
from streamproc.io.sinks.day_files import day_files
from streamproc.times import format_time, parse_time

REVIEWS = "reviews.jsonl"
FORMAT_VERSION = 1
VERDICTS = ("accepted", "rejected", "")
LONGEST_NOTE = 2000

_FORMULA_SIGNS = ("=", "+", "-", "@")


class RowKey(NamedTuple):
    """`place` tells apart an output's rows that have one time: it counts them from 0."""

    output: str
    time: int
    place: int = 0


class Review(NamedTuple):
    verdict: str = ""
    note: str = ""


def row_keys(output: str, times: Iterable[int]) -> Iterator[RowKey]:
    seen: Counter[int] = Counter()
    for each in times:
        yield RowKey(output, each, seen[each])
        seen[each] += 1


def read_reviews(directory: Path) -> dict[RowKey, Review]:
    path, reviews = directory / REVIEWS, {}
    try:
        lines = path.read_bytes().splitlines() if path.exists() else []
    except OSError as error:
        raise UserError(f"cannot read {path}: {error.strerror}.") from None
    for number, line in enumerate(lines, 1):
        try:
            entry = json.loads(line)
            if entry["format_version"] > FORMAT_VERSION:
                raise UserError(f"{path} was written by a later streamproc. Upgrade, or move it.")
            key = RowKey(entry["output"], parse_time(entry["time"]), entry["place"])
            reviews[key] = Review(VERDICTS[VERDICTS.index(entry["verdict"])], str(entry["note"]))
        except (ValueError, KeyError, TypeError, AttributeError):
            log.warning(f"{REVIEWS}, line {number} is damaged, and is left out.")
    return reviews


def add_review(directory: Path, key: RowKey, review: Review) -> None:
    """It is on the disk when this returns. Several viewers may add to one file."""
    if len(review.note) > LONGEST_NOTE:
        raise UserError(f"a note may have at most {LONGEST_NOTE:,} characters.")
    entry = {"format_version": FORMAT_VERSION, **key._asdict(), **review._asdict()}
    line = json.dumps(entry | {"time": format_time(key.time), "reviewed": format_time(time.time_ns())}).encode()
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


def reviewed_csv(directory: Path, output: str, columns: list[str]) -> str:
    """Every row of a table as the run wrote it, and then its `review` and `note`."""
    reviews, text = read_reviews(directory), io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(_as_text, [*columns, "review", "note"]))
    for path in (path for path in day_files(directory / output) if path.suffix == ".csv"):
        try:
            content = path.read_text(encoding="utf-8")
            rows = list(csv.DictReader(io.StringIO(content[: content.rfind("\n") + 1])))
            keys = list(row_keys(output, [parse_time(row["time"]) for row in rows]))
        except (OSError, ValueError, KeyError, csv.Error):
            raise UserError(f"{path} is damaged, so the bulletin would not be whole. Mend or move it.") from None
        for row, key in zip(rows, keys, strict=True):
            writer.writerow(map(_as_text, [*(row.get(name) or "" for name in columns), *reviews.get(key, Review())]))
    return text.getvalue()


def _as_text(cell: str) -> str:
    """A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first."""
    try:
        float(cell)
    except ValueError:
        return f"'{cell}" if cell.lstrip().startswith(_FORMULA_SIGNS) else cell
    return cell

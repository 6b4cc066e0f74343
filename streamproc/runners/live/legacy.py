"""Crash recovery from checkpoints of formats 1 and 2, which have no digests of the day files and no journal."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from streamproc.catalog.day_files import day_files, day_of
from streamproc.catalog.record import read_record
from streamproc.errors import UserError, log
from streamproc.io.checkpoint import FLUSH_REACH
from streamproc.io.sinks.archive import addition_since, file_state, size_of
from streamproc.io.sinks.journal import Addition, FileState
from streamproc.times import DAY, format_day, parse_time


def owned_files(directory: Path, note: dict[str, Any]) -> dict[str, FileState]:
    """Return the state of each day file that is the daemon's own.

    Formats 1 and 2 have only the sizes of each output's newest files. Earlier days are taken as they are.
    """
    owned = {}
    for output, sizes in note["marks"].items():
        first_marked = day_of(min(sizes, default=format_day(note["until"] - DAY)))
        for path in day_files(directory / output):
            if day_of(path.name) < first_marked:
                owned[f"{output}/{path.name}"] = file_state(path, "")  # A table's columns may have changed since.
        layout = note["layouts"].get(output, "")
        for name, size in sizes.items():
            is_whole = (size_of(path := directory / output / name) or -1) >= size
            owned[f"{output}/{name}"] = file_state(path, layout, size) if is_whole else FileState(size, "", layout)
    return owned


def guess_work(directory: Path, note: dict[str, Any]) -> dict[str, list[Addition]]:
    """Return what was probably added to each file since a checkpoint that has no journal.

    Work in hand cannot be more than a day from the checkpoint. An output with no sizes had no files only if it had
    given nothing: its newest may have been moved away.
    """
    first, last = (format_day(note["until"] + days * DAY) for days in (-1, 1))
    files = {output: day_files(directory / output) for output in note["marks"]}
    if later := [path for paths in files.values() for path in paths if day_of(path.name) > last]:
        log.warning(f"{later[0]} is days later than the checkpoint, which may be an old one. Nothing is taken back.")
        return {}
    with suppress(UserError, KeyError):
        if (end := read_record(directory)["end"]) and parse_time(end) > note["until"] + FLUSH_REACH:
            return {}  # `run.json` is written with each checkpoint, so there was a later one.
    found = {}
    for output, sizes in note["marks"].items():
        for path in files[output] if sizes or not note["counts"].get(output) else ():
            if path.name in sizes:
                found[f"{output}/{path.name}"] = [addition_since(path, sizes[path.name])]
            elif day_of(path.name) >= max(first, day_of(min(sizes, default=""))):
                found[f"{output}/{path.name}"] = [addition_since(path, 0)]
    return found

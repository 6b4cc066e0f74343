"""Taking the day files back to a checkpoint of any format."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from streamproc.catalog.day_files import day_files, day_of
from streamproc.catalog.record import read_record
from streamproc.errors import UserError, log
from streamproc.io.checkpoint import Checkpoint
from streamproc.io.sinks.archive import Archive, addition_since, mark_of, size_of
from streamproc.io.sinks.journal import Addition, Journal, Mark
from streamproc.times import DAY, SECOND, format_day, parse_time

FLUSH_REACH = 60 * SECOND
"""How far past its checkpoint a run's output may end, with room to spare: a flush adds a few samples."""


def recover(directory: Path, saved: Checkpoint) -> Archive:
    """The archive as it was at the checkpoint, as far as that can be proved."""
    note, has_digests = saved.note, "files" in saved.note
    marks = (
        {name: Mark(*mark) for name, mark in note["files"].items()}
        if has_digests
        else _marks_of_format_2(directory, note)
    )
    archive = Archive(directory, marks, [*note.get("fallback", ()), saved.id])
    is_in_doubt = not has_digests or archive.journal.has_successor(saved.id)
    archive.take_back(work_since(directory, saved), is_in_doubt)
    return archive


def work_since(directory: Path, saved: Checkpoint) -> dict[str, list[Addition]]:
    """What the daemon added to each file after this checkpoint. Nothing if it is an old one, as from a backup."""
    guessed = {} if "files" in saved.note else _guess_work(directory, saved.note)
    return guessed | Journal(directory).since(saved.id)


def _marks_of_format_2(directory: Path, note: dict[str, Any]) -> dict[str, Mark]:
    """Formats 1 and 2 have only the sizes of each output's newest files. Earlier days are taken as they are."""
    marks = {}
    for output, sizes in note["marks"].items():
        first_marked = day_of(min(sizes, default=format_day(note["until"] - DAY)))
        for path in day_files(directory / output):
            if day_of(path.name) < first_marked:
                marks[f"{output}/{path.name}"] = mark_of(path, "")  # A table's columns may have changed since.
        layout = note["layouts"].get(output, "")
        for name, size in sizes.items():
            is_whole = (size_of(path := directory / output / name) or -1) >= size
            marks[f"{output}/{name}"] = mark_of(path, layout, size) if is_whole else Mark(size, "", layout)
    return marks


def _guess_work(directory: Path, note: dict[str, Any]) -> dict[str, list[Addition]]:
    """Formats 1 and 2 have no journal. Work in hand cannot be more than a day from the checkpoint.

    An output with no sizes had no files only if it had given nothing: its newest may have been moved away.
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

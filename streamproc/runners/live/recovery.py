"""Taking the day files back to a checkpoint of any format."""

from pathlib import Path
from typing import Any

from streamproc.io.checkpoint import Checkpoint
from streamproc.io.sinks.archive import Archive, addition_since, mark_of, size_of
from streamproc.io.sinks.day_files import day_files, day_of
from streamproc.io.sinks.journal import Addition, Mark
from streamproc.times import DAY, format_day


def recover(directory: Path, saved: Checkpoint) -> Archive:
    """The archive as it was at the checkpoint, as far as that can be proved."""
    note, after = saved.note, [*saved.note.get("fallback", ()), saved.id]
    if "files" in note:
        archive = Archive(directory, {name: Mark(*mark) for name, mark in note["files"].items()}, after)
        unfinished = {}
    else:
        archive = Archive(directory, _marks_of_format_2(directory, note), after)
        unfinished = _guess_work(directory, note)
    archive.take_back(unfinished | archive.journal.since(saved.id))
    return archive


def _marks_of_format_2(directory: Path, note: dict[str, Any]) -> dict[str, Mark]:
    """Formats 1 and 2 have only the sizes of each output's newest files."""
    marks = {}
    for output, sizes in note["marks"].items():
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
    if any(day_of(path.name) > last for paths in files.values() for path in paths):
        return {}  # The files have gone on for days without this checkpoint.
    found = {}
    for output, sizes in note["marks"].items():
        for path in files[output] if sizes or not note["counts"].get(output) else ():
            if path.name in sizes:
                found[f"{output}/{path.name}"] = [addition_since(path, sizes[path.name])]
            elif day_of(path.name) >= max(first, day_of(min(sizes, default=""))):
                found[f"{output}/{path.name}"] = [addition_since(path, 0)]
    return found

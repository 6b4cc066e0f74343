"""Crash recovery: rolling the day files back to a checkpoint of any format."""

from pathlib import Path

from streamproc.io.checkpoint import Checkpoint
from streamproc.io.sinks.archive import Archive
from streamproc.io.sinks.journal import Addition, FileState, Journal
from streamproc.runners.live import legacy


def recover(directory: Path, saved: Checkpoint) -> Archive:
    """Return the archive, rolled back to the checkpoint as far as its contents then can be proved."""
    note, has_digests = saved.note, "files" in saved.note
    owned_files = (
        {name: FileState(*state) for name, state in note["files"].items()}
        if has_digests
        else legacy.owned_files(directory, note)
    )
    archive = Archive(directory, owned_files, [*note.get("fallback", ()), saved.id])
    is_unproven = not has_digests or archive.journal.has_successor(saved.id)
    archive.roll_back(work_since(directory, saved), is_unproven)
    return archive


def work_since(directory: Path, saved: Checkpoint) -> dict[str, list[Addition]]:
    """Return what the daemon added to each file after this checkpoint: nothing for an old one, as from a backup."""
    guessed = {} if "files" in saved.note else legacy.guess_work(directory, saved.note)
    return guessed | Journal(directory).since(saved.id)

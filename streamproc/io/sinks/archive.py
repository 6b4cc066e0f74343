"""The daemon's day files, which an operator may move, cut or replace at any time.

Only what a checkpoint proves to be the daemon's own unfinished work is rolled back. A file that cannot be proved so is
set aside, and the log says so.
"""

import os
import zipfile
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from streamproc.catalog.day_files import day_of
from streamproc.errors import listing, log
from streamproc.io.sinks import appending
from streamproc.io.sinks.disk import set_aside, sync
from streamproc.io.sinks.journal import Addition, FileState, Journal

COPIES = "taken-back.zip"

_WATCHED_DAYS = 366  # Of each output. It bounds the checkpoint, and the files looked at for each.
_MOST_PENDING_BYTES = 8 << 20  # A backlog may give hours of output in one step.


class DirectoryGoneError(OSError):
    """The output directory, or what an output's folder links to, was moved or removed under the daemon."""


@dataclass
class _Pending:
    head: bytes
    body: bytearray = field(default_factory=bytearray)


def file_state(path: Path, layout: str, size: int | None = None) -> FileState:
    """Return a file's size and digest, as it is or as it was at an earlier `size`."""
    size = path.stat().st_size if size is None else size
    return FileState(size, appending.digest(path, size), layout)


def addition_since(path: Path, size: int) -> Addition:
    """Return all that the file has gained since it had this size, as one addition."""
    now = path.stat().st_size
    return Addition(size, now, appending.digest(path, now, since=size))


def size_of(path: Path) -> int | None:
    """Return a file's size, or None if there is no such file."""
    try:
        return path.stat().st_size
    except (FileNotFoundError, NotADirectoryError):
        return None


def _has_prefix(path: Path, state: FileState) -> bool:
    try:
        return path.stat().st_size >= state.size and appending.digest(path, state.size) == state.digest
    except (FileNotFoundError, NotADirectoryError):
        return False


def _has_grown_only_by(path: Path, size: int, additions: Sequence[Addition]) -> bool:
    """Return whether all that follows this size is in the journal. Additions that were rolled back do no harm."""
    now, proved = path.stat().st_size, {size}
    for each in additions:
        if each.size_before not in proved:
            continue
        if each.may_be_torn and each.size_before < now < each.size_after:
            return True
        if each.size_after <= now and appending.digest(path, each.size_after, since=each.size_before) == each.digest:
            proved.add(each.size_after)
    return now in proved


class Archive:
    """The day files, written through a write-ahead journal so that they can be rolled back to a checkpoint.

    `owned_files` has the files that are the daemon's own, by OUTPUT/DAY.SUFFIX. It adds to no other.
    """

    def __init__(self, directory: Path, owned_files: Mapping[str, FileState], after: Sequence[str] = ()) -> None:
        self.owned_files = dict(owned_files)
        self.layouts: Mapping[str, str] = {}
        """The digest of the columns of each output that is being written."""
        self.was_changed_externally = False
        """Whether a file was found changed since the last `sync_files`."""
        self.journal = Journal(directory)
        self.after = after
        """The ids of the checkpoints that additions follow: the fallback, and then the current one."""
        self.directory, self._identity = directory, directory.stat()
        self._pending: dict[str, _Pending] = {}
        self._pending_bytes = 0
        self._unsynced: set[Path] = set()

    def roll_back(self, unfinished: Mapping[str, Sequence[Addition]], is_unproven: bool = False) -> None:
        """Undo what was added since the checkpoint that `owned_files` are from. It will be written again.

        If it `is_unproven` whether that work was unfinished, the files are first copied.
        """
        sizes = {name: size for name in unfinished if (size := self._rollback_size(name, unfinished[name])) is not None}
        taken = [name for name, size in sizes.items() if (size_of(self.directory / name) or 0) > size]
        if taken and is_unproven:
            self._keep_copies(taken)
        for name, size in sizes.items():
            with suppress(FileNotFoundError):  # Then the next `_verify` warns of it.
                self._truncate_to(name, size)
        if taken:
            log.info(f"Took back what followed the checkpoint, to make it again from the feed: {listing(taken)}.")

    def _rollback_size(self, name: str, additions: Sequence[Addition]) -> int | None:
        """Return the size to cut a file back to.

        It is 0 if the file was begun since the checkpoint, and None if it holds anything that is not the daemon's own.
        """
        path, state = self.directory / name, self.owned_files.get(name)
        with suppress(FileNotFoundError):
            if state and _has_prefix(path, state) and _has_grown_only_by(path, state.size, additions):
                return state.size
            if size_of(path) and _has_grown_only_by(path, 0, additions):
                return 0
        return None

    def _keep_copies(self, names: Iterable[str]) -> None:
        path, draft = self.directory / COPIES, self.directory / f".{COPIES}.new"
        with zipfile.ZipFile(draft, "w", strict_timestamps=False) as copies:
            for name in names:
                with suppress(FileNotFoundError):
                    copies.write(self.directory / name, name)
        sync(draft)
        if path.exists():
            set_aside(path)
        draft.replace(path)
        sync(self.directory)
        log.warning(
            "The checkpoint does not prove that what followed it was unfinished, so those day files are copied to "
            f"{path}. Remove that once the daemon has caught up with no loss."
        )

    def _truncate_to(self, name: str, size: int) -> None:
        path = self.directory / name
        if size:
            appending.cut_back(path, size)
            self._unsynced.add(path)
        else:
            path.unlink()
            self._unsynced.add(path.parent)
            self.owned_files.pop(name, None)  # The log has told what became of the file that this one replaced.

    def append(self, path: Path, head: bytes, body: bytes) -> None:
        """Queue a sink's addition to a day file. It reaches the file at the next `commit`."""
        self._pending.setdefault(f"{path.parent.name}/{path.name}", _Pending(head)).body.extend(body)
        self._pending_bytes += len(body)
        if self._pending_bytes > _MOST_PENDING_BYTES:
            self.commit()

    def commit(self) -> None:
        """Record what the sinks have given in the journal, and then write it."""
        while self._pending:
            self._check_folders()
            self._verify([name for name in self._pending if name in self.owned_files], by_content=True)
            additions = {name: self._prepare(name) for name in self._pending}
            self.journal.write_ahead(self.after, additions)
            for name, addition in additions.items():
                with suppress(FileNotFoundError):  # It went while the journal was synced. The next round sees to it.
                    self._write(name, addition)
        self._pending_bytes = 0

    def sync_files(self) -> None:
        """Put the files on the disk and bring `owned_files` up to date, as is needed before a checkpoint."""
        self.commit()
        self._check_folders()
        for path in self._unsynced:
            with suppress(FileNotFoundError):
                sync(path)
        self._unsynced.clear()
        days = defaultdict(set)
        for name in map(Path, self.owned_files):
            days[name.parent].add(day_of(name.name))
        oldest = {output: min(sorted(each)[-_WATCHED_DAYS:]) for output, each in days.items()}
        self.forget(name for name in map(Path, self.owned_files) if day_of(name.name) < oldest[name.parent])
        self._verify(list(self.owned_files), by_content=False)
        self.was_changed_externally = False

    def seal(self) -> None:
        """Mark the run's last addition as whole. A file that is then found shorter has been edited, and is not torn."""
        self.sync_files()
        self.journal.seal(self.after)

    def follow(self, checkpoint: str) -> None:
        """Make later additions follow the checkpoint with this id, and also its fallback."""
        if self.after:
            self.journal.trim(self.after[-1], checkpoint)
        self.after = [*self.after[-1:], checkpoint]

    def forget(self, paths: Iterable[Path]) -> None:
        """Stop watching these files, and adding to them."""
        for path in list(paths):
            self.owned_files.pop(f"{path.parent.name}/{path.name}", None)

    def newest_day(self, output: str) -> str:
        """Return the newest day among the daemon's own files of an output, or nothing. Another thread may ask."""
        names = [name.partition("/") for name in list(self.owned_files)]
        return max((day_of(file) for owner, _, file in names if owner == output), default="")

    def _check_folders(self) -> None:
        """Make again any output's folder that has gone, and raise DirectoryGoneError if the directory has.

        The directory itself is not made again: its disk may be unmounted, or another run may have its name.
        """
        if not (self.directory.is_dir() and os.path.samestat(self.directory.stat(), self._identity)):
            raise DirectoryGoneError(
                f"the output directory {self.directory} has gone, and the checkpoint with it. Put it back and start "
                "again, or start a new one with --start."
            )
        for output in self.layouts:
            if not (folder := self.directory / output).is_dir():
                if folder.is_symlink():
                    raise DirectoryGoneError(f"{folder} links to {folder.readlink()}, which has gone. Put that back.")
                log.warning(f"The folder {folder} has gone, with any day files in it. They are not written again.")
                folder.mkdir()
                self.forget(name for name in map(Path, self.owned_files) if name.parent.name == output)
                self.was_changed_externally = True

    def _verify(self, names: Iterable[str], by_content: bool) -> None:
        """Warn of the files that are not as the daemon left them, and disown them."""
        gone = defaultdict(list)
        for name in names:
            path, state = self.directory / name, self.owned_files[name]
            if (size := size_of(path)) is None:
                gone[path.parent].append(path.name)
            elif size < state.size:
                log.warning(f"{path} has shrunk from {state.size} to {size} bytes. What went is not written again.")
            elif size > state.size or (by_content and not _has_prefix(path, state)):
                log.warning(f"{path} is not as the daemon left it at its checkpoint, so it is no longer added to.")
            else:
                continue
            del self.owned_files[name]
            self.was_changed_externally = True
        for folder, files in gone.items():
            log.warning(f"Gone from {folder}: {listing(sorted(files))}. What went is not written again.")

    def _layout(self, name: str) -> str:
        return self.layouts[name.partition("/")[0]]

    def _can_add_to(self, name: str) -> bool:
        return name in self.owned_files and self.owned_files[name].layout == self._layout(name)

    def _draft_of(self, name: str) -> Path:
        path = self.directory / name
        return path.with_name(f".new.{path.name}")

    def _prepare(self, name: str) -> Addition:
        """Return the journal's entry for a pending write.

        A new file is drafted, and takes its name only when the journal can tell it by its content.
        """
        pending = self._pending[name]
        if self._can_add_to(name):
            size = self.owned_files[name].size
            return Addition(size, size + len(pending.body), appending.digest_of(pending.body), may_be_torn=True)
        (draft := self._draft_of(name)).unlink(missing_ok=True)
        appending.append(draft, pending.head, pending.body)
        return addition_since(draft, 0)

    def _write(self, name: str, addition: Addition) -> None:
        path, pending = self.directory / name, self._pending[name]
        if addition.size_before == 0:
            state = file_state(self._draft_of(name), self._layout(name))
            if size_of(path):
                reason = "has other columns" if name in self.owned_files else "is not known to be the daemon's own"
                log.warning(f"{path} {reason}. It is set aside as {set_aside(path).name}, and a new one is begun.")
                self.was_changed_externally = True
            self._draft_of(name).replace(path)
            self._unsynced |= {path.parent, self.directory}
        elif path.stat().st_size == addition.size_before:
            appending.append(path, pending.head, pending.body)
            state = None
        else:
            return
        del self._pending[name]
        self.owned_files[name] = state or file_state(path, self._layout(name), addition.size_after)
        self._unsynced.add(path)

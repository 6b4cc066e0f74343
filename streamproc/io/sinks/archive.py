"""The daemon's day files, which an operator may move, cut or replace at any time.

Only what a checkpoint proves to be the daemon's own unfinished work is taken back. In doubt a file is set aside, and
the log says so.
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
from streamproc.io.sinks.journal import Addition, Journal, Mark

COPIES = "taken-back.zip"

_WATCHED_DAYS = 366  # Of each output. It bounds the checkpoint, and the files looked at for each.
_MOST_PENDING_BYTES = 8 << 20  # A backlog may give hours of output in one step.


class DirectoryGoneError(OSError):
    """The output directory, or what an output's folder links to, was moved or removed under the daemon."""


@dataclass
class _Pending:
    head: bytes
    body: bytearray = field(default_factory=bytearray)


def mark_of(path: Path, layout: str, size: int | None = None) -> Mark:
    """As the file is, or as it was at an earlier size."""
    size = path.stat().st_size if size is None else size
    return Mark(size, appending.digest(path, size), layout)


def addition_since(path: Path, size: int) -> Addition:
    """All that the file has gained since it had this size."""
    now = path.stat().st_size
    return Addition(size, now, appending.digest(path, now, since=size))


def size_of(path: Path) -> int | None:
    """None if there is no such file."""
    try:
        return path.stat().st_size
    except (FileNotFoundError, NotADirectoryError):
        return None


def _begins_as(path: Path, mark: Mark) -> bool:
    try:
        return path.stat().st_size >= mark.size and appending.digest(path, mark.size) == mark.digest
    except (FileNotFoundError, NotADirectoryError):
        return False


def _has_grown_only_by(path: Path, size: int, additions: Sequence[Addition]) -> bool:
    """Whether all that follows this size was announced. Additions that were themselves taken back do no harm."""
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
    """`marks` has the files that are the daemon's own, by OUTPUT/DAY.SUFFIX. It adds to no other."""

    def __init__(self, directory: Path, marks: Mapping[str, Mark], after: Sequence[str] = ()) -> None:
        self.marks = dict(marks)
        self.layouts: Mapping[str, str] = {}
        """Of each output that is being written."""
        self.was_disturbed = False
        """Whether a file was found changed since the last `settle`."""
        self.journal = Journal(directory)
        self.after = after
        """The ids of the checkpoints that additions follow: the fallback, and then the current one."""
        self.directory, self._identity = directory, directory.stat()
        self._pending: dict[str, _Pending] = {}
        self._pending_bytes = 0
        self._unsynced: set[Path] = set()

    def take_back(self, unfinished: Mapping[str, Sequence[Addition]], is_in_doubt: bool = False) -> None:
        """Undo what was added since the checkpoint that `marks` are from. It will be written again.

        If it `is_in_doubt` whether that work was unfinished, the files are first copied.
        """
        sizes = {
            name: size for name in unfinished if (size := self._size_to_return_to(name, unfinished[name])) is not None
        }
        taken = [name for name, size in sizes.items() if (size_of(self.directory / name) or 0) > size]
        if taken and is_in_doubt:
            self._keep_copies(taken)
        for name, size in sizes.items():
            with suppress(FileNotFoundError):  # Then the next look over the files tells of it.
                self._return_to(name, size)
        if taken:
            log.info(f"Took back what followed the checkpoint, to make it again from the feed: {listing(taken)}.")

    def _size_to_return_to(self, name: str, additions: Sequence[Addition]) -> int | None:
        """0 if the file was begun since the checkpoint. None if it holds anything that is not the daemon's own."""
        path, mark = self.directory / name, self.marks.get(name)
        with suppress(FileNotFoundError):
            if mark and _begins_as(path, mark) and _has_grown_only_by(path, mark.size, additions):
                return mark.size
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

    def _return_to(self, name: str, size: int) -> None:
        path = self.directory / name
        if size:
            appending.cut_back(path, size)
            self._unsynced.add(path)
        else:
            path.unlink()
            self._unsynced.add(path.parent)
            self.marks.pop(name, None)  # The log has told what became of the file that this one replaced.

    def append(self, path: Path, head: bytes, body: bytes) -> None:
        """For the sinks. It reaches the file at the next `commit`."""
        self._pending.setdefault(f"{path.parent.name}/{path.name}", _Pending(head)).body.extend(body)
        self._pending_bytes += len(body)
        if self._pending_bytes > _MOST_PENDING_BYTES:
            self.commit()

    def commit(self) -> None:
        """Announce what the sinks have given in the journal, and then write it."""
        while self._pending:
            self._check_folders()
            self._look_over([name for name in self._pending if name in self.marks], by_content=True)
            additions = {name: self._prepare(name) for name in self._pending}
            self.journal.announce(self.after, additions)
            for name, addition in additions.items():
                with suppress(FileNotFoundError):  # It went while the journal was synced. The next round sees to it.
                    self._write(name, addition)
        self._pending_bytes = 0

    def settle(self) -> None:
        """Before a checkpoint: put the files on the disk, and bring the marks up to date."""
        self.commit()
        self._check_folders()
        for path in self._unsynced:
            with suppress(FileNotFoundError):
                sync(path)
        self._unsynced.clear()
        days = defaultdict(set)
        for name in map(Path, self.marks):
            days[name.parent].add(day_of(name.name))
        oldest = {output: min(sorted(each)[-_WATCHED_DAYS:]) for output, each in days.items()}
        self.forget(name for name in map(Path, self.marks) if day_of(name.name) < oldest[name.parent])
        self._look_over(list(self.marks), by_content=False)
        self.was_disturbed = False

    def seal(self) -> None:
        """After the last addition of a run. A file that is then found shorter has been edited, and is not torn."""
        self.settle()
        self.journal.seal(self.after)

    def follow(self, checkpoint: str) -> None:
        """Additions now follow the checkpoint with this id, and also its fallback."""
        if self.after:
            self.journal.trim(self.after[-1], checkpoint)
        self.after = [*self.after[-1:], checkpoint]

    def forget(self, paths: Iterable[Path]) -> None:
        """These files are no longer watched, or added to."""
        for path in list(paths):
            self.marks.pop(f"{path.parent.name}/{path.name}", None)

    def newest_day(self, output: str) -> str:
        """Of the daemon's own files, or nothing. Another thread may ask."""
        names = [name.partition("/") for name in list(self.marks)]
        return max((day_of(file) for owner, _, file in names if owner == output), default="")

    def _check_folders(self) -> None:
        """The directory itself is not made again: its disk may be unmounted, or another run may have its name."""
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
                self.forget(name for name in map(Path, self.marks) if name.parent.name == output)
                self.was_disturbed = True

    def _look_over(self, names: Iterable[str], by_content: bool) -> None:
        """Tell of those that are not as the daemon left them, and disown them."""
        gone = defaultdict(list)
        for name in names:
            path, mark = self.directory / name, self.marks[name]
            if (size := size_of(path)) is None:
                gone[path.parent].append(path.name)
            elif size < mark.size:
                log.warning(f"{path} has shrunk from {mark.size} to {size} bytes. What went is not written again.")
            elif size > mark.size or (by_content and not _begins_as(path, mark)):
                log.warning(f"{path} is not as the daemon left it at its checkpoint, so it is no longer added to.")
            else:
                continue
            del self.marks[name]
            self.was_disturbed = True
        for folder, files in gone.items():
            log.warning(f"Gone from {folder}: {listing(sorted(files))}. What went is not written again.")

    def _layout(self, name: str) -> str:
        return self.layouts[name.partition("/")[0]]

    def _can_add_to(self, name: str) -> bool:
        return name in self.marks and self.marks[name].layout == self._layout(name)

    def _draft_of(self, name: str) -> Path:
        path = self.directory / name
        return path.with_name(f".new.{path.name}")

    def _prepare(self, name: str) -> Addition:
        """A new file is drafted, and takes its name only when the journal can tell it by its content."""
        pending = self._pending[name]
        if self._can_add_to(name):
            size = self.marks[name].size
            return Addition(size, size + len(pending.body), appending.digest_of(pending.body), may_be_torn=True)
        (draft := self._draft_of(name)).unlink(missing_ok=True)
        appending.append(draft, pending.head, pending.body)
        return addition_since(draft, 0)

    def _write(self, name: str, addition: Addition) -> None:
        path, pending = self.directory / name, self._pending[name]
        if addition.size_before == 0:
            mark = mark_of(self._draft_of(name), self._layout(name))
            if size_of(path):
                reason = "has other columns" if name in self.marks else "is not known to be the daemon's own"
                log.warning(f"{path} {reason}. It is set aside as {set_aside(path).name}, and a new one is begun.")
                self.was_disturbed = True
            self._draft_of(name).replace(path)
            self._unsynced |= {path.parent, self.directory}
        elif path.stat().st_size == addition.size_before:
            appending.append(path, pending.head, pending.body)
            mark = None
        else:
            return
        del self._pending[name]
        self.marks[name] = mark or mark_of(path, self._layout(name), addition.size_after)
        self._unsynced.add(path)

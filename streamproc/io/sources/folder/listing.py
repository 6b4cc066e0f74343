"""Which files some folders and patterns hold, listed again only where a folder has changed.

Paths are plain strings here, and `os` stands in for `pathlib`, which costs several times as much for 100,000 files.
"""
# ruff: noqa: PTH116, PTH208

import glob
import os
import stat
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from pathlib import Path
from typing import NamedTuple

from streamproc.catalog.record import RECORD
from streamproc.errors import log
from streamproc.io.checkpoint import CURRENT

TEMPORARY = (".part", ".partial", ".filepart", ".tmp", ".temp", ".crdownload", "~")
"""The endings of the names under which programs write a file, to rename it when it is whole."""

_CLOCK_TICK = 2.5  # Seconds. FAT dates to 2 s, so a folder can change again and keep its time.
_RELIST_EVERY = 60.0  # Seconds. Some network file systems do not date their folders.


class Changes(NamedTuple):
    """The files that have come and gone since the last look."""

    added: list[str]
    removed: list[str]


@dataclass
class _Folder:
    """What one folder held when it was last listed."""

    version: tuple[int, int] = (0, 0)
    """Its inode and its time of modification."""
    changed_at: float = 0.0
    listed_at: float = 0.0
    names: set[str] = field(default_factory=set)
    files: set[str] = field(default_factory=set)
    """The names of those files that fit."""
    subfolders: dict[str, "_Folder"] = field(default_factory=dict)


def split_pattern(pattern: Path) -> tuple[Path, tuple[str, ...]]:
    """Return the folder under which a pattern's files lie, and the rest of it. What exists is taken literally."""
    if pattern.is_file():
        return pattern.parent, (glob.escape(pattern.name),)
    for position, part in enumerate(pattern.parts):
        if glob.has_magic(part) and not Path(*pattern.parts[: position + 1]).is_dir():
            return Path(*pattern.parts[:position]), pattern.parts[position:]
    return pattern, ("**",)


def _fits(parts: Sequence[str], pattern: Sequence[str], is_folder: bool) -> bool:
    """Return whether a file's path fits a pattern, or whether that of a file in a folder might."""
    if not parts or not pattern:
        return bool(pattern) == is_folder and not parts
    if pattern[0] == "**":
        return is_folder or len(pattern) == 1 or any(_fits(parts[n:], pattern[1:], False) for n in range(len(parts)))
    return fnmatchcase(parts[0], pattern[0]) and _fits(parts[1:], pattern[1:], is_folder)


class _Tree:
    """The files of one folder or pattern."""

    def __init__(self, pattern: Path, output: Path | None) -> None:
        self.root, self._pattern = split_pattern(pattern)
        self._output, self._top = output and output.resolve(), _Folder()
        self._visited: set[tuple[int, int]] = set()
        self._faulty: set[str] = set()

    def update(self, changes: Changes) -> None:
        """Add to the changes. Raises OSError if the root cannot be listed, and then forgets nothing."""
        self._visited.clear()
        self._update(self._top, str(self.root), (), changes)

    def _update(self, folder: _Folder, path: str, parts: tuple[str, ...], changes: Changes) -> None:
        status, now = os.stat(path), time.monotonic()
        if (status.st_dev, status.st_ino) in self._visited:  # Links may form a loop.
            return
        self._visited.add((status.st_dev, status.st_ino))
        if (version := (status.st_ino, status.st_mtime_ns)) != folder.version:
            folder.version, folder.changed_at = version, now
        if folder.listed_at < folder.changed_at + _CLOCK_TICK or now > folder.listed_at + _RELIST_EVERY:
            self._list(folder, path, parts, changes)
            folder.listed_at = now
        for name, subfolder in folder.subfolders.items():
            try:
                self._update(subfolder, inner := f"{path}/{name}", (*parts, name), changes)
            except OSError as error:
                if inner not in self._faulty and not isinstance(error, FileNotFoundError):
                    self._faulty.add(inner)
                    log.warning(f"Cannot list {inner}: {error.strerror}. Its files are not read until that is mended.")

    def _list(self, folder: _Folder, path: str, parts: tuple[str, ...], changes: Changes) -> None:
        names = set(os.listdir(path))
        if parts and (RECORD in names or CURRENT in names):
            if folder.names or not folder.listed_at:
                log.info(f"Passing over {path}, which holds a run's output.")
            names = set()
        for name in folder.names - names:
            _forget(folder, path, name, changes)
        for name in sorted(names - folder.names):
            if name.startswith(".") or name.lower().endswith(TEMPORARY):
                continue
            try:
                mode = self._mode(inner := f"{path}/{name}")
            except OSError:  # It has gone, or is a link to what is not there yet.
                names.remove(name)
                continue
            if stat.S_ISREG(mode) and _fits((*parts, name), self._pattern, False):
                folder.files.add(name)
                changes.added.append(inner)
            elif stat.S_ISDIR(mode) and _fits((*parts, name), self._pattern, True):
                folder.subfolders |= {} if Path(inner).resolve() == self._output else {name: _Folder()}
        folder.names = names

    def _mode(self, path: str) -> int:
        """Return the kind of a file, or 0 for a link such as `latest`, whose target is listed itself."""
        if not stat.S_ISLNK(mode := os.lstat(path).st_mode):
            return mode
        target, root, mode = Path(path).resolve(), self.root.resolve(), os.stat(path).st_mode
        is_listed = target.is_relative_to(root) and _fits(
            target.relative_to(root).parts, self._pattern, target.is_dir()
        )
        return 0 if is_listed and "/." not in str(target).removeprefix(str(root)) else mode


def _forget(folder: _Folder, path: str, name: str, changes: Changes) -> None:
    if name in folder.files:
        folder.files.remove(name)
        changes.removed.append(f"{path}/{name}")
    elif subfolder := folder.subfolders.pop(name, None):
        for inner in subfolder.names:
            _forget(subfolder, f"{path}/{name}", inner, changes)


class Listing:
    """The files of some folders or patterns, but for hidden and temporary ones, and those of `output` or any run."""

    def __init__(self, patterns: Sequence[Path], output: Path | None = None) -> None:
        self._trees = [_Tree(pattern, output) for pattern in patterns]
        self.roots = list(dict.fromkeys(tree.root for tree in self._trees))
        self.faults: dict[Path, str] = {}
        """Why some of the roots could not be listed at the last look."""

    def changes(self) -> Changes:
        changes, self.faults = Changes([], []), {}
        for tree in self._trees:
            try:
                tree.update(changes)
            except OSError as error:
                self.faults[tree.root] = error.strerror or str(error)
        return changes

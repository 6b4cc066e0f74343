"""Files that take seconds to make and are kept between runs: compiled kernels, above all.

A file's name says all that its content depends on, so none is ever out of date. Processes may share a cache.
"""

import fcntl
import hashlib
import os
import stat
import tempfile
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import IO, NamedTuple

watchers: list[Callable[[], None]] = []
"""Each is called whenever a file is missing, before the wait for it begins."""

_PATIENCE = 60.0  # Seconds. A process that holds a claim for longer may have been suspended.
_CHECKSUM = hashlib.sha256().digest_size


class Folders(NamedTuple):
    read_only: list[Path]
    writable: Path | None


@cache
def folders() -> Folders:
    """The first folder that can be written, and those preferred to it, which may have been filled beforehand."""
    read_only: list[Path] = []
    for folder in _roots():
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            read_only.append(folder)
        else:
            return Folders(read_only, folder)
    return Folders(read_only, None)


def read(name: str) -> bytes | None:
    """None if there is no such file, or only a damaged one."""
    read_only, writable = folders()
    for folder in filter(None, [*read_only, writable]):
        with suppress(OSError):
            stored = (folder / name).read_bytes()
            if hashlib.sha256(content := stored[_CHECKSUM:]).digest() == stored[:_CHECKSUM]:
                return content
    return None


def write(name: str, content: bytes) -> None:
    """A failure, such as a full disk, only costs the next run some seconds."""
    if (folder := folders().writable) is None:
        return
    draft = folder / f"{name}.{uuid.uuid4().hex}.new"
    with suppress(OSError):
        try:
            draft.write_bytes(hashlib.sha256(content).digest() + content)
            draft.replace(folder / name)
        finally:
            draft.unlink(missing_ok=True)


@contextmanager
def claim(name: str) -> Iterator[None]:
    """Hold this while reading a file and making it if it is missing, so that no two processes make the same."""
    with ExitStack() as held:
        if read(name) is None:
            for watcher in tuple(watchers):
                watcher()
            if folder := folders().writable:
                with suppress(OSError):  # Without locks the work may be done twice, to the same end.
                    path = folder / f"{name}.lock"
                    _lock(lock := held.enter_context(path.open("ab")))
                    held.callback(_release, lock, path)
        yield


def _lock(file: IO[bytes]) -> None:
    deadline = time.monotonic() + _PATIENCE
    while time.monotonic() < deadline:
        with suppress(BlockingIOError):
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return
        time.sleep(0.01)


def _release(file: IO[bytes], path: Path) -> None:
    with suppress(OSError):
        fcntl.flock(file, fcntl.LOCK_UN)  # Closing is not enough if the process has forked meanwhile.
        path.unlink()


def _roots() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen) / "streamproc"
    if user_cache := os.environ.get("XDG_CACHE_HOME"):
        yield Path(user_cache) / "streamproc"
    if (home := os.environ.get("HOME")) and Path(home).is_dir():
        yield Path(home) / ".cache" / "streamproc"
    if private := _private_temporary_folder():
        yield private


def _private_temporary_folder() -> Path | None:
    """The cache holds code that will be run, so nobody else may be able to write to it."""
    try:
        folder = Path(tempfile.gettempdir()) / f"streamproc-{os.getuid()}"
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
    except OSError:
        return None
    ours = stat.S_ISDIR(status.st_mode) and status.st_uid == os.getuid() and not status.st_mode & 0o077
    return folder if ours else None

"""The content-hashed disk cache of compiled kernels, and of other files that take seconds to make.

A file's name says all that its content depends on, so none is ever out of date. Processes may share a cache.
"""

import fcntl
import hashlib
import os
import re
import stat
import tempfile
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import IO, Any, NamedTuple

watchers: list[Callable[[], None]] = []
"""Callbacks for a cache miss. Each is called before the wait for the file begins."""

_LOCK_TIMEOUT = 60.0  # Seconds. A process that holds a claim for longer may have been suspended.
_CHECKSUM_BYTES = hashlib.sha256().digest_size


class Folders(NamedTuple):
    """The cache's folders: those that can only be read, and the one that is written, if there is any."""

    read_only: list[Path]
    writable: Path | None


@cache
def folders() -> Folders:
    """Return the first writable folder, and those preferred to it, which may have been filled beforehand."""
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
    """Return a file's content, or None if there is no such file or only a damaged one."""
    read_only, writable = folders()
    for folder in filter(None, [*read_only, writable]):
        with suppress(OSError):
            stored = (folder / name).read_bytes()
            if hashlib.sha256(content := stored[_CHECKSUM_BYTES:]).digest() == stored[:_CHECKSUM_BYTES]:
                return content
    return None


def write(name: str, content: bytes) -> None:
    """Store a file atomically. A failure, such as a full disk, only costs the next run some seconds."""
    if folder := folders().writable:
        with suppress(OSError):
            _write_atomically(folder / name, hashlib.sha256(content).digest() + content)


def keep_copy(source: Path, copy: Path) -> None:
    """Copy a file, unless the copy exists: Numba may judge its cache by the copy's time of modification."""
    if not copy.exists():
        copy.parent.mkdir(exist_ok=True)
        _write_atomically(copy, source.read_bytes())


def _write_atomically(path: Path, content: bytes) -> None:
    draft = path.with_name(f"{path.name}.{uuid.uuid4().hex}.new")
    try:
        draft.write_bytes(content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def kernel_name(function: Callable[..., Any]) -> str:
    """Return `module.function`, with which the names of a kernel's files begin."""
    return f"{function.__module__.rpartition('.')[2]}.{function.__name__}"


def source_digests(function: Callable[..., Any]) -> list[str]:
    """Return the digests of a function's module, and of all of this package's modules that it imports from."""
    return sorted(_module_digests(Path(function.__code__.co_filename)))


@cache
def _module_digests(path: Path) -> set[str]:
    text = path.read_text(encoding="utf-8")
    imported = re.findall(r"^ *from streamproc_kernels\.(\w+) import", text, re.MULTILINE)
    others = (_module_digests(Path(__file__).with_name(f"{module}.py")) for module in imported)
    return {hashlib.sha256(text.encode()).hexdigest()}.union(*others)


def report_miss() -> None:
    for watcher in tuple(watchers):
        watcher()


@contextmanager
def claim(name: str) -> Iterator[None]:
    """Lock a file that is missing, so that no two processes make the same. Hold this to read it, or else make it."""
    with ExitStack() as held:
        if read(name) is None:
            report_miss()
            held.enter_context(locked(name))
        yield


@contextmanager
def locked(name: str) -> Iterator[None]:
    """Hold the lock on a name, which keeps out other threads and processes."""
    with ExitStack() as held:
        if folder := folders().writable:
            with suppress(OSError):  # Without locks the work may be done twice, to the same end.
                path = folder / f"{name}.lock"
                _lock(lock := held.enter_context(path.open("ab")))
                held.callback(_release, lock, path)
        yield


def _lock(file: IO[bytes]) -> None:
    deadline = time.monotonic() + _LOCK_TIMEOUT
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
    """Return a temporary folder that nobody else can write to, as the cache holds code that will be run."""
    try:
        folder = Path(tempfile.gettempdir()) / f"streamproc-{os.getuid()}"
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
    except OSError:
        return None
    ours = stat.S_ISDIR(status.st_mode) and status.st_uid == os.getuid() and not status.st_mode & 0o077
    return folder if ours else None

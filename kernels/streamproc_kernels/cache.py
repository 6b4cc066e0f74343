"""Where compiled kernels are kept between runs."""

import hashlib
import os
import re
import stat
import tempfile
from collections.abc import Iterator
from functools import cache
from pathlib import Path


def _sources(module: str) -> set[str]:
    """The text of one of this package's modules, and of all those that it imports."""
    text = Path(__file__).with_name(f"{module}.py").read_text(encoding="utf-8")
    return {text}.union(*map(_sources, re.findall(r"^from streamproc_kernels\.(\w+) import", text, re.MULTILINE)))


@cache
def cache_folder(module: str) -> Path | None:
    """A writable folder for this version of a module's kernels, or None if there is none.

    Numba notices an edit to a kernel's own file but not to a helper in another, so the folder is
    named after the contents of both.
    """
    digest = hashlib.sha256("".join(sorted(_sources(module))).encode()).hexdigest()[:16]
    for root in _roots():
        folder = root / digest
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    return None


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

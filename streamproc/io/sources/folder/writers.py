"""Which files some process has open for writing, as far as Linux shows. Asking does not disturb the writer."""

import os
import stat
from collections.abc import Collection, Iterator
from contextlib import suppress
from pathlib import Path


def being_written(paths: Collection[str]) -> set[str]:
    """Return those of the files that a process of this host has open for writing, or has locked as HDF5 does.

    Only root sees the open files of other users. Everyone sees their locks.
    """
    written, found = set(_written_inodes()), set()
    for path in paths if written else ():
        with suppress(OSError):
            if ((status := Path(path).stat()).st_dev, status.st_ino) in written:
                found.add(path)
    return found


def _written_inodes() -> Iterator[tuple[int, int]]:
    """Yield the device and inode of each such file."""
    with suppress(OSError, ValueError):
        for line in Path("/proc/locks").read_text().splitlines():  # 1: FLOCK ADVISORY WRITE 359 08:02:1314 0 EOF
            *_, access, _, file, _, _ = line.split()
            if access == "WRITE":
                major, minor, inode = file.split(":")
                yield os.makedev(int(major, 16), int(minor, 16)), int(inode)
    for process in filter(str.isdigit, _names_in("/proc")):
        for number in _names_in(f"/proc/{process}/fd"):
            with suppress(OSError):  # A link's own permissions are the mode in which its file was opened.
                if os.lstat(link := f"/proc/{process}/fd/{number}").st_mode & stat.S_IWUSR:
                    yield (status := Path(link).stat()).st_dev, status.st_ino


def _names_in(folder: str) -> list[str]:
    try:
        return os.listdir(folder)  # noqa: PTH208
    except OSError:
        return []

"""An output's day files: marking how far they have got, going back to a mark, and clearing out old ones."""

import io
import os
import re
from collections.abc import Mapping
from itertools import count
from pathlib import Path

import numpy as np

from streamproc.errors import log
from streamproc.io.sinks.quakeml import FOOT
from streamproc.io.sinks.table import npy_header

Mark = dict[str, int]
"""The sizes of the newest day's files. Outputs are written in time order, so earlier days no longer change."""

_DAY_FILE = re.compile(r"\d{4}-\d\d-\d\d(\.\d+)?\.\w+")


def day_files(folder: Path, set_aside: bool = False) -> list[Path]:
    """In time order, with or without those that were set aside."""
    found = [(path, _DAY_FILE.fullmatch(path.name)) for path in (folder.iterdir() if folder.is_dir() else ())]
    return sorted(path for path, match in found if match and (set_aside or not match[1]))


def day_of(name: str) -> str:
    return name[:10]


def sync(path: Path) -> None:
    """Put a file, or a folder's entries, on the disk."""
    handle = os.open(path, os.O_RDONLY)
    try:
        os.fsync(handle)
    finally:
        os.close(handle)


def mark(folder: Path, previous: Mapping[str, int]) -> Mark:
    """Sync whatever has changed since the previous mark, and make a new one."""
    since = day_of(min(previous, default=""))
    sizes = {path.name: path.stat().st_size for path in day_files(folder) if day_of(path.name) >= since}
    for name, size in sizes.items():
        if size != previous.get(name):
            sync(folder / name)
    if sizes.keys() != previous.keys():
        sync(folder)
    return {name: size for name, size in sizes.items() if day_of(name) == day_of(max(sizes))}


def rewind(folder: Path, sizes: Mapping[str, int]) -> None:
    """Take back everything that was written after a mark. It will be written again."""
    for path in day_files(folder):
        if path.name in sizes:
            _truncate(path, sizes[path.name])
        elif day_of(path.name) >= day_of(min(sizes, default="")):
            path.unlink()


def _truncate(path: Path, size: int) -> None:
    if path.stat().st_size < size:
        log.warning(f"{path} is shorter than the daemon left it. It is kept as {set_aside(path).name}.")
        return
    with path.open("r+b") as file:
        file.truncate(size)
        if path.suffix == ".xml":
            file.seek(-len(FOOT), io.SEEK_END)
            file.write(FOOT)
        elif path.suffix == ".npy":
            np.lib.format.read_magic(file)
            dtype = np.lib.format.read_array_header_1_0(file)[2]
            rows = (size - file.tell()) // dtype.itemsize
            file.seek(0)
            file.write(npy_header(dtype, rows))


def set_aside(path: Path) -> Path:
    """Rename a day file that cannot be added to, as in 2012-08-14.1.csv."""
    names = (path.with_suffix(f".{number}{path.suffix}") for number in count(1))
    return path.rename(next(name for name in names if not name.exists()))


def remove_before(folder: Path, day: str) -> None:
    for path in day_files(folder, set_aside=True):
        if day_of(path.name) < day:
            path.unlink()

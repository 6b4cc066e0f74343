"""An output's day files: their names, and setting one aside."""

import os
import re
from itertools import count
from pathlib import Path

_DAY_FILE = re.compile(r"\d{4}-\d\d-\d\d(\.\d+)?\.(mseed|csv|xml|npy)")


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


def set_aside(path: Path) -> Path:
    """Rename a file that is in the way to the first free name, as in 2012-08-14.1.csv."""
    names = (path.with_suffix(f".{number}{path.suffix}") for number in count(1))
    return path.rename(next(name for name in names if not os.path.lexists(name)))

"""An output's day files: their names, and reading those of a span."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Generic, TypeVar

from streamproc.errors import log
from streamproc.times import format_day

Contents = TypeVar("Contents")

_DAY_FILE = re.compile(r"\d{4}-\d\d-\d\d(\.\d+)?\.(mseed|csv|xml|npy)")


def day_files(folder: Path, set_aside: bool = False) -> list[Path]:
    """Return a folder's day files in time order, with or without those that were set aside."""
    found = [(path, _DAY_FILE.fullmatch(path.name)) for path in (folder.iterdir() if folder.is_dir() else ())]
    return sorted(path for path, match in found if match and (set_aside or not match[1]))


def day_of(name: str) -> str:
    return name[:10]


def read_days(
    folder: Path, suffix: str, span: tuple[int, int], reader: Callable[[Path], Contents]
) -> Iterator[Contents]:
    """Yield what `reader` makes of each day file in the span.

    A file that is damaged, or that a daemon has just cleared out, is skipped with a warning.
    """
    first, last = map(format_day, span)
    for path in day_files(folder):
        if path.suffix == suffix and first <= day_of(path.name) <= last:
            try:
                contents = reader(path)
            except (OSError, ValueError) as error:
                log.warning(f"{folder.name}/{path.name} is left out: {getattr(error, 'strerror', None) or error}.")
            else:
                yield contents


class FileCache(Generic[Contents]):
    """What `reader` makes of each file, until the file changes. The `most` that were used last are kept."""

    def __init__(self, reader: Callable[[Path], Contents], most: int = 400) -> None:
        self._reader, self._most = reader, most
        self._kept: dict[Path, tuple[tuple[int, int], Contents]] = {}

    def __call__(self, path: Path) -> Contents:
        status, kept = path.stat(), self._kept.pop(path, None)
        version = status.st_size, status.st_mtime_ns
        self._kept[path] = kept = kept if kept and kept[0] == version else (version, self._reader(path))
        if len(self._kept) > self._most:
            del self._kept[next(iter(self._kept))]
        return kept[1]

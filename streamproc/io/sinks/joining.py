"""One day file from the files that consecutive parts of a run wrote for that day."""

import os
import shutil
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO

import numpy as np

from streamproc.catalog.quakeml import FOOT, HEAD
from streamproc.io.sinks.appending import npy_header


def join_day_files(parts: Sequence[Path], target: Path) -> None:
    """Concatenate the parts into `target`. They are left as they are, so this can be done again."""
    draft = target.with_name(f".{target.name}.new")
    draft.unlink(missing_ok=True)
    if len(parts) == 1:
        with suppress(OSError):  # Some file systems have no links.
            os.link(parts[0], draft)
    if not draft.exists():
        with draft.open("wb") as file:
            _concatenate(parts, file)
    draft.replace(target)
    draft.unlink(missing_ok=True)  # Renaming does nothing if both are links to one file.


def _concatenate(parts: Sequence[Path], file: IO[bytes]) -> None:
    if parts[0].suffix == ".npy":
        tables = [np.load(part, mmap_mode="r") for part in parts]
        file.write(npy_header(tables[0].dtype, sum(map(len, tables))))
        file.writelines(table.tobytes() for table in tables)
    elif parts[0].suffix == ".xml":
        file.writelines([HEAD, *(part.read_bytes()[len(HEAD) : -len(FOOT)] for part in parts), FOOT])
    else:
        for part in parts:
            with part.open("rb") as source:
                if part.suffix == ".csv" and part != parts[0]:
                    source.readline()
                shutil.copyfileobj(source, file)

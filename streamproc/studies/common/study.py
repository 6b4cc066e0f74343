"""What every study gives, and how it is written."""

import json
import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from streamproc.catalog.csv_text import csv_bytes
from streamproc.catalog.rows import from_columns
from streamproc.engine.data import Rows
from streamproc.errors import UserError, log
from streamproc.io.sinks.disk import set_aside


@dataclass(frozen=True)
class Study:
    """A study's result: a summary to print, and numbers and a figure to write as NAME.json and NAME.png."""

    name: str
    summary: list[str]
    numbers: dict[str, Any]
    figure: Any
    tables: Mapping[str, Rows] = field(default_factory=dict)
    """Tables, written as NAME.csv for the key "", and else as NAME.KEY.csv; or as .npy, if columns hold arrays."""
    files: Mapping[str, Callable[[Path], object]] = field(default_factory=dict)
    """The writer of each further file, by suffix."""

    def write(self, directory: Path) -> list[Path]:
        """Write the files in place of an earlier run's, and return their paths.

        The JSON comes last, so a file that is newer has been edited since.
        """
        record = json.dumps({"format_version": 1, **_finite(self.numbers)}, indent=2) + "\n"
        writers: dict[str, Callable[[Path], object]] = {"png": partial(self.figure.savefig, dpi=110)}
        for key, rows in self.tables.items():
            stem = f"{key}." if key else ""
            if any(rows[name].ndim > 1 for name in rows.dtype.names or ()):
                writers[f"{stem}npy"] = partial(np.save, arr=rows)
            else:
                writers[f"{stem}csv"] = partial(Path.write_bytes, data=csv_bytes(rows, header=True))
        writers |= {**self.files, "json": partial(Path.write_text, data=record)}
        paths = [directory / f"{self.name}.{suffix}" for suffix in writers]
        try:
            directory.mkdir(parents=True, exist_ok=True)
            _spare_edited(paths, paths[-1])
            for path, write in zip(paths, writers.values(), strict=True):
                write(path)
        except OSError as error:
            raise UserError(f"cannot write to {directory}: {error.strerror}. Choose another with --output.") from None
        return [paths[-1], *paths[:-1]]


def _spare_edited(paths: list[Path], record: Path) -> None:
    """Set aside any of these files that is newer than the last study's JSON, or that no study wrote."""
    written = -1
    with suppress(FileNotFoundError, ValueError, TypeError):
        if "format_version" in json.loads(record.read_bytes()):
            written = record.stat().st_mtime_ns
    for path in paths:
        if path.is_file() and path.stat().st_mtime_ns > written:
            log.warning(f"{path} is not as an earlier study left it, and is set aside as {set_aside(path).name}.")


def table(**columns: Any) -> Rows:
    """Return rows from columns of one length."""
    return from_columns({name: np.asarray(values) for name, values in columns.items()})


def _finite(value: Any) -> Any:
    """Return a value with None for each infinity or NaN, which JSON lacks."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value

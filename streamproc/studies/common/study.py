"""What every study gives, and how it is written."""

import json
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from streamproc.engine.data import Rows
from streamproc.errors import UserError
from streamproc.io.sinks.table import csv_bytes


@dataclass(frozen=True)
class Study:
    """Written as NAME.json and NAME.png."""

    name: str
    summary: list[str]
    numbers: dict[str, Any]
    figure: Any
    tables: Mapping[str, Rows] = field(default_factory=dict)
    """Written as NAME.csv for the key "", and else as NAME.KEY.csv; or as .npy, if columns hold arrays."""
    files: Mapping[str, Callable[[Path], None]] = field(default_factory=dict)
    """By suffix, what writes each further file."""

    def write(self, directory: Path) -> list[Path]:
        paths = [directory / f"{self.name}.{suffix}" for suffix in ("json", "png")]
        try:
            directory.mkdir(parents=True, exist_ok=True)
            paths[0].write_text(json.dumps({"format_version": 1, **_finite(self.numbers)}, indent=2) + "\n")
            self.figure.savefig(paths[1], dpi=110)
            for key, rows in self.tables.items():
                stem = f"{self.name}.{key}" if key else self.name
                if any(rows[name].ndim > 1 for name in rows.dtype.names or ()):
                    paths.append(directory / f"{stem}.npy")
                    np.save(paths[-1], rows)
                else:
                    paths.append(directory / f"{stem}.csv")
                    paths[-1].write_bytes(csv_bytes(rows, header=True))
            for suffix, write in self.files.items():
                paths.append(directory / f"{self.name}.{suffix}")
                write(paths[-1])
        except OSError as error:
            raise UserError(f"cannot write to {directory}: {error.strerror}. Choose another with --output.") from None
        return paths


def table(**columns: Any) -> Rows:
    """Rows from columns of one length."""
    arrays = {name: np.asarray(values) for name, values in columns.items()}
    rows = np.empty(len(next(iter(arrays.values()))), [(name, array.dtype) for name, array in arrays.items()])
    for name, array in arrays.items():
        rows[name] = array
    return rows


def with_columns(rows: Rows, **columns: Any) -> Rows:
    return table(**{name: rows[name] for name in rows.dtype.names or ()}, **columns)


def _finite(value: Any) -> Any:
    """JSON has no infinity or NaN."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value

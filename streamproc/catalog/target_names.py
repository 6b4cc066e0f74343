"""The column `target`: the names of the watched places that a pick or an event is near, the best fit first."""

from collections.abc import Iterable, Sequence

import numpy as np

from streamproc.catalog.rows import Rows, with_columns

TARGET = "target"
SEPARATOR = ";"
_WIDTH = 256
TARGET_TYPE = np.dtype(f"U{_WIDTH}")
"""The same whatever the targets, so that editing them does not change a table's layout."""


def target_cell(names: Iterable[str]) -> str:
    """Return as many of these names as a cell holds, as in "Spurr; Redoubt"."""
    cell = ""
    for name in names:
        if len(longer := f"{cell}{SEPARATOR} {name}" if cell else name) > _WIDTH:
            break
        cell = longer
    return cell


def names_in(cell: str) -> list[str]:
    return [name for part in cell.split(SEPARATOR) if (name := part.strip())]


def with_targets(rows: Rows, cells: Sequence[str]) -> Rows:
    return with_columns(rows, **{TARGET: np.array(cells, TARGET_TYPE)})

"""The column `target`, which sinks and alerts see and later stages do not, so that no saved state depends on it."""

from collections.abc import Callable

from streamproc.catalog.rows import Rows, as_type
from streamproc.catalog.target_names import TARGET, TARGET_TYPE
from streamproc.engine.data import Table


class Labelling:
    """Appends the column to a table's rows. `cells` gives its value for each row."""

    def __init__(self, table: Table, cells: Callable[[Rows], list[str]]) -> None:
        self.table, self._cells = table.with_appended({TARGET: TARGET_TYPE}), cells

    def __call__(self, rows: Rows) -> Rows:
        labelled = as_type(rows, self.table.dtype)
        if len(rows):
            labelled[TARGET] = self._cells(rows)
        return labelled

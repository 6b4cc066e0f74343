"""Giving each pick its id, so that no detector has to."""

from dataclasses import replace

import numpy as np

from streamproc.catalog.ids import ID, ID_TYPE, is_same_onset, pick_ids, places
from streamproc.catalog.legacy import undeclared_kind
from streamproc.catalog.rows import Rows, as_type, times_of
from streamproc.engine.data import Output, Table
from streamproc.times import EARLIEST

_LATEST_ONSET = np.dtype([("time", np.int64), ("picks", np.int64)])


def published(output: Output) -> Output:
    """Return a stage's output as sinks and later stages see it: a table has a kind, and picks have ids."""
    if not isinstance(output, Table):
        return output
    kind = output.kind or undeclared_kind(output.columns, output.formats)
    needs_ids = kind == "picks" and ID not in output.columns
    return replace(output, kind=kind, columns={**output.columns, ID: ID_TYPE} if needs_ids else output.columns)


class Numbering:
    """Appends ids to the rows of the bulletin `name`. Picks that share an onset may come in different blocks."""

    def __init__(self, name: str, table: Table) -> None:
        self._name, self._dtype = name, table.dtype
        self.state = np.array([(EARLIEST, 0)], _LATEST_ONSET)

    def __call__(self, rows: Rows) -> Rows:
        numbered = as_type(rows, self._dtype)
        if len(times := times_of(rows)):
            latest = self.state[0]
            earlier = int(latest["picks"]) if is_same_onset(int(latest["time"]), int(times[0])) else 0
            numbered[ID] = pick_ids(self._name, times, earlier)
            latest["time"], latest["picks"] = times[-1], places(times, earlier)[-1] + 1
        return numbered

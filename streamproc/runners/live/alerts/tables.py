"""What the alerts know of a table besides its rows, and reading a row whose table may lack a column."""

import math
from dataclasses import dataclass

import numpy as np

from streamproc.catalog.kinds import TableKind
from streamproc.config.plan import Plan
from streamproc.engine.data import Table


@dataclass(frozen=True)
class WatchedTable:
    """A table that rules may be about."""

    name: str
    kind: TableKind | None = None
    site: str | None = None
    """Its site in a network."""
    units: str = ""
    """Of its amplitudes."""
    is_built_in: bool = False
    """Whether its stage is one of streamproc's, whose minor columns an alert leaves out."""
    latency: float = 0.0
    """The most seconds by which a row comes after its `time`."""
    holdback: float = 0.0
    """How many of those its stage may wait for a signal's end."""


def watched_tables(plan: Plan, site: str | None = None) -> dict[str, WatchedTable]:
    chain, found = plan.chain, {}
    for name, output in chain.outputs.items():
        if isinstance(output, Table):
            stage = chain.node_of(name).stage
            is_built_in = type(stage).__module__.startswith("streamproc.")
            holdback = stage.holdback / stage.source.grid.rate
            found[name] = WatchedTable(
                name, output.kind, site, stage.source.units, is_built_in, chain.latency[name], holdback
            )
    return found


class Cells:
    """One row. It remembers which columns have been asked for, so that a message can add the rest."""

    def __init__(self, row: np.void) -> None:
        self.row, self.used = row, set[str]()

    def _has(self, name: str, kinds: str) -> bool:
        if has := name in (self.row.dtype.names or ()) and self.row.dtype[name].kind in kinds:
            self.used.add(name)
        return has

    def number(self, name: str) -> float:
        return float(self.row[name]) if self._has(name, "fiu") else math.nan

    def text(self, name: str) -> str:
        return str(self.row[name]) if self._has(name, "U") else ""

    def time(self, name: str = "time") -> int | None:
        """Return nanoseconds since 1970."""
        is_defined = self._has(name, "M") and not np.isnat(self.row[name])
        return int(self.row[name].astype("datetime64[ns]").astype(np.int64)) if is_defined else None

    @property
    def onset(self) -> int:
        return self.time() or 0

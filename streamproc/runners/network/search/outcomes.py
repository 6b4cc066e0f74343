"""What came of an event's second search at each site, and the table that keeps it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from streamproc.catalog.ids import ID_TYPE
from streamproc.catalog.model import UNDEFINED, Association, Event, Pick
from streamproc.catalog.rows import Rows

SEARCHES = "events.searches"
"""The table of outcomes. A row's `time` is its event's origin time."""

SEARCH_ROW = np.dtype(
    [
        ("time", "M8[ns]"),
        ("event", "U32"),
        ("site", "U64"),
        ("result", "U12"),
        ("reason", "U160"),
        ("phase", "U8"),
        ("distance", "f8"),
        ("travel_time", "f8"),
        ("half_window", "f8"),
        ("noise_chance", "f8"),
        ("noise_seconds", "f8"),
        ("id", ID_TYPE),
    ]
)


class NotSearchedError(Exception):
    """Why a site is not searched for an event."""


@dataclass(frozen=True)
class Outcome:
    """One site's search. `reason` says why there was none, or why what it saw is no pick."""

    site: str
    result: Literal["found", "not found", "not searched"]
    reason: str = ""
    phase: str = ""
    distance: float = UNDEFINED
    travel_time: float = UNDEFINED
    """Predicted, in seconds. An onset was sought within `half_window` seconds of it."""
    half_window: float = UNDEFINED
    noise_chance: float = UNDEFINED
    """That noise alone gives as much in such a window."""
    noise_seconds: float = UNDEFINED
    """How much noise that was judged from."""
    pick: Pick | None = None
    association: Association | None = None


@dataclass(frozen=True)
class Searched:
    """An event with the picks that were found added to it, and an outcome for each site that had none."""

    event: Event
    outcomes: tuple[Outcome, ...] = ()

    @property
    def picks(self) -> list[Pick]:
        """The picks that were found."""
        return [each.pick for each in self.outcomes if each.pick]


def outcome_rows(searches: Sequence[Searched]) -> Rows:
    """Return the rows of the table SEARCHES, in the order of these events."""
    own = (SEARCH_ROW.names or ())[2:-1]
    rows = [
        (event.origin.time, event.id, *(getattr(each, name) for name in own), each.pick.id if each.pick else "")
        for event, outcomes in ((searched.event, searched.outcomes) for searched in searches)
        for each in outcomes
    ]
    return np.array(rows, SEARCH_ROW)

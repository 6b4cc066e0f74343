"""A network's picks and events as the rows that its rules are about."""

import math
from collections.abc import Sequence

import numpy as np

from streamproc.catalog.arrivals import CODA
from streamproc.catalog.grades import GRADE, GRADE_TYPE, GRADES, SEARCHED, WRITTEN_UNGRADED
from streamproc.catalog.ids import ID, ID_TYPE
from streamproc.catalog.model import MAGNITUDE_TYPES, Event, Pick
from streamproc.catalog.rows import Rows, columns_of
from streamproc.catalog.target_names import TARGET, TARGET_TYPE, with_targets
from streamproc.engine.data import Table
from streamproc.runners.locate.tables import event_rows

_NUMBERS = (
    *("backazimuth", "slowness", "backazimuth_error", "slowness_error"),
    *("snr", "time_error", "amplitude", "period"),
)
PICKS = Table(
    dict.fromkeys((*_NUMBERS, "velocity"), float) | {GRADE: GRADE_TYPE, ID: ID_TYPE, TARGET: TARGET_TYPE},
    choices={GRADE: GRADES},
)
"""What is known of a pick at any site, whatever its detector, and whether or not it runs here."""


def rows_of_picks(picks: Sequence[Pick]) -> Rows:
    return PICKS.rows(
        np.array([each.time for each in picks], np.int64),
        **{name: [getattr(each, name) for each in picks] for name in (*_NUMBERS, ID, TARGET)},
        velocity=[1 / each.slowness if each.slowness else math.nan for each in picks],
        grade=[each.grade or WRITTEN_UNGRADED for each in picks],
    )


def rows_of_events(events: Sequence[Event]) -> Rows:
    return with_targets(event_rows(events), [each.target for each in events])


def events_table() -> Table:
    rows = rows_of_events([])
    return Table(
        {name: rows.dtype[name] for name in columns_of(rows)[1:]},
        choices={"magnitude_type": tuple(MAGNITUDE_TYPES.values())},
        ranges={"latitude": (-90, 90), "longitude": (-180, 180)},
    )


def sites_of(event: Event, are_searched: bool = False) -> list[str]:
    """Return the codes of the sites that have a phase of an event, in the order in which they heard it.

    They are the sites that `are_searched` and found so, or else those that detected it by themselves.
    """
    picks = [event.picks[each.pick_id] for each in event.associations if each.phase != CODA]
    picks = [pick for pick in picks if (pick.grade == SEARCHED) == are_searched]
    return list(dict.fromkeys(pick.site.code for pick in picks if pick.site))

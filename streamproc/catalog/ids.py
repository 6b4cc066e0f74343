"""The ids of picks and events. They follow from the data alone, so they are the same live, replayed and sharded."""

import re
from collections.abc import Container
from itertools import count

import numpy as np
from numpy.typing import NDArray

from streamproc.times import SECOND, format_time, parse_time

ID = "id"
"""The column that holds a pick's id, in every table that names one."""
ID_TYPE = np.dtype("U96")  # A stage's name has at most 64 letters.

_MICROSECOND, _MILLISECOND = SECOND // 10**6, SECOND // 1000


def pick_ids(bulletin: str, times: NDArray[np.int64], earlier: int = 0) -> NDArray[np.str_]:
    """Return the ids of a bulletin's picks at these onsets, which are in order, in nanoseconds.

    An id is the bulletin's name and the onset, as in arrivals-20120814T030751.050000Z. The second pick at one onset
    ends in -2, and so on. `earlier` picks have already had the first of these onsets.
    """
    texts = np.datetime_as_string(times.astype("datetime64[ns]"), "us").tolist()
    return np.array(
        [
            f"{bulletin}-{_compact(text)}Z" + (f"-{place + 1}" if place else "")
            for text, place in zip(texts, places(times, earlier).tolist(), strict=True)
        ],
        ID_TYPE,
    )


def at_site(site: str | None, name: str) -> str:
    """Return a bulletin's name or a pick's id as a network has it, as in KTK/arrivals. With no site it is unchanged."""
    return f"{site}/{name.rpartition('/')[2]}" if site else name


def searched_id(site: str, event: str) -> str:
    """Return the id of the pick that an event's second search found at a site: KTK/searched-20120814T030751.050Z.

    It ends in the event's id, which has three decimals, and so is no detector's, which has six.
    """
    return at_site(site, f"searched-{event}")


def manual_id(bulletin: str, time: int, taken: Container[str]) -> str:
    """Return the id of a pick that an analyst adds, as in arrivals-20120814T030751.050000Z-manual."""
    name = f"{pick_ids(bulletin, np.array([time]))[0]}-manual"
    return next(each for number in count(1) if (each := name + f"-{number}" * (number > 1)) not in taken)


def free_event_id(onset: int, taken: Container[str]) -> str:
    """Return the id for an event with this first onset: its own, or that of the next millisecond that is free."""
    return next(name for later in count() if (name := event_id(onset // _MILLISECOND + later)) not in taken)


def places(times: NDArray[np.int64], earlier: int = 0) -> NDArray[np.intp]:
    """Return, for each of these ordered times, how many before it are the same to the microsecond that files keep."""
    ticks = times // _MICROSECOND
    first = np.searchsorted(ticks, ticks)
    return np.asarray(np.arange(len(ticks)) - first + earlier * (first == 0))


def is_of(pick_id: str, bulletin: str) -> bool:
    """Return whether this is the id of a pick in that bulletin."""
    return re.fullmatch(rf"([^/]+/)?{re.escape(bulletin)}-\d{{8}}T[\d.]+Z(-manual)?(-\d+)?", pick_id) is not None


def is_same_onset(one: int, other: int) -> bool:
    return one // _MICROSECOND == other // _MICROSECOND


def event_id(milliseconds: int) -> str:
    """Return the id of the event whose first pick has this onset, as in 20120814T030751.050Z.

    It does not depend on the origin, which moves whenever the event is located again.
    """
    return _compact(format_time(milliseconds * _MILLISECOND)[:-4]) + "Z"


def first_onset(event: str) -> int:
    """Return the time in an event's id, in nanoseconds."""
    return parse_time(event)


def _compact(time: str) -> str:
    return time.replace("-", "").replace(":", "")

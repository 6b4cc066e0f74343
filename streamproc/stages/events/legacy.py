"""The state of `events` as checkpoint format 2 has it, from before picks had ids."""

import numpy as np

from streamproc.catalog.ids import ID, pick_ids
from streamproc.catalog.rows import as_type
from streamproc.engine.state import State
from streamproc.stages.events import tables


def with_pick_ids(saved: State, bulletin: str) -> State:
    """Return the state with the ids that its picks get when their day files are read."""
    arrivals, picks = saved["arrivals"], as_type(saved["picks"], tables.PICKS.dtype)
    known = np.empty(len(arrivals), tables.PICK_IDS)
    known["key"], known[ID] = arrivals["key"], pick_ids(bulletin, arrivals["time"])
    held = tables.arrival_values(arrivals, known)
    for pick in picks:
        is_it = (held["onset"] == pick["onset"]) & (held["phase"] == pick["phase"])
        is_it &= np.isin(held["event"], pick["event"])
        # An event may wait for its release for longer than the associator holds its arrivals.
        pick[ID] = known[ID][is_it][0] if is_it.any() else pick_ids(bulletin, np.array([pick["onset"]], np.int64))[0]
    return saved | {"picks": picks, "pick_ids": known}

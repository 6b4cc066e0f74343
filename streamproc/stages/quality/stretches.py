"""The health table of a fibre, which has a row for each stretch of channels."""

import numpy as np
from numpy.typing import NDArray

from streamproc.engine.data import Rows

STRETCH_COLUMNS = {"distance_m": float, "last_distance_m": float, "channels": np.int64}


def stretches(rows: Rows, groups: list[NDArray[np.intp]]) -> Rows:
    """Merge one interval's rows, one for each channel, wherever neighbours along the fibre have one status."""
    merged = []
    for ordered in (rows[group] for group in groups):
        firsts = np.flatnonzero(np.append(True, ordered["status"][1:] != ordered["status"][:-1]))
        found, counts = ordered[firsts], np.diff(firsts, append=len(ordered))
        for name in rows.dtype.names or ():
            if rows.dtype[name].kind == "f" and name not in STRETCH_COLUMNS:
                known = np.add.reduceat(np.isfinite(ordered[name]), firsts, dtype=float)
                found[name] = np.add.reduceat(np.nan_to_num(ordered[name]), firsts) / np.where(known, known, np.nan)
        found["last_distance_m"], found["channels"] = ordered["distance_m"][firsts + counts - 1], counts
        merged.append(found)
    return np.concatenate(merged)

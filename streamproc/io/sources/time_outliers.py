"""Timestamp outliers: records dated far from the rest, as by a digitiser that has not yet found the time."""

from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from streamproc.times import DAY, EARLIEST, LATEST, SECOND

_STRETCH_GAP = DAY // 4  # A longer gap parts two stretches.
_OUTLIER_DISTANCE = 366 * DAY  # From any typical stretch.
_FEW_SAMPLES = 1 << 15  # Of a channel. A stretch with more is no outlier.


def span_without_outliers(
    starts: NDArray[np.int64], ends: NDArray[np.int64], channels: Collection[tuple[int, int]], rate: float
) -> tuple[int, int]:
    """Return the data's span without any timestamp outliers at its ends.

    It is judged from the spans of the data's pieces and of their channels. Pieces with gaps under six hours form a
    stretch. An outlier stretch is short, has under a quarter of the data of a typical one, and either is on under half
    of the channels or lies over a year from any typical stretch.
    """
    order = np.argsort(starts)
    starts, ends = starts[order], ends[order]
    reach = np.maximum.accumulate(ends)
    firsts = np.flatnonzero(np.append(True, starts[1:].astype(float) - reach[:-1] > _STRETCH_GAP))
    if len(firsts) == 1:
        return EARLIEST, LATEST
    stretches = list(zip(starts[firsts].tolist(), np.maximum.reduceat(ends, firsts).tolist(), strict=True))
    seconds = np.add.reduceat((ends.astype(float) - starts) / SECOND, firsts)
    by_size = np.sort(seconds)
    typical = by_size[np.searchsorted(np.cumsum(by_size), by_size.sum() / 2)]
    is_small = (seconds < typical / 4) & (seconds * rate <= _FEW_SAMPLES * len(channels))
    inner = np.flatnonzero(~is_small)

    def outermost(places: range, side: int) -> int:
        """Return the start or end of the first stretch from that side which is no outlier."""
        anchor = stretches[inner[-side]][side]
        for place in places:
            start, end = stretches[place]
            is_on_few = 2 * sum(start <= channel[side] <= end for channel in channels) < len(channels)
            if not (is_small[place] and (is_on_few or abs(start - anchor) > _OUTLIER_DISTANCE)):
                return (EARLIEST, LATEST)[side] if place == places[0] else stretches[place][side]
        raise AssertionError("the typical stretch is no outlier")

    return outermost(range(len(stretches)), 0), outermost(range(len(stretches))[::-1], 1)

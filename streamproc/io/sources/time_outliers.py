"""Records with a wild date, such as those of a digitiser that has not yet found the time."""

from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from streamproc.times import DAY, EARLIEST, LATEST, SECOND

_APART = DAY // 4
_FAR = 366 * DAY
_FEW_SAMPLES = 1 << 15


def usual_span(
    starts: NDArray[np.int64], ends: NDArray[np.int64], channels: Collection[tuple[int, int]], rate: float
) -> tuple[int, int]:
    """The span without any strays at its ends, from the spans of the data's pieces and of their channels.

    Pieces with gaps under six hours form a stretch. A stray stretch is short, has under a quarter of the data
    of a typical one, and either is on under half of the channels or lies over a year from any typical stretch.
    """
    order = np.argsort(starts)
    starts, ends = starts[order], ends[order]
    reach = np.maximum.accumulate(ends)
    firsts = np.flatnonzero(np.append(True, starts[1:].astype(float) - reach[:-1] > _APART))
    if len(firsts) == 1:
        return EARLIEST, LATEST
    stretches = list(zip(starts[firsts].tolist(), np.maximum.reduceat(ends, firsts).tolist(), strict=True))
    seconds = np.add.reduceat((ends.astype(float) - starts) / SECOND, firsts)
    by_size = np.sort(seconds)
    typical = by_size[np.searchsorted(np.cumsum(by_size), by_size.sum() / 2)]
    is_small = (seconds < typical / 4) & (seconds * rate <= _FEW_SAMPLES * len(channels))
    inner = np.flatnonzero(~is_small)

    def outermost(places: range, side: int) -> int:
        """The start or end of the first stretch from that side which is no stray."""
        anchor = stretches[inner[-side]][side]
        for place in places:
            start, end = stretches[place]
            is_on_few = 2 * sum(start <= channel[side] <= end for channel in channels) < len(channels)
            if not (is_small[place] and (is_on_few or abs(start - anchor) > _FAR)):
                return (EARLIEST, LATEST)[side] if place == places[0] else stretches[place][side]
        raise AssertionError("the typical stretch is no stray")

    return outermost(range(len(stretches)), 0), outermost(range(len(stretches))[::-1], 1)

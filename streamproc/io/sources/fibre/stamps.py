"""A patch's time stamps, as runs of evenly spaced samples."""

from itertools import pairwise
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from streamproc.engine.grid import Grid
from streamproc.errors import UserError
from streamproc.io.sources.fibre.layout import unit_size
from streamproc.times import SECOND

Stamps: TypeAlias = range | NDArray[np.int64]
"""Each sample's time, in nanoseconds since 1970. Relative times count from then."""

_GAP = 1.5  # Usual intervals between two stamps, beyond which a sample is missing.
_JITTER = 0.5  # Intervals by which a stamp may be off the even spacing of its run.
_NOMINAL = 0.1  # Intervals by which a round rate may move a run's last sample.
_LEAST_MEAN_RUN = 8  # Samples. With shorter runs the stamps are not those of a steady clock.


class Run(NamedTuple):
    """Evenly spaced samples of a patch, from its column `first`."""

    first: int
    start: int
    rate: float
    length: int


def _nanoseconds(times: Any, units: Any = None) -> NDArray[np.int64]:
    times = np.asarray(times)
    if times.dtype.kind in "Mm":
        return np.asarray(times.astype(f"{times.dtype.kind}8[ns]"), np.int64)
    return np.asarray(np.rint(times * (SECOND * unit_size(units, "s"))), np.int64)


def even_stamps(first: Any, last: Any, step: Any) -> range | None:
    """Return the stamps that a summary of dates stands for, or None if it does not tell them."""
    if not (isinstance(first, np.datetime64) and isinstance(step, np.timedelta64) and step > np.timedelta64(0, "ns")):
        return None
    start, end, interval = (int(_nanoseconds(each)) for each in (first, last, step))
    return range(start, end + interval // 2 + 1, interval)


def stamps_of(patch: Any) -> Stamps:
    time = patch.get_coord("time")
    even = even_stamps(time.min(), time.max(), time.step) if time.evenly_sampled else None
    return even or _nanoseconds(time.values, time.units)


def as_time(stamp: int, like: Any) -> Any:
    """Return a stamp as a value of a time coordinate, or of its summary: a date, a duration or a number."""
    kind = np.dtype(like.dtype).kind
    return np.array(stamp, f"{kind}8[ns]")[()] if kind in "Mm" else stamp / SECOND / unit_size(like.units, "s")


def runs_of(stamps: Stamps) -> list[Run]:
    """Return the runs of some stamps. Raises UserError if they are not those of a steady clock."""
    if isinstance(stamps, range):
        return [Run(0, stamps.start, _rate(stamps.step, len(stamps)), len(stamps))]
    steps = np.diff(stamps)
    if not len(steps) or (steps <= 0).any():
        raise UserError("its times do not rise from sample to sample" if len(steps) else "it has only one time")
    usual = float(np.median(steps))
    edges = [0, *(np.flatnonzero(steps > _GAP * usual) + 1).tolist(), len(stamps)]
    waiting, runs = list(pairwise(edges)), list[Run]()
    while waiting:
        if len(waiting) + len(runs) > max(len(stamps) // _LEAST_MEAN_RUN, 2):
            raise UserError("its samples are not evenly spaced in time. Interpolate them first")
        first, stop = waiting.pop()
        since, columns = stamps[first:stop] - stamps[first], np.arange(stop - first)
        step, offset = np.polyfit(columns, since, 1) if stop - first >= _LEAST_MEAN_RUN else (usual, 0)
        if np.abs(since - offset - step * columns).max() > _JITTER * step:
            middle = first + max(int(np.abs(since - columns * since[-1] / columns[-1]).argmax()), 1)
            waiting += [(first, middle), (middle, stop)]
        else:
            rate = _rate(float(step), stop - first)
            start = int(stamps[first]) + round(float(np.median(since - columns * (SECOND / rate))))
            runs.append(Run(first, start, rate, stop - first))
    return sorted(runs)


def _rate(step: float, length: int) -> float:
    """Return the rate for a step in nanoseconds: a round one, if the step is its rounding or the run cannot tell."""
    nominal = Grid.near(SECOND / step).rate
    miss = abs(SECOND / nominal - step)
    return nominal if miss < 1 or miss * length < _NOMINAL * step else SECOND / step

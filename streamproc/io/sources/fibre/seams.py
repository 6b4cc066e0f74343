"""The jitter of the stamps of a fibre's files. A replay, the daemon and `Processor` take it out by this one rule."""

import numpy as np
from numpy.typing import NDArray

from streamproc.times import SECOND

_JITTER = 0.75  # Samples by which a file's start may miss the end of the one before. A lost sample makes it 1.
_BRIDGED = 0.5  # Samples. The ring buffers bridge a smaller step.
_SLIP = 1e-3  # Of a file's length: the most that a clock's drift or coarse stamps would put between two files.
_KEPT = 64  # Files. A restart reads the last one or two again.


class Seams:
    """The delays that let each of a fibre's latest files go on from the one before. `saved` is a `snapshot`.

    An interrogator samples evenly, and only its files' stamps jitter. A clock that drifts is followed once the delay
    has grown to the limit.
    """

    def __init__(self, saved: NDArray[np.int64] | None = None) -> None:
        self._by_start = {start: (end, delay) for start, end, delay in ([] if saved is None else saved.tolist())}
        self.slips = 0
        """How many files have been left with a gap before them that is so short that it may be the clock's."""

    def delay_of(self, start: int, end: int, rate: float) -> int:
        """Return the nanoseconds of delay for a file that is stamped from `start` to `end`. A copy gets the same."""
        earlier, delay = [held for began, held in self._by_start.items() if began < start], 0
        if earlier:
            last_end, last_delay = min(earlier, key=lambda held: abs(held[0] - start))
            step, interval = last_end - start, SECOND / rate
            if abs(step + last_delay) < _JITTER * interval:
                delay = step + last_delay
            elif abs(step) < _BRIDGED * interval:
                delay = last_delay
            gap = delay - step - last_delay
            self.slips += _BRIDGED * interval <= gap <= max(_SLIP * (end - start), 2 * interval)
        self._by_start = dict(sorted((self._by_start | {start: (end, delay)}).items())[-_KEPT:])
        return delay

    def snapshot(self) -> NDArray[np.int64]:
        """Return each file's start, end and delay, in nanoseconds."""
        return np.array([(start, *rest) for start, rest in self._by_start.items()], np.int64).reshape(-1, 3)

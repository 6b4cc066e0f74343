"""Counting and logging every sample that the chain went without."""

from collections import defaultdict
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from streamproc.engine.buffers import RingBuffers
from streamproc.engine.data import Block
from streamproc.errors import listing, log
from streamproc.runners.live.status import MOST_LISTED
from streamproc.times import format_time

_LOG_EVERY = 60.0
_MOST_LINES = 100  # At one time. More are summed up in one.


def count_lost(buffers: RingBuffers) -> NDArray[np.int64]:
    """Return the number of samples that each channel has lost since the buffers began."""
    valid = buffers.tally["valid"]
    return np.zeros_like(valid) if buffers.first is None else buffers.released - buffers.first - valid


class LossCounter:
    """Counts the samples that are missing from the blocks that enter the chain.

    With no `start`, a channel can lose nothing before its first sample.
    """

    def __init__(self, buffers: RingBuffers, start: int | None) -> None:
        self._ids, self._grid, valid = list(buffers.rows), buffers.grid, buffers.tally["valid"]
        self.counts = count_lost(buffers)
        self._next = None if start is None else buffers.released
        self._has_begun = np.full(len(valid), start is not None)
        self._unlogged, self._first, self._stop = (np.zeros_like(valid) for _ in range(3))
        self._logged_at = np.full(len(valid), -np.inf)

    def observe(self, block: Block) -> None:
        start, self._next = block.start if self._next is None else self._next, block.stop
        rows = np.flatnonzero(~block.valid.all(axis=1) | (start != block.start))
        if len(rows) and block.length:
            valid, has_begun = block.valid[rows], self._has_begun[rows]
            missing = ~valid & (has_begun[:, None] | np.logical_or.accumulate(valid, axis=1))
            before, inside = has_begun * (block.start - start), np.count_nonzero(missing, axis=1)
            first = np.where(before, start, block.start + missing.argmax(axis=1))
            stop = np.where(inside, block.stop - missing[:, ::-1].argmax(axis=1), block.start)
            lost = before + inside
            self._first[rows] = np.where(self._unlogged[rows], self._first[rows], first)
            self._stop[rows] = np.where(lost, stop, self._stop[rows])
            self._unlogged[rows] += lost
            self.counts[rows] += lost
        self._has_begun |= block.valid.any(axis=1)

    def log_losses(self, now: float, is_last: bool = False) -> None:
        """Log each channel whose gap is over, at most once a minute. Channels that lost the same share a line."""
        if not self._unlogged.any():
            return
        is_due = (self._stop != self._next) & (now - self._logged_at >= _LOG_EVERY)
        alike = defaultdict(list)
        for row in np.flatnonzero((self._unlogged > 0) & (is_due | is_last)):
            alike[self._unlogged[row], self._first[row], self._stop[row]].append(self._ids[row])
            self._unlogged[row], self._logged_at[row] = 0, now
        if len(alike) > _MOST_LINES:
            total = sum(count * len(names) for (count, _, _), names in alike.items())
            span = self._between(min(first for _, first, _ in alike), max(stop for _, _, stop in alike))
            log.warning(f"Lost {total} samples in all {span} of {listing(sorted(chain(*alike.values())))}.")
            return
        for (count, first, stop), names in alike.items():
            channels = "each of " * (len(names) > 1) + listing(names, 100 if len(names) <= MOST_LISTED else 6)
            log.warning(f"Lost {count} samples {self._between(first, stop)} of {channels}.")

    def _between(self, first: int, stop: int) -> str:
        return "between " + " and ".join(format_time(self._grid.time(index)) for index in (first, stop))

"""Counting and logging every sample that the chain went without."""

from collections import defaultdict

import numpy as np
from numpy.typing import NDArray

from streamproc.engine.buffers import RingBuffers
from streamproc.engine.data import Block
from streamproc.errors import listing, log
from streamproc.times import format_time

_LOG_EVERY = 60.0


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
        is_whole = block.valid.all(axis=1) & (start == block.start)
        for row in np.flatnonzero(~is_whole):
            missing = block.start + np.flatnonzero(~block.valid[row])
            before = range(start, block.start)
            if not self._has_begun[row]:
                missing, before = missing[missing != block.start + np.arange(len(missing))], range(0)
            if lost := len(before) + len(missing):
                if not self._unlogged[row]:
                    self._first[row] = before[0] if before else missing[0]
                self._stop[row] = missing[-1] + 1 if len(missing) else block.start
                self._unlogged[row] += lost
                self.counts[row] += lost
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
        for (count, first, stop), names in alike.items():
            span = " and ".join(format_time(self._grid.time(index)) for index in (first, stop))
            log.warning(f"Lost {count} samples between {span} of {'each of ' * (len(names) > 1)}{listing(names, 100)}.")

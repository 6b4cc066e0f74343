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
    """Of each channel, since the buffers began."""
    valid = buffers.tally["valid"]
    return np.zeros_like(valid) if buffers.first is None else buffers.released - buffers.first - valid


class Losses:
    """It sees the blocks that enter the chain. With no `start`, a channel can lose nothing before its first sample."""

    def __init__(self, buffers: RingBuffers, start: int | None) -> None:
        self._ids, self._grid, valid = list(buffers.rows), buffers.grid, buffers.tally["valid"]
        self.counts = count_lost(buffers)
        self._next = None if start is None else buffers.released
        self._has_begun = np.full(len(valid), start is not None)
        self._untold, self._first, self._stop = (np.zeros_like(valid) for _ in range(3))
        self._told_at = np.full(len(valid), -np.inf)

    def see(self, block: Block) -> None:
        start, self._next = block.start if self._next is None else self._next, block.stop
        is_whole = block.valid.all(axis=1) & (start == block.start)
        for row in np.flatnonzero(~is_whole):
            holes = block.start + np.flatnonzero(~block.valid[row])
            before = range(start, block.start)
            if not self._has_begun[row]:
                holes, before = holes[holes != block.start + np.arange(len(holes))], range(0)
            if lost := len(before) + len(holes):
                if not self._untold[row]:
                    self._first[row] = before[0] if before else holes[0]
                self._stop[row] = holes[-1] + 1 if len(holes) else block.start
                self._untold[row] += lost
                self.counts[row] += lost
        self._has_begun |= block.valid.any(axis=1)

    def tell(self, now: float, is_last: bool = False) -> None:
        """Of each channel whose gap is over, at most once a minute. Channels that lost the same share a line."""
        if not self._untold.any():
            return
        is_due = (self._stop != self._next) & (now - self._told_at >= _LOG_EVERY)
        alike = defaultdict(list)
        for row in np.flatnonzero((self._untold > 0) & (is_due | is_last)):
            alike[self._untold[row], self._first[row], self._stop[row]].append(self._ids[row])
            self._untold[row], self._told_at[row] = 0, now
        for (count, first, stop), names in alike.items():
            span = " and ".join(format_time(self._grid.time(index)) for index in (first, stop))
            log.warning(f"Lost {count} samples between {span} of {'each of ' * (len(names) > 1)}{listing(names, 100)}.")

"""One ring buffer for many channels whose samples have the same times, and none of them a fill.

It holds just what their own rings would, as rows. So a channel can leave it or join it at any moment.
"""

from collections.abc import Hashable, Sequence
from copy import copy
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamproc.engine.fills import SLACK, FillScreen, Stretch, stretches
from streamproc.engine.resampling_ring import ResamplingRing
from streamproc.engine.ring import TICKS, Ring
from streamproc.engine.tuning import FILL_RULES
from streamproc_kernels.shared_rows import Contexts, screen_rows

Rows = NDArray[np.intp]

_TILE_ROWS = 256  # Rows that are converted and worked on together: few enough to stay in the processor's cache.


def layout_of(ring: ResamplingRing) -> Hashable:
    """Return a value that is equal for rings that hold samples of just the same times."""
    return ring.grid, *((piece.start, piece.step, piece.length, piece.marks) for piece in ring.recorded.pieces)


def _with_rows(ring: ResamplingRing, rows: Any) -> ResamplingRing:
    """Return a ring like this one, with only some rows of its pieces. It has this one's fill screen."""
    part, pieces = copy(ring), ring.recorded.pieces
    part.recorded = Ring([replace(piece, samples=piece.samples[rows]) for piece in pieces])
    return part


class SharedRing:
    """The samples of the array's `rows`, in ascending order, as the two-dimensional pieces of `ring`.

    `screened` is each row's `FillScreen.next`.
    """

    def __init__(self, rows: Rows, ring: ResamplingRing, screened: NDArray[np.int64], contexts: Contexts) -> None:
        self.rows, self.ring, self._screened, self._contexts = rows, ring, screened, contexts
        edges = np.union1d(np.flatnonzero(np.diff(rows) > 1) + 1, [*range(0, len(rows), _TILE_ROWS), len(rows)])
        self._tiles = [slice(first, stop) for first, stop in pairwise(edges.tolist())]
        """Stretches of its rows that are consecutive in the array too."""

    @classmethod
    def of_rings(cls, rows: Sequence[int], rings: Sequence[ResamplingRing]) -> "SharedRing":
        """Return the shared ring of single channels' rings, which have one layout and are free of fills."""
        contexts = Contexts(np.zeros((len(rows), FILL_RULES.context)), np.zeros(len(rows), np.int64))
        for position, ring in enumerate(rings):
            if length := len(ring.screen.context):
                contexts.samples[position, :length], contexts.lengths[position] = ring.screen.context, length
        screened = np.array([ring.screen.next for ring in rings], np.int64)
        return cls(np.array(rows, np.intp), _stacked(rings, slice(None)), screened, contexts)

    @classmethod
    def joined(cls, parts: Sequence["SharedRing"]) -> "SharedRing":
        """Return one shared ring for several that have one layout."""
        order = np.argsort(rows := np.concatenate([part.rows for part in parts]))
        contexts = Contexts(*(np.concatenate(each)[order] for each in zip(*(p._contexts for p in parts), strict=True)))
        screened = np.concatenate([part._screened for part in parts])[order]
        return cls(rows[order], _stacked([part.ring for part in parts], order), screened, contexts)

    def part(self, chosen: NDArray[np.bool_]) -> "SharedRing":
        contexts = self._contexts_of(chosen)
        return SharedRing(self.rows[chosen], _with_rows(self.ring, chosen), self._screened[chosen], contexts)

    def _contexts_of(self, rows: slice | NDArray[np.bool_]) -> Contexts:
        return Contexts(self._contexts.samples[rows], self._contexts.lengths[rows])

    def own_ring(self, position: int) -> ResamplingRing:
        """Return the ring that the channel at this position among the rows would have had alone."""
        ring = _with_rows(self.ring, position)
        ring.screen = screen = FillScreen(ring.recorded, int(self._screened[position]))
        screen.context = self._contexts.samples[position, : self._contexts.lengths[position]].copy()
        screen.marks, screen.has_begun = np.zeros(len(screen.context), np.uint8), True
        return ring

    def find_fills(self, until: int, is_last: bool) -> tuple[int | None, NDArray[np.bool_]]:
        """Do as `ResamplingRing.find_fills` does, and return also the rows that have fills and must go on alone."""
        has_fill, waiting = np.zeros(len(self.rows), bool), None
        until = self.ring.grid.position(until, TICKS)
        for stretch, is_ended in stretches(self.ring.recorded, int(self._screened.min()), until, is_last):
            waiting = self._judge(stretch, is_ended, has_fill)
        return None if waiting is None else self.ring.first_to_wait(waiting), has_fill

    def _judge(self, stretch: Stretch, is_ended: bool, has_fill: NDArray[np.bool_]) -> int | None:
        ticks, which = np.unique(self._screened, return_inverse=True)
        columns = np.array([stretch.count_before(tick) for tick in ticks.tolist()], np.int64)[which]
        is_judged, new = columns < stretch.length, stretch.samples
        for first in range(0, len(self.rows), _TILE_ROWS):
            tile = slice(first, first + _TILE_ROWS)
            samples = np.ascontiguousarray(np.concatenate([each[tile] for each in new], axis=1, dtype=np.float64))
            screen_rows(samples, columns[tile], self._contexts_of(tile), is_ended, FILL_RULES, has_fill[tile])
        is_judged &= ~has_fill
        stops, which = np.unique(columns[is_judged], return_inverse=True)
        following = [stretch.next_to_judge(stop, is_ended) for stop in stops.tolist()]
        self._screened[is_judged] = np.array(following, np.int64)[which]
        return None if is_ended or not following else following[0] + SLACK

    def render(self, start: int, samples: NDArray[np.float64], valid: NDArray[np.bool_]) -> None:
        """Write its rows of a block of the whole array, from the grid index `start`."""
        for tile in self._tiles:
            rows = slice(self.rows[tile.start], self.rows[tile.stop - 1] + 1)
            _with_rows(self.ring, tile).render(start, samples[rows], valid[rows])


def _stacked(rings: Sequence[ResamplingRing], order: Any) -> ResamplingRing:
    """Return a ring with the rows of several of one layout, in this order. Its own fill screen is not used."""
    whole, alike = copy(rings[0]), zip(*(ring.recorded.pieces for ring in rings), strict=True)
    whole.recorded = Ring([replace(each[0], samples=np.vstack([p.samples for p in each])[order]) for each in alike])
    whole.screen = FillScreen(Ring(), 0)
    return whole

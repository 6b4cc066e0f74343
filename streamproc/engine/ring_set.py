"""Which ring buffer holds each channel: its own, or one that it shares with those that came in the same bundles."""

from collections import defaultdict
from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamproc.engine.bundles import LEAST_BUNDLED
from streamproc.engine.grid import Grid
from streamproc.engine.resampling_ring import FASTEST, SLOWEST, ResamplingRing
from streamproc.engine.ring import MARGIN
from streamproc.engine.shared_ring import Rows, SharedRing, layout_of

_MOST_RATES = 8


class RingSet:
    """The rings of an array's `count` rows.

    A row leaves a shared ring when it gets other times than the rest, or has a fill. It joins one again with the first
    bundle that finds it holding the same times.
    """

    def __init__(self, count: int, grid: Grid, masks_fills: bool) -> None:
        self._grid, self._masks_fills = grid, masks_fills
        self.own: dict[int, list[ResamplingRing]] = {}
        """The rings of each row that has its own, one for each rate."""
        self.shared: list[SharedRing] = []
        self.margin = MARGIN
        """The greatest of the rings' margins."""
        self._is_shared = np.zeros(count, bool)

    def __iter__(self) -> Iterator[tuple[int | Rows, ResamplingRing]]:
        """Yield every ring, with its row or rows."""
        for row, rings in self.own.items():
            for ring in rings:
                yield row, ring
        for each in self.shared:
            yield each.rows, each.ring

    def as_own(self) -> list[tuple[int, ResamplingRing]]:
        """Return each row with the rings that it would have if none were shared, in the order of the rows."""
        found = [(row, ring) for row, rings in self.own.items() for ring in rings]
        found += [(row, each.own_ring(at)) for each in self.shared for at, row in enumerate(each.rows.tolist())]
        return sorted(found, key=lambda entry: entry[0])

    def add(self, row: int, grid: Grid, start: int) -> ResamplingRing:
        """Give a row an empty ring on this grid, which is read from the common grid's index `start`."""
        self.own.setdefault(row, []).append(ring := ResamplingRing(grid, self._grid, start, self._masks_fills))
        self.margin = max(self.margin, ring.margin)
        return ring

    def ring_for(self, row: int, rate: float, start: int) -> ResamplingRing | None:
        """Return a row's own ring for a rate, or None if it can have none."""
        if self._is_shared[row]:
            self._separate_with_neighbours(row)
        for ring in (rings := self.own.get(row, ())):
            if ring.grid.accepts(rate):
                return ring
        if len(rings) == _MOST_RATES or not SLOWEST <= rate / self._grid.rate <= FASTEST:
            return None
        return self.add(row, self._grid if self._grid.accepts(rate) else Grid.near(rate), start)

    def take_out(self, rows: Rows) -> None:
        """Give these rows rings of their own. Each call copies what their shared rings hold."""
        for each in list(self.shared) if self._is_shared[rows].any() else ():
            if (leaving := np.isin(each.rows, rows)).any():
                self._separate(each, leaving)

    def _separate_with_neighbours(self, row: int) -> None:
        """Give a row its own ring, and halve the one that it shared until then.

        The others' single packets may follow, and without the halving each would copy all that is held.
        """
        shared = next(each for each in self.shared if row in each.rows)
        if len(shared.rows) >= 2 * LEAST_BUNDLED:
            is_near = (shared.rows < (middle := shared.rows[len(shared.rows) // 2])) == (row < middle)
            self.shared.remove(shared)
            self.shared += [shared.part(~is_near), shared := shared.part(is_near)]
        self._separate(shared, shared.rows == row)

    def _separate(self, shared: SharedRing, leaving: NDArray[np.bool_]) -> None:
        self.shared.remove(shared)
        if np.count_nonzero(~leaving) < LEAST_BUNDLED:
            leaving = np.ones(len(shared.rows), bool)
        else:
            self.shared.append(shared.part(~leaving))
        self._is_shared[shared.rows[leaving]] = False
        self.own |= {int(shared.rows[at]): [shared.own_ring(at)] for at in np.flatnonzero(leaving).tolist()}

    def share(self, rows: Rows, rate: float, start: int) -> list[SharedRing]:
        """Have these rows, in ascending order, share rings for a rate where they can. Returns those rings."""
        for each in self.shared:
            if np.array_equal(each.rows, rows) and each.ring.grid.accepts(rate):
                return [each]
        parts: dict[Hashable, list[SharedRing]] = defaultdict(list)
        for each in self._confined_to(rows, rate):
            parts[layout_of(each.ring)].append(each)
        fresh = [row for row in rows[~self._is_shared[rows]].tolist() if row not in self.own]
        if len(fresh) >= LEAST_BUNDLED and (empty := self.ring_for(fresh[0], rate, start)):
            del self.own[fresh[0]]
            parts[layout_of(empty)].append(SharedRing.of_rings(fresh, [empty] * len(fresh)))
            self._is_shared[fresh] = True
        for layout, alone in self._able_to_share(rows, rate, start).items():
            if layout in parts or len(alone) >= LEAST_BUNDLED:
                parts[layout].append(SharedRing.of_rings(alone, [self.own.pop(row)[0] for row in alone]))
                self._is_shared[alone] = True
        found = [alike[0] if len(alike) == 1 else SharedRing.joined(alike) for alike in parts.values()]
        self.shared += found
        return found

    def _confined_to(self, rows: Rows, rate: float) -> list[SharedRing]:
        """Take out and return the parts of the shared rings that hold these rows. Rings of other rates are given up."""
        found = []
        for each in list(self.shared):
            if not (inside := np.isin(each.rows, rows)).any():
                continue
            if not each.ring.grid.accepts(rate):
                self._separate(each, inside)
                continue
            self.shared.remove(each)
            found.append(each if inside.all() else each.part(inside))
            self.shared += [] if inside.all() else [each.part(~inside)]
        return found

    def _able_to_share(self, rows: Rows, rate: float, start: int) -> dict[Hashable, list[int]]:
        """Return those of the rows that have one ring, of their own and with no fill, by its layout."""
        found = defaultdict(list)
        for row in rows[~self._is_shared[rows]].tolist():
            ring = self.ring_for(row, rate, start)
            if ring and len(self.own[row]) == 1 and not (ring.screen.fills or np.count_nonzero(ring.screen.marks)):
                found[layout_of(ring)].append(row)
        return found

    def holding(self, rows: Rows) -> Iterator[list[ResamplingRing]]:
        """Yield the rings of each of these rows. Rows that share theirs count as one."""
        if len(rows) == 1 and not self.shared:  # A live feed asks this for every record.
            yield self.own.get(int(rows[0]), [])
            return
        yield from (self.own.get(row, []) for row in rows[~self._is_shared[rows]].tolist())
        is_asked = np.zeros_like(self._is_shared)
        is_asked[rows] = True
        yield from ([each.ring] for each in self.shared if is_asked[each.rows].any())

    def find_fills(self, until: int, is_last: bool) -> list[int]:
        """Screen the samples before this time. Returns the indices at which channels wait for more."""
        waiting = []
        for each in list(self.shared):
            index, has_fill = each.find_fills(until, is_last)
            waiting.append(index)
            if has_fill.any():
                self._separate(each, has_fill)
        waiting += [ring.find_fills(until, is_last) for rings in self.own.values() for ring in rings]
        return [index for index in waiting if index is not None]

    def render(self, start: int, samples: NDArray[Any], valid: NDArray[np.bool_]) -> None:
        """Write a block from the grid index `start`, and forget what no later one needs."""
        for row, rings in self.own.items():
            for ring in rings:
                ring.render(start, samples[row], valid[row])
        for each in self.shared:
            each.render(start, samples, valid)
        for _, ring in self:
            ring.discard(start + samples.shape[1])

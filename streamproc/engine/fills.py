"""The screen that finds fills among one channel's recorded samples, before anything interpolates or filters them."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from itertools import accumulate
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from streamproc.engine.data import true_runs
from streamproc.engine.ring import TICKS, Piece, Ring
from streamproc.engine.tuning import FILL_RULES
from streamproc_kernels.fills import RECORDED, mark_fills

FillPolicy: TypeAlias = Literal["mask", "count", "ignore"]
"""What becomes of fills: they are masked; kept and counted; or not looked for."""

REACH = FILL_RULES.context + 2 * FILL_RULES.long_run
"""The number of samples, before a run's start and after it together, on which its verdict depends."""

SLACK = TICKS // 4  # Samples are at least half an interval apart, and their ticks are rounded.


class Fill(NamedTuple):
    """The ticks of a fill's first and last samples."""

    first: int
    last: int


class Stretch:
    """Unbroken samples of a ring, given as pieces with the first and stop of those that belong."""

    def __init__(self, parts: list[tuple[Piece, int, int]]) -> None:
        self._parts = parts
        self._starts = list(accumulate((stop - first for _, first, stop in parts), initial=0))
        self.length = self._starts[-1]

    @property
    def samples(self) -> list[NDArray[Any]]:
        return [piece.samples[..., first:stop] for piece, first, stop in self._parts]

    def tick(self, column: int) -> int:
        position = bisect_right(self._starts, column) - 1
        piece, first, _ = self._parts[position]
        return piece.tick(first + column - self._starts[position])

    def count_before(self, tick: int) -> int:
        return sum(min(max(piece.count_before(tick), first), stop) - first for piece, first, stop in self._parts)

    def next_to_judge(self, done: int, is_ended: bool) -> int:
        """Return a tick between the first `done` samples and any that follow."""
        return self.tick(done - 1) + SLACK if is_ended else self.tick(done) - SLACK


def stretches(ring: Ring, since: int, until: int, is_last: bool) -> Iterator[tuple[Stretch, bool]]:
    """Yield the unbroken stretches between two ticks, each with whether it has ended, up to one that may go on.

    Every sample before `until` has come, and `is_last` says that none will after it.
    """
    until -= SLACK
    for parts in _unbroken_parts(ring.pieces, since, until):
        piece, _, stop = parts[-1]
        yield Stretch(parts), (is_ended := is_last or piece.tick(stop) + TICKS // 2 <= until)
        if not is_ended:
            return


def _unbroken_parts(pieces: list[Piece], since: int, until: int) -> Iterator[list[tuple[Piece, int, int]]]:
    parts: list[tuple[Piece, int, int]] = []
    for position in range(bisect_right(pieces, since, key=lambda held: held.end), len(pieces)):
        piece = pieces[position]
        if piece.start >= until:
            break
        first = piece.count_before(since) if piece.start < since else 0
        stop = piece.count_before(until) if position + 1 == len(pieces) or piece.end > until else piece.length
        if parts and not parts[-1][0].runs_into(piece):
            yield parts
            parts = []
        if first < stop:
            parts.append((piece, first, stop))
    if parts:
        yield parts


class FillScreen:
    """Reads each sample of a ring once, in time order, from the tick `start`. The ring is left as it is."""

    def __init__(self, ring: Ring, start: int) -> None:
        self._ring = ring
        self.next = start
        """The samples before this tick have been judged."""
        self.has_begun = False
        self.fills: list[Fill] = []
        self.context: NDArray[np.float64] = np.empty(0)
        """The last samples that were judged, unless a gap follows them."""
        self.marks: NDArray[np.uint8] = np.empty(0, np.uint8)

    def advance(self, until: int, is_last: bool) -> int | None:
        """Judge the samples before this tick, which have all come. Returns the tick of any that must wait for more."""
        for stretch, is_ended in stretches(self._ring, self.next, until, is_last):
            self._judge(stretch, is_ended)
            if not is_ended:
                return self.next + SLACK
        return None

    def _judge(self, stretch: Stretch, is_ended: bool) -> None:
        begin, samples = len(self.context), np.concatenate([self.context, *stretch.samples], dtype=np.float64)
        marks = np.zeros(len(samples), np.uint8)
        marks[:begin] = self.marks
        done = mark_fills(samples, marks, begin, is_ended, FILL_RULES)
        if np.count_nonzero(marks[begin:]):
            for first, stop in true_runs(marks[begin:] != RECORDED):
                goes_on = first == 0 and begin > 0 and marks[begin - 1] != RECORDED
                self.fills.append(
                    Fill(self.fills.pop().first if goes_on else stretch.tick(first), stretch.tick(stop - 1))
                )
        kept = slice(done if is_ended else max(done - FILL_RULES.context, 0), done)
        self.context, self.marks = samples[kept].copy(), marks[kept].copy()
        self.has_begun = True
        self.next = stretch.next_to_judge(done - begin, is_ended)

    def between(self, start: int, stop: int) -> list[Fill]:
        """Return the fills that reach between two ticks, and the one before them."""
        first = max(bisect_left(self.fills, start, key=lambda fill: fill.last) - 1, 0)
        return self.fills[first : bisect_right(self.fills, stop, key=lambda fill: fill.first)]

    def screened(self, start: int, stop: int) -> Ring:
        """Return a ring that has the samples between two ticks, with a gap for each fill."""
        ring, pieces, fills = Ring(), self._ring.pieces, self.between(start, stop)
        for piece in pieces[bisect_right(pieces, start, key=lambda held: held.end) :]:
            if piece.start > stop:
                break
            first = 0
            for fill in fills[bisect_left(fills, piece.start - SLACK, key=lambda fill: fill.last) :]:
                if fill.first >= piece.end:
                    break
                if first < (last := piece.count_before(fill.first - SLACK)):
                    ring.pieces.append(piece.part(first, last))
                first = piece.count_before(fill.last + SLACK)
            if first < len(piece.samples):
                ring.pieces.append(piece.part(first, len(piece.samples)))
        return ring

    def discard(self) -> None:
        """Forget the fills whose samples the ring has forgotten."""
        oldest = self._ring.pieces[0].start - 2 * TICKS if self._ring.pieces else self.next
        del self.fills[: bisect_left(self.fills, oldest, key=lambda fill: fill.last)]

"""A buffer into which packets go at any time and in any order, and from which samples on a grid come out."""

import math
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamproc.engine.marks import PLAIN, precedence
from streamproc.theory.filters import HALF_WIDTH, interpolators
from streamproc_kernels.delay import interpolate
from streamproc_kernels.records import QUESTIONABLE_TIME
from streamproc_kernels.shared_rows import interpolate_rows

TICKS = 4096
"""The number of ticks in a grid sample. Positions are rounded to a tick, which errs by under -70 dB."""

MARGIN = HALF_WIDTH + 2
"""The greatest distance, in samples, from a grid sample to the recorded ones that it depends on."""

_HALF = TICKS // 2
_LONG, _SPENT_SHARE = 4096, 0.7


@dataclass(slots=True, eq=False)
class Piece:
    """Evenly spaced samples. The first is at the tick `start`, and they are `step` grid samples apart.

    `samples` is one channel's, or (channels, time) for several that share their times.
    """

    start: int
    step: float
    samples: NDArray[Any]
    marks: int = PLAIN

    def tick(self, sample: int) -> int:
        return self.start + round(sample * self.step * TICKS)

    @property
    def length(self) -> int:
        return int(self.samples.shape[-1])

    @property
    def end(self) -> int:
        """The tick at which the next sample is due."""
        return self.tick(self.samples.shape[-1])

    def count_before(self, tick: int) -> int:
        return min(max(math.ceil((tick - self.start) / (self.step * TICKS)), 0), self.length)

    def part(self, first: int, stop: int) -> "Piece":
        return Piece(self.tick(first), self.step, self.samples[..., first:stop], self.marks)

    def runs_into(self, following: "Piece") -> bool:
        """Return whether no sample is missing between the two pieces. Clocks may jitter by half a sample."""
        return following.start - self.end < _HALF


class Dropped(NamedTuple):
    """Counts of samples for whose times others are kept: one number, or one for each of a piece's channels."""

    duplicate: Any
    """The one that is kept is the same."""
    overlap: Any
    """It differs, and came first."""
    superseded: Any
    """It differs, and is of a better copy."""


class Ring:
    """Holds the pieces that blocks still need, in time order and without overlaps.

    Pieces keep their own times, so a drifting clock is followed and a gap takes no room.
    """

    def __init__(self, pieces: Iterable[Piece] = ()) -> None:
        self.pieces = list(pieces)

    def insert(self, piece: Piece) -> Dropped:
        """Add the samples for times that have none yet, or only those of a worse copy.

        A worse copy is taken out and put back afterwards, so the order in which the two come does not matter.
        """
        pieces, rank = self.pieces, precedence(piece.marks)
        position = first = self._position(piece)
        worse: list[Piece] = []
        while position < len(pieces) and (held := pieces[position]).start < piece.end + TICKS:
            if held.marks != piece.marks and precedence(held.marks) < rank and held.end > piece.start - TICKS:
                worse.append(pieces.pop(position))
            else:
                position += 1
        if not worse:
            return self._fill_in(piece, first)
        dropped = [self._fill_in(each, self._position(each)) for each in (piece, *worse)]
        return Dropped(*map(sum, zip(*dropped, strict=True)))

    def _position(self, piece: Piece) -> int:
        """Return the position of the last piece that starts no later than this one, or 0."""
        return max(bisect_right(self.pieces, piece.start, key=lambda held: held.start) - 1, 0)

    def _is_seam(self, position: int, rank: int) -> bool:
        """Return whether the piece at a position and the one before are of a better copy, with no sample missing."""
        if not 0 < position < len(self.pieces):
            return False
        before, after = self.pieces[position - 1 : position + 1]
        return before.runs_into(after) and min(precedence(before.marks), precedence(after.marks)) > rank

    def _fill_in(self, piece: Piece, position: int) -> Dropped:
        """Add the samples for times that have none yet, searching from a position."""
        pieces, length, rank = self.pieces, piece.length, precedence(piece.marks)
        first = added = 0
        same: Any = 0
        superseded: Any = 0
        while first < length:
            held = pieces[position] if position < len(pieces) else None
            stop = piece.count_before(held.start - _HALF) if held else length
            if stop > first and self._is_seam(position, rank):  # A sample may fall into the jitter between records.
                superseded, first = superseded + stop - first, stop
            elif stop > first:
                pieces.insert(position, piece.part(first, stop))
                position, added, first = position + 1, added + stop - first, stop
            if held and (covered := piece.count_before(held.end - _HALF)) > first:
                kept = held.samples[..., held.count_before(piece.tick(first) - _HALF) :][..., : covered - first]
                equal = np.count_nonzero(kept == piece.samples[..., first : first + kept.shape[-1]], axis=-1)
                superseded = superseded + (covered - first - equal if precedence(held.marks) > rank else 0)
                same, first = same + equal, covered
            position += 1
        return Dropped(same, length - added - same - superseded, superseded)

    def questionable(self) -> Iterator[tuple[int, int]]:
        """Yield the first and stop ticks of the pieces that flag their time as questionable."""
        for piece, following in zip_longest(self.pieces, self.pieces[1:]):
            if piece.marks & QUESTIONABLE_TIME:
                yield piece.start, following.start if following and piece.runs_into(following) else piece.end

    def contiguous_end(self, tick: int) -> int:
        """Return where the unbroken data from this tick end."""
        for position in range(bisect_right(self.pieces, tick, key=lambda held: held.end), len(self.pieces)):
            piece = self.pieces[position]
            if piece.start - tick >= TICKS:
                break
            tick = piece.end
        return tick

    def _spans(self, start: int) -> Iterator[tuple[int, int, int]]:
        """Yield each piece that may reach `start`: its position, and the first and stop grid indices it supplies."""
        for position in range(
            bisect_right(self.pieces, (start - 1) * TICKS, key=lambda held: held.end), len(self.pieces)
        ):
            piece, following = self.pieces[position], self.pieces[position + 1 : position + 2]
            if following and piece.runs_into(following[0]):
                stop = -(-following[0].start // TICKS)
            else:
                stop = piece.tick(piece.length - 1) // TICKS + 1
            yield position, -(-piece.start // TICKS), stop

    def next_index(self, start: int) -> int | None:
        """Return the first grid index at or after `start` that has a sample."""
        return next((max(first, start) for _, first, stop in self._spans(start) if stop > max(first, start)), None)

    def render(self, start: int, samples: NDArray[np.float64], valid: NDArray[np.bool_]) -> None:
        """Fill in the grid from the index `start`, wherever there are data."""
        end = start + samples.shape[-1]
        for position, first, stop in self._spans(start):
            if first >= end:
                break
            first, stop = max(first, start), min(stop, end)
            if first < stop:
                columns = slice(first - start, stop - start)
                samples[..., columns] = self._read(position, first, stop)
                valid[..., columns] = True

    def _read(self, position: int, first: int, stop: int) -> NDArray[Any]:
        piece = self.pieces[position]
        offset, remainder = divmod(first * TICKS - piece.start, TICKS)
        if piece.step == 1 and remainder == 0 and offset + stop - first <= piece.length:
            return piece.samples[..., offset : offset + stop - first]
        ticks = np.rint((np.arange(first, stop) * TICKS - piece.start) / piece.step).astype(np.int64)
        low, high = int(ticks[0]) // TICKS - HALF_WIDTH, int(ticks[-1]) // TICKS + HALF_WIDTH + 1
        before = self._neighbours(position, -1, -low)[::-1]
        after = self._neighbours(position, +1, high - piece.length)
        nearby = np.concatenate([*before, piece.samples[..., max(low, 0) : high], *after], axis=-1, dtype=np.float64)
        origin = max(low, 0) - sum(each.shape[-1] for each in before)
        values = np.empty((*nearby.shape[:-1], stop - first))
        kernel = interpolate if nearby.ndim == 1 else interpolate_rows
        kernel(np.ascontiguousarray(nearby), ticks - origin * TICKS, interpolator_table(), values)
        return values

    def _neighbours(self, position: int, direction: int, wanted: int) -> list[NDArray[Any]]:
        """Return up to `wanted` samples that adjoin a piece on one side, the nearest piece's first."""
        found = []
        while wanted > 0 and 0 <= position + direction < len(self.pieces):
            earlier = min(position, position + direction)
            if not self.pieces[earlier].runs_into(self.pieces[earlier + 1]):
                break
            position += direction
            samples = self.pieces[position].samples
            found.append(samples[..., :wanted] if direction > 0 else samples[..., -wanted:])
            wanted -= samples.shape[-1]
        return found

    def discard(self, before: int) -> None:
        """Forget the pieces that no grid index from `before` on depends on."""
        del self.pieces[: bisect_right(self.pieces, (before - MARGIN) * TICKS, key=lambda held: held.end)]
        # The end of a long piece would keep all of it in memory beside the next, on every channel at once.
        if self.pieces and (oldest := self.pieces[0]).length > _LONG and oldest.step == 1:
            used = (before - MARGIN - 1) - oldest.start // TICKS
            if used > _SPENT_SHARE * oldest.length:
                self.pieces[0] = Piece(oldest.tick(used), 1.0, oldest.samples[..., used:].copy(), oldest.marks)


@cache
def interpolator_table() -> NDArray[np.float64]:
    return interpolators(np.arange(TICKS) / TICKS)

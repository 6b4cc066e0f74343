"""All channels' ring buffers, which release blocks on the common grid."""

from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from streamproc.array.geometry import SensorArray
from streamproc.array.selection import divisor
from streamproc.engine.data import Block, Packet, true_runs
from streamproc.engine.grid import Grid
from streamproc.engine.lane import FASTEST, SLOWEST, Lane
from streamproc.engine.ring import MARGIN, TICKS, Piece
from streamproc.engine.state import State, named, nest, part_of
from streamproc.errors import UserError
from streamproc.times import EARLIEST, LATEST
from streamproc_kernels.arrays import fields

DROPPED = ("duplicate", "overlap", "late", "early", "not_finite", "wrong_rate", "damaged")
"""Why a recorded sample was not used."""

TALLIES = ("valid", "gaps", *DROPPED)
"""What is counted for each channel: samples released, gaps among them, and samples dropped."""

LARGEST_SAMPLE = 1e30
"""Anything larger would overflow float32 in a sum, and counts as infinite."""

_MOST_RATES = 8
_RELEASED = fields(np.int64, "first", "stop")
_PIECE = fields(np.int64, "row", "rate_numerator", "rate_denominator", "start", "length")


class RingBuffers:
    """Takes packets in any order, and releases blocks in order once told that no more will come for them.

    Blocks end on multiples of `block_length`. Where no channel has data there is no block.
    Only the grid between the times `span` is released.
    """

    def __init__(
        self, array: SensorArray, grid: Grid, block_length: int, span: tuple[int, int] = (EARLIEST, LATEST)
    ) -> None:
        self.grid = grid
        self.block_length = block_length
        self.rows = {channel: row for row, channel in enumerate(array.ids)}
        self.tally = {name: np.zeros(len(array), np.int64) for name in TALLIES}
        self.first: int | None = None
        """The first grid index that was released."""
        self.released = grid.index(span[0])
        """One past the last."""
        self.margin = MARGIN
        """Blocks are released this many samples behind the time up to which the stream is complete."""
        self._stop = grid.index(span[1])
        self._divisors = [[(grid.index(epoch.start), divisor(epoch)) for epoch in epochs] for epochs in array.epochs]
        self._unusable = [
            (row, grid.index(epoch.start), grid.index(epoch.end))
            for row, epochs in enumerate(array.epochs)
            for epoch in epochs
            if epoch.fault
        ]
        self._lanes: list[list[Lane]] = [[] for _ in array.ids]
        self._unbroken_since = np.full(len(array), self.released)
        # Nothing waits before this index. Without it, each packet after a gap would have every lane searched.
        self._clear_until = self.released

    def _lane(self, row: int, own: Grid) -> Lane:
        self._lanes[row].append(lane := Lane(own, self.grid))
        self.margin = max(self.margin, lane.margin)
        return lane

    def _lane_for(self, row: int, rate: float) -> Lane | None:
        for lane in self._lanes[row]:
            if lane.grid.accepts(rate):
                return lane
        if len(self._lanes[row]) == _MOST_RATES or not SLOWEST <= rate / self.grid.rate <= FASTEST:
            return None
        return self._lane(row, self.grid if self.grid.accepts(rate) else Grid.near(rate))

    def push(self, packet: Packet) -> None:
        """Keep a packet's samples, without copying them. Channels outside the array are ignored."""
        row, length = self.rows.get(packet.channel), len(packet.samples)
        if row is None or not length:
            return
        if (lane := self._lane_for(row, packet.rate)) is None:
            self.tally["wrong_rate"][row] += length
            return
        step = lane.grid.rate / packet.rate
        whole = Piece(lane.grid.position(packet.start, TICKS), 1.0 if abs(step - 1) < 1e-12 else step, packet.samples)

        def count_before(index: int) -> int:
            return whole.count_before(lane.own_index(int(index)) * TICKS)

        if self.first is None:
            if count_before(self.released - lane.margin) == length:
                return  # Before the span that was asked for.
            past = 0
        elif past := count_before(self.released):
            # Of what has been released, only the channel's last unbroken stretch is known to have come before.
            missed = count_before(self._unbroken_since[row])
            self.tally["late"][row] += missed - min(count_before(self.first), missed)
            self.tally["duplicate"][row] += past - missed
        usable = [(past, length)]
        if packet.samples.dtype.kind == "f":
            finite = np.abs(packet.samples[past:]) < min(LARGEST_SAMPLE * abs(self._divisors[row][0][1]), 3e38)
            self.tally["not_finite"][row] += len(finite) - np.count_nonzero(finite)
            usable = [(past + first, past + stop) for first, stop in true_runs(finite)]
        self._clear_until = min(self._clear_until, self.grid.index(packet.start) - lane.margin)
        for first, stop in usable:
            same, different = lane.ring.insert(whole.part(first, stop))
            self.tally["duplicate"][row] += same
            self.tally["overlap"][row] += different

    def reach(self, channel: str, tick: int) -> tuple[int, int | None]:
        """Where a channel's unbroken data from this tick end, and the tick at which they next resume."""
        found = [lane.reach(tick) for lane in self._lanes[self.rows[channel]]]
        end = max((end for end, _ in found), default=tick)
        return end, min((resumes for _, resumes in found if resumes is not None and resumes >= end), default=None)

    def release(self, complete_until: int, whole_blocks: bool = True) -> Iterator[Block]:
        """The blocks that are final, given that every sample before this time has been pushed."""
        final = self.grid.index(complete_until) - self.margin
        return self._blocks(final - final % self.block_length if whole_blocks else final)

    def drain(self) -> Iterator[Block]:
        """All that is left, at the end of the stream."""
        return self._blocks(self._stop)

    def _blocks(self, limit: int) -> Iterator[Block]:
        limit, searched = min(limit, self._stop), max(self.released, self._clear_until)
        while searched < limit:
            starts = [lane.next_index(searched) for lanes in self._lanes for lane in lanes]
            start = min((index for index in starts if index is not None), default=limit)
            if start >= limit:
                self._clear_until = limit
                return
            searched = min(start - start % self.block_length + self.block_length, limit)
            if block := self._render(start, searched):
                yield block

    def _render(self, start: int, stop: int) -> Block | None:
        block = Block.masked(start, len(self._lanes), stop - start, np.float64)
        for lanes, divisors, samples, valid in zip(
            self._lanes, self._divisors, block.samples, block.valid, strict=True
        ):
            for lane in lanes:
                lane.render(start, samples, valid)
                lane.discard(stop)
            edges = [0, *(max(since - start, 0) for since, _ in divisors[1:]), len(samples)]
            for (_, value), first, last in zip(divisors, edges, edges[1:], strict=False):
                if value != 1:
                    samples[first:last] /= value
        for row, first, last in self._unusable:
            block.between(first, last).valid[row] = False
        if not (block.valid[:, 0].any() and block.valid[:, -1].any()):  # So that the stream's true ends are known.
            if not len(columns := np.flatnonzero(block.valid.any(axis=0))):
                return None
            block = block.between(start + int(columns[0]), start + int(columns[-1]) + 1)
        self._count(block)
        self.first = block.start if self.first is None else self.first
        self.released = block.stop
        return block

    def _count(self, block: Block) -> None:
        """A gap is counted when the channel comes back from it."""
        goes_on = (self._unbroken_since < self.released) & (block.start == self.released)
        runs, valid = (block.valid[:, 0] & ~goes_on).astype(np.int64), np.full(len(goes_on), block.length)
        self._unbroken_since[~goes_on] = block.start
        for row in () if block.valid.all() else np.flatnonzero(~block.valid.all(axis=1)):
            mask = block.valid[row]
            runs[row] += np.count_nonzero(mask[1:] > mask[:-1])
            valid[row], self._unbroken_since[row] = np.count_nonzero(mask), block.stop - np.argmin(mask[::-1])
        self.tally["gaps"] += runs - ((self.tally["valid"] == 0) & (runs > 0))
        self.tally["valid"] += valid

    def snapshot(self) -> State:
        held = [
            (row, lane, piece) for row, lanes in enumerate(self._lanes) for lane in lanes for piece in lane.ring.pieces
        ]
        return nest({name: counts.copy() for name, counts in self.tally.items()}, "tally") | {
            "channels": np.array(list(self.rows)),
            "released": np.array([] if self.first is None else [(self.first, self.released)], _RELEASED),
            "unbroken_since": self._unbroken_since.copy(),
            "pieces": np.array(
                [(row, *lane.grid.exact_rate.as_integer_ratio(), p.start, len(p.samples)) for row, lane, p in held],
                _PIECE,
            ),
            "steps": np.array([piece.step for _, _, piece in held], np.float64),
            "samples": np.concatenate([np.empty(0), *(piece.samples for _, _, piece in held)]),
        }

    def check(self, saved: State) -> None:
        if saved["channels"].tolist() != list(self.rows):
            raise UserError("the saved state is from other sensors.")

    def restore(self, saved: State) -> None:
        self.tally |= {name: counts.copy() for name, counts in part_of(saved, "tally").items()}
        if len(saved["released"]):
            (released,) = named(saved["released"], _RELEASED)
            self.first, self.released = int(released["first"]), int(released["stop"])
            self._unbroken_since = saved["unbroken_since"].copy()
        self._clear_until = self.released
        self._lanes, used = [[] for _ in self.rows], 0
        for piece, step in zip(named(saved["pieces"], _PIECE), saved["steps"].tolist(), strict=True):
            row, start, length = int(piece["row"]), int(piece["start"]), int(piece["length"])
            own = Grid(Fraction(int(piece["rate_numerator"]), int(piece["rate_denominator"])))
            lane = next((lane for lane in self._lanes[row] if lane.grid == own), None) or self._lane(row, own)
            lane.ring.pieces.append(Piece(start, step, saved["samples"][used : used + length].copy()))
            used += length

"""All channels' ring buffers, which release blocks on the common grid."""

from collections.abc import Iterator

import numpy as np

from streamproc.array.geometry import SensorArray
from streamproc.array.selection import divisor
from streamproc.engine.data import Block, Packet, true_runs
from streamproc.engine.grid import Grid
from streamproc.engine.ring import MARGIN, TICKS, Piece, Ring
from streamproc.engine.state import State, nest, part_of
from streamproc.errors import UserError
from streamproc.times import EARLIEST, LATEST, format_time

TALLIES = ("valid", "gaps", "duplicate", "late", "not_finite")
"""What is counted for each channel: samples released, gaps among them, and samples dropped by cause."""

LARGEST_SAMPLE = 1e30
"""Anything larger would overflow float32 in a sum, and counts as infinite."""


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
        self.tally = {name: np.zeros(len(array), np.int64) for name in TALLIES}
        self.first: int | None = None
        """The first grid index that was released."""
        self.released = grid.index(span[0])
        """One past the last."""
        self._stop = grid.index(span[1])
        self._rows = {channel: row for row, channel in enumerate(array.ids)}
        self._divisors = [divisor(station) for station in array.stations]
        self._rings = [Ring() for _ in array.ids]
        self._was_valid = np.zeros(len(array), bool)

    def push(self, packet: Packet) -> None:
        """Keep a packet's samples, without copying them. Channels outside the array are ignored."""
        row = self._rows.get(packet.channel)
        if row is None or not len(packet.samples):
            return
        if not self.grid.accepts(packet.rate):
            raise UserError(
                f"{packet.channel} has {packet.rate:g} Hz at {format_time(packet.start)}, "
                f"but the array runs at {self.grid.rate:g} Hz."
            )
        step = self.grid.rate / packet.rate
        whole = Piece(self.grid.position(packet.start, TICKS), 1.0 if abs(step - 1) < 1e-12 else step, packet.samples)
        if whole.end <= (self.released - MARGIN) * TICKS and self.first is None:
            return  # Before the span that was asked for.
        late = whole.count_before(self.released * TICKS) if self.first is not None else 0
        self.tally["late"][row] += late
        usable = [(late, len(packet.samples))]
        if packet.samples.dtype.kind == "f":
            finite = np.abs(packet.samples[late:]) < min(LARGEST_SAMPLE * abs(self._divisors[row]), 3e38)
            self.tally["not_finite"][row] += len(finite) - np.count_nonzero(finite)
            usable = [(late + first, late + stop) for first, stop in true_runs(finite)]
        for first, stop in usable:
            self.tally["duplicate"][row] += self._rings[row].insert(whole.part(first, stop))

    def release(self, complete_until: int) -> Iterator[Block]:
        """The whole blocks that are final, given that every sample before this time has been pushed."""
        final = self.grid.index(complete_until) - MARGIN
        return self._blocks(final - final % self.block_length)

    def drain(self) -> Iterator[Block]:
        """All that is left, at the end of the stream."""
        return self._blocks(self._stop)

    def _blocks(self, limit: int) -> Iterator[Block]:
        limit = min(limit, self._stop)
        while self.released < limit:
            starts = [ring.next_index(self.released) for ring in self._rings]
            start = min((index for index in starts if index is not None), default=limit)
            if start >= limit:
                return
            yield self._render(start, min(start - start % self.block_length + self.block_length, limit))

    def _render(self, start: int, stop: int) -> Block:
        block = Block.masked(start, len(self._rings), stop - start, np.float64)
        for row, ring in enumerate(self._rings):
            ring.render(start, self._divisors[row], block.samples[row], block.valid[row])
        if not block.valid[:, -1].any():  # End on data, so that `released` is the stream's true end.
            block = block.between(start, start + int(np.flatnonzero(block.valid.any(axis=0))[-1]) + 1)
        for ring in self._rings:
            ring.discard(block.stop)
        self._count(block)
        self.first = start if self.first is None else self.first
        self.released = block.stop
        return block

    def _count(self, block: Block) -> None:
        """A gap is counted when the channel comes back from it."""
        returns = block.valid[:, 0] & ~(self._was_valid & (block.start == self.released))
        complete = bool(block.valid.all())
        valid = block.length if complete else np.count_nonzero(block.valid, axis=1)
        runs = returns + (0 if complete else np.count_nonzero(block.valid[:, 1:] > block.valid[:, :-1], axis=1))
        self.tally["gaps"] += runs - ((self.tally["valid"] == 0) & (runs > 0))
        self.tally["valid"] += valid
        self._was_valid = block.valid[:, -1].copy()

    def snapshot(self) -> State:
        state = nest({name: counts.copy() for name, counts in self.tally.items()}, "tally")
        state["released"] = np.array([] if self.first is None else [self.first, self.released], np.int64)
        state["was_valid"] = self._was_valid.copy()
        state["channels"] = np.array(list(self._rows))
        for row, ring in enumerate(self._rings):
            state |= nest(ring.snapshot(), str(row))
        return state

    def check(self, saved: State) -> None:
        if saved["channels"].tolist() != list(self._rows):
            raise UserError("the saved state is from other sensors.")

    def restore(self, saved: State) -> None:
        self.tally = {name: counts.copy() for name, counts in part_of(saved, "tally").items()}
        if len(saved["released"]):
            self.first, self.released = saved["released"].tolist()
        self._was_valid = saved["was_valid"].copy()
        for row, ring in enumerate(self._rings):
            ring.restore({name: saved[f"{row}/{name}"] for name in Ring().snapshot()})

"""All channels' ring buffers, which release blocks on the common grid."""

import math
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamproc.array.geometry import SensorArray
from streamproc.array.selection import divisor
from streamproc.engine.bad_clocks import to_mask
from streamproc.engine.bundles import LEAST_BUNDLED, AnyPacket, Bundle
from streamproc.engine.data import Block, true_runs
from streamproc.engine.fills import Fill, FillPolicy
from streamproc.engine.grid import Grid
from streamproc.engine.legacy import as_records
from streamproc.engine.marks import PLAIN, marks_of
from streamproc.engine.resampling_ring import ResamplingRing
from streamproc.engine.ring import TICKS, Dropped, Piece
from streamproc.engine.ring_set import RingSet
from streamproc.engine.shared_ring import Rows
from streamproc.engine.state import State, nest, part_of
from streamproc.errors import UserError
from streamproc.times import EARLIEST, LATEST
from streamproc_kernels.arrays import fields
from streamproc_kernels.records import QUESTIONABLE_TIME

DROPPED = (
    "duplicate", "overlap", "late", "early", "not_finite", "wrong_rate", "damaged", "filled", "superseded", "bad_clock",
)  # fmt: skip
"""The reasons for which a recorded sample may go unused."""

TALLIES = ("valid", "gaps", *DROPPED, "fills_kept")
"""The counters kept for each channel: samples released, gaps among them, samples dropped, and fills left in."""

LARGEST_SAMPLE = 1e30
"""The largest usable sample. Anything larger would overflow float32 in a sum, and counts as infinite."""

_MOST_PLACES = 8  # Times the array's size: the channels of all the bundles whose rows are remembered.
_RELEASED = fields(np.int64, "first", "stop")
_PIECE = fields(np.int64, "row", "rate_numerator", "rate_denominator", "start", "length")
_SCREEN = fields(np.int64, "row", "rate_numerator", "rate_denominator", "next", "context", "fills")


class _Places(NamedTuple):
    """The rows of a bundle's channels, in ascending order, and their positions in it."""

    rows: Rows
    positions: NDArray[np.intp]


def _rows_at(samples: NDArray[Any], positions: NDArray[np.intp]) -> NDArray[Any]:
    """Return these rows of an array, as a view if they are consecutive."""
    return samples[positions[0] : positions[-1] + 1] if (np.diff(positions) == 1).all() else samples[positions]


class RingBuffers:
    """A reorder buffer: it takes packets in any order, and releases blocks in order once told that they are complete.

    Blocks end on multiples of `block_length`. Where no channel has data there is no block.
    Only the grid between the times `span` is released.
    """

    def __init__(
        self,
        array: SensorArray,
        grid: Grid,
        block_length: int,
        span: tuple[int, int] = (EARLIEST, LATEST),
        fills: FillPolicy = "mask",
    ) -> None:
        self._fills, self._array = fills, array
        self._has_flagged_times = False
        self.grid = grid
        self.block_length = block_length
        self.rows = {channel: row for row, channel in enumerate(array.ids)}
        self.tally = {name: np.zeros(len(array), np.int64) for name in TALLIES}
        self.first: int | None = None
        """The first grid index that was released."""
        self.released = grid.index(span[0])
        """One past the last grid index that was released."""
        self._stop = grid.index(span[1])
        divisors = [[(epoch.start, divisor(epoch)) for epoch in epochs] for epochs in array.epochs]
        self._largest = np.minimum(LARGEST_SAMPLE * np.abs([epochs[0][1] for epochs in divisors]), 3e38)
        """The least count of each channel that is taken for infinite."""
        self._divisors = np.array([epochs[0][1] if len(epochs) == 1 else 1.0 for epochs in divisors])
        self._changing_divisors = {
            row: [(grid.index(since), value) for since, value in epochs]
            for row, epochs in enumerate(divisors)
            if len(epochs) > 1
        }
        self._unusable = [
            (row, grid.index(epoch.start), grid.index(epoch.end))
            for row, epochs in enumerate(array.epochs)
            for epoch in epochs
            if epoch.fault
        ]
        self._rings = RingSet(len(array), grid, fills == "mask")
        self._places: dict[tuple[str, ...], _Places] = {}
        self._unbroken_since = np.full(len(array), self.released)
        # Nothing waits before this index. Without it, each packet after a gap would have every ring searched.
        self._clear_until = self.released

    @property
    def margin(self) -> int:
        """The number of samples by which blocks are released behind the time up to which the stream is complete.

        While a channel's last samples may be the start of a fill, the blocks wait for those as well.
        """
        return self._rings.margin

    def push(self, packet: AnyPacket) -> None:
        """Keep a packet's samples, without copying them. Channels outside the array are ignored."""
        if not packet.samples.size:
            return
        if isinstance(packet, Bundle):
            self._push_bundle(packet)
        elif (row := self.rows.get(packet.channel)) is not None:
            self._push_alone(row, packet, packet.samples)

    def _places_of(self, channels: tuple[str, ...]) -> _Places:
        if len(channels) == 1 and channels[0] in self.rows:
            return _Places(np.array([self.rows[channels[0]]]), np.zeros(1, np.intp))
        if (found := self._places.get(channels)) is None:
            if sum(map(len, self._places)) > _MOST_PLACES * len(self.rows):
                self._places.clear()
            rows = np.array([self.rows.get(channel, -1) for channel in channels], np.intp)
            positions = np.argsort(rows)[np.count_nonzero(rows < 0) :]
            found = self._places[channels] = _Places(rows[positions], positions)
        return found

    def _push_bundle(self, bundle: Bundle) -> None:
        rows, positions = self._places_of(bundle.channels)
        samples, may_share = bundle.samples, np.full(len(rows), len(rows) >= LEAST_BUNDLED)
        if samples.dtype.kind == "f":  # A row that may not be finite gets the exact test of a single channel.
            may_share &= np.maximum(samples.max(axis=1), -samples.min(axis=1))[positions] < self._largest[rows] / 2
        is_alone = np.ones(len(rows), bool)
        for shared in self._rings.share(rows[may_share], bundle.rate, self.released):
            is_alone[members := np.searchsorted(rows, shared.rows)] = False
            self._insert(shared.rows, shared.ring, bundle, _rows_at(samples, positions[members]))
        self._rings.take_out(rows[is_alone])
        for row, position in zip(rows[is_alone].tolist(), positions[is_alone].tolist(), strict=True):
            self._push_alone(row, bundle, samples[position])

    def _push_alone(self, row: int, packet: AnyPacket, samples: NDArray[Any]) -> None:
        if ring := self._rings.ring_for(row, packet.rate, self.released):
            self._insert(row, ring, packet, samples)
        else:
            self.tally["wrong_rate"][row] += len(samples)

    def _insert(self, rows: int | Rows, ring: ResamplingRing, packet: AnyPacket, samples: NDArray[Any]) -> None:
        """Put one row of a packet into its own ring, or some rows with no infinite sample into one that they share."""
        step = ring.grid.rate / packet.rate
        step = 1.0 if abs(step - 1) < 1e-12 else step
        marks = packet.marks if isinstance(packet, Bundle) else marks_of(packet)
        whole = Piece(ring.grid.position(packet.start, TICKS), step, samples, marks)
        self._has_flagged_times |= bool(marks & QUESTIONABLE_TIME)

        def count_before(index: int) -> int:
            return whole.count_before(ring.own_index(int(index)) * TICKS)

        if self.first is None:
            if count_before(self.released - ring.margin) == whole.length:
                return  # Before the span that was asked for.
            past = 0
        elif past := count_before(self.released):
            # Of what has been released, only the channel's last unbroken stretch is known to have come before.
            since, which = np.unique(self._unbroken_since[rows], return_inverse=True)
            missed = np.array([count_before(index) for index in since])[which].reshape(np.shape(rows))
            self.tally["late"][rows] += missed - np.minimum(count_before(self.first), missed)
            self.tally["duplicate"][rows] += past - missed
        usable = [(past, whole.length)]
        if samples.ndim == 1 and samples.dtype.kind == "f":
            finite = np.abs(samples[past:]) < float(self._largest[rows])
            self.tally["not_finite"][rows] += len(finite) - np.count_nonzero(finite)
            usable = [(past + first, past + stop) for first, stop in true_runs(finite)]
        self._clear_until = min(self._clear_until, self.grid.index(packet.start) - ring.margin)
        for first, stop in usable:
            for cause, count in zip(Dropped._fields, ring.recorded.insert(whole.part(first, stop)), strict=True):
                if isinstance(count, np.ndarray) or count:
                    self.tally[cause][rows] += count

    def contiguous_end(self, channels: tuple[str, ...], tick: int) -> int:
        """Return the tick up to which all these channels have unbroken data from this one."""
        holding = self._rings.holding(self._places_of(channels).rows)
        return min(max((ring.contiguous_end(tick) for ring in rings), default=tick) for rings in holding)

    def release(self, complete_until: int, whole_blocks: bool = True) -> Iterator[Block]:
        """Yield the blocks that are final, given that every sample before this time has been pushed."""
        final, step = self.grid.index(complete_until) - self.margin, self.block_length if whole_blocks else 1
        if final - final % step > max(self.released, self._clear_until):
            final = min([final, *self._find_fills(complete_until)])
        return self._blocks(final - final % step)

    def drain(self) -> Iterator[Block]:
        """Yield all remaining blocks, at the end of the stream."""
        self._find_fills(None)
        return self._blocks(self._stop)

    def _find_fills(self, complete_until: int | None) -> list[int]:
        """Screen the samples before this time, or all. Returns the indices at which channels wait for more."""
        if self._fills == "ignore":
            return []
        end = self.grid.time(self._stop + self.margin - 1)
        until = end if complete_until is None else min(complete_until, end)
        return self._rings.find_fills(until, until == end)

    def _blocks(self, limit: int) -> Iterator[Block]:
        limit, searched = min(limit, self._stop), max(self.released, self._clear_until)
        while searched < limit:
            starts = [ring.next_index(searched) for _, ring in self._rings]
            start = min((index for index in starts if index is not None), default=limit)
            if start >= limit:
                self._clear_until = limit
                return
            searched = min(start - start % self.block_length + self.block_length, limit)
            if block := self._render(start, searched):
                yield block

    def _render(self, start: int, stop: int) -> Block | None:
        block = Block.masked(start, len(self.rows), stop - start, np.float64)
        if (filled := self._filled(block)) is not None and self._fills == "count":
            self.tally["fills_kept"] += np.count_nonzero(filled, axis=1)
            filled = None
        block = replace(block, filled=filled)
        flagged = self._flagged_times(block) if self._has_flagged_times else None
        self._rings.render(start, block.samples, block.valid)
        self._divide_by_gains(block)
        for row, first, last in self._unusable:
            block.between(first, last).valid[row] = False
        if filled is not None:
            filled &= ~block.valid  # A channel may come at two rates.
        if flagged is not None:
            masked = to_mask(block.valid, flagged, self._components, self._array.min_channels)
            block.valid[masked], block.samples[masked] = False, 0
            self.tally["bad_clock"] += np.count_nonzero(masked, axis=1)
        recorded = block.valid if filled is None else block.valid | filled
        if not (recorded[:, 0].any() and recorded[:, -1].any()):  # So that the stream's true ends are known.
            if not len(columns := np.flatnonzero(recorded.any(axis=0))):
                return None
            block = block.between(start + int(columns[0]), start + int(columns[-1]) + 1)
        self._count(block)
        self.first = block.start if self.first is None else self.first
        self.released = block.stop
        return block

    def _divide_by_gains(self, block: Block) -> None:
        if (self._divisors != 1).any():
            np.divide(block.samples, self._divisors[:, None], out=block.samples)
        for row, divisors in self._changing_divisors.items():
            edges = [0, *(max(since - block.start, 0) for since, _ in divisors[1:]), block.length]
            for (_, value), first, last in zip(divisors, edges, edges[1:], strict=False):
                block.samples[row, first:last] /= value

    @cached_property
    def _components(self) -> list[NDArray[np.intp]]:
        return list(self._array.components().values())

    def _flagged_times(self, block: Block) -> NDArray[np.bool_] | None:
        """Return which of a block's samples flag their time as questionable, or None if none does."""
        flagged = np.zeros_like(block.valid)
        for rows, ring in self._rings:
            for ticks in ring.recorded.questionable():
                first, stop = (max(math.ceil(tick / (ring.ratio * TICKS)) - block.start, 0) for tick in ticks)
                flagged[rows, first:stop] = True
        return flagged if flagged.any() else None

    def _filled(self, block: Block) -> NDArray[np.bool_] | None:
        """Return which of a block's samples lie within a fill, or None if none does."""
        found = [(row, ring) for row, ring in self._rings if ring.screen.fills]
        if not found:
            return None
        filled = np.zeros_like(block.valid)
        for row, ring in found:
            ring.mark_fills(block.start, filled[row])
        return filled if filled.any() else None

    def _count(self, block: Block) -> None:
        """Add a released block to the tallies. A gap is counted when the channel comes back from it."""
        goes_on = (self._unbroken_since < self.released) & (block.start == self.released)
        runs, valid = (block.valid[:, 0] & ~goes_on).astype(np.int64), np.full(len(goes_on), block.length)
        self._unbroken_since[~goes_on] = block.start
        for row in () if block.valid.all() else np.flatnonzero(~block.valid.all(axis=1)):
            mask = block.valid[row]
            runs[row] += np.count_nonzero(mask[1:] > mask[:-1])
            valid[row], self._unbroken_since[row] = np.count_nonzero(mask), block.stop - np.argmin(mask[::-1])
        self.tally["gaps"] += runs - ((self.tally["valid"] == 0) & (runs > 0))
        self.tally["valid"] += valid
        if block.filled is not None:
            self.tally["filled"] += np.count_nonzero(block.filled, axis=1)

    def snapshot(self) -> State:
        rings = self._rings.as_own()
        held = [(row, ring, piece) for row, ring in rings for piece in ring.recorded.pieces]
        return (
            nest({name: counts.copy() for name, counts in self.tally.items()}, "tally")
            | nest(self._screens(rings), "screens")
            | {
                "channels": np.array(list(self.rows)),
                "released": np.array([] if self.first is None else [(self.first, self.released)], _RELEASED),
                "unbroken_since": self._unbroken_since.copy(),
                "pieces": np.array(
                    [(row, *ring.grid.exact_rate.as_integer_ratio(), p.start, len(p.samples)) for row, ring, p in held],
                    _PIECE,
                ),
                "steps": np.array([piece.step for _, _, piece in held], np.float64),
                "piece_marks": np.array([piece.marks for _, _, piece in held], np.int64),
                "samples": np.concatenate([np.empty(0), *(piece.samples for _, _, piece in held)]),
            }
        )

    def _screens(self, rings: list[tuple[int, ResamplingRing]]) -> State:
        """Return the state of each fill screen that has been shown a sample."""
        busy = [(row, ring.grid, ring.screen) for row, ring in rings if ring.screen.has_begun]
        return {
            "rings": np.array(
                [
                    (row, *own.exact_rate.as_integer_ratio(), s.next, len(s.context), len(s.fills))
                    for row, own, s in busy
                ],
                _SCREEN,
            ),
            "context": np.concatenate([np.empty(0), *(screen.context for _, _, screen in busy)]),
            "marks": np.concatenate([np.empty(0, np.uint8), *(screen.marks for _, _, screen in busy)]),
            "fills": np.array([fill for _, _, screen in busy for fill in screen.fills], np.int64).reshape(-1, 2),
        }

    def _saved_ring(self, record: np.void) -> ResamplingRing:
        row, own = int(record["row"]), Grid(Fraction(int(record["rate_numerator"]), int(record["rate_denominator"])))
        found = next((ring for ring in self._rings.own.get(row, ()) if ring.grid == own), None)
        return found or self._rings.add(row, own, self.released)

    def _restore_screens(self, saved: State) -> None:
        samples = fills = slice(0, 0)
        for record in saved["rings"]:
            samples = slice(samples.stop, samples.stop + int(record["context"]))
            fills = slice(fills.stop, fills.stop + int(record["fills"]))
            screen = self._saved_ring(record).screen
            screen.next, screen.fills = int(record["next"]), [Fill(*each) for each in saved["fills"][fills].tolist()]
            screen.has_begun = True
            screen.context, screen.marks = saved["context"][samples].copy(), saved["marks"][samples].copy()

    def check(self, saved: State) -> None:
        if saved["channels"].tolist() != list(self.rows):
            raise UserError("the saved state is from other sensors.")

    def restore(self, saved: State) -> None:
        self.tally |= {name: counts.copy() for name, counts in part_of(saved, "tally").items()}
        if len(saved["released"]):
            (released,) = as_records(saved["released"], _RELEASED)
            self.first, self.released = int(released["first"]), int(released["stop"])
            self._unbroken_since = saved["unbroken_since"].copy()
        self._clear_until = self.released
        self._rings, used = RingSet(len(self.rows), self.grid, self._fills == "mask"), 0
        steps = saved["steps"].tolist()
        all_marks = saved["piece_marks"].tolist() if "piece_marks" in saved else [PLAIN] * len(steps)
        self._has_flagged_times = any(marks & QUESTIONABLE_TIME for marks in all_marks)
        for piece, step, marks in zip(as_records(saved["pieces"], _PIECE), steps, all_marks, strict=True):
            ring, start, length = self._saved_ring(piece), int(piece["start"]), int(piece["length"])
            ring.recorded.pieces.append(Piece(start, step, saved["samples"][used : used + length].copy(), marks))
            used += length
        if self._fills != "ignore" and (screens := part_of(saved, "screens")):
            self._restore_screens(screens)

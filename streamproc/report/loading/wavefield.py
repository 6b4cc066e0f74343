"""A dense array's channels against time, gathered in memory that does not grow with the span."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamproc.engine.data import Block, Channels, Packet
from streamproc.engine.grid import Grid
from streamproc.io.sinks.sink import Sink
from streamproc.io.sources.source import Span
from streamproc.report.loading.layout import Layout
from streamproc.report.loading.timeline import Timeline
from streamproc.times import SECOND

COLUMNS_A_PERIOD = 3
"""A waveform is drawn only with this many columns to the shortest period, or with one for each sample."""

_MOST_COLUMNS, _LEAST_COLUMNS = 1600, 400
_MOST_VALUES = 12_000_000  # Channels times columns. Gathering takes 8 bytes for each.
_LEAST_PIECES, _MOST_PIECES = 12, 300


@dataclass(frozen=True, eq=False)
class DenseChannels:
    """What an image needs to know of its channels. `origin` says in words where they come from."""

    layout: Layout
    grid: Grid
    units: str
    band: tuple[float, float] | None
    origin: str

    @classmethod
    def of(cls, channels: Channels, origin: str) -> "DenseChannels":
        assert channels.array
        return cls(Layout.of_array(channels.array), channels.grid, channels.units, channels.band, origin)

    def resolves(self, column: float) -> bool:
        """Return whether columns of this many seconds show the waveform without aliasing."""
        return column * self.grid.rate < 1.001 or bool(self.band and column * self.band[1] * COLUMNS_A_PERIOD <= 1)

    @property
    def least_energy_column(self) -> float:
        """The seconds over which a mean square does not ripple: half a period of the band's centre, or 4 samples."""
        return float(0.5 / np.sqrt(np.prod(self.band))) if self.band else 4 / self.grid.rate


@dataclass(frozen=True, eq=False)
class Wavefield:
    """Each channel's mean, or its mean square if `is_energy`, in each column of a timeline. NaN has no data."""

    channels: DenseChannels
    timeline: Timeline
    values: NDArray[np.float32]
    is_energy: bool
    sampled: float = 0
    """If not all of the span was read, the seconds that were, at the middle of each column."""

    @property
    def description(self) -> str:
        """The sentences that say what it is of, and whether it is sampled."""
        channels, column = self.channels, self.timeline.seconds / self.timeline.columns
        band = " at {:.3g}-{:.3g} Hz".format(*channels.band) if channels.band else ""
        sampled = (
            f" It is sampled: each column of {column:,.0f} s shows only the {self.sampled:.3g} s at its middle, so an "
            "arrival may be missed."
        )
        return f"{len(channels.layout):,} channels{band}, {channels.origin}." + sampled * bool(self.sampled)


class WavefieldCollector(Sink[Block]):
    """Gathers the `rows` of blocks, or single channels' packets, into a `Wavefield` of at most `columns` columns.

    Columns are whole numbers of samples, on multiples of that number, so that a pan does not change them.
    """

    def __init__(
        self, channels: DenseChannels, span: Span, rows: Sequence[int] | None = None, columns: int | None = None
    ) -> None:
        self._channels, self._rows = channels, slice(None) if rows is None else list(rows)
        grid, count = channels.grid, len(channels.layout)
        self._first = grid.index(span[0])
        self._stop = max(grid.index(span[1]), self._first + 1)
        most = columns or min(max(_MOST_VALUES // count, _LEAST_COLUMNS), _MOST_COLUMNS)
        self._step = -(-(self._stop - self._first) // most)
        self._is_energy = columns == 1 or not channels.resolves(self._step / grid.rate)
        self._start = self._first - (self._first % self._step if most > 1 else 0)
        self._sums, self._counts = (
            np.zeros((count, -(-(self._stop - self._start) // self._step)), np.float32) for _ in range(2)
        )
        # Channels that no band-pass has been through may have offsets, which their first samples give.
        self._offsets = None if channels.band else np.full((count, 1), np.nan, np.float32)

    def write(self, product: Block) -> None:
        block = product.between(self._first, self._stop)
        self._add(slice(None), block.start, block.samples[self._rows], block.valid[self._rows])

    def add(self, row: int, packet: Packet) -> None:
        samples = packet.samples[None]
        whole = Block(self._channels.grid.position(packet.start, 1), samples, np.ones(samples.shape, bool))
        block = whole.between(self._first, self._stop)
        self._add(slice(row, row + 1), block.start, block.samples, block.valid)

    def _add(self, rows: slice, start: int, samples: NDArray[Any], valid: NDArray[np.bool_]) -> None:
        if not samples.size:
            return
        if self._offsets is not None:
            offsets = self._offsets[rows]
            if (new := np.isnan(offsets[:, 0]) & valid.any(axis=1)).any():
                offsets[new] = samples[new].mean(axis=1, keepdims=True, where=valid[new], dtype=float)
            samples = samples - offsets
        is_complete = valid.all()
        samples = np.asarray(samples if is_complete else np.where(valid, samples, 0), np.float32)
        first, within = divmod(start - self._start, self._step)
        cuts = np.maximum(np.arange(-within, samples.shape[1], self._step), 0)
        columns = slice(first, first + len(cuts))
        self._sums[rows, columns] += np.add.reduceat(np.square(samples) if self._is_energy else samples, cuts, axis=1)
        self._counts[rows, columns] += (
            np.diff(cuts, append=samples.shape[1]) if is_complete else np.add.reduceat(valid, cuts, 1, np.int32)
        )

    def wavefield(self) -> Wavefield:
        grid, columns = self._channels.grid, self._sums.shape[1]
        half = round(SECOND / grid.rate / 2)  # A sample is drawn about its time, and not after it.
        edges = (grid.time(self._start + column * self._step) - half for column in (0, columns))
        with np.errstate(invalid="ignore"):
            means = self._sums / self._counts
        return Wavefield(self._channels, Timeline(next(edges), next(edges), columns), means, self._is_energy)


def read_wavefield(
    channels: DenseChannels,
    span: Span,
    fill: Callable[[Span, WavefieldCollector], None],
    budget: float,
    overhead: float,
    rows: Sequence[int] | None = None,
) -> Wavefield:
    """Return the wavefield of a span, whose samples `fill` gives to a collector.

    It takes about as long as `budget` seconds of data do, where each call of `fill` costs `overhead` seconds more than
    it reads. A longer span is sampled by evenly spaced pieces, each of which gives a column its energy.
    """
    # A piece is as long as its overhead, unless that would make too many or too few.
    count = int(np.clip(budget / (2 * overhead), _LEAST_PIECES, _MOST_PIECES))
    seconds = max(budget / count - overhead, overhead / 2, 4 * channels.least_energy_column)
    timeline = Timeline(*span, count)
    if timeline.seconds <= count * (seconds + overhead):
        fill(span, collector := WavefieldCollector(channels, span, rows))
        return collector.wavefield()
    edges, half, columns = timeline.edges.astype(np.int64), round(seconds * SECOND / 2), []
    for middle in (edges[:-1] + np.diff(edges) // 2).tolist():
        fill(piece := (middle - half, middle + half), collector := WavefieldCollector(channels, piece, rows, 1))
        columns.append(collector.wavefield())
    return replace(columns[0], timeline=timeline, values=np.hstack([each.values for each in columns]), sampled=seconds)

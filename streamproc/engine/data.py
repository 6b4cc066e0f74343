"""What flows through the engine: packets in, blocks between stages, blocks and rows out."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from statistics import mode
from typing import Any, Literal, Self, TypeAlias, get_args

import numpy as np
from numpy.typing import DTypeLike, NDArray

from streamproc.array.geometry import SensorArray
from streamproc.catalog.kinds import REQUIRED_COLUMNS, TableKind
from streamproc.catalog.rows import Rows as Rows
from streamproc.engine.grid import Grid
from streamproc.errors import suggestion
from streamproc.times import SECOND


@dataclass(frozen=True, eq=False)
class Packet:
    """Consecutive samples of one channel, in counts. `start` is in nanoseconds since 1970, `rate` in Hz."""

    channel: str
    start: int
    rate: float
    samples: NDArray[Any]

    @property
    def end(self) -> int:
        """When the next sample is due."""
        return self.start + round(len(self.samples) * SECOND / self.rate)

    def since(self, time: int) -> "Packet":
        """Without the samples that are over half an interval before this time."""
        skipped = min(max(round((time - self.start) / SECOND * self.rate), 0), len(self.samples))
        return Packet(self.channel, self.start + round(skipped * SECOND / self.rate), self.rate, self.samples[skipped:])


@dataclass(frozen=True, eq=False)
class Block:
    """A stretch of the grid from the index `start`. `samples` and `valid` are (channels, time)."""

    start: int
    samples: NDArray[np.floating[Any]]
    valid: NDArray[np.bool_]

    @classmethod
    def masked(cls, start: int, channels: int, length: int, dtype: DTypeLike) -> Self:
        return cls(start, np.zeros((channels, length), dtype), np.zeros((channels, length), bool))

    @classmethod
    def joined(cls, blocks: Sequence["Block"]) -> Self:
        """One block from several in time order, masked between them."""
        start, stop = min(block.start for block in blocks), max(block.stop for block in blocks)
        whole = cls.masked(start, len(blocks[0].samples), stop - start, blocks[0].samples.dtype)
        for block in blocks:
            whole.paste(block)
        return whole

    def paste(self, block: "Block") -> None:
        """Copy in a block that lies within this one."""
        target = self.between(block.start, block.stop)
        target.samples[:], target.valid[:] = block.samples, block.valid

    @property
    def length(self) -> int:
        return int(self.samples.shape[1])

    @property
    def stop(self) -> int:
        return self.start + self.length

    def between(self, start: int, stop: int) -> "Block":
        """The part from one grid index up to another, which may be empty. It shares this block's memory."""
        first = min(max(start, self.start), self.stop)
        columns = slice(first - self.start, max(stop, first) - self.start)
        return Block(first, self.samples[:, columns], self.valid[:, columns])

    def runs(self, channel: int) -> Iterator[tuple[int, NDArray[np.floating[Any]]]]:
        """Each unbroken run of a channel's valid samples, as (first index, samples)."""
        for first, stop in true_runs(self.valid[channel]):
            yield self.start + first, self.samples[channel, first:stop]


def true_runs(flags: NDArray[np.bool_]) -> list[tuple[int, int]]:
    """(first, stop) for each run of true values."""
    if flags.all():
        return [(0, len(flags))] if len(flags) else []
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def mask_changes(valid: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """For each column of a (channels, time) mask after the first, whether it differs from the one before."""
    if valid.all():
        return np.zeros(valid.shape[1] - 1, bool)
    return np.asarray((valid[:, 1:] != valid[:, :-1]).any(axis=0))


Product: TypeAlias = Block | Rows

MIXED = "mixed"
"""The units of sensor channels that are not all in the same."""

Format: TypeAlias = Literal["csv", "quakeml", "npy"]


@dataclass(frozen=True, eq=False)
class Channels:
    """Describes a stream of blocks.

    With an `array`, the rows are its sensors; otherwise they are finished traces such as a beam.
    `band` is the pass band in Hz, if an earlier stage has limited it.
    """

    grid: Grid
    count: int
    units: str
    array: SensorArray | None = None
    band: tuple[float, float] | None = None
    code: str | None = None
    """For finished traces, the channel code of the sensors that they were made from."""
    response: str | None = None
    """Once the instruments' responses are removed, what the samples show: a `response` stage's `to`."""

    def filtered(self, band: tuple[float, float]) -> "Channels":
        """The description of these channels after a band-pass."""
        low, high = self.band or band
        common = (max(low, band[0]), min(high, band[1]))
        return replace(self, band=common if common[0] < common[1] else band)

    def trace(self) -> "Channels":
        """The description of one trace made from these channels."""
        code = mode(channel.split(".")[3] for channel in self.array.ids) if self.array else self.code
        return Channels(self.grid, 1, self.units, band=self.band, code=code, response=self.response)


def zero_to_one(*columns: str) -> dict[str, tuple[float, float]]:
    """A table's `ranges` for shares, coherences and flags."""
    return dict.fromkeys(columns, (0, 1))


@dataclass(frozen=True)
class Table:
    """Describes a stream of rows. The first column is `time`; `columns` gives the others' NumPy types."""

    columns: Mapping[str, DTypeLike]
    formats: tuple[Format, ...] = ("csv",)
    """The files it is written as. Only `npy` takes columns of arrays, and only picks and events `quakeml`."""
    axes: Mapping[str, list[float]] = field(default_factory=dict)
    """The coordinates along each axis of a column of arrays."""
    choices: Mapping[str, Collection[str]] = field(default_factory=dict)
    """For a column of text, every value that it can take apart from the empty one."""
    ranges: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    """For a bounded number, its least and greatest. An alert rule that asks for anything else gets a warning."""
    kind: TableKind | None = None
    """What a row is. `picks` makes it a bulletin, to which the engine appends each row's `id`."""

    def __post_init__(self) -> None:
        if self.kind not in (None, *get_args(TableKind)):
            raise ValueError(
                f"no kind of table is called '{self.kind}'. {suggestion(str(self.kind), get_args(TableKind))}"
            )
        if self.kind and (missing := [n for n in REQUIRED_COLUMNS.get(self.kind, ()) if n not in self.columns]):
            raise ValueError(f"a table of the kind '{self.kind}' needs the columns {', '.join(missing)}")
        if self.kind not in (None, "picks", "events") and "quakeml" in self.formats:
            raise ValueError("only picks and events can be written as QuakeML")
        for declared, kinds, what in ((self.choices, "U", "text"), (self.ranges, "biuf", "numbers")):
            for name in declared:
                if name not in self.columns or np.dtype(self.columns[name]).kind not in kinds:
                    raise ValueError(f"the table has no column of {what} called '{name}'")

    @property
    def dtype(self) -> np.dtype[np.void]:
        return np.dtype([("time", "datetime64[ns]"), *self.columns.items()])

    def rows(self, time: NDArray[np.int64], **values: object) -> Rows:
        """Rows at these times in nanoseconds, with one argument for each column. NaN means undefined."""
        rows = np.empty(len(time), self.dtype)
        rows["time"] = time.astype("datetime64[ns]")
        for name in self.columns:
            rows[name] = values[name]
        return rows


Output: TypeAlias = Channels | Table

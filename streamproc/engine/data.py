"""What flows through the engine: packets in, blocks between stages, blocks and rows out."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from statistics import mode
from typing import Any, Literal, Self, TypeAlias

import numpy as np
from numpy.typing import DTypeLike, NDArray

from streamproc.array.geometry import SensorArray
from streamproc.catalog.kinds import TableKind, check_declaration
from streamproc.catalog.rows import Rows as Rows
from streamproc.engine.grid import Grid
from streamproc.times import SECOND


@dataclass(frozen=True, eq=False)
class Packet:
    """Consecutive samples of one channel, as a source delivers them."""

    channel: str
    """The channel's SEED id, as NET.STA.LOC.CHA."""
    start: int
    """The time of the first sample, in nanoseconds since 1970."""
    rate: float
    """The sample rate, in Hz."""
    samples: NDArray[Any]
    """The samples, in counts, as a one-dimensional array."""

    @property
    def end(self) -> int:
        """The time at which the next sample is due, in nanoseconds since 1970."""
        return self.start + round(len(self.samples) * SECOND / self.rate)

    def since(self, time: int) -> "Packet":
        """Return the packet without the samples that are over half an interval before this time."""
        skipped = min(max(round((time - self.start) / SECOND * self.rate), 0), len(self.samples))
        return Packet(self.channel, self.start + round(skipped * SECOND / self.rate), self.rate, self.samples[skipped:])


@dataclass(frozen=True, eq=False)
class Block:
    """A stretch of several channels on the common sample grid, with a validity mask."""

    start: int
    """The grid index of the first column."""
    samples: NDArray[np.floating[Any]]
    """The samples, (channels, time)."""
    valid: NDArray[np.bool_]
    """The validity mask, (channels, time): False where a sample is missing or was masked."""
    filled: NDArray[np.bool_] | None = None
    """Which of the masked samples were fills. Only the source's blocks say, and only if they have any."""

    @classmethod
    def masked(cls, start: int, channels: int, length: int, dtype: DTypeLike) -> Self:
        """Return a block of zeros in which no sample is valid."""
        return cls(start, np.zeros((channels, length), dtype), np.zeros((channels, length), bool))

    @classmethod
    def joined(cls, blocks: Sequence["Block"]) -> Self:
        """Return one block made from several in time order, masked between them."""
        start, stop = min(block.start for block in blocks), max(block.stop for block in blocks)
        whole = cls.masked(start, len(blocks[0].samples), stop - start, blocks[0].samples.dtype)
        for block in blocks:
            whole.paste(block)
        return whole

    def paste(self, block: "Block") -> None:
        """Copy in the samples and the mask of a block that lies within this one."""
        target = self.between(block.start, block.stop)
        target.samples[:], target.valid[:] = block.samples, block.valid

    @property
    def length(self) -> int:
        """The number of columns."""
        return int(self.samples.shape[1])

    @property
    def stop(self) -> int:
        """The grid index just after the last column."""
        return self.start + self.length

    def between(self, start: int, stop: int) -> "Block":
        """Return the part from one grid index up to another, which may be empty. It shares this block's memory."""
        first = min(max(start, self.start), self.stop)
        columns = slice(first - self.start, max(stop, first) - self.start)
        filled = None if self.filled is None else self.filled[:, columns]
        return Block(first, self.samples[:, columns], self.valid[:, columns], filled)

    def runs(self, channel: int) -> Iterator[tuple[int, NDArray[np.floating[Any]]]]:
        """Yield each unbroken run of a channel's valid samples, as (first grid index, samples)."""
        for first, stop in true_runs(self.valid[channel]):
            yield self.start + first, self.samples[channel, first:stop]


def true_runs(flags: NDArray[np.bool_]) -> list[tuple[int, int]]:
    """Return (first, stop) for each run of true values."""
    if flags.all():
        return [(0, len(flags))] if len(flags) else []
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def mask_changes(valid: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Return whether each column of a (channels, time) mask, after the first, differs from the one before."""
    if valid.all():
        return np.zeros(valid.shape[1] - 1, bool)
    return np.asarray((valid[:, 1:] != valid[:, :-1]).any(axis=0))


Product: TypeAlias = Block | Rows

MIXED = "mixed"
"""The units of sensor channels that are not all in the same."""

_TEXT = "U256"

Format: TypeAlias = Literal["csv", "quakeml", "npy"]


@dataclass(frozen=True, eq=False)
class Channels:
    """The description of a stream of blocks: a stage's input, or one of its outputs."""

    grid: Grid
    """The sample grid, which gives the rate and converts between grid indices and times."""
    count: int
    """The number of channels, which is the number of rows in each block."""
    units: str
    """The physical units of the samples, or `mixed` if the channels differ."""
    array: SensorArray | None = None
    """The sensors, one for each row. None if the rows are finished traces such as a beam."""
    band: tuple[float, float] | None = None
    """The pass band in Hz, if an earlier stage has limited it."""
    code: str | None = None
    """The channel code of the sensors from which finished traces were made."""
    response: str | None = None
    """What the samples show once the instrument responses are removed: a `response` stage's `to`."""

    @property
    def has_offsets(self) -> bool:
        """Whether the channels may have levels of their own, since no filter has removed the lowest frequencies."""
        return not (self.band and self.band[0])

    def filtered(self, band: tuple[float, float]) -> "Channels":
        """Return the description of these channels after a band-pass."""
        low, high = self.band or band
        common = (max(low, band[0]), min(high, band[1]))
        return replace(self, band=common if common[0] < common[1] else band)

    def trace(self) -> "Channels":
        """Return the description of one trace made from these channels, such as a beam."""
        code = mode(channel.split(".")[3] for channel in self.array.ids) if self.array else self.code
        return Channels(self.grid, 1, self.units, band=self.band, code=code, response=self.response)


def zero_to_one(*columns: str) -> dict[str, tuple[float, float]]:
    """Return a table's `ranges` for columns that lie from 0 to 1: shares, coherences and flags."""
    return dict.fromkeys(columns, (0, 1))


@dataclass(frozen=True)
class Table:
    """The description of a stream of rows: one of a stage's outputs. Its first column is always `time`."""

    columns: Mapping[str, DTypeLike]
    """The NumPy type of each column after `time`, by name and in order. `str` holds 256 letters."""
    formats: tuple[Format, ...] = ("csv",)
    """The file formats to write. Only `npy` takes columns of arrays, and only picks and events `quakeml`."""
    axes: Mapping[str, list[float]] = field(default_factory=dict)
    """The coordinates along each axis of a column of arrays."""
    choices: Mapping[str, Collection[str]] = field(default_factory=dict)
    """Every value that a column of text can take apart from the empty one, by column."""
    ranges: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    """The least and greatest value of each bounded column. An alert rule that asks for others gets a warning."""
    kind: TableKind | None = None
    """What each row stands for. `picks` makes the table a bulletin, to which the engine appends each row's `id`."""
    id_after: str | None = None
    """The column that `id` follows, so that a later release can append more. By default `id` is last."""

    def __post_init__(self) -> None:
        if self.kind is not None:
            check_declaration(self.kind, self.dtype, self.formats)
        if self.id_after is not None and self.id_after not in self.columns:
            raise ValueError(f"the table has no column called '{self.id_after}', for its id to follow")
        for declared, kinds, what in ((self.choices, "U", "text"), (self.ranges, "biuf", "numbers")):
            for name in declared:
                if name not in self.columns or np.dtype(self.columns[name]).kind not in kinds:
                    raise ValueError(f"the table has no column of {what} called '{name}'")

    @cached_property
    def dtype(self) -> np.dtype[np.void]:
        """The structured NumPy type of a row, beginning with `time` as datetime64[ns]."""
        # To NumPy, plain `str` is text of no letters at all.
        columns = ((name, _TEXT if np.dtype(kind) == "U0" else kind) for name, kind in self.columns.items())
        return np.dtype([("time", "datetime64[ns]"), *columns])

    def with_appended(self, columns: Mapping[str, DTypeLike]) -> "Table":
        """Return the table with more columns at its end. It is not held again to the checks of a declaration."""
        table = copy(self)
        vars(table).pop("dtype", None)
        object.__setattr__(table, "columns", {**self.columns, **columns})
        return table

    def rows(self, time: NDArray[np.int64], **values: object) -> Rows:
        """Return rows at these times in nanoseconds, from one keyword argument for each column. NaN means undefined."""
        rows = np.empty(len(time), self.dtype)
        rows["time"] = time.astype("datetime64[ns]")
        for name in self.columns:
            rows[name] = values[name]
        return rows


Output: TypeAlias = Channels | Table

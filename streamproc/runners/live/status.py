"""What the daemon tells the world about itself. The main loop writes it, and request threads read it."""

import time
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from streamproc.engine.chain import Chain
from streamproc.engine.data import Block, Channels, Rows
from streamproc.engine.grid import Grid
from streamproc.io.sinks.sink import NamedSink, Sink
from streamproc.times import SECOND

RECENT_SECONDS = 600
_MOST_TRACES = 12
_MOST_ROWS = 2000


@dataclass(frozen=True)
class ChannelStatus:
    id: str
    newest: int | None
    is_late: bool
    tally: dict[str, int]

    @property
    def latency(self) -> float:
        return np.nan if self.newest is None else (time.time_ns() - self.newest) / SECOND


class RecentTrace(Sink[Block]):
    """The last minutes of one trace. `blocks` is replaced, never changed, so a reader needs no lock."""

    def __init__(self, grid: Grid, units: str) -> None:
        self.grid, self.units = grid, units
        self.blocks: tuple[Block, ...] = ()

    def write(self, product: Block) -> None:
        if product.valid.any():
            first = product.stop - self.grid.samples(RECENT_SECONDS)
            kept = [block for block in self.blocks if block.stop > first] + [product]
            self.blocks = (Block.joined(kept).between(first, product.stop),) if len(kept) > 64 else tuple(kept)


class RecentRows(Sink[Rows]):
    def __init__(self, dtype: np.dtype[np.void], is_bulletin: bool) -> None:
        self.rows: Rows = np.empty(0, dtype)
        self.is_bulletin = is_bulletin

    def write(self, product: Rows) -> None:
        self.rows = np.concatenate([self.rows, product])[-_MOST_ROWS:] if len(product) else self.rows


@dataclass
class Status:
    """Moments are from time.monotonic(). Fields are replaced whole."""

    server: str
    stall_after: float
    progressed_at: float = field(default_factory=time.monotonic)
    checkpointed_at: float | None = None
    processed_until: int | None = None
    is_connected: bool = False
    reconnects: int = 0
    datalink: tuple[bool, int] | None = None
    """Whether it is connected, and the records it has sent."""
    channels: list[ChannelStatus] = field(default_factory=list)
    stage_seconds: dict[str, float] = field(default_factory=dict)
    traces: dict[str, RecentTrace] = field(default_factory=dict)
    tables: dict[str, RecentRows] = field(default_factory=dict)
    delays: deque[float] = field(default_factory=lambda: deque(maxlen=4096))
    """Seconds from the arrival of recent packets to the writing of the output that they completed."""

    @property
    def stalled_for(self) -> float:
        return time.monotonic() - self.progressed_at

    @property
    def is_healthy(self) -> bool:
        return self.stalled_for < self.stall_after

    def watch(self, chain: Chain) -> Iterator[NamedSink]:
        """Sinks for the outputs that the page shows."""
        traces: dict[str, RecentTrace] = {}
        tables: dict[str, RecentRows] = {}
        for name in chain.written:
            output = chain.outputs[name]
            if isinstance(output, Channels):
                if output.count == 1 and len(traces) < _MOST_TRACES:
                    traces[name] = RecentTrace(output.grid, output.units)
            elif "backazimuth" in output.columns:
                tables[name] = RecentRows(output.dtype, "duration" in output.columns)
        self.traces, self.tables = traces, tables
        yield from traces.items()
        yield from tables.items()

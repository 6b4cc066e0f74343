"""What the daemon tells the world about itself. The main loop writes it, and request threads read it."""

import time
from collections import Counter, deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from streamproc.catalog.day_files import day_files, day_of, read_days
from streamproc.catalog.rows import as_type, columns_of
from streamproc.catalog.table_files import read_csv
from streamproc.engine.chain import Chain
from streamproc.engine.data import Block, Channels, Rows, Table
from streamproc.engine.grid import Grid
from streamproc.engine.watermark import SENSOR, id_prefix
from streamproc.io.sinks.sink import NamedSink, Sink
from streamproc.io.sources.seedlink.feed import LinkState
from streamproc.times import LATEST, SECOND, format_time, parse_time

RECENT_SECONDS = 600
MOST_LISTED = 1000
"""With more channels than this, the page and the metrics give sums. LASA had 525."""
_MOST_TRACES = 12
_MOST_ROWS = 2000
_RECALLED_DAYS = 2

State = Literal["running", "waiting", "disconnected", "stalled"]


@dataclass(frozen=True)
class ChannelStatus:
    """One channel's newest data, lateness and counts of samples."""

    id: str
    newest: int | None
    heard_at: float | None
    is_late: bool
    tally: dict[str, int]
    masked_as: str | None = None
    """Why a stage passes none of its samples on, if one does not."""

    @property
    def latency(self) -> float:
        return np.nan if self.newest is None else (time.time_ns() - self.newest) / SECOND


class DataLinkStatus(NamedTuple):
    """The state of the DataLink connection."""

    is_connected: bool
    records_sent: int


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
    """The latest rows of one table, for the status page."""

    def __init__(self, dtype: np.dtype[np.void], is_bulletin: bool) -> None:
        self.rows: Rows = np.empty(0, dtype)
        self.is_bulletin = is_bulletin

    def write(self, product: Rows) -> None:
        self.rows = np.concatenate([self.rows, product])[-_MOST_ROWS:] if len(product) else self.rows

    def recall(self, folder: Path) -> None:
        """Begin with the rows of the table's last day files, so that a restart or a reload does not empty the page."""
        if days := [day_of(path.name) for path in day_files(folder) if path.suffix == ".csv"][-_RECALLED_DAYS:]:
            self.rows = self.rows[:0]
            for rows in read_days(folder, ".csv", (parse_time(days[0]), LATEST), self._read):
                self.write(rows)

    def _read(self, path: Path) -> Rows:
        rows = read_csv(path)[-_MOST_ROWS:]
        # A column of text in which every cell is empty reads as NaN.
        texts = {name for name in columns_of(self.rows) if self.rows.dtype[name].kind == "U"}
        kept = [name for name in columns_of(rows) if name not in texts or rows.dtype[name].kind == "U"]
        with np.errstate(invalid="ignore"):
            return as_type(rows[kept], self.rows.dtype)


@dataclass
class Status:
    """The daemon's current state, for the page, the metrics and the alerts.

    Moments are from time.monotonic(), and durations in seconds. Collections that change size are replaced whole.
    """

    name: str | None = None
    stall_after: float = np.inf
    max_lag: float = np.inf
    started_at: float = field(default_factory=time.monotonic)
    progressed_at: float = field(default_factory=time.monotonic)
    """When there was last valid output."""
    has_output: bool = False
    has_ended: bool = False
    """Whether a network's site has gone as far towards the end of the span as its data do."""
    checkpointed_at: float | None = None
    processed_until: int | None = None
    lag: float = 0.0
    longest_record: float = 0.0
    min_channels: int = 1
    reload_failed: bool = False
    fault: str = ""
    """A sentence on why a network's site has no servers."""
    source_name: str = "SeedLink"
    servers: Sequence[LinkState] = ()
    datalink: DataLinkStatus | None = None
    channels: list[ChannelStatus] = field(default_factory=list)
    renewed_every: float = 0.0
    """How often `channels` is renewed, at most."""
    stage_seconds: dict[str, float] = field(default_factory=dict)
    rows: dict[str, int] = field(default_factory=dict)
    bulletins: Sequence[str] = ()
    alerts: Counter[str] = field(default_factory=Counter)
    traces: dict[str, RecentTrace] = field(default_factory=dict)
    tables: dict[str, RecentRows] = field(default_factory=dict)
    delays: deque[float] = field(default_factory=lambda: deque(maxlen=4096))
    """The recent delays from a packet's arrival to the writing of the output that it completed."""
    delay_count: int = 0
    delay_sum: float = 0.0
    _earlier_reconnects: int = 0

    @property
    def stalled_for(self) -> float:
        return time.monotonic() - self.progressed_at

    @property
    def is_healthy(self) -> bool:
        return self.stalled_for < self.stall_after

    @property
    def follows_folder(self) -> bool:
        return self.source_name == "Folder"

    @property
    def is_connected(self) -> bool:
        return bool(self.servers) and all(server.is_connected for server in self.servers)

    @property
    def is_cut_off(self) -> bool:
        return not any(server.is_connected for server in self.servers)

    @property
    def state(self) -> State:
        """The daemon in a word. Unlike `is_healthy`, it gives no time for a fault to pass."""
        if self.is_cut_off:
            return "disconnected"
        if not self.is_healthy:
            return "stalled"
        return "running" if self.has_output else "waiting"

    @property
    def reconnects(self) -> int:
        return self._earlier_reconnects + sum(max(server.connections - 1, 0) for server in self.servers)

    @property
    def longest_silence(self) -> float:
        return max(self.stall_after, 2 * self.longest_record, 3 * self.renewed_every)

    @property
    def is_settled(self) -> bool:
        """Whether every sensor has had time to be heard."""
        return time.monotonic() - self.started_at > self.longest_silence

    def state_of(self, channel: ChannelStatus) -> str:
        if channel.heard_at is None:
            return "silent" if channel.is_late or self.is_settled else "waiting"
        if time.monotonic() - channel.heard_at > self.longest_silence:
            return "silent"
        return "late" if channel.is_late else "masked" if channel.masked_as else "live"

    @property
    def is_dense(self) -> bool:
        return len(self.channels) > MOST_LISTED

    @property
    def channel_states(self) -> Counter[str]:
        """How many channels are in each state."""
        return Counter(map(self.state_of, self.channels))

    @property
    def total(self) -> ChannelStatus:
        """All the channels as one, called `all`: their counts are summed, and the stalest that was heard dates it."""
        channels = self.channels
        newest = min((each.newest for each in channels if each.newest is not None), default=None)
        tally = {key: sum(each.tally[key] for each in channels) for key in channels[0].tally}
        return ChannelStatus("all", newest, None, any(each.is_late for each in channels), tally)

    @property
    def sensors(self) -> int:
        return len({id_prefix(channel.id, SENSOR) for channel in self.channels})

    @property
    def live_sensors(self) -> int:
        return len({id_prefix(channel.id, SENSOR) for channel in self.channels if self.state_of(channel) == "live"})

    @property
    def masked_channels(self) -> int:
        return self.channel_states["masked"]

    @property
    def needed_sensors(self) -> int:
        return min(self.min_channels, self.sensors) or 1

    @property
    def detections(self) -> dict[str, int]:
        return {name: count for name, count in self.rows.items() if name in self.bulletins}

    def follow(self, servers: Sequence[LinkState]) -> None:
        self._earlier_reconnects, self.servers, self.fault = self.reconnects, servers, ""

    def add_delays(self, delays: Iterable[float]) -> None:
        for delay in delays:
            self.delays.append(delay)
            self.delay_count, self.delay_sum = self.delay_count + 1, self.delay_sum + delay

    def summary(self) -> dict[str, Any]:
        """Return the contents of /status.json."""
        return {
            "format_version": 1,
            "name": self.name,
            "healthy": self.is_healthy,
            "state": self.state,
            "seconds_without_output": round(self.stalled_for, 1),
            "processed_until": None if self.processed_until is None else format_time(self.processed_until),
            "lag_seconds": round(self.lag, 1),
            "sensors": {"all": self.sensors, "live": self.live_sensors, "needed": self.needed_sensors},
            "last_reload_successful": not self.reload_failed,
            "servers": [
                {"address": s.address, "connected": s.is_connected, "refused": s.refused} for s in self.servers
            ],
            "datalink_connected": self.datalink.is_connected if self.datalink else None,
            "rows": self.rows,
            "alerts": {key: self.alerts[key] for key in ("sent", "failed", "given_up")},
            "channel_states": dict(self.channel_states),
            "channels": {
                c.id: {
                    "state": self.state_of(c),
                    "newest": None if c.newest is None else format_time(c.newest),
                    **c.tally,
                    "masked_as": c.masked_as,
                }
                for c in self.channels
            },
        }

    def watch(self, chain: Chain, counts: Mapping[str, int]) -> Iterator[NamedSink]:
        """Yield sinks for the outputs that the page shows. `counts` has the rows that each has given so far."""
        traces: dict[str, RecentTrace] = {}
        tables: dict[str, RecentRows] = {}
        for name in chain.written:
            output = chain.outputs[name]
            if isinstance(output, Channels):
                if output.count == 1 and len(traces) < _MOST_TRACES:
                    traces[name] = RecentTrace(output.grid, output.units)
            elif output.kind in ("picks", "windows"):
                tables[name] = RecentRows(output.dtype, output.kind == "picks")
        self.traces, self.tables = traces, tables
        written = {name: output for name in chain.written if isinstance(output := chain.outputs[name], Table)}
        self.rows = {name: counts.get(name, 0) for name in written}
        self.bulletins = [name for name, table in written.items() if table.kind in ("picks", "events", "origins")]
        yield from traces.items()
        yield from tables.items()

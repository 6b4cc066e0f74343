"""Sinks that keep their output, for the Python interface and for pictures."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamproc.engine.data import Block, Rows, Table
from streamproc.engine.grid import Grid
from streamproc.io.sinks.sink import Sink
from streamproc.io.sources.source import Span
from streamproc.times import EARLIEST, LATEST


class TraceCollector(Sink[Block]):
    """Keeps the valid samples during `span`."""

    def __init__(self, channels: int, grid: Grid, span: Span = (EARLIEST, LATEST)) -> None:
        self.grid = grid
        self._bounds = [grid.index(time) for time in span]
        self._runs: list[list[tuple[int, list[NDArray[np.float32]]]]] = [[] for _ in range(channels)]
        self._stops: list[int | None] = [None] * channels

    def write(self, product: Block) -> None:
        block = product.between(*self._bounds)
        for channel, runs in enumerate(self._runs):
            for start, samples in block.runs(channel):
                if start != self._stops[channel]:
                    runs.append((start, []))
                runs[-1][1].append(samples.astype(np.float32))
                self._stops[channel] = start + len(samples)

    def runs(self, channel: int) -> list[tuple[int, NDArray[np.float32]]]:
        """Return each unbroken run of a channel, as (time of its first sample, samples)."""
        return [(self.grid.time(start), np.concatenate(parts)) for start, parts in self._runs[channel]]

    def stream(self, ids: Sequence[str]) -> Any:
        """Return an ObsPy Stream, with one trace for each run."""
        from obspy import Stream, Trace, UTCDateTime

        stream = Stream()
        for channel, trace_id in enumerate(ids):
            for time, samples in self.runs(channel):
                stream += Trace(samples, {"starttime": UTCDateTime(ns=time), "sampling_rate": self.grid.rate})
                stream[-1].id = trace_id
        return stream


class RowCollector(Sink[Rows]):
    """Keeps every row of one table."""

    def __init__(self, table: Table) -> None:
        self._parts: list[Rows] = [np.empty(0, table.dtype)]

    def write(self, product: Rows) -> None:
        self._parts.append(product)

    def rows(self) -> Rows:
        return np.concatenate(self._parts)

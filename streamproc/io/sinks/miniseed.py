"""Traces as float32 miniSEED, one file a UTC day."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pymseed
from numpy.typing import NDArray

from streamproc.engine.data import Block
from streamproc.engine.grid import Grid
from streamproc.io.sinks.sink import Sink
from streamproc.times import DAY, format_day

RECORD_BYTES = 4096
_SAMPLES_A_RECORD = 1000
_RECORDS_A_PAGE = 32


class MiniseedSink(Sink[Block]):
    """Samples are written in pages whose edges lie on the grid, so files do not depend on the block size."""

    def __init__(self, folder: Path, ids: Sequence[str], grid: Grid, version: int) -> None:
        self._folder = folder
        self._grid = grid
        self._source_ids = [_source_id(trace_id) for trace_id in ids]
        self._template = pymseed.MS3Record(reclen=RECORD_BYTES, encoding=pymseed.DataEncoding.FLOAT32)
        self._template.formatversion = version
        self._template.samprate = grid.rate if grid.rate >= 1 else -float(1 / grid.exact_rate)
        self._page: Block | None = None

    def write(self, product: Block) -> None:
        start = product.start
        while start < product.stop:
            if self._page is None or start >= self._page.stop:
                self.close()
                self._page = self._page_at(start)
            part = product.between(start, self._page.stop)
            self._page.paste(part)
            start = part.stop

    def _page_at(self, index: int) -> Block:
        length = _SAMPLES_A_RECORD * max(_RECORDS_A_PAGE // len(self._source_ids), 1)
        midnight = (self._grid.time(index) // DAY + 1) * DAY
        stop = min(index - index % length + length, self._grid.index(midnight))
        return Block.masked(index, len(self._source_ids), stop - index, np.float32)

    def close(self) -> None:
        page, self._page = self._page, None
        if page is None:
            return
        np.logical_and(page.valid, np.isfinite(page.samples), out=page.valid)
        records = [
            record
            for channel, source_id in enumerate(self._source_ids)
            for start, samples in page.runs(channel)
            for record in self._pack(source_id, start, samples)
        ]
        if records:
            with (self._folder / f"{format_day(self._grid.time(page.start))}.mseed").open("ab") as file:
                file.write(b"".join(records))

    def _pack(self, source_id: str, start: int, samples: NDArray[Any]) -> Iterator[bytes]:
        self._template.sourceid = source_id
        self._template.starttime = self._grid.time(start)
        return self._template.generate(samples, "f")


def _source_id(trace_id: str) -> str:
    network, station, location, channel = trace_id.split(".")
    band, source, subsource = (code.strip() for code in channel.rjust(3))
    return f"FDSN:{network}_{station}_{location}_{band}_{source}_{subsource}"

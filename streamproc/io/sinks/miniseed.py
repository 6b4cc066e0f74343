"""Traces as float32 miniSEED, one file a UTC day."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from streamproc.engine.data import Block
from streamproc.engine.grid import Grid
from streamproc.io.packing import pack
from streamproc.io.sinks.appending import Append, append
from streamproc.io.sinks.sink import Sink
from streamproc.times import DAY, format_day

ARCHIVE_RECORD_BYTES = 4096
_PAGE_VALUES = 32_000


def page_length(channels: int) -> int:
    """Return the samples of each channel in a page. A file's pages are in time order, each a channel at a time."""
    return 1000 * max(_PAGE_VALUES // 1000 // channels, 1)  # A large record holds a little over 1,000.


class MiniseedSink(Sink[Block]):
    """Writes traces as miniSEED, in pages whose edges lie on the grid, so files do not depend on the block size."""

    def __init__(
        self,
        folder: Path,
        ids: Sequence[str],
        grid: Grid,
        version: int,
        record_bytes: int = ARCHIVE_RECORD_BYTES,
        append: Append = append,
    ) -> None:
        self._folder, self._ids, self._grid, self._append = folder, ids, grid, append
        self._version, self._record_bytes = version, record_bytes
        self._page: Block | None = None

    def write(self, product: Block) -> None:
        start = product.start
        while start < product.stop:
            if self._page is None or start >= self._page.stop:
                self.flush()
                self._page = self._page_at(start)
            part = product.between(start, self._page.stop)
            self._page.paste(part)
            start = part.stop

    def _page_at(self, index: int) -> Block:
        length = page_length(len(self._ids))
        midnight = (self._grid.time(index) // DAY + 1) * DAY
        stop = min(index - index % length + length, self._grid.index(midnight))
        return Block.masked(index, len(self._ids), stop - index, np.float32)

    def flush(self) -> None:
        page, self._page = self._page, None
        if page is None:
            return
        np.logical_and(page.valid, np.isfinite(page.samples), out=page.valid)
        records = [
            record
            for channel, trace_id in enumerate(self._ids)
            for start, samples in page.runs(channel)
            for record in pack(
                trace_id, self._grid.time(start), self._grid.rate, samples, self._record_bytes, self._version
            )
        ]
        if records:
            self._append(self._folder / f"{format_day(self._grid.time(page.start))}.mseed", b"", b"".join(records))

"""What a report keeps of an output of traces, in memory that does not grow with its length."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from streamproc.engine.data import Packet
from streamproc.io.sources.records import parse
from streamproc.io.sources.source import Span
from streamproc.report.timeline import COLUMNS, Timeline
from streamproc.times import SECOND

MOST_CHANNELS = 6

_READ_BYTES = 1 << 20


class TraceDigest:
    """The lowest and highest sample in each column, (channels, columns), and the first channel during `closeups`."""

    def __init__(
        self, folder: Path, ids: Sequence[str], units: str, timeline: Timeline, closeups: Sequence[Span]
    ) -> None:
        self.name, self.units, self.count = folder.name, units, len(ids)
        self.ids = list(ids[:: -(-len(ids) // MOST_CHANNELS)])
        self.lows, self.highs = np.full((2, len(self.ids), COLUMNS), np.nan)
        self.closeups: dict[Span, list[Packet]] = {span: [] for span in closeups}
        self._edges = timeline.edges.astype(np.int64)
        for _ in timeline.read(folder, ".mseed", self._add_file):
            pass

    def _add_file(self, path: Path) -> None:
        for packet in _packets(path, self.ids):
            row = self.ids.index(packet.channel)
            cuts = _count_before(packet, self._edges)
            if len(columns := np.flatnonzero(np.diff(cuts))):
                for extreme, kept in ((np.fmin, self.lows[row]), (np.fmax, self.highs[row])):
                    kept[columns] = extreme(kept[columns], extreme.reduceat(packet.samples[: cuts[-1]], cuts[columns]))
            if row == 0:
                self._keep_closeups(packet)

    def _keep_closeups(self, packet: Packet) -> None:
        for span, kept in self.closeups.items():
            if packet.start < span[1] and packet.end > span[0]:
                first, stop = _count_before(packet, np.array(span)).tolist()
                start = packet.start + round(first * SECOND / packet.rate)
                kept.append(Packet(packet.channel, start, packet.rate, packet.samples[first:stop].copy()))


def _count_before(packet: Packet, times: NDArray[np.int64]) -> NDArray[np.int64]:
    counts = np.ceil((times - packet.start) * (packet.rate / SECOND) - 1e-6)
    return np.clip(counts, 0, len(packet.samples)).astype(np.int64)


def _packets(path: Path, wanted: Sequence[str]) -> Iterator[Packet]:
    content, is_empty = b"", True
    with path.open("rb") as file:
        while True:
            content += (more := file.read(_READ_BYTES))
            found, used = parse(content, decode=True, is_last=not more)
            yield from (packet for records in found for packet in records.packets(wanted))
            content, is_empty = content[used:], is_empty and not found
            if not more:
                break
        if is_empty and file.tell():
            raise ValueError("it holds no miniSEED records")

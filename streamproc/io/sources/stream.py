"""An ObsPy Stream as a source."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from streamproc.array.geometry import SensorArray
from streamproc.engine.data import Packet, true_runs
from streamproc.engine.grid import Grid
from streamproc.errors import UserError
from streamproc.io.sources.sac import header_station
from streamproc.io.sources.source import Batch, Coverage, Source, Span
from streamproc.times import LATEST, SECOND


class StreamSource(Source):
    def __init__(self, stream: Any) -> None:
        super().__init__()
        self.packets = []
        for trace in stream:
            rate, start = float(trace.stats.sampling_rate), trace.stats.starttime.ns
            if trace.data.dtype.kind not in "iuf" or rate <= 0:
                continue
            for first, stop in true_runs(~np.ma.getmaskarray(trace.data)):
                begin, end = (start + round(sample * SECOND / rate) for sample in (first, stop))
                self.packets.append(Packet(trace.id, begin, rate, np.ma.getdata(trace.data)[first:stop]))
                self.note(trace.id, Coverage(begin, end, {rate}))
            self.stations += header_station(trace.id, trace.stats.get("sac", {}))
        if not self.packets:
            raise UserError("the Stream holds no waveform samples.")

    def read(self, array: SensorArray, grid: Grid, span: Span) -> Iterator[Batch]:
        yield Batch(sorted(self.packets, key=lambda packet: packet.start), LATEST)

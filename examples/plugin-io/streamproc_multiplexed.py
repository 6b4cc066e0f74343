"""A file format from another package: multiplexed samples, as a digitiser or a fibre's interrogator might write them.

A file is the line `MULTIPLEXED 1`, a line of JSON, and then one little-endian float32 of each channel for each instant:

    {"start": "2020-03-01T12:00:00", "rate": 20, "sensors": [{"channel": "XX.A..SHZ", "x_km": 0, "y_km": 1.5}, ...]}
"""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from streamproc import FileFormat, Packet, Segment, Sensor

MAGIC = b"MULTIPLEXED 1\n"


class Multiplexed(FileFormat):
    @classmethod
    def is_format(cls, path: Path, name: Path) -> bool:
        with path.open("rb") as file:
            return file.read(len(MAGIC)) == MAGIC

    def __init__(self, path: Path, name: Path) -> None:
        super().__init__(path, name)
        with path.open("rb") as file:
            file.seek(len(MAGIC))
            header, self._offset = json.loads(file.readline()), file.tell()
        self._sensors = [Sensor(**entry) for entry in header["sensors"]]
        self._columns = {sensor.channel: column for column, sensor in enumerate(self._sensors)}
        start = int(np.datetime64(header["start"], "ns").astype(np.int64))
        length = (path.stat().st_size - self._offset) // (4 * len(self._columns))
        self._segment = Segment(list(self._columns), start, header["rate"], length)

    def segments(self) -> list[Segment]:
        return [self._segment]

    def sensors(self) -> list[Sensor]:
        return self._sensors

    def read(self, channels: Sequence[str], start: int, end: int) -> Iterator[Packet]:
        rows, width = self._segment.indices(start, end), len(self._columns)
        samples = np.fromfile(self.path, "<f4", len(rows) * width, offset=self._offset + 4 * width * rows.start)
        for channel in channels:
            column = samples[self._columns[channel] :: width]
            yield Packet(channel, self._segment.time(rows.start), self._segment.rate, column)

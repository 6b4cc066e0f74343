"""miniSEED 2 and 3 files, parsed by libmseed.

pymseed's record objects cost more than the decoding itself, and its trace lists round away each record's
own time. So this calls the library that pymseed wraps.
"""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pymseed
from pymseed.clib import clibmseed, ffi

from streamproc.engine.data import Packet
from streamproc.errors import log
from streamproc.io.sources.recording import CHUNK, CHUNK_SAMPLES, Recording
from streamproc.io.sources.source import Coverage
from streamproc.times import SECOND

_READ_BYTES = 4 << 20
_CHUNK_BYTES = 1 << 20
_TYPES = {b"i": np.int32, b"f": np.float32, b"d": np.float64}
_HEADER = re.compile(rb"MS\x03|[0-9 \0]{6}[DRQM][ \0]")


class _Parser:
    """Walks the records in a buffer, stepping over whatever is not one."""

    def __init__(self) -> None:
        self._record = ffi.gc(ffi.new("MS3Record **"), clibmseed.msr3_free)
        self.position = 0
        """How far the last buffer was used."""

    def records(self, content: bytes, is_last: bool, unpack: bool) -> Iterator[tuple[int, Any]]:
        """(offset, libmseed's record), which is valid until the next one. Unless `is_last`, more follows."""
        flags = clibmseed.MSF_UNPACKDATA | clibmseed.MSF_VALIDATECRC if unpack else 0
        flags |= clibmseed.MSF_ATENDOFFILE if is_last else 0
        pointer, size, offset = ffi.from_buffer(content), len(content), 0
        parse, record = clibmseed.msr3_parse, self._record
        while size - offset >= clibmseed.MINRECLEN:
            status = parse(pointer + offset, size - offset, record, flags, 0)
            if status == 0:
                parsed = record[0]
                yield offset, parsed
                offset += parsed.reclen
            elif status > 0 and not is_last:
                break
            else:
                following = _HEADER.search(content, offset + 1)
                offset = following.start() if following else max(offset + 1, size - 8)
        self.position = offset
        pymseed.clear_error_messages()


@lru_cache(maxsize=1 << 16)
def _channel_id(source_id: bytes) -> str:
    text = source_id.decode("latin-1")
    try:
        codes = pymseed.sourceid2nslc(text)
    except ValueError:
        codes = ("", text, "", "")
    return ".".join("" if code == "--" else code.strip().replace(".", "_") for code in codes)


def _rate(record: Any) -> float:
    """Hz, or 0 for a log or a record with no samples. A negative rate in the header is a period."""
    rate: float = record.samprate
    rate = -1 / rate if rate < 0 else rate
    return rate if 1e-6 < rate < 1e9 and record.samplecnt > 0 and record.encoding != clibmseed.DE_TEXT else 0.0


def has_records(beginning: bytes) -> bool:
    return next(_Parser().records(beginning, is_last=True, unpack=False), None) is not None


@dataclass
class _Run:
    """Records of one channel that follow each other to the nanosecond."""

    start: int
    rate: float
    sample_type: bytes
    count: int = 0
    parts: list[bytes] = field(default_factory=list)


def decode_records(content: bytes, wanted: Collection[str]) -> tuple[list[Packet], int]:
    """The packets in some records, and the number of bytes that were records."""
    runs: list[tuple[str, _Run]] = []
    latest: dict[str, _Run] = {}
    decoded = 0
    for _, record in _Parser().records(content, is_last=True, unpack=True):
        decoded += record.reclen
        channel, rate = _channel_id(ffi.string(record.sid)), _rate(record)
        start, count, sample_type = record.starttime, record.numsamples, record.sampletype
        if not rate or channel not in wanted or sample_type not in _TYPES:
            continue
        run, period = latest.get(channel), SECOND / rate
        follows = run and period.is_integer() and start == run.start + run.count * int(period)
        if not (run and follows and run.rate == rate and run.sample_type == sample_type):
            run = latest[channel] = _Run(start, rate, sample_type)
            runs.append((channel, run))
        run.count += count
        run.parts.append(ffi.buffer(record.datasamples, count * (8 if sample_type == b"d" else 4))[:])
    packets = [
        Packet(channel, run.start, run.rate, np.frombuffer(b"".join(run.parts), _TYPES[run.sample_type]))
        for channel, run in runs
    ]
    return packets, decoded


class MiniseedRecording(Recording):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        chunks: list[list[int]] = []
        chunk = [0, 0, 0, -1]  # As CHUNK. Nothing follows on from this one.
        parsed = 0
        for offset, record in self._headers():
            size, rate = record.reclen, _rate(record)
            parsed += size
            if not rate:
                continue
            start = record.starttime
            end = min(start + round(record.samplecnt * SECOND / rate), 2**63 - 1)
            channel = _channel_id(ffi.string(record.sid))
            coverage = self.channels.get(channel) or self.channels.setdefault(channel, Coverage(start, end))
            coverage.start, coverage.end = min(coverage.start, start), max(coverage.end, end)
            coverage.rates.add(rate)
            earliest, latest = min(chunk[0], start), max(chunk[1], end)
            adjoins = offset == chunk[2] + chunk[3] and chunk[3] < _CHUNK_BYTES
            if adjoins and (latest - earliest) * rate <= CHUNK_SAMPLES * SECOND:
                chunk[:] = earliest, latest, chunk[2], chunk[3] + size
            else:
                chunks.append(chunk := [start, end, offset, size])
        self.chunks = np.array([tuple(chunk) for chunk in chunks], CHUNK)
        if skipped := path.stat().st_size - parsed:
            log.warning(f"{path}: skipped {skipped} bytes that are not whole miniSEED records.")

    def _headers(self) -> Iterator[tuple[int, Any]]:
        parser, content, origin = _Parser(), b"", 0
        with self.path.open("rb") as file:
            while True:
                more = file.read(_READ_BYTES)
                content += more
                for offset, record in parser.records(content, is_last=not more, unpack=False):
                    yield origin + offset, record
                if not more:
                    return
                content, origin = content[parser.position :], origin + parser.position

    def read(self, offset: int, size: int, wanted: Collection[str]) -> list[Packet]:
        with self.path.open("rb") as file:
            file.seek(offset)
            packets, decoded = decode_records(file.read(size), wanted)
        if decoded < size:
            log.warning(f"{self.path}: skipped {size - decoded} bytes of damaged records after byte {offset}.")
        return packets

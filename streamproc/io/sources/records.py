"""miniSEED 2 and 3 records, parsed in bulk by libmseed.

pymseed's record objects cost far more than the decoding, and its trace lists round away each record's own
time. So this calls the library that pymseed wraps.
"""

import re
import struct
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import lru_cache
from itertools import pairwise
from typing import Any, Self

import numpy as np
import pymseed
from numpy.typing import NDArray
from pymseed.clib import clibmseed, ffi

from streamproc.engine.data import Packet
from streamproc.engine.marks import MarkedPacket
from streamproc.times import LATEST, SECOND
from streamproc_kernels.records import NO_ROOM, RECORD_INDEX, index_records, parse_records

_FIELDS = {
    "reclen": "i4",
    "datalength": "u4",
    "sid": f"S{clibmseed.LM_SIDLEN}",
    "formatversion": "u1",
    "flags": "u1",
    "pubversion": "u1",
    "extralength": "u2",
    "starttime": "i8",
    "samprate": "f8",
    "encoding": "i2",
    "samplecnt": "i8",
    "datasamples": "i8",
    "datasize": "i8",
    "numsamples": "i8",
    "sampletype": "u1",
}
_HEADER = np.dtype(
    {
        "names": list(_FIELDS),
        "formats": list(_FIELDS.values()),
        "offsets": [ffi.offsetof("MS3Record", name) for name in _FIELDS],
        "itemsize": ffi.sizeof("MS3Record"),
    }
)
_PARSER = int(ffi.cast("intptr_t", ffi.addressof(clibmseed, "msr3_parse")))
_SAMPLE_TYPES = {ord("i"): np.int32, ord("f"): np.float32, ord("d"): np.float64}
_RECORD_START = re.compile(rb"MS\x03|[0-9 \0]{6}[DRQM][ \0]")
_MOST_RECORDS = 8192
_MOST_EXPANSION = 7  # Steim-2 packs seven samples into four bytes.


@dataclass(frozen=True)
class Records:
    """Records that follow one another in `content`. `samples` holds any that were decoded."""

    headers: NDArray[np.void]
    samples: NDArray[np.uint8]
    content: bytes | bytearray
    size: int
    offsets: NDArray[np.int64]
    rates: NDArray[np.float64]
    """Hz, or 0 for a log or a record with no samples."""
    ends: NDArray[np.int64]
    """When the sample after each record's last is due."""
    is_intact: NDArray[np.bool_]
    """Whether its samples were decoded, and pass the record's own check."""
    marks: NDArray[np.int32]
    """Its publication version and flags, as `engine.marks` describes."""

    @classmethod
    def of(cls, headers: NDArray[np.void], samples: NDArray[np.uint8], content: bytes | bytearray, offset: int) -> Self:
        index = np.empty(len(headers), RECORD_INDEX)
        index_records(headers, np.frombuffer(content, np.uint8), offset, samples, LATEST, index)
        size = int(index["offset"][-1] + headers["reclen"][-1]) - offset
        columns = index["offset"], index["rate"], index["end"], index["is_intact"], index["marks"]
        return cls(headers, samples, content, size, *columns)

    def _grouped(self, positions: NDArray[np.intp]) -> tuple[list[str], NDArray[np.intp], NDArray[np.intp]]:
        """Return the channels of some records, the records' positions channel by channel, and the channel of each."""
        names = self.headers["sid"][positions]
        changes = np.concatenate([[True], names[1:] != names[:-1]])[: len(names)]
        if np.count_nonzero(changes) < 2:
            return list(map(_channel_id, names[:1])), positions, np.zeros(len(names), np.intp)
        distinct, owners = np.unique(names[changes], return_inverse=True)
        order = np.argsort(owners := owners[np.cumsum(changes) - 1], kind="stable")
        return list(map(_channel_id, distinct.tolist())), positions[order], owners[order]

    def by_channel(self) -> Iterator[tuple[str, NDArray[np.intp]]]:
        """Each channel's id, and the positions of its waveform records."""
        channels, positions, owners = self._grouped(self.rates.nonzero()[0])
        groups = np.split(positions, np.cumsum(np.bincount(owners))) if len(channels) > 1 else [positions]
        return zip(channels, groups, strict=False)

    def packets(self, wanted: Collection[str] | None) -> Iterator[Packet]:
        """Yield the intact records of the wanted channels, or of all, as packets.

        Records that follow each other to the nanosecond, at a whole number of them a sample and with the same marks,
        are joined.
        """
        channels, positions, owners = self._grouped(((self.rates != 0) & self.is_intact).nonzero()[0])
        rates, ends, marks = self.rates[positions], self.ends[positions], self.marks[positions]
        starts, kinds, first_bytes, sizes = (
            self.headers[name][positions] for name in ("starttime", "sampletype", "datasamples", "datasize")
        )
        follows = (starts[1:] == ends[:-1]) & (rates[1:] == rates[:-1]) & (kinds[1:] == kinds[:-1])
        follows &= (SECOND / rates[1:] % 1 == 0) & (marks[1:] == marks[:-1]) & (owners[1:] == owners[:-1])
        stop_bytes = first_bytes + sizes
        for first, stop in pairwise([0, *((~follows).nonzero()[0] + 1).tolist(), len(positions)] if channels else ()):
            channel = channels[owners[first]]
            if wanted is not None and channel not in wanted:
                continue
            if positions[stop - 1] - positions[first] == stop - 1 - first:
                content = self.samples[first_bytes[first] : stop_bytes[stop - 1]].copy()
            else:
                spans = zip(first_bytes[first:stop].tolist(), stop_bytes[first:stop].tolist(), strict=True)
                content = np.concatenate([self.samples[a:b] for a, b in spans])
            samples = content.view(_SAMPLE_TYPES[kinds[first]])
            yield MarkedPacket(channel, int(starts[first]), float(rates[first]), samples, int(marks[first]))


@lru_cache(maxsize=1 << 16)
def _channel_id(source_id: bytes) -> str:
    text = source_id.partition(b"\0")[0].decode("latin-1")
    try:
        codes = pymseed.sourceid2nslc(text)
    except ValueError:
        codes = ("", text, "", "")
    if re.fullmatch("[^_]?_[^_]?_[^_]?", codes[3]):  # A code of under three letters keeps the separators, as in Z_H_.
        codes = (*codes[:3], codes[3].replace("_", ""))
    return ".".join("" if code == "--" else code.strip().replace(".", "_") for code in codes)


def _copied(headers: NDArray[np.void]) -> NDArray[np.void]:
    """Return a copy of some headers. It is made as bytes, since NumPy copies records field by field."""
    return headers.view(np.uint8).copy().view(_HEADER)


def _carried_time(header: bytes | bytearray) -> bytes | None:
    """A version 2 start time whose writer rounded a field up to its limit, such as 10000 of 0.0001 s, made valid."""
    for order in "><" if _RECORD_START.match(header) and not header.startswith(b"MS") else ():
        year, day, hour, minute, second, spare, fraction = struct.unpack_from(f"{order}HHBBBBH", header, 20)
        beyond = (hour - 24, minute - 60, fraction - 10_000)
        if 1900 <= year <= 2100 and 1 <= day <= 366 and second <= 60 and max(beyond) == 0:
            carry, fraction = divmod(fraction, 10_000)
            time = datetime(year, 1, 1) + timedelta(day - 1, 3600 * hour + 60 * minute + second + carry)
            fields = time.year, time.timetuple().tm_yday, time.hour, time.minute, time.second, spare, fraction
            return struct.pack(f"{order}HHBBBBH", *fields)
    return None


def parse(content: bytes | bytearray, decode: bool, is_last: bool = True) -> tuple[list[Records], int]:
    """The records in a buffer, stepping over whatever is not one, and how far it was used.

    Unless `is_last`, more content follows, and a record that is cut off is left for then.
    """
    flags = clibmseed.MSF_UNPACKDATA | clibmseed.MSF_VALIDATECRC if decode else 0
    flags |= clibmseed.MSF_ATENDOFFILE if is_last else 0
    found, offset, slot = [], 0, np.zeros(1, np.int64)
    try:
        while len(content) - offset >= clibmseed.MINRECLEN:
            rest = np.frombuffer(content, np.uint8, offset=offset)
            headers = np.empty(min(len(rest) // clibmseed.MINRECLEN + 1, _MOST_RECORDS), _HEADER)
            samples = np.empty(len(rest) * _MOST_EXPANSION if decode else 0, np.uint8)
            count, status = parse_records(_PARSER, flags, slot, rest, headers, samples)
            if count:
                found.append(Records.of(_copied(headers[:count]), samples, content, offset))
                offset += found[-1].size
            if status > 0 and not is_last:
                break
            if len(content) - offset >= clibmseed.MINRECLEN and not (count and status == NO_ROOM):
                if time := _carried_time(content[offset : offset + 30]):
                    content = content if isinstance(content, bytearray) else bytearray(content)
                    content[offset + 20 : offset + 30] = time
                    continue
                following = _RECORD_START.search(content, offset + 1)
                offset = following.start() if following else len(content) - 8
    finally:
        record: Any = ffi.cast("MS3Record **", ffi.from_buffer(slot))
        clibmseed.msr3_free(record)
        pymseed.clear_error_messages()
    return found, offset


def flags_its_time(record: bytes) -> bool:
    """Whether a record flags its time as questionable. It is not parsed, so this costs little for each of a feed's."""
    place, bit = (3, 0x02) if record.startswith(b"MS\x03") else (38, 0x80)
    return len(record) > place and bool(record[place] & bit)


def ends_in_mid_record(content: bytes) -> bool:
    """Whether what follows the last whole record is a part of one, and not records of its length that are damaged."""
    if not (found := parse(content, decode=False)[0]):
        return bool(content)
    length = int(found[-1].headers["reclen"][-1])
    rest = content[int(found[-1].offsets[-1]) + length :]
    if not rest.strip(b"\r\n"):
        return False
    is_awaiting_more = parse(rest, decode=False, is_last=False)[1] == 0
    return is_awaiting_more or len(rest) % length > 0

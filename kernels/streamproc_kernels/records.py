"""Loops over records that a C library parses. In Python they would cost ten times the parsing."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numpy.typing import NDArray

from streamproc_kernels.arrays import Float64_1D, Int_1D, Records
from streamproc_kernels.compiler import Typing, kernel, operation
from streamproc_kernels.vectors import item

NO_ROOM = -(2**20)
_INTEGER, _FLOAT, _DOUBLE, _TEXT = b"ifdt"  # libmseed's sample types.
_TEXT_ENCODING, _STEIM1, _STEIM2 = 0, 10, 11
_STEIM_FRAME = 64

RECORD_INDEX = np.dtype(
    [("offset", np.int64), ("rate", np.float64), ("end", np.int64), ("is_intact", np.bool_)], align=True
)


@operation
def _parse(_: Any, function: Any, address: Any, size: Any, slot: Any, flags: Any) -> Typing:
    """Call int function(char *address, uint64_t size, void **slot, uint32_t flags, int8_t verbose)."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer, int32 = cgutils.voidptr_t, ir.IntType(32)
        kind = ir.FunctionType(int32, [pointer, ir.IntType(64), pointer, int32, ir.IntType(8)])
        function, address, size, slot, flags = arguments
        values = [builder.inttoptr(address, pointer), size, builder.inttoptr(slot, pointer)]
        return builder.call(
            builder.inttoptr(function, kind.as_pointer()), [*values, builder.trunc(flags, int32), ir.IntType(8)(0)]
        )

    return types.int32(*[types.int64] * 5), generate


@operation
def _copy(_: Any, target: Any, source: Any, size: Any) -> Typing:
    """memcpy between two addresses."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointers = [builder.inttoptr(address, cgutils.voidptr_t) for address in arguments[:2]]
        cgutils.raw_memcpy(builder, *pointers, arguments[2], 1)

    return types.void(*[types.int64] * 3), generate


@kernel
def parse_records(
    parser: int,
    flags: int,
    slot: Int_1D,
    content: NDArray[np.uint8],
    headers: NDArray[np.void],
    samples: NDArray[np.uint8],
) -> tuple[int, int]:
    """Parse records from the start of content until one fails. Returns their number and the last status.

    parser is the address of libmseed's msr3_parse, and slot[0] that of its record, or 0. Each record's
    struct is copied to headers, and any decoded samples are appended to samples, where its datasamples
    and datasize then point. The status is 0 at the
    end of content, NO_ROOM when either output is full, and otherwise the parser's.
    """
    offset = filled = 0
    for count in range(len(headers)):
        if offset >= len(content):
            return count, 0
        status = _parse(parser, content.ctypes.data + offset, len(content) - offset, slot.ctypes.data, flags)
        if status != 0:
            return count, status
        _copy(headers.ctypes.data + count * headers.itemsize, slot[0], headers.itemsize)
        header = headers[count]
        kind = header["sampletype"]
        size = header["numsamples"] * (8 if kind == _DOUBLE else 1 if kind == _TEXT else 4)
        if filled + size > len(samples):
            return count, NO_ROOM
        _copy(samples.ctypes.data + filled, header["datasamples"], size)
        header["datasamples"], header["datasize"] = filled, size
        offset, filled = offset + header["reclen"], filled + size
    return len(headers), NO_ROOM


@kernel
def index_records(
    headers: Records, content: NDArray[np.uint8], offset: int, samples: NDArray[np.uint8], latest: int, index: Records
) -> None:
    """Fill in RECORD_INDEX for parsed records that follow one another from content[offset]. No end is after `latest`.

    A negative rate in a header is a period. A Steim record states its last sample, in either byte order. If decoding
    ends elsewhere, libmseed only logs it and gives rubbish. Some digitisers leave that word zero.
    """
    for record in range(len(headers)):
        header, entry = headers[record], index[record]
        start, count, encoding, kind = (
            header["starttime"],
            header["samplecnt"],
            header["encoding"],
            header["sampletype"],
        )
        rate = -1 / header["samprate"] if header["samprate"] < 0 else header["samprate"]
        entry["offset"], entry["rate"], entry["end"] = offset, 0.0, start
        offset += header["reclen"]
        if (count > 0) & (encoding != _TEXT_ENCODING) & (rate > 1e-6) & (rate < 1e9):
            lasting, room = count * (1e9 / rate), latest - start * (start > 0)
            entry["rate"], entry["end"] = rate, start + (round(lasting) if lasting < room else room)
        size, packed = header["datasize"], header["datalength"]
        is_intact = (size > 0) & ((kind == _INTEGER) | (kind == _FLOAT) | (kind == _DOUBLE))
        is_steim = (encoding == _STEIM1) | (encoding == _STEIM2)
        if is_intact & is_steim & (packed >= _STEIM_FRAME) & (packed <= header["reclen"]):
            last, stated, forward, backward = header["datasamples"] + size - 4, 0, 0, 0
            for byte in range(4):
                stated = 256 * stated + item(content, offset - packed + 8 + byte)
                forward = 256 * forward + item(samples, last + byte)
                backward = 256 * backward + item(samples, last + 3 - byte)
            is_intact = (stated == forward) | (stated == backward) | (stated == 0)
        entry["is_intact"] = is_intact


@kernel
def group_records(
    starts: Int_1D, ends: Int_1D, offsets: Int_1D, sizes: Int_1D, spans: Float64_1D, most_bytes: int, firsts: Int_1D
) -> int:
    """Group adjoining records, within most_bytes and spans[i] from earliest start to latest end.

    firsts is filled with each group's first record. Returns the number of groups.
    """
    groups = earliest = latest = 0
    for record in range(len(starts)):
        earliest, latest = min(earliest, starts[record]), max(latest, ends[record])
        if (
            groups == 0
            or offsets[record] != offsets[record - 1] + sizes[record - 1]
            or offsets[record] - offsets[firsts[groups - 1]] >= most_bytes
            or float(latest) - float(earliest) > spans[record]
        ):
            firsts[groups], earliest, latest = record, starts[record], ends[record]
            groups += 1
    return groups

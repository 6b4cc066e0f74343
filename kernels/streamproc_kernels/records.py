"""Loops over records that a C library parses. In Python they would cost ten times the parsing."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numpy.typing import NDArray

from streamproc_kernels.arrays import Float64_1D, Int_1D
from streamproc_kernels.compiler import Typing, kernel, operation

NO_ROOM = -(2**20)
_DOUBLE, _TEXT = b"dt"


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

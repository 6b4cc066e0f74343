"""Adding to a day file of any format, and cutting one back, so that it is whole and readable afterwards.

A file is a head, the bodies added so far, and for QuakeML a foot. The head of an .npy file counts its rows.
"""

import hashlib
import io
import os
from collections.abc import Callable
from pathlib import Path
from typing import IO

import numpy as np

from streamproc.catalog.quakeml import FOOT

Append = Callable[[Path, bytes, bytes], None]
"""A function that takes a day file, the head that it needs if it is new, and the body to add."""

_DIGESTED_BYTES = 512  # The smallest miniSEED record, so the digest covers a record's time or a row's.


def npy_header(dtype: np.dtype[np.void], rows: int) -> bytes:
    """Return an .npy header. NumPy pads it so that the number of rows can grow without moving the data."""
    fields = {"descr": np.lib.format.dtype_to_descr(dtype), "fortran_order": False, "shape": (rows,)}
    np.lib.format.write_array_header_1_0(content := io.BytesIO(), fields)
    return content.getvalue()


def append(path: Path, head: bytes, body: bytes | bytearray) -> None:
    with path.open("r+b" if path.exists() else "w+b") as file:
        if file.seek(0, os.SEEK_END):
            file.seek(-len(_foot(path)), os.SEEK_END)
        else:
            file.write(head)
        file.write(body)
        _close_off(file, path)


def cut_back(path: Path, size: int) -> None:
    """Make the file as it was when it had this size."""
    with path.open("r+b") as file:
        file.truncate(size)
        file.seek(size - len(_foot(path)))
        _close_off(file, path)


def digest_of(data: bytes | bytearray) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


def digest(path: Path, size: int, since: int | None = None) -> str:
    """Return a hash of the last data that the file held at this size, or of all added since it had the size `since`.

    Later additions do not change it.
    """
    with path.open("rb") as file:
        # An .npy header gives its own length, after 8 bytes of magic and version.
        first = 10 + int.from_bytes(file.read(10)[8:], "little") if path.suffix == ".npy" else 0
        foot = len(_foot(path))
        start = file.seek(max((size - _DIGESTED_BYTES if since is None else since) - foot, first))
        return digest_of(file.read(max(size - foot - start, 0)))


def _foot(path: Path) -> bytes:
    return FOOT if path.suffix == ".xml" else b""


def _close_off(file: IO[bytes], path: Path) -> None:
    """Write the file's foot, or update its .npy header. Its position must be the end of its last body."""
    file.write(_foot(path))
    if path.suffix == ".npy":
        size = file.tell()
        file.seek(0)
        np.lib.format.read_magic(file)
        dtype = np.lib.format.read_array_header_1_0(file)[2]
        rows = (size - file.tell()) // dtype.itemsize
        file.seek(0)
        file.write(npy_header(dtype, rows))

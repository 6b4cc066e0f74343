"""Rows as CSV text."""

import csv
import io
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamproc.catalog.rows import Rows


def csv_lines(lines: Iterable[Iterable[Any]]) -> bytes:
    csv.writer(text := io.StringIO(), lineterminator="\n").writerows(lines)
    return text.getvalue().encode()


def marked_if_accented(text: str) -> str:
    """Return an export's text, after a byte order mark unless it is ASCII. Only then does Excel read it as UTF-8."""
    return text if text.isascii() else "\N{BYTE ORDER MARK}" + text


def plain_cell(text: str) -> str:
    """Return text that a spreadsheet will not run as a formula."""
    return "'" + text if text.startswith(("=", "+", "-", "@", "\t", "\r")) else text


def csv_bytes(rows: Rows, header: bool) -> bytes:
    names = rows.dtype.names or ()
    head = csv_lines([names]) if header else b""
    if len(names) > 1 and all(rows.dtype[name].kind in "fi" for name in names[1:]) and rows.dtype[0].kind == "M":
        return head + _numeric_lines(rows).encode()
    return head + csv_lines(zip(*(_cells(rows[name]) for name in names), strict=True))


def _numeric_lines(rows: Rows) -> str:
    """Return the same text as `_cells` gives, in half the time. It holds the interpreter, so threads wait for it."""
    time, *names = rows.dtype.names or ()
    line = "%s" + "".join(",%.7g" if rows.dtype[name].kind == "f" else ",%d" for name in names) + "\n"
    text = "".join(map(line.__mod__, zip(_cells(rows[time]), *(rows[name].tolist() for name in names), strict=True)))
    return text.replace("nan", "").replace("-inf", "").replace("inf", "")


def _cells(column: NDArray[Any]) -> list[Any]:
    """Return times to the microsecond, numbers to seven digits, and nothing for an undefined value."""
    if column.dtype.kind == "M":
        return ["" if text == "NaT" else f"{text}Z" for text in np.datetime_as_string(column, "us").tolist()]
    if column.dtype.kind == "f":
        return [f"{value:.7g}" if value - value == 0 else "" for value in column.tolist()]
    if column.dtype.kind == "U":
        return list(map(plain_cell, column.tolist()))
    cells: list[Any] = column.tolist()
    return cells

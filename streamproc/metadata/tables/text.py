"""Cutting a table's text into a header and rows of cells."""

import csv
import re
from pathlib import Path
from typing import NamedTuple

from streamproc.errors import UserError
from streamproc.metadata.tables.columns import is_header, meaning
from streamproc.metadata.tables.inference import HEADERS, infer_headers

_DELIMITERS = ",;\t| "
_COMMENT = ("#", "%", "!", "//")
_SPACED_ANGLE = re.compile(
    r"""(?<!\S)(?:\d+[°d]?\s+\d+['m]?\s+[\d.]+["s]?|\d+°?\s+[\d.]+'?|[\d.]+\S*)\s*[NSEW](?!\S)"""
)


class Table(NamedTuple):
    """A station table as cells of text."""

    headers: list[str]
    rows: dict[int, list[str]]
    """By line number."""
    delimiter: str
    has_header: bool


def split_table(text: str, path: Path) -> Table:
    lines = {number: line for number, line in enumerate(text.split("\n"), 1) if line.strip(_DELIMITERS)}
    content = {number: line for number, line in lines.items() if not line.lstrip().startswith(_COMMENT)}
    for first, line in list(lines.items())[:50]:
        for delimiter in _DELIMITERS:
            # A unit in brackets belongs to the word before it.
            named = re.sub(r"\s+(?=[(\[])", "_", line) if delimiter == " " else line
            if is_header(headers := _cells(named.lstrip("#%!/ "), delimiter)):
                rows = {n: _row(line, delimiter, headers) for n, line in content.items() if n > first}
                return Table(
                    headers, {n: row for n, row in rows.items() if any(row) and row != headers}, delimiter, True
                )
    for delimiter in ";\t| ,":  # Commas come last, since they may be decimal.
        rows = {number: _cells(line, delimiter, joins_angles=True) for number, line in content.items()}
        cells = list(rows.values())
        is_even = len(cells) > 1 and len(set(map(len, cells))) == 1 and len(cells[0]) > 2
        if is_even and not cells[0][0].endswith(",") and re.search(r"\d", "".join(cells[0][1:])):
            return Table(infer_headers(cells, path), rows, delimiter, False)
    begins = next(iter(content.values()), "").strip()[:80]
    raise UserError(
        f"{path} is not StationXML and has no header row that names a code and two coordinates: it begins "
        f"{begins!r}. Begin the table with {HEADERS}."
    )


def _cells(line: str, delimiter: str, joins_angles: bool = False) -> list[str]:
    if delimiter == " ":
        line = re.sub(r"\s+#.*", "", line).strip().replace("\t", " ")
        if joins_angles:
            line = _SPACED_ANGLE.sub(lambda found: re.sub(r"\s+", ":", found[0]), line)
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    except csv.Error:
        return [line]


def _row(line: str, delimiter: str, headers: list[str]) -> list[str]:
    """Return a line's cells.

    Columns that are lined up by eye have any number of tabs and spaces between them.
    """
    cells = _cells(line, delimiter)
    if delimiter not in " \t" or len(cells) == len(headers):
        return cells
    for words in (_cells(line, " "), _cells(line, " ", joins_angles=True)):
        if len(words) == sum(map(bool, headers)) and (delimiter == " " or " " not in "".join(cells) or len(cells) < 3):
            return [words.pop(0) if header else "" for header in headers]
    is_remark_last = delimiter == " " and meaning(headers[-1]) is None
    return [*_cells(line, " ", joins_angles=True), ""][: len(headers)] if is_remark_last else cells

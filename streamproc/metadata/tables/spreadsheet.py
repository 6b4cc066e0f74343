"""Station lists in .xlsx workbooks."""

import csv
import io
import warnings
from pathlib import Path

from streamproc.assumptions import assume
from streamproc.errors import UserError
from streamproc.metadata.station import Station
from streamproc.metadata.tables.columns import is_header
from streamproc.metadata.tables.rows import parse_station_table

_MOST_COLUMNS = 256


def parse_workbook(content: bytes, path: Path) -> list[Station]:
    """Return the entries of the first sheet that has a header row, or else of the first sheet.

    A row's number is its line's.
    """
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            sheets = {}
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # Some programs state the wrong size.
                sheets[sheet.title] = [list(map(_text, row[:_MOST_COLUMNS])) for row in sheet.values]
    except Exception as error:  # openpyxl and its parsers raise many kinds.
        raise UserError(f"{path} is not a valid workbook: {error}. Save it again, or as CSV.") from None
    titles = [title for title, rows in sheets.items() if any(map(is_header, rows[:50]))] or list(sheets)[:1]
    if len(titles) > 1:
        assume(f"{path}: several sheets list stations, and only '{titles[0]}' is read.")
    rows = sheets[titles[0]] if titles else []
    width = max((at + 1 for row in rows for at, cell in enumerate(row) if cell), default=0)
    csv.writer(text := io.StringIO(), delimiter=";", lineterminator="\n").writerows(
        (row + [""] * width)[:width] for row in rows
    )
    return parse_station_table(text.getvalue(), path)


def _text(value: object) -> str:
    return "" if value is None else " ".join(str(value).split())

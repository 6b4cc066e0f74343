"""The reviewed bulletin: the day files and the analyst's edits together."""

import csv
import io
import math
from collections.abc import Iterator, Mapping
from heapq import merge

from streamproc.catalog.amended import AUTOMATIC, MODE
from streamproc.catalog.amended_run import AmendedRun
from streamproc.catalog.cells import cells_of
from streamproc.catalog.csv_text import marked_if_accented
from streamproc.catalog.day_files import day_files
from streamproc.catalog.edits import Review, Target
from streamproc.catalog.ids import ID
from streamproc.catalog.rows import joined
from streamproc.catalog.table_files import day_text
from streamproc.errors import UserError
from streamproc.times import format_time

_FORMULA_SIGNS = ("=", "+", "-", "@")


def reviewed_csv(run: AmendedRun, output: str) -> str:
    """Return every row of a table of picks or events, then `review`, `note`, a pick's `id` and `evaluation_mode`.

    A row that was not edited is as the run wrote it. Columns that follow `id` in the table do so here too, so that a
    release moves none.
    """
    if run.suffix_of(output) != ".csv":
        raise UserError(f"{output} was not written as CSV, so it cannot be exported as that.")
    columns, later = list(run.record["outputs"][output]["columns"]), list[str]()
    if ID in columns:
        columns, later = columns[: columns.index(ID)], columns[columns.index(ID) + 1 :]
    has_ids, reviews, text = run.kind_of(output) == "picks", run.reviews(), io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(_as_text, [*columns, "review", "note", *[ID] * has_ids, *later, MODE]))
    for row, target in merge(_automatic(run, output), _amended(run, output), key=lambda each: each[1].time):
        cells = [row.get(name) or "" for name in columns]
        rest = [*[target.id] * has_ids, *(row.get(name) or "" for name in later), row.get(MODE) or AUTOMATIC]
        verdict, note = reviews.get(target, Review())
        writer.writerow([*map(_as_text, cells), verdict, _no_formula(note), *map(_as_text, rest)])
    return marked_if_accented(text.getvalue())


def _automatic(run: AmendedRun, output: str) -> Iterator[tuple[Mapping[str, str], Target]]:
    kind = run.kind_of(output)
    superseded = set(run.amended(output).superseded(kind) if kind and run.is_amendable(output) else ())
    for path in (path for path in day_files(run.directory / output) if path.suffix == ".csv"):
        try:
            rows = list(csv.DictReader(io.StringIO(day_text(path, not run.is_network))))
            if run.is_network:
                rows.sort(key=lambda row: row["time"])  # As `read_day` has them.
            targets = run.targets(output, run.read_day(path, ["event", "backazimuth", "slowness"]))
        except (OSError, ValueError, csv.Error):
            raise UserError(f"{path} is damaged, so the bulletin would not be whole. Mend or move it.") from None
        # A daemon may have added more meanwhile.
        yield from (each for each in zip(rows, targets, strict=False) if each[1].id not in superseded)


def _amended(run: AmendedRun, output: str) -> Iterator[tuple[Mapping[str, str], Target]]:
    rows = run.applied(output, joined())
    for row, target in zip(rows, run.targets(output, rows), strict=True):
        cells = {k: v if isinstance(v, str) else f"{v:.7g}" * math.isfinite(v) for k, v in cells_of(row).items()}
        yield cells | {"time": format_time(target.time)}, target


def _as_text(cell: str) -> str:
    """Return a table's cell so that a spreadsheet takes a number as one, and runs nothing."""
    try:
        float(cell)
    except ValueError:
        return _no_formula(cell)
    return cell


def _no_formula(text: str) -> str:
    return f"'{text}" if text.lstrip().startswith(_FORMULA_SIGNS) else text

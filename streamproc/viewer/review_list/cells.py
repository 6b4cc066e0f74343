"""The list's columns, its rows as text, and the sentence that counts them."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamproc.catalog.grades import tally
from streamproc.catalog.rows import columns_of
from streamproc.report.pages.listings import Column
from streamproc.viewer.review_list.reviews import TableReviews
from streamproc.viewer.run_cache import CatalogTable

_PHASE, _REVIEW, _NOTE = Column("phase", "Phase"), Column("review", "Review"), Column("note", "Note")
_BEFORE_THE_NOTE = ("velocity", "amplitude")  # Of a bulletin's minor columns. The rest may be scrolled out of view.


def columns_for(table: CatalogTable, offered: Sequence[Column]) -> list[Column]:
    """Return those of the offered columns that the table has, with its phases and reviews among them."""

    def is_shown(column: Column) -> bool:
        if column.name not in columns_of(table.rows):
            return column.name == "time"
        values = table.rows[column.name]
        is_filled = (values != "" if values.dtype.kind == "U" else ~np.isnan(values)).any()
        return bool(is_filled) or (column.name in table.columns and not column.optional)

    time, *rest = filter(is_shown, offered)
    later = [c for c in rest if table.kind == "picks" and c.minor and c.name not in _BEFORE_THE_NOTE]
    phases = [_PHASE] if table.kind == "picks" and _has_phases(table) else []
    return [time, *phases, _REVIEW, *(each for each in rest if each not in later), _NOTE, *later]


def _has_phases(table: CatalogTable) -> bool:
    """A file's column that is wholly empty is read as numbers."""
    return bool(len(table.associations)) and table.associations.dtype["phase"].kind == "U"


def rows_as_text(reviews: TableReviews, columns: Sequence[Column], places: NDArray[np.intp]) -> list[dict[str, Any]]:
    table, rows = reviews.table, reviews.table.rows[places]
    verdicts, notes = reviews.verdicts[places].tolist(), reviews.notes[places].tolist()
    own = {_PHASE: table.associated(rows, "phase") if _PHASE in columns else [], _REVIEW: verdicts, _NOTE: notes}
    cells = zip(*(own[column] if column in own else column.cells(rows) for column in columns), strict=True)
    names = [table.targets[place].id for place in places.tolist()]
    return [
        {"id": name, "cells": texts, "grade": grade, "verdict": verdict, "note": note, "account": reviews.account(name)}
        for name, texts, grade, verdict, note in zip(
            names, cells, table.grades[places].tolist(), verdicts, notes, strict=True
        )
    ]


def counted(reviews: TableReviews, listed: int, damaged: Sequence[int]) -> str:
    """Return the counts of a table of which `listed` rows pass the filters. `damaged` are lines of the log."""
    table, (reviewed, orphans) = reviews.table, reviews.counts()
    total, distinct = len(table.rows), len(table.place_of)
    by_grade = tally(Counter(table.grades.tolist()))
    sentences = {
        f"{total:,} row{'' if total == 1 else 's'}, {reviewed:,} reviewed.": True,
        f"The filter hides {distinct - listed:,}.": listed < distinct,
        f"By grade: {by_grade}.": by_grade,
        f"Left out for repeating an earlier row's id: {total - distinct:,}.": distinct < total,
        f"Reviews of rows that this run does not have: {orphans:,}.": orphans,
        f"Damaged lines of the reviews, which are left out: {', '.join(map(str, damaged[:5]))}.": damaged,
    }
    return " ".join(text for text, holds in sentences.items() if holds)

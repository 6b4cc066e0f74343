"""The grades of a bulletin's rows, in its column `grade`."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

GRADE = "grade"
GRADE_TYPE = np.dtype("U12")

CLEAR = "clear"
"""An onset that is almost certainly a real arrival."""
WEAK = "weak"
"""An onset that may be noise, or a swell in a coda. It may join an event, and makes none by itself."""
CONTINUATION = "continuation"
"""More of a signal that has begun earlier. It has no onset."""
SEARCHED = "searched"
"""An onset that was found by looking where an event's origin said that it must be. It is no evidence of that event."""
SEARCHED_REMARK = f"grade: {SEARCHED}"
"""How the comment on such a pick begins, in a format that has no field for a grade."""

GRADES = (CLEAR, WEAK, CONTINUATION)
"""A detector's, from the most important to the least."""
NETWORK_GRADES = (*GRADES, SEARCHED)
DOUBTFUL = (WEAK, CONTINUATION, SEARCHED)
"""Those of picks that may well be no onset of a real wave."""

UNGRADED = ""
"""An onset that its detector did not grade. Unless poor, it is used as a clear one is, but not called so."""
WRITTEN_UNGRADED = "none"
"""The cell for UNGRADED in a table whose onsets may have no `snr`."""


def grade_from(written: object, lacks_snr: bool) -> str:
    """Return a pick's grade, whichever detector or release wrote it, from its cell in the column `grade`.

    With no known grade there, it is a continuation if its table has an `snr` and it lacks one, and otherwise UNGRADED.
    """
    if written in NETWORK_GRADES:
        return str(written)
    return CONTINUATION if lacks_snr and written != WRITTEN_UNGRADED else UNGRADED


def grades_of(rows: NDArray[np.void]) -> NDArray[np.str_]:
    """Return the grade of each of a bulletin's rows."""
    kinds = {name: rows.dtype[name].kind for name in rows.dtype.names or ()}
    written = rows[GRADE].tolist() if kinds.get(GRADE) == "U" else [UNGRADED] * len(rows)
    lacks_snr = np.isnan(rows["snr"]).tolist() if kinds.get("snr") == "f" else [False] * len(rows)
    return np.array(list(map(grade_from, written, lacks_snr)), GRADE_TYPE)


def grade_of(row: np.void) -> str:
    return str(grades_of(np.array([row]))[0])


def tally(counts: Mapping[str, int]) -> str:
    """Return counts by grade in words, as in "2 clear, 5 weak, 1 continuation"; or nothing if none is clear or weak."""
    if not (counts.get(CLEAR) or counts.get(WEAK)):
        return ""
    words = {CLEAR: CLEAR, WEAK: WEAK, CONTINUATION: CONTINUATION + "s" * (counts.get(CONTINUATION) != 1)}
    words |= {SEARCHED: SEARCHED, UNGRADED: "not graded"}
    return ", ".join(f"{counts.get(g, 0):,} {word}" for g, word in words.items() if counts.get(g) or g == CLEAR)


def is_graded(grades: NDArray[np.str_]) -> bool:
    """Return whether a detector has said of any of these picks that it is clear or weak."""
    return bool(np.isin(grades, (CLEAR, WEAK)).any())


def ranks(grades: NDArray[np.str_]) -> NDArray[np.int64]:
    """Return each grade's place in NETWORK_GRADES, which is 0 for UNGRADED."""
    return np.select([grades == grade for grade in NETWORK_GRADES], list(range(len(NETWORK_GRADES))))


def clear_first(grades: NDArray[np.str_]) -> NDArray[np.intp]:
    """Return the order in which to list picks that are in time order: the clear ones, and then the rest."""
    return np.argsort((grades != CLEAR) & (grades != UNGRADED) & is_graded(grades), kind="stable")

import numpy as np
import pytest

from streamproc.engine.data import Table
from streamproc.runners.live.cutover import Cutovers, cutover_between
from streamproc.times import SECOND


@pytest.mark.parametrize(
    ("covered", "flushed", "coming", "written"),
    [
        (0, [(20, 30)], [(21, 200)], [(21, 200)]),
        (0, [(9, 30)], [(11, 200)], [(11, 200)]),
        (0, [(11, 30)], [(9, 31), (31, 40)], [(11, 30), (31, 40)]),
        (40, [], [(15, 40), (40, 50)], [(40, 50)]),
        (8, [(12, 20), (25, 30)], [(3, 30)], [(12, 20), (25, 30)]),
    ],
    ids=["open", "onsets astride", "the other way", "already written", "one long row for several"],
)
def test_each_signal_is_written_by_one_of_the_two(covered, flushed, coming, written):
    """The cut-over is at 10 s or later."""
    stop, start = cutover_between(
        10 * SECOND, covered * SECOND, *([(a * SECOND, b * SECOND) for a, b in rows] for rows in (flushed, coming))
    )
    old, new = ([row for row in flushed if row[0] * SECOND < stop], [row for row in coming if row[0] * SECOND >= start])
    assert old + new == written


def test_a_row_that_is_left_out_but_went_on_is_logged(caplog):
    table = Table({"duration": float})
    rows = table.rows(np.array([1, 5, 20]) * SECOND, duration=[9, 100, 1])
    ((_, admitted),) = Cutovers(starts={"detect": 10 * SECOND}).admit([("detect", rows)], {"detect": table})
    assert (admitted["duration"].tolist(), len(caplog.records)) == ([1], 1)
    assert "went on until 1970-01-01T00:01:45" in caplog.text

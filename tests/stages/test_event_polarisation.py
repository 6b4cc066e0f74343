"""`events` on a bulletin that has each arrival's type of wave."""

import numpy as np
import pytest
from numpy.lib.recfunctions import append_fields

from tests.bulletins import as_table, make_node, products
from tests.stages.test_events import local


@pytest.mark.parametrize(
    ("waves", "polarisation", "events"),
    [("P S", 0.9, 1), ("P Love", 0.9, 1), ("S S", 0.9, 0), ("P P", 0.9, 0), ("S S", 0.4, 1)],
)
def test_an_event_takes_a_p_and_then_a_shear_wave(waves, polarisation, events):
    assert len(events_of(local(0, 4), waves, polarisation)) == events


def test_the_s_is_the_row_that_moves_as_one():
    rows = [*local(0, 4), local(0, 9)[1]]
    (early,), (late,) = (events_of(rows, waves, 0.9) for waves in ("P S P", "P P S"))
    assert late["distance"] / early["distance"] == pytest.approx(9 / 4, rel=0.25)


def events_of(rows, waves, polarisation):
    columns = [np.array(waves.split()), np.full(len(rows), polarisation)]
    table, node = append_fields(as_table(rows), ("wave", "polarisation"), columns, usemask=False), make_node()
    node._rows["arrivals"] = table
    found = [each[1:] for each in products(node, -1, 20)] + node.flush()
    return [row for name, rows in found if name == "events" for row in rows]

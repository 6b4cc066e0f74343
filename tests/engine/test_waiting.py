import numpy as np
import pytest

from streamproc.engine.buffers import RingBuffers
from streamproc.engine.data import Packet
from streamproc.engine.grid import Grid
from streamproc.engine.waiting import Waiter
from streamproc.times import SECOND
from tests.support import XY, make_array

ARRAY = make_array(XY[:4])
YEAR = 365 * 86400


class Scene:
    """Ten-second packets, with times in seconds."""

    def __init__(self, start=0, capacity=7200):
        self.buffers = RingBuffers(ARRAY, Grid.at(20), 4096)
        self.waiter = Waiter(self.buffers, 2, 120, capacity, start)
        self.waiter.expect_records(10)

    def send(self, rows, start, now):
        for row in rows:
            self.waiter.offer(Packet(ARRAY.ids[row], start * SECOND, 20, np.ones(200)), now)
        complete = self.waiter.complete_until(now)
        if complete is not None:
            list(self.buffers.release(complete, whole_blocks=False))
        return None if complete is None else complete / SECOND

    def play(self, rows, start, end):
        """In real time. Returns how far behind the output was after each packet."""
        return [time + 10 - self.send(rows, time, time + 10) for time in range(start, end, 10)]


def test_a_dead_station_stalls_the_rest_for_max_wait_and_is_taken_back():
    scene = Scene()
    assert scene.play(range(4), 0, 100)[-1] == 0
    behind = scene.play(range(3), 100, 400)
    assert (max(behind), behind[-1], scene.waiter.late) == (120, 0, {ARRAY.ids[3]})
    scene.send([3], 100, 400)
    assert (scene.buffers.tally["late"][3], scene.waiter.late) == (200, {ARRAY.ids[3]})
    scene.play(range(4), 400, 420)
    assert not scene.waiter.late
    assert scene.play(range(3), 420, 450)[-1] == 30


@pytest.mark.parametrize(("comes_after", "gaps"), [(100, 0), (None, 1)])
def test_a_missing_packet_is_waited_for(comes_after, gaps):
    scene = Scene()
    scene.play(range(4), 0, 100)
    scene.play(range(3), 100, 110)
    assert scene.play(range(4), 110, 200)[-1] == 100
    if comes_after:
        scene.send([3], 100, 200)
    behind = scene.play(range(4), 200, 300)
    assert (max(behind) <= 130, behind[-1], scene.buffers.tally["gaps"][3]) == (True, 0, gaps)


def test_an_outage_of_everything_makes_nobody_late():
    scene = Scene()
    scene.play(range(4), 0, 100)
    scene.send([0, 1], 100, 110)
    assert (scene.send([], 0, 5000), scene.waiter.late) == (100, set())


def test_a_slow_backfill_loses_nothing_until_the_buffer_is_full():
    for capacity, is_whole in ((7200, True), (1000, False)):
        scene = Scene(capacity=capacity)
        for row in range(4):
            for time in range(0, 3600, 10):
                complete = scene.send([row], time, (3600 * row + time) / 10)
        assert (complete, scene.buffers.tally["late"].sum() == 0) == (3600, is_whole)


def test_a_station_that_always_lags_does_not_keep_a_dead_one_waited_for():
    scene = Scene()
    for time in range(0, 1500, 10):
        scene.send([0, 1], time, time)
        complete = scene.send([2] * (time >= 100), time - 100, time)
    assert (complete, scene.waiter.late, scene.buffers.tally["late"].sum()) == (1400, {ARRAY.ids[3]}, 0)


@pytest.mark.parametrize("start", [0, None])
def test_a_packet_dated_years_ahead_moves_nothing(start):
    scene = Scene(start)
    scene.send([1], 5 * YEAR, 0)
    assert max(scene.play(range(4), 0, 400)[1:]) == 0
    assert scene.buffers.tally["early"].tolist() == [0, 200, 0, 0]


def test_when_the_whole_array_leaps_ahead_the_stream_follows():
    scene = Scene()
    scene.play(range(4), 0, 100)
    completes = [scene.send(range(4), YEAR + time, 100 + time) for time in range(0, 200, 10)]
    assert (completes[-1], scene.buffers.tally["early"].sum(), scene.buffers.tally["late"].sum()) == (YEAR + 200, 0, 0)


def test_a_hole_in_a_fast_backfill_holds_no_more_than_the_ring():
    scene = Scene(capacity=300)
    behind = [time + 10 - scene.send(range(4), time, 0.001 * time) for time in range(0, 2000, 10) if time != 50]
    assert (max(behind), behind[-1]) == (300, 0)

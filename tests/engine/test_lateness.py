import numpy as np
import pytest

from streamproc.engine.buffers import RingBuffers
from streamproc.engine.data import Packet
from streamproc.engine.grid import Grid
from streamproc.engine.lateness import LatenessLimits
from streamproc.runners.live.intake import Intake
from streamproc.times import SECOND
from tests.support import XY, make_array

ARRAY = make_array(XY[:4])
YEAR = 365 * 86400
STALL = 140
"""`max_wait`, from when the watermark is a record and a half past the missing one, in steps of a record."""


class Scene:
    """Ten-second packets, with times in seconds."""

    def __init__(self, start=0, buffer=7200, max_wait=120, array=ARRAY, host=10 * YEAR):
        """`host` is what the host's clock adds to `now`."""
        self.host = host
        self.buffers, self.ids, self.now = RingBuffers(array, Grid.at(20), 4096), array.ids, 0
        self.intake = Intake(self.buffers, 2, LatenessLimits(buffer, max_wait, max_lag=300, max_ahead=60), start)
        self.intake.expect_records(self.ids[0], 10 * SECOND)

    def send(self, rows, start, now, value=1.0):
        self.intake.elapse(now - self.now)
        self.now = now
        packets = [Packet(self.ids[row], start * SECOND, 20, np.full(200, value)) for row in rows]
        complete = self.intake.offer(self.intake.screen_times(packets, round((self.host + now) * SECOND)))
        if complete is not None:
            list(self.buffers.release(complete, whole_blocks=False))
        return None if complete is None else complete / SECOND

    def play(self, rows, start, end):
        """In real time. Returns how far behind the output was after each packet."""
        return [time + 10 - self.send(rows, time, time + 10) for time in range(start, end, 10)]

    def backfill(self, row, start, end, seconds=0):
        for time in range(start, end, 10):
            complete = self.send([row], time, self.now + seconds * 10 / (end - start))
        return complete

    @property
    def late_samples(self):
        return self.buffers.tally["late"].sum()


def test_a_dead_station_stalls_the_rest_for_max_wait_and_is_taken_back():
    scene = Scene()
    assert scene.play(range(4), 0, 100)[-1] == 0
    behind = scene.play(range(3), 100, 400)
    assert (max(behind), behind[-1], scene.intake.late) == (STALL, 0, {ARRAY.ids[3]})
    scene.send([3], 100, 400)
    assert (scene.late_samples, scene.intake.late) == (200, {ARRAY.ids[3]})
    scene.play(range(4), 400, 420)
    assert not scene.intake.late
    assert scene.play(range(3), 420, 450)[-1] == 30


def test_a_station_that_comes_back_slower_than_the_rest_is_used_again():
    scene = Scene()
    scene.play(range(4), 0, 100)
    scene.play(range(3), 100, 400)
    for time in range(400, 800, 10):
        scene.send(range(3), time, time + 10)
        complete = scene.send([3], time - 50, time + 10)
    assert (complete, scene.intake.late) == (750, set())
    assert scene.late_samples <= 6 * 200


@pytest.mark.parametrize(("comes_after", "gaps"), [(100, 0), (None, 1)])
def test_a_missing_packet_is_waited_for(comes_after, gaps):
    scene = Scene()
    scene.play(range(4), 0, 100)
    scene.play(range(3), 100, 110)
    assert scene.play(range(4), 110, 200)[-1] == 100
    if comes_after:
        scene.send([3], 100, 200)
    behind = scene.play(range(4), 200, 300)
    assert (max(behind) <= STALL, behind[-1], scene.buffers.tally["gaps"][3]) == (True, 0, gaps)


def test_samples_that_came_but_cannot_be_used_are_not_waited_for():
    scene = Scene()
    scene.play(range(4), 0, 100)
    scene.send(range(3), 100, 110)
    assert scene.send([3], 100, 110, np.nan) == 110


@pytest.mark.parametrize("apart", [0.5, 8])
def test_a_silence_of_the_whole_array_and_a_backfill_in_turn_lose_nothing(apart):
    scene = Scene(max_wait=10, array=make_array(XY))
    scene.play(range(9), 0, 100)
    scene.send([0, 1], 100, 110)  # The link fails within a round of packets.
    assert (scene.send([], 0, 125), scene.intake.late) == (100, set())
    for row in range(9):
        scene.send([], 0, scene.now + apart + 5000 * (row == 5))  # It fails again, too.
        complete = scene.backfill(row, 100, 360)
    assert (complete, scene.late_samples, scene.intake.late) == (360, 0, set())


def test_an_outage_does_not_use_up_the_wait_of_a_station_that_was_behind():
    scene = Scene()
    scene.play(range(4), 0, 100)
    scene.play(range(3), 100, 160)
    scene.send([], 0, 1000)
    for row in range(4):
        complete = scene.backfill(row, 100, 1000, seconds=20)
    assert (complete, scene.late_samples) == (1000, 0)


def test_a_slow_backfill_loses_nothing_until_the_buffer_is_full():
    for buffer, is_whole in ((7200, True), (1000, False)):
        scene = Scene(buffer=buffer)
        for row in range(4):
            complete = scene.backfill(row, 0, 3600, seconds=360)
        assert (complete, scene.late_samples == 0) == (3600, is_whole)


def test_a_station_that_backfills_at_half_the_speed_of_the_rest_is_waited_for():
    scene = Scene()
    for step in range(360):
        scene.send(range(3), 20 * step, 3 * step)
        scene.send(range(3), 20 * step + 10, 3 * step)
        complete = scene.send([3], 10 * step, 3 * step)
    assert (complete, scene.late_samples) == (3600, 0)


def test_a_station_that_always_lags_does_not_keep_a_dead_one_waited_for():
    scene = Scene()
    for time in range(0, 1500, 10):
        scene.send([0, 1], time, time)
        complete = scene.send([2] * (time >= 100), time - 100, time)
    assert (complete, scene.intake.late, scene.late_samples) == (1400, {ARRAY.ids[3]}, 0)


@pytest.mark.parametrize("burst", [1, 5])
def test_a_slow_but_steady_station_holds_the_rest_back_no_further_than_max_lag(burst, caplog):
    scene, behind = Scene(), []
    for step in range(300):
        behind.append(10 * step + 10 - scene.send(range(3), 10 * step, 10 * step + 10))
        if step % (2 * burst) == 2 * burst - 1:  # At half of real time
            scene.backfill(3, 10 * (step // 2 + 1 - burst), 10 * (step // 2 + 1))
    assert 300 < max(behind) <= 300 + STALL
    assert (behind[-1], scene.intake.late) == (0, {ARRAY.ids[3]})
    assert caplog.text.count("over max_lag") == 1


@pytest.mark.parametrize("start", [0, None])
def test_a_packet_dated_years_ahead_moves_nothing(start):
    scene = Scene(start)
    scene.send([1], 5 * YEAR, 0)
    assert max(scene.play(range(4), 0, 400)[1:]) == 0
    assert scene.buffers.tally["early"].tolist() == [0, 200, 0, 0]


def test_a_first_packet_dated_years_ago_does_not_begin_the_stream():
    scene = Scene(None)
    scene.send([1], -5 * YEAR, 0)
    scene.play(range(4), 0, 100)
    assert (scene.buffers.first, scene.late_samples) == (0, 200)


@pytest.mark.parametrize("host", [YEAR - 90, 10 * YEAR], ids=["live", "playback"])
def test_when_the_whole_array_jumps_ahead_the_stream_follows(host):
    """The stations must first keep on for `max_wait`."""
    scene = Scene(host=host)
    scene.play(range(4), 0, 100)
    completes = [scene.send(range(4), YEAR + time, 100 + time) for time in range(0, 300, 10)]
    assert (completes[-1], scene.buffers.tally["early"].sum(), scene.late_samples) == (YEAR + 300, 0, 0)


@pytest.mark.parametrize("host", [0, 10 * YEAR, YEAR], ids=["live", "playback", "a backlog, and the date is today's"])
@pytest.mark.parametrize(("stations", "silence"), [(2, 1000), (3, 0), (4, 0), (4, 1000)])
def test_a_record_of_several_stations_dated_a_year_ahead_moves_nothing(host, stations, silence):
    scene = Scene(host=host)
    scene.play(range(4), 0, 100)
    scene.send(range(stations), YEAR + 100, 100)
    assert scene.send([], 0, 100 + silence) == 100
    completes = [scene.send(range(4), time, silence + time + 10) for time in range(100, 500, 10)]
    assert (completes[-1], scene.late_samples, scene.buffers.tally["early"].sum()) == (500, 0, 200 * stations)


@pytest.mark.parametrize("host", [0, 10 * YEAR], ids=["live", "playback"])
@pytest.mark.parametrize("records", [1, 2])
def test_records_of_two_stations_dated_minutes_ahead_make_nobody_late_in_an_outage(host, records):
    """Live, they are held until their time comes, which is before the backfill."""
    scene = Scene(host=host, max_wait=30)
    scene.play(range(4), 0, 100)
    for record in range(records):
        scene.send([0, 1], 280 + 10 * record, 100)
    assert {scene.send([], 0, now) for now in range(110, 400, 10)} == {100}
    completes = [scene.send(range(4), time, 400) for time in range(100, 400, 10)]
    assert (completes[-1], scene.late_samples, scene.intake.late) == (400, 0, set())


def test_records_of_every_station_dated_minutes_ahead_cost_none_of_the_data_before_them():
    scene = Scene(max_wait=30)
    scene.play(range(4), 0, 100)
    scene.send(range(4), 500, 100)
    assert (max(scene.play(range(4), 100, 490)), scene.late_samples) == (0, 0)


@pytest.mark.parametrize("silence", [0, 1000], ids=["backlog", "live"])
def test_what_a_few_stations_send_between_two_long_gaps_is_kept(caplog, silence):
    scene = Scene(array=make_array(XY[:6]))
    scene.play(range(6), 0, 100)
    for time in (5000, 5010, 5020):
        scene.send(range(2), time, 100)
    scene.send([], 0, 100 + silence)
    assert caplog.text.count("held back until more follow") == bool(silence)
    completes = [scene.send(range(6), 10_000 + time, 100 + silence + time) for time in range(0, 400, 10)]
    tally = scene.buffers.tally
    assert (completes[-1], tally["early"].sum(), tally["valid"][0] - tally["valid"][5]) == (10_400, 0, 600)


def test_a_real_gap_of_minutes_is_given_up():
    scene = Scene(max_wait=30)
    scene.play(range(4), 0, 100)
    scene.send([], 0, 400)
    assert scene.play(range(4), 400, 480)[-1] == 0


def test_glitches_that_each_end_do_not_add_up_to_a_time_jump():
    """In a backlog, which comes too fast for any wait to run out."""
    scene = Scene()
    scene.play(range(4), 0, 100)
    for time in range(100, 1000, 10):
        scene.send(range(4), time, 100)
        complete = scene.send(range(4), YEAR + time, 100)
    assert complete == 1000


def test_what_follows_one_stations_long_gap_in_a_backlog_is_kept():
    scene = Scene()
    scene.play(range(4), 0, 100)
    for row, start in enumerate([2000, 100, 100, 100]):
        scene.backfill(row, start, 2500)
    scene.play(range(4), 2500, 2800)
    assert scene.buffers.tally["valid"][0] >= 20 * (100 + 790)


def test_clocks_that_stay_a_year_ahead_of_the_host_never_move_the_stream(caplog):
    scene = Scene(host=0, buffer=600)
    scene.play(range(4), 0, 100)
    assert {scene.send(range(4), YEAR + time, time + 10) for time in range(100, 2000, 10)} == {100}
    assert caplog.text.count("Those data are held back") == 1
    assert scene.play(range(4), 2000, 2400)[-1] == 0
    assert scene.buffers.tally["early"].tolist() == [20 * 1900] * 4


def test_a_host_whose_clock_is_slow_delays_output_and_loses_none():
    scene = Scene(host=-900)
    scene.send([], 0, 0)
    completes = [scene.send(range(4), time, time + 10) for time in range(0, 3000, 10)]
    assert (completes[-1], scene.buffers.tally["early"].sum(), scene.late_samples) == (3000 - 900 + 60, 0, 0)


def test_a_hole_in_a_fast_backfill_holds_no_more_than_the_buffer():
    scene = Scene(buffer=300)
    behind = [time + 10 - scene.send(range(4), time, 0.001 * time) for time in range(0, 2000, 10) if time != 50]
    assert (max(behind), behind[-1]) == (300 + 15, 0)

"""The ways in which real telemetry and real servers fail, over real sockets."""

import io
import threading
import time

import numpy as np
import obspy
import pytest

import streamproc
from streamproc.catalog.record import read_record
from streamproc.engine.data import Packet
from streamproc.io.packing import pack, source_id
from streamproc.io.playback.server import Session
from streamproc.io.playback.tape import Record, Tape, pack_records
from streamproc.io.sources.seedlink import feed
from tests.runners.live.rig import DataLinkServer, dropped, free_port, get, metrics, running
from tests.runners.live.scene import (
    BEAM,
    CHAIN,
    SECONDS,
    Gate,
    at,
    large_records,
    make_records,
    refusing,
    server,
    uplink_outage,
)
from tests.support import T0, command

LAST = "XX.S004..SHZ"


def test_a_silent_array_that_backfills_in_turn_loses_nothing(scene):
    """bench/telemetry.py runs it on a real array, with `max_wait: 10`."""
    scene.configure({"max_wait": 0.8})
    with server(scene.records, scene.port, uplink_outage(1.2, 0.5, at(200), at(460))):
        scene.run()
    assert (dropped(scene.out, "late"), scene.log.count("connected with"), "Lost" in scene.log) == (0, 1, False)
    scene.assert_equals_replay()


def without(records, channel, before=SECONDS):
    return [record for record in records if record.channel != channel or record.start >= at(before)]


@pytest.mark.parametrize("location", ["", "00"], ids=["as expected", "under another location code"])
def test_a_station_that_is_not_listed_at_first_is_used_when_it_comes(scene, location):
    newcomer = [each for each in make_records(location=location) if ".S004." in each.channel and each.start > at(300)]
    records, gate = sorted(without(scene.records, LAST) + newcomer), Gate(290)

    class Unlisting(gate.session):
        def _answer_at_any_time(self, words):
            self._tape = Tape(without(scene.records, LAST), 1)
            super()._answer_at_any_time(words)
            self._tape = self.server.tape

    scene.configure({"max_wait": 0.5})
    with server(records, scene.port, Unlisting), scene.daemon():
        scene.wait_for_data(270)
        gate.seconds = 325
        scene.wait_until(lambda: scene.status["channels"].get(newcomer[0].channel, {}).get("state") == "live")
        gate.seconds = SECONDS
        scene.wait_for_data(590)
        assert scene.status["channels"][newcomer[0].channel]["valid"] > 20 * 270
    assert ("afresh" in scene.log) == bool(location)


@pytest.mark.parametrize("protocol", [3, 4])
def test_a_refused_station_stops_nothing_and_is_asked_for_again(scene, protocol, monkeypatch):
    assert feed.ASK_AGAIN <= 30
    monkeypatch.setattr(feed, "ASK_AGAIN", 0.2)
    gate, is_known = Gate(300), threading.Event()
    scene.configure({"max_wait": 0.5, "protocol": protocol})
    with server(scene.records, scene.port, refusing("S004", is_known, gate.session)), scene.daemon():
        scene.wait_for_data(280)
        assert scene.status["servers"][0]["refused"] == ["XX_S004"]
        is_known.set()
        scene.wait_for_log("is back")
        gate.seconds = SECONDS
        scene.wait_for_data(590)
        assert scene.status["channels"][LAST]["valid"] > 20 * 290
    assert scene.log.count("it refuses XX_S004") == 1


def test_a_server_that_lists_too_few_stations_at_first_is_waited_for(scene):
    with server([each for each in scene.records if each.channel == LAST], scene.port) as first, scene.daemon(end=500):
        scene.wait_for_log("which is too few")
        first.tape = Tape(scene.records, 1e9)
    scene.assert_equals_replay(end=500)


@pytest.mark.parametrize("channels", [None, [f"S{n:03d}" for n in range(5)]])
def test_closed_epochs_stop_nothing(scene, channels):
    """One closed before the start, and one closes before a restart."""
    scene.list_stations(",end", [",", ",", ",", f",{T0 + 100}", ",2019-01-01"])
    scene.configure(array={"stations": "stations.csv", "channels": channels})
    with server(scene.records, scene.port):
        scene.run(end=300)
        scene.run()
    assert (f"Leaving out {LAST}" in scene.log, "afresh" in scene.log) == (True, False)
    assert command("check", scene.config).code == 0
    scene.configure()
    scene.assert_equals_replay(without(scene.records, LAST))


def test_a_slow_station_is_reported_and_then_left_out(scene):
    class Slow(Session):
        def chosen(self):
            return sorted(
                super().chosen(), key=lambda pair: pair[1].end if pair[1].channel != LAST else at(SECONDS + 1)
            )

        def _stream(self):
            pairs = self.chosen()
            first = next(n for n, (_, record) in enumerate(pairs) if record.channel == LAST)
            self.request.sendall(b"".join(self._frame(*pair) for pair in pairs[: first + 10]))
            self._command(None)

    scene.configure({"max_wait": 1.5, "max_lag": 100, "timeout": 30})
    with server(scene.records, scene.port, Slow), scene.daemon():
        scene.wait_until(lambda: metrics(scene.http).get(("streamproc_output_lag_seconds",), 0) > 480)
        scene.wait_for_log(f"behind the newest data. The furthest behind is {LAST}")
        scene.wait_for_data(590)
        scene.wait_until(lambda: scene.status["lag_seconds"] < 1)
        assert metrics(scene.http)["streamproc_channel_lost_samples_total", LAST] > 20 * 480


@pytest.mark.parametrize("cause", ["silent", "masked"])
def test_health_fails_while_data_flow_from_too_few_sensors(scene, cause):
    records = [each for each in scene.records if each.channel < "XX.S003" or each.end < at(150)]
    if cause == "masked":
        flat = np.zeros(200, np.int32)
        packets = [Packet(f"XX.S00{n}..SHZ", at(time), 20, flat) for n in (3, 4) for time in range(130, SECONDS, 10)]
        records = sorted(records + pack_records(packets))
    scene.list_stations("", [""] * 5)
    array = {"stations": "stations.csv", "min_channels": 4, "rate": 20}
    scene.configure({"max_wait": 0.2}, {"stall_after": 1}, array=array, chain=[{"type": "quality"}, *CHAIN])
    with server(records, scene.port, speed=150), scene.daemon():
        scene.wait_for_data(50)
        scene.wait_until(lambda: get(scene.http, "/healthz")[0] == 200)
        scene.wait_for_data(450)
        status = scene.status
        assert (get(scene.http, "/healthz")[0], status["healthy"]) == (503, False)
        assert status["seconds_without_output"] > 1
        assert status["sensors"] == {"all": 5, "live": 3, "needed": 4}
        assert status["channels"]["XX.S004..SHZ"]["masked_as"] == (None if cause == "silent" else "flat")


def test_sensor_channels_go_out_on_datalink_under_ids_of_their_own(scene):
    chain = [CHAIN[0] | {"write": True}, BEAM, {"type": "decimate", "factor": 4, "input": "source", "write": True}]
    scene.configure(chain=chain, output={"datalink": f"127.0.0.1:{(port := free_port())}"})
    with server(scene.records, scene.port), running(DataLinkServer(port)) as link:
        scene.run(end=100)
    received = obspy.read(io.BytesIO(b"".join(record for *_, record in link.written))).merge()
    filed, renamed = obspy.read(scene.out / "*/*.mseed").merge(), read_record(scene.out)["datalink_ids"]
    assert (len(received), len(filed.select(id=LAST))) == (11, 1)
    assert {record.channel for record in scene.records}.isdisjoint(trace.id for trace in received)
    assert {(trace.stats.channel, trace.stats.sampling_rate) for trace in received} == {("SHZ", 20), ("MHZ", 5)}
    assert {name for name, *_ in link.written} == {f"{source_id(trace.id)}/MSEED" for trace in received}
    for trace in filed:
        (sent,) = received.select(id=renamed.get(trace.id, trace.id))
        assert (sent.stats.starttime, sent.data.tobytes()) == (trace.stats.starttime, trace.data.tobytes())


class Timeless(Session):
    def _negotiate(self, command, arguments):
        if command == "TIME" or (command == "DATA" and len(arguments) > 1):
            return self._reply("UNSUPPORTED")
        return super()._negotiate(command, arguments)


@pytest.mark.parametrize("protocol", [3, 4])
def test_a_server_without_time_requests_gives_what_it_holds(scene, protocol):
    requests = []

    class Breaking(Timeless):
        def chosen(self):
            requests.append(self._requests[0].sequence)
            for number, pair in enumerate(super().chosen()):
                if number == 200 and len(requests) == 1:
                    raise ConnectionAbortedError
                yield pair

    scene.configure({"protocol": protocol, "max_wait": 0.5})
    with server(scene.records, scene.port, Breaking):
        scene.run(end=300)
        scene.run(end=500)
    assert (requests[0] <= 1, requests[1] > 50, "does not honour time requests" in scene.log) == (True, True, True)
    scene.assert_equals_replay(end=500)


@pytest.mark.parametrize("protocol", [3, 4])
def test_a_server_that_takes_a_time_and_ignores_it_is_asked_for_all_it_holds(scene, protocol):
    class Ignoring(Session):
        def chosen(self):
            is_timed = self._requests[0].start is not None
            return (pair for pair in super().chosen() if not is_timed or pair[1].start > at(500))

    scene.configure({"protocol": protocol})
    with server(scene.records, scene.port, Ignoring), scene.daemon(start=100):
        scene.wait_for_data(590)
    assert (read_record(scene.out)["start"], dropped(scene.out, "missing")) == (str(T0 + 100), 0)


def test_what_the_ring_has_lost_is_counted_and_logged(scene):
    scene.configure({"max_wait": 0.3})
    with server(before := [record for record in scene.records if record.end < at(250)], scene.port):
        scene.run(end=200)
    kept = [record for record in scene.records if record.start > at(400)]
    with server(kept, scene.port), scene.daemon():
        scene.wait_for_data(590)
        counted = metrics(scene.http)["streamproc_channel_lost_samples_total", LAST]
    lost = read_record(scene.out)["channels"][LAST]["missing"]
    sent = sum(record.end - record.start for record in before + kept if record.channel == LAST)
    assert counted == lost == 20 * SECONDS - sent / 50e6
    assert any(f"Lost {lost} samples between" in line and LAST in line for line in scene.log.splitlines())


@pytest.mark.parametrize("count", [1, 5])
def test_one_odd_first_packet_does_not_fix_the_rate(scene, count):
    (content,) = pack("XX.S000..SHZ", at(-100), 100, np.arange(100, dtype=np.int32), 512)

    class Odd(Session):
        def _stream(self):
            self.request.sendall(self._frame(0, Record(0, 0, "XX.S000..SHZ", content)))
            time.sleep(0.3)
            super()._stream()

    array = {"stations": "stations.csv", "channels": f"S00[0-{count - 1}]"}
    scene.configure(array=array, chain=[CHAIN[0] | {"write": True}])
    with server(scene.records, scene.port, Odd):
        scene.run()
    assert read_record(scene.out)["rate"] == 20
    scene.assert_equals_replay()


@pytest.mark.parametrize("protocol", [3, 4])
def test_large_miniseed_3_records(scene, protocol, monkeypatch):
    # Our own server keeps them from protocol 3, and another may not.
    monkeypatch.setattr("streamproc.io.playback.tape.Tape.channels_in", lambda tape, _: tape.channels)
    scene.configure({"protocol": protocol, "buffer": 3600})
    records, waveforms = large_records()
    with server(records, scene.port):
        scene.run()
    (expected,) = streamproc.replay(scene.config, waveforms).traces["beam"]
    assert obspy.read(scene.out / "beam/*").merge()[0].data.tobytes() == expected.data.tobytes()

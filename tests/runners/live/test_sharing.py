"""Connections that several feeds share, and the playback of a network."""

import queue
from contextlib import ExitStack, closing, suppress

import pytest

from streamproc.io.playback.server import PlaybackServer, Session
from streamproc.io.playback.tape import Tape
from streamproc.io.sources.seedlink import SeedlinkOptions
from streamproc.io.sources.seedlink.feed import Notice, Received
from streamproc.io.sources.seedlink.sharing import SharedConnections, SharedFeed
from streamproc.runners.serve import load_tape
from streamproc.times import LATEST
from tests.runners.live.network_scene import Place, SteppedTape, pack_records, packets
from tests.runners.live.rig import running, wait_for
from tests.runners.live.scene import at
from tests.support import ROOT, command

RECORDS = pack_records(packets({name: Place(0, 0) for name in "ABCD"}, [], 8000))


def channel(name):
    return f"XX.{name}00..SHZ"


def held(name, start, end=LATEST):
    return [each.content for each in RECORDS if each.channel == channel(name) and start < each.end <= end]


def drain(feed, into):
    with suppress(queue.Empty):
        while True:
            into.append(item.content if isinstance(item := feed.items.get_nowait(), Received) else item)
    return into


@pytest.fixture
def shared():
    """Opens feeds on a server that notes the stations of each connection."""
    asked, tape = [], SteppedTape(RECORDS, 1)

    class Noting(Session):
        def chosen(self):
            asked.append("".join(sorted(request.station[3] for request in self._requests)))
            return super().chosen()

    with running(PlaybackServer(tape, 0, Noting)) as server, ExitStack() as stack:
        options = SeedlinkOptions(type="seedlink", address=server.address)

        def open_feeds(most, starts, end=LATEST):
            connections = stack.enter_context(closing(SharedConnections(most)))
            return [
                stack.enter_context(closing(SharedFeed(connections, options, [channel(name)], at(start), end)))
                for name, start in starts.items()
            ]

        yield tape, asked, open_feeds


def test_sites_share_the_allowed_connections_and_one_that_is_behind_is_kept_apart(shared):
    tape, asked, open_feeds = shared
    tape.seconds, starts = 9000, {"A": 7500, "B": 100, "C": 7400, "D": 7600}
    for (name, start), feed in zip(starts.items(), open_feeds(2, starts, at(9000)), strict=True):
        items = []
        wait_for(lambda feed=feed, items=items: Notice.ENDED in drain(feed, items), name, 30)
        assert items == [Notice.RESUMED, *held(name, at(start)), Notice.ENDED]
    assert sorted(asked) == ["ACD", "B"]


def test_a_site_that_takes_no_records_does_not_hold_up_its_connection_and_loses_none(shared, monkeypatch):
    monkeypatch.setattr("streamproc.io.sources.seedlink.sharing._QUEUED_RECORDS", 30)
    monkeypatch.setattr("streamproc.io.sources.seedlink.sharing.LONGEST_BLOCK", 0.5)
    tape, asked, open_feeds = shared
    tape.seconds, (stuck, busy), items = 3000, open_feeds(1, {"A": 0, "B": 0}), []
    assert len(held("A", 0, at(3000))) > 100
    wait_for(lambda: set(drain(busy, items)) >= set(held("B", 0, at(3000))), "B", 30)
    assert asked[0] == "AB"
    wait_for(lambda: set(drain(stuck, items)) >= set(held("A", 0, at(3000))), "A", 30)


def test_a_station_that_is_held_back_comes_so_much_later(shared):
    tape, _, open_feeds = shared
    tape.hold_back("A00", 3600)
    tape.hold_back("XX.C*", float("inf"))
    tape.seconds, (late, punctual, dead) = 4000, open_feeds(1, dict.fromkeys("ABC", 0))
    items = []
    wait_for(lambda: drain(punctual, items)[1:] == held("B", 0, at(4000)), "B", 30)
    items.clear()
    wait_for(lambda: drain(late, items)[1:] == held("A", 0, at(400)), "A", 30)
    assert drain(dead, []) == [Notice.RESUMED]


def test_serve_plays_each_site_of_a_network_from_its_own_source_at_its_own_rate():
    tape: Tape = load_tape([ROOT / "examples/network/scene.yaml"], 1)
    lengths = {record.channel: record.end - record.start for record in reversed(tape.records)}
    assert {name.split(".")[1][:3] for name in tape.channels} == {"NOR", "EAS", "SOU", "WES"}
    assert lengths["XX.NOR1..SHZ"] == pytest.approx(2 * lengths["XX.WES..SHZ"])


@pytest.mark.parametrize(("late", "message"), [("WES", "as in KTK1=3600"), ("WES=-1", "as in"), ("X=5", "fits 'X'")])
def test_a_bad_delay_is_refused(late, message, tmp_path, monkeypatch):
    monkeypatch.setattr("signal.signal", lambda *_: None)
    (tmp_path / "data.mseed").write_bytes(RECORDS[0].content)
    result = command("serve", tmp_path / "data.mseed", "--late", late)
    assert (result.code, message in result.err) == (2, True)

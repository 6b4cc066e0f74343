"""Servers that trickle, die in the handshake, or break off a reply."""

import time

import pytest

from streamproc.io.playback.server import PlaybackServer, Session
from streamproc.io.playback.tape import Tape
from streamproc.io.sources.seedlink.connection import StoppedError, accesses, connect, offered_channels
from streamproc.io.sources.seedlink.options import SeedlinkOptions
from streamproc.options import validate
from streamproc.times import LATEST
from tests.runners.live.bad_servers import STREAM_ERROR, BreakingCentre, SlowLink, chunked, redirect, secure
from tests.runners.live.rig import daemon, running
from tests.runners.live.scene import SECONDS, at, make_records, server
from tests.support import T0

SPAN = ["--start", T0, "--end", T0 + SECONDS]
TOO_SLOW = "slower than 100 bytes a second"
RECORDS = make_records()


def options_for(link, **keys):
    return validate(SeedlinkOptions, {"type": "seedlink", "address": link.address, "timeout": 0.3, **keys})


def first_packets(options, count, should_stop=lambda: False):
    with connect(accesses(options)[0], options.address[0], should_stop) as connection:
        connection.ask({"XX_S000": [("", "SHZ")]}, (at(0), LATEST), {})
        return [packet.payload for _, packet in zip(range(count), connection.packets(), strict=False)]


def test_a_daemon_leaves_a_server_that_trickles_and_one_that_dies_at_the_credentials(scene, monkeypatch):
    class Admitting(Session):
        def _configure(self, command, arguments, current):
            return "" if command == "AUTH" else super()._configure(command, arguments, current)

    class Dying(Session):
        def _configure(self, command, arguments, current):
            if command == "AUTH":
                raise ConnectionAbortedError
            return super()._configure(command, arguments, current)

    monkeypatch.setenv("FEED", "s3cr3t")
    with (
        server(scene.records, scene.port, Admitting) as sound,
        server(scene.records, session=Dying) as dying,
        running(SlowLink(scene.port, rate=1, prompt=20_000)) as link,
    ):
        # Full ids are not narrowed by INFO, so the first connection is the feed's.
        scene.list_stations("", [""] * 5)
        scene.configure({"address": [link.address, dying.address, sound.address], "timeout": 1.5, "token_env": "FEED"})
        with daemon(scene.config, *SPAN) as process:
            log = " ".join(process.finish().split())
    assert f"{TOO_SLOW}. Trying {dying.address}" in log
    assert f"{dying.address}: it did not say whether it takes the credentials (the connection ended)" in log
    assert "refused" not in log
    scene.assert_equals_replay()


def test_a_daemons_backfill_is_whole_after_a_redirect_a_broken_reply_and_a_trickle(scene):
    with (
        running(BreakingCentre(scene.records)) as centre,
        running(SlowLink(centre.server_port, rate=1, prompt=2000, connections=1)) as link,
        server([record for record in scene.records if record.start > at(400)], scene.port),
    ):
        moved = f"{centre.source['url']}/fdsnws/dataselect/1/query"
        # The first whole reply only tells the channels.
        centre.breaks = [None, None, lambda _: redirect(308, moved), lambda whole: chunked(whole[:5120] + STREAM_ERROR)]
        scene.configure({"backfill": {"type": "fdsn", "url": f"http://{link.address}", "timeout": 1}})
        with daemon(scene.config, *SPAN) as process:
            log = " ".join(process.finish().split())
    assert [text in log for text in (TOO_SLOW, "#STREAMERROR", "308 Moved", "Lost")] == [True, True, False, False], log
    scene.assert_equals_replay()


def test_an_archive_that_always_breaks_off_is_a_logged_loss(scene):
    kept = [record for record in scene.records if record.start > at(400)]
    with running(BreakingCentre(scene.records)) as centre, server(kept, scene.port):
        centre.breaks = [lambda whole: chunked(whole[:5120] + STREAM_ERROR)] * 9
        scene.configure({"backfill": centre.source | {"retries": 1}})
        scene.run()
    assert "Going on without the archive for 2020-03-01T11:59:59" in scene.log
    assert ("failed 2 times: the server broke off" in scene.log, "Lost" in scene.log) == (True, True)
    scene.assert_equals_replay(kept)


@pytest.mark.parametrize(
    ("protocol", "prompt", "is_info"),
    [(4, 0, False), (3, 1000, False), (4, 1000, False), (3, 700, True), (4, 700, True)],
    ids=["hello", "record 3", "record 4", "info 3", "info 4"],
)
def test_a_trickle_ends_the_connection(protocol, prompt, is_info):
    with server(RECORDS) as far, running(SlowLink(far.server_address[1], 20, prompt)) as link:
        options = options_for(link, protocol=protocol)
        with pytest.raises(ConnectionError, match=TOO_SLOW):
            offered_channels(options) if is_info else first_packets(options, 5)


@pytest.mark.parametrize("prompt", [0, 2500], ids=["handshake", "record"])
def test_a_trickle_within_tls_ends_the_connection(tmp_path, prompt):
    certificate = secure(far := PlaybackServer(Tape(RECORDS, 1e9), 0), tmp_path)
    link = SlowLink(far.server_address[1], 20, prompt)
    with running(far), running(link), pytest.raises(ConnectionError, match=TOO_SLOW):
        first_packets(options_for(link, ca_file=certificate), 50)


@pytest.mark.parametrize("protocol", [3, 4])
def test_a_slow_link_may_take_longer_than_the_timeout_for_one_reply(protocol):
    with server(RECORDS) as far, running(SlowLink(far.server_address[1], 600, 150)) as link:
        assert first_packets(options_for(link, protocol=protocol, timeout=0.5), 1)[0] in [r.content for r in RECORDS]
    with server(RECORDS) as far, running(SlowLink(far.server_address[1], 2000, 150)) as link:
        assert len(offered_channels(options_for(link, protocol=protocol, timeout=0.5))) == 5


@pytest.mark.parametrize("is_info", [False, True])
def test_a_stop_does_not_wait_for_the_end_of_a_frame(is_info):
    """Without the stop, the timeout would end it with another error."""
    with server(RECORDS) as far, running(SlowLink(far.server_address[1], 1, 700)) as link:
        options, due = options_for(link, timeout=10), time.monotonic() + 0.2

        def should_stop():
            return time.monotonic() > due

        with pytest.raises(StoppedError):
            offered_channels(options, should_stop) if is_info else first_packets(options, 5, should_stop)

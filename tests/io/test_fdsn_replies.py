"""Replies that are cut short, broken, slow or redirected."""

import time
from types import SimpleNamespace

import numpy as np
import obspy
import pytest

from streamproc.io.packing import pack
from streamproc.io.sources import fdsn_services
from streamproc.io.sources.fdsn_services import Services
from streamproc.io.sources.formats import open_recording
from streamproc.io.sources.records import ends_in_mid_record
from tests.runners.live.bad_servers import (
    OK,
    STREAM_ERROR,
    BreakingCentre,
    SlowLink,
    chunked,
    measured,
    plain,
    redirect,
    secure,
)
from tests.runners.live.rig import running
from tests.runners.live.scene import at, make_records

RECORDS, ASKED = make_records(1), (["XX.*..SHZ"], (at(0), at(600)))

BROKEN_AT_ONCE = {
    "the marker alone": lambda _: measured(STREAM_ERROR),
    "the marker in the first record": lambda content: chunked(content[:100] + STREAM_ERROR),
    "no body": lambda _: plain(b""),
    "no body, but a length": lambda content: measured(b"", len(content)),
    "no chunk": lambda _: OK + b"Transfer-Encoding: chunked\r\n\r\n",
    "cut in the headers": lambda _: OK + b"Content-Ty",
}
BROKEN_LATER = {
    "the marker after a record": lambda content: chunked(content[:1024] + STREAM_ERROR),
    "the marker fills a record": lambda content: measured(content[:1280] + STREAM_ERROR),
    "the marker amid records": lambda content: plain(content[:1024] + STREAM_ERROR + content[1024:]),
    "part of the marker": lambda content: plain(content[:1024] + STREAM_ERROR[:20]),
    "a cut record": lambda content: plain(content[:1300]),
    "a cut record, through a proxy": lambda content: measured(content[:1300]),
    "an error's text": lambda content: plain(content[:1024] + b"Internal Server Error"),
    "short of its length": lambda content: measured(content[:1024], len(content)),
    "no last chunk": lambda content: chunked(content[:1024])[:-5],
}
BROKEN = BROKEN_AT_ONCE | BROKEN_LATER


@pytest.fixture
def centre(monkeypatch):
    monkeypatch.setattr(fdsn_services, "time", SimpleNamespace(sleep=lambda _: None, time=time.time))
    with running(BreakingCentre(RECORDS)) as server:
        server.services = Services(server.source["url"], timeout=30, retries=1)
        yield server


def samples(services):
    return sum(len(packet.samples) for packet in services.packets(*ASKED))


@pytest.mark.parametrize("fault", BROKEN)
def test_a_broken_reply_is_a_failed_try(centre, fault):
    centre.breaks = [BROKEN[fault]]
    assert (samples(centre.services), centre.requests) == (12_000, 2)
    centre.breaks = [BROKEN[fault]] * 2
    with pytest.raises(ConnectionError, match=r"failed 2 times: .*(cut short|#STREAMERROR)"):
        samples(centre.services)


def test_a_broken_reply_does_not_answer_whether_there_are_data(centre):
    for fault, spoil in BROKEN_AT_ONCE.items():
        centre.breaks, centre.requests = [spoil], 0
        assert (centre.services.may_have_data(*ASKED), centre.requests) == (True, 2), fault
    centre.breaks = [lambda _: measured(b"")]
    assert not centre.services.may_have_data(*ASKED)


def test_a_broken_station_list_is_asked_for_again(centre, data):
    centre._inventory = (data / "yka/stations.xml").read_bytes()
    whole = [station.id for station in centre.services.stations(*ASKED)]
    for fault in ("the marker after a record", "a cut record", "no body"):
        centre.breaks = [BROKEN[fault]]
        assert [station.id for station in centre.services.stations(*ASKED)] == whole != []


@pytest.mark.parametrize("version", [2, 3])
def test_a_cut_is_found_at_every_offset(version):
    first, second, *_ = pack("XX.A..SHZ", at(0), 20, np.arange(500, dtype=np.float32), 512, version)
    found = [size for size in range(len(second) + 1) if not ends_in_mid_record(first + second[:size])]
    assert found == [0, len(second)]


@pytest.mark.parametrize("position", [3, len(RECORDS) - 1])
def test_a_damaged_record_in_a_whole_reply_is_only_a_warning(centre, caplog, position):
    centre.breaks = [lambda content: plain(content[: 512 * position] + bytes(512) + content[512 * position + 512 :])]
    lost = (RECORDS[position].end - RECORDS[position].start) // 50_000_000
    assert (samples(centre.services), centre.requests) == (12_000 - lost, 1)
    assert "skipped 512 damaged bytes" in caplog.text


@pytest.mark.parametrize("kept", [0, 1024, 1280])
def test_a_saved_reply_is_known_for_a_broken_one(tmp_path, caplog, kept):
    """At 1280 the block fills a record of plain floats, which would decode."""
    records = list(pack("XX.A..SHZ", at(0), 20, np.ones(500, np.float32), 512, 2))
    (path := tmp_path / "saved.mseed").write_bytes(b"".join(records)[:kept] + STREAM_ERROR)
    recording = open_recording(path)
    assert caplog.text.count("saved.mseed holds a #STREAMERROR block") == 1
    if kept:
        (packet,) = recording.read(*recording.chunks[0].tolist()[2:], ["XX.A..SHZ"])
        (whole := tmp_path / "whole.mseed").write_bytes(b"".join(records[:2]))
        assert packet.samples.tolist() == obspy.read(whole)[0].data.tolist()


def test_broken_downloads_that_were_joined_lose_only_their_cut_records(tmp_path, caplog):
    records = list(pack("XX.A..SHZ", at(0), 20, np.ones(700, np.float32), 512, 2))
    parts = [records[0], records[1][:256], STREAM_ERROR, records[2], records[3][:100], STREAM_ERROR, *records[4:]]
    (path := tmp_path / "joined.mseed").write_bytes(b"".join(parts))
    recording = open_recording(path)
    assert caplog.text.count("joined.mseed holds a #STREAMERROR block") == 1
    packets = [packet for chunk in recording.chunks.tolist() for packet in recording.read(*chunk[2:], ["XX.A..SHZ"])]
    (whole := tmp_path / "whole.mseed").write_bytes(b"".join([records[0], records[2], *records[4:]]))
    assert [packet.samples.tolist() for packet in packets] == [trace.data.tolist() for trace in obspy.read(whole)]


@pytest.mark.parametrize("status", [301, 302, 303, 307, 308])
def test_a_redirect_keeps_the_query(centre, status):
    centre.breaks = [lambda _: redirect(status, "/fdsnws/dataselect/1/query?moved")]
    assert samples(Services(centre.source["url"], timeout=30, retries=0)) == 12_000


@pytest.mark.parametrize(("scheme", "message"), [("http", "too many redirects"), ("ftp", "not allowed")])
def test_a_redirect_that_leads_nowhere(centre, scheme, message):
    centre.breaks = [lambda _: redirect(308, f"{scheme}://127.0.0.1:{centre.server_port}/again")] * 100
    with pytest.raises(ConnectionError, match=message):
        samples(centre.services)
    assert centre.requests <= 12


@pytest.mark.parametrize("prompt", [0, 2000], ids=["headers", "body"])
def test_a_trickle_is_a_failed_try(centre, prompt):
    link = SlowLink(centre.server_port, 20, prompt)
    with running(link), pytest.raises(ConnectionError, match="slower than 100 bytes a second"):
        samples(Services(f"http://{link.address}", timeout=0.3, retries=0))


def test_https_over_a_slow_link(tmp_path, monkeypatch):
    """One record of TLS takes longer than the timeout."""
    certificate = secure(centre := BreakingCentre(RECORDS), tmp_path)
    with running(centre), running(SlowLink(centre.server_port, 20_000)) as link:
        services = Services(f"https://{link.address}", timeout=0.6, retries=0)
        with pytest.raises(ConnectionError, match="certificate verify failed"):
            samples(services)
        monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
        assert samples(services) == 12_000

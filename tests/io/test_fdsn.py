from fnmatch import fnmatchcase
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import obspy
import pytest

import streamproc
from streamproc.errors import UserError
from streamproc.runners.serve import load_tape
from tests.io.test_real_archives import CHAIN
from tests.runners.live.rig import running

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture
def centre(data):
    """A data centre whose `faults` are the statuses of its next dataselect replies."""
    records = load_tape([data / "yka/waveforms.mseed"], 1).records

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["Content-Length"])).decode()
            lines = [line.replace(" -- ", "  ").split(" ") for line in body.splitlines() if "=" not in line]
            start, end = (obspy.UTCDateTime(time).ns for time in lines[0][4:])
            status, content = 200, (data / "yka/stations.xml").read_bytes()
            if self.path.startswith("/fdsnws/dataselect/1/query"):
                server.spans.append((end - start) / 1e9)
                during = [r for r in records if r.start <= end and r.end > start]
                content = b"".join(
                    r.content for r in during if any(fnmatchcase(r.channel, ".".join(line[:4])) for line in lines)
                )
                status = server.faults.pop(0) if server.faults else 200 if content else 204
            self.send_response(status)
            self.end_headers()
            self.wfile.write(content if status == 200 else b"")

        def log_message(self, *_):
            pass

    with running(ThreadingHTTPServer(("127.0.0.1", 0), Handler)) as server:
        server.faults, server.spans = [], []
        server.source = {"type": "fdsn", "url": f"http://127.0.0.1:{server.server_port}", "chunk": 700}
        server.source |= {"start": "2012-08-14T02:00", "end": "2012-08-14T04:00"}
        yield server


def test_it_equals_the_files_through_failures_and_empty_replies(centre, data, yka):
    centre.faults = [503, 500]
    found = streamproc.replay({"source": centre.source, "array": {"channels": "CN.YK*..SHZ"}, "chain": CHAIN})
    (expected,) = streamproc.replay({**yka, "array": {"stations": data / "yka/stations.xml"}, "chain": CHAIN}).traces[
        "beam"
    ]
    assert [(t.stats.starttime, t.data.tobytes()) for t in found.traces["beam"]] == [
        (expected.stats.starttime, expected.data.tobytes())
    ]
    assert max(centre.spans) <= 700
    assert not any(tally["duplicate"] for tally in found.record["channels"].values())


@pytest.mark.parametrize(
    ("faults", "change", "error", "message"),
    [
        ([], {"end": "2012-08-14T02:20"}, UserError, "has no data for"),
        ([], {"end": None}, UserError, "needs a start and an end"),
        ([413], {}, UserError, "Lower source.chunk"),
        ([403], {}, UserError, "refused"),
        ([503] * 2, {"retries": 1}, ConnectionError, "failed 2 times"),
    ],
)
def test_failures(centre, yka, faults, change, error, message):
    centre.faults = faults
    with pytest.raises(error, match=message):
        streamproc.replay({"source": centre.source | change, "array": yka["array"], "chain": CHAIN})

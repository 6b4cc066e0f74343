"""A daemon as a real process, and servers for it on loopback."""

import csv
import json
import re
import signal
import socket
import socketserver
import subprocess
import sys
import threading
import time
import urllib.error
import urllib.request
from contextlib import contextmanager, suppress
from fnmatch import fnmatchcase
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import obspy
from prometheus_client.parser import text_string_to_metric_families

from streamproc.catalog.record import read_record
from streamproc.io.playback.server import PlaybackServer, Session
from streamproc.io.playback.tape import Tape

HINDU_KUSH, OKHOTSK = {"backazimuth": 352.9, "slowness": 0.0484}, {"backazimuth": 306.3, "slowness": 0.0608}
FULL_CHAIN = [
    {"name": "band", "type": "bandpass", "band": [0.5, 3.0]},
    {"name": "okhotsk", "type": "beam", "steer": OKHOTSK},
    {"name": "quiet", "type": "frost", "steer": HINDU_KUSH},
    {"name": "pair", "type": "separate", "signals": {"weak": HINDU_KUSH, "strong": OKHOTSK}},
    {"name": "scan", "type": "fk", "window": 6, "step": 3, "max_slowness": 0.1, "slowness_step": 0.01, "maps": True},
    {"name": "arrivals", "type": "detect", "max_slowness": 0.1, "beams": True},
    {"name": "closeup", "type": "triggered", "detections": "arrivals", "stage": {"type": "frost"}},
]
YKA_SPAN = ["--start", "2012-08-14T02:30:00", "--end", "2012-08-14T03:30:00"]


def free_port():
    """A port left in TIME_WAIT: for a minute the kernel gives it to no other test, but a server may ask for it."""
    with socket.create_server(("127.0.0.1", 0)) as listener, socket.create_connection(listener.getsockname()):
        listener.accept()[0].close()
        return listener.getsockname()[1]


def wait_for(condition, what="", seconds=180):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        time.sleep(0.02)
    return result


@contextmanager
def running(server):
    threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
    try:
        yield server
    finally:
        server.shutdown()
        server.server_close()


def serving(records, speed=1e9, port=0, mangle=None):
    """`mangle(session, pairs)` changes the (sequence, record) pairs that a client is sent."""

    class Mangled(Session):
        def chosen(self):
            return mangle(self, super().chosen())

    return running(PlaybackServer(Tape(records, speed), port, Mangled if mangle else Session))


class Process:
    """A streamproc command whose messages go to a file."""

    def __init__(self, log, *arguments, **options):
        self._log = log
        with log.open("w") as file:
            command = [sys.executable, "-m", "streamproc", *map(str, arguments)]
            self.child = subprocess.Popen(command, stdout=file, stderr=file, **options)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.child.kill()
        self.child.wait()

    @property
    def log(self):
        return self._log.read_text()

    def wait_until(self, condition, what=""):
        def holds():
            has_ended, result = self.child.poll() is not None, condition()
            assert result or not has_ended, self.log
            return result

        return wait_for(holds, what)

    def wait_for_log(self, text):
        self.wait_until(lambda: text in self.log, text)

    def finish(self):
        assert self.child.wait(240) == 0, self.log
        return self.log

    def stop(self):
        self.child.send_signal(signal.SIGTERM)
        return self.finish()


def daemon(config, *arguments, **options):
    return Process(config.with_suffix(".log"), "daemon", config, *arguments, **options)


def processed_until(directory):
    """As of the last checkpoint."""
    return (read_record(directory)["end"] or "") if (directory / "run.json").exists() else ""


def dropped(directory, cause):
    return sum(tally[cause] for tally in read_record(directory)["channels"].values())


def get(port, path, method="GET"):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with opener.open(urllib.request.Request(f"http://127.0.0.1:{port}{path}", method=method), timeout=30) as reply:
            return reply.status, reply.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()
    except OSError:
        return None, ""


def metrics(port):
    families = text_string_to_metric_families(get(port, "/metrics")[1])
    return {(sample.name, *sample.labels.values()): sample.value for family in families for sample in family.samples}


def traces_in(folder):
    """Runs of samples. A repeated record would show as one more run."""
    stream = obspy.Stream([trace for path in sorted(folder.glob("*.mseed")) for trace in obspy.read(path)])
    return [(trace.id, trace.stats.starttime, trace.data.tobytes()) for trace in stream]


def rows_in(folder):
    return [row for path in sorted(folder.glob("*.csv")) for row in csv.DictReader(path.read_text().splitlines())]


def cells_in(folder):
    """The cells that are text, and those that are numbers."""
    cells = [cell for row in rows_in(folder) for cell in row.values()]
    numbers = [float(cell) if re.fullmatch(r"-?[\d.]+(e[-+]\d+)?", cell) else np.nan for cell in cells]
    return [cell for cell, number in zip(cells, numbers, strict=True) if np.isnan(number)], numbers


def assert_same_outputs(found, expected, names=None):
    for name, output in read_record(expected)["outputs"].items():
        if names and name not in names:
            continue
        if output["kind"] == "traces":
            assert traces_in(found / name) == traces_in(expected / name), name
        elif "csv" in output["formats"]:
            ours, theirs = (cells_in(folder / name) for folder in (found, expected))
            assert ours[0] == theirs[0], name
            np.testing.assert_allclose(ours[1], theirs[1], 1e-5, err_msg=name)
        for path in (expected / name).glob("*.xml"):
            assert len(obspy.read_events(found / name / path.name)) == len(obspy.read_events(path))
        for path in (expected / name).glob("*.npy"):
            np.testing.assert_allclose(np.load(found / name / path.name)["power"], np.load(path)["power"], 1e-5)


class DataLinkServer(socketserver.ThreadingTCPServer):
    """Keeps (stream id, start, end, record) for each write, and hangs up after `limit` of them."""

    allow_reuse_address = daemon_threads = True

    def __init__(self, port, limit=None):
        self.written = written = []

        class Handler(socketserver.StreamRequestHandler):
            def handle(self):
                with suppress(OSError):
                    while len(start := self.rfile.read(3)) == 3 and (limit is None or len(written) < limit):
                        words, reply = self.rfile.read(start[2]).decode().split(), b"ID DataLink :: DLPROTO:1.0 WRITE"
                        if words[0] == "WRITE":
                            written.append((words[1], int(words[2]), int(words[3]), self.rfile.read(int(words[5]))))
                            reply = b"OK %d 0" % len(written)
                        self.wfile.write(b"DL" + bytes([len(reply)]) + reply)

        super().__init__(("127.0.0.1", port), Handler)


class _PostServer(ThreadingHTTPServer):
    """`answer(path, body)` gives the status, the headers and the content."""

    def __init__(self):
        answer = self.answer

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                status, headers, content = answer(self.path, self.rfile.read(int(self.headers["Content-Length"])))
                with suppress(OSError):
                    self.send_response(status)
                    for header in headers.items():
                        self.send_header(*header)
                    self.end_headers()
                    self.wfile.write(content)

            def log_message(self, *_):
                pass

        super().__init__(("127.0.0.1", 0), Handler)


class DataCentre(_PostServer):
    """FDSN services. `faults` are the next dataselect replies: each a status, or a status and a Retry-After."""

    def __init__(self, records, inventory=b""):
        super().__init__()
        self._records, self._inventory, self.faults, self.spans = records, inventory, [], []
        self.source = {"type": "fdsn", "url": f"http://127.0.0.1:{self.server_port}"}

    def answer(self, path, body):
        if not path.startswith("/fdsnws/dataselect/1/query"):
            return 200, {}, self._inventory
        lines = [line.replace(" -- ", "  ").split(" ") for line in body.decode().splitlines() if "=" not in line]
        start, end = (obspy.UTCDateTime(time).ns for time in lines[0][4:])
        self.spans.append((end - start) / 1e9)
        if self.faults:
            fault = self.faults.pop(0)
            return (fault, {}, b"") if isinstance(fault, int) else (fault[0], {"Retry-After": fault[1]}, b"")
        during = [record for record in self._records if record.start <= end and record.end > start]
        content = b"".join(
            r.content for r in during if any(fnmatchcase(r.channel, ".".join(line[:4])) for line in lines)
        )
        return 200 if content else 204, {}, content


class Webhook(_PostServer):
    """Keeps what Apprise posts, with the time at which it came. While `is_up` is clear, it does not answer."""

    def __init__(self):
        super().__init__()
        self.received, self.status, self.is_up = [], 200, threading.Event()
        self.is_up.set()
        self.url = f"json://user:s3cr3t@127.0.0.1:{self.server_port}/s3cr3t"

    def answer(self, path, body):
        self.is_up.wait(30)
        if self.status == 200:
            self.received.append(json.loads(body) | {"came": time.time()})
        return self.status, {}, b"s3cr3t"

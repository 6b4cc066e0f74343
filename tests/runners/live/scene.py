"""A small array's recording, and a daemon for it in a thread, which starts in far less time than a process."""

import json
import logging
import threading
import time
from contextlib import contextmanager
from functools import partial

import numpy as np

from streamproc import Waveforms
from streamproc.config.model import Config
from streamproc.engine.data import Packet
from streamproc.io.packing import pack
from streamproc.io.playback.server import PlaybackServer, Session
from streamproc.io.playback.tape import Record, Tape, pack_records
from streamproc.report.pages.status_page import status_page
from streamproc.runners.live.daemon import Controls, run_daemon
from streamproc.runners.record import collecting_warnings
from streamproc.times import EARLIEST, LATEST, SECOND
from tests.runners.live.rig import assert_same_outputs, free_port, get, running, wait_for
from tests.support import T0, XY, command, write_config, write_stations

SECONDS = 600
BEAM = {"type": "beam", "steer": {"backazimuth": 40, "slowness": 0.08}}
CHAIN = [{"type": "bandpass", "band": [1, 4]}, BEAM]


def at(seconds):
    return T0.ns + round(seconds * SECOND)


def make_records(count=5, location=""):
    """Of about ten seconds each, in the order in which they would be complete."""
    noise = np.random.default_rng(0).normal(0, 5000, (count, 20 * SECONDS)).astype(np.int32)
    return pack_records(Packet(f"XX.S{n:03d}.{location}.SHZ", T0.ns, 20, row) for n, row in enumerate(noise))


def large_records(rate=500):
    """One of miniSEED 3 for each sensor, of 1.2 MB, and their samples."""
    noise = np.random.default_rng(0).standard_normal((5, rate * SECONDS)).astype(np.float32)
    ids = [f"XX.S{n:03d}..SHZ" for n in range(5)]
    contents = [pack(name, at(0), rate, row, 1 << 21, 3) for name, row in zip(ids, noise, strict=True)]
    records = [Record(at(SECONDS), at(0), name, content) for name, (content,) in zip(ids, contents, strict=True)]
    return records, Waveforms(noise, rate, T0, ids)


def server(records, port=0, session=Session, speed=1e9):
    return running(PlaybackServer(Tape(records, speed), port, session))


def uplink_outage(silence, apart, first, last):
    """A session that answers keepalives through a silence, and then backfills these times station by station."""

    class Outage(Session):
        def pause(self, seconds):
            until = time.monotonic() + seconds
            while (left := until - time.monotonic()) > 0:
                self._answer_at_any_time(self._command(left))

        def _stream(self):
            pairs = list(self.chosen())
            self.request.sendall(b"".join(self._frame(*pair) for pair in pairs if pair[1].end <= first))
            self.pause(silence)
            for channel in self._tape.channels:
                backlog = [pair for pair in pairs if pair[1].channel == channel and first < pair[1].end <= last]
                self.request.sendall(b"".join(self._frame(*pair) for pair in backlog))
                self.pause(apart)
            self.request.sendall(b"".join(self._frame(*pair) for pair in pairs if pair[1].end > last) + b"END")
            self.pause(5)

    return Outage


def refusing(station, is_known, session=Session):
    """A session that refuses a station until an event is set."""

    class Refusing(session):
        def _configure(self, command, arguments, current):
            if command == "STATION" and station in arguments[0] and not is_known.is_set():
                return "UNAUTHORIZED"
            return super()._configure(command, arguments, current)

    return Refusing


class Gate:
    """Its `session` sends nothing past `seconds`, which may be moved, but answers keepalives."""

    def __init__(self, seconds):
        self.seconds, gate = seconds, self

        class Gated(Session):
            def _stream(self):
                for sequence, record in self.chosen():
                    while record.end > at(gate.seconds):
                        self._answer_at_any_time(self._command(0.02))
                    self.request.sendall(self._frame(sequence, record))
                while True:
                    self._answer_at_any_time(self._command(None))

        self.session = Gated

    def open_until(self, time):
        self.seconds = (time - T0.ns) / SECOND


class Scene:
    def __init__(self, folder, caplog, count=5):
        self.folder, self.out, self.port, self.http = folder, folder / "out", free_port(), free_port()
        self.records, self._caplog = make_records(count), caplog
        caplog.set_level(logging.INFO, "streamproc")
        write_stations(folder / "stations.csv", XY[:count])
        self.configure()

    def configure(self, source=None, daemon=None, **sections):
        config = {
            "source": {"type": "seedlink", "address": f"127.0.0.1:{self.port}", "max_wait": 10, **(source or {})},
            "array": {"stations": "stations.csv"},
            "chain": CHAIN,
            "daemon": {"http": self.http, "flush_every": 0, **(daemon or {})},
        }
        self.config = write_config(self.folder, config | sections)

    def list_stations(self, header, rows):
        """With full ids, and more columns."""
        lines = [f"XX.S{n:03d}..SHZ,{x},{y}{row}\n" for n, ((x, y), row) in enumerate(zip(XY, rows, strict=False))]
        (self.folder / "stations.csv").write_text(f"id,x_km,y_km{header}\n" + "".join(lines))

    @property
    def log(self):
        return self._caplog.text

    @property
    def status(self):
        code, text = get(self.http, "/status.json")
        return json.loads(text) if code else {}

    def wait_until(self, condition):
        return wait_for(lambda: self._raise() or condition(), "the daemon", 60)

    def wait_for_log(self, text, count=1):
        self.wait_until(lambda: self.log.count(text) >= count)

    def wait_for_data(self, seconds):
        self.wait_until(lambda: (self.status.get("processed_until") or "") > str(T0 + seconds))

    def _raise(self):
        if self._errors:
            raise self._errors.pop()

    @contextmanager
    def daemon(self, start=0, end=None):
        """With an end, leaving waits for it."""
        self.controls, self._errors = Controls(partial(Config, self.config)), []
        span = EARLIEST if start is None else at(start), LATEST if end is None else at(end)

        def run():
            try:
                with collecting_warnings() as warnings:
                    run_daemon(self.controls.read_config(), span, 1, warnings, self.controls, status_page)
            except Exception as error:
                self._errors.append(error)

        (thread := threading.Thread(target=run, daemon=True)).start()
        try:
            yield
            if end is not None:
                self.wait_until(lambda: not thread.is_alive())
        finally:
            self.controls.stop.set()
            thread.join(60)
        self._raise()

    def run(self, start=0, end=SECONDS):
        with self.daemon(start, end):
            pass

    def assert_equals_replay(self, records=None, start=0, end=SECONDS):
        (path := self.folder / "sent.mseed").write_bytes(b"".join(each.content for each in records or self.records))
        result = command(
            "replay",
            self.config,
            path,
            "--start",
            T0 + start,
            "--end",
            T0 + end,
            "--output",
            self.folder / "replayed",
            "--overwrite",
        )
        assert result.code == 0, result.err
        assert_same_outputs(self.out, self.folder / "replayed")

"""All that a simulated daemon meets: stations, a server, the host's clock, and a machine that may stop at any time."""

import io
import os
import queue
import threading
from collections import deque
from contextlib import ExitStack, contextmanager
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import numpy as np

from streamproc.engine.data import Table
from streamproc.engine.stage import MAIN, Stage, StageOptions
from streamproc.io.packing import pack
from streamproc.io.sinks import appending
from streamproc.io.sources.seedlink.feed import Received
from streamproc.stages import BUILT_IN
from streamproc.times import DAY, SECOND, parse_time

ORIGIN, PERIOD, HOUR, YEAR = parse_time("2021-03-01T17:00:00"), 100 * SECOND, 3600 * SECOND, 365 * DAY
STATIONS = 6
TICK_STEP, HOLDBACK = 6, 20
"""In samples."""


class Killed(BaseException):
    pass


class TicksOptions(StageOptions):
    slowness: float = 0
    wide: bool = False


class Ticks(Stage[TicksOptions]):
    """A row at every sixth sample, in each format, and held back as a detection is."""

    options_model = TicksOptions

    def __init__(self, options, source):
        super().__init__(options, source)
        columns = dict.fromkeys(["backazimuth", "slowness", *["width"] * options.wide], float)
        self.outputs = {MAIN: Table(columns, ("csv", "npy", "quakeml"))}
        self.holdback = self.settle = HOLDBACK
        self.state = {"held": np.zeros(0, np.int64)}

    def process(self, window):
        new = window.instants(TICK_STEP)
        held = np.append(self.state["held"], new[window.valid[:, window.column(new)].sum(axis=0) >= 2])
        is_due = held < window.start + window.length - HOLDBACK
        self.state["held"] = held[~is_due]
        rows = self.outputs[MAIN].rows(held[is_due] * PERIOD, backazimuth=0, slowness=self.options.slowness, width=1)
        return {MAIN: rows}


class World:
    """Each sample's value is its number since ORIGIN. `between_packets` is called whenever the daemon waits."""

    def __init__(self, host_offset, between_packets):
        self.now, self.host_offset, self.between_packets = ORIGIN, host_offset, between_packets
        self.held = []
        """The server's records as they came, each with its stated end."""
        self.unsent = set()
        """The numbers of samples that too few stations have dated rightly."""
        self.before_removal = None
        self.is_dead, self._interruption, self._countdown = False, None, 0
        self._monotonic, self._thread = 0.0, threading.current_thread()

    def send(self, station, start, error=0):
        numbers = np.arange(HOUR // PERIOD, dtype=np.int32) + (start - ORIGIN) // PERIOD
        (content,) = pack(f"XX.S{station:03d}..UHZ", start + error, SECOND / PERIOD, numbers, 512)
        self.held.append((start + error + HOUR, content))

    def pass_hour(self, errors=(0,) * STATIONS):
        """`errors` are those of the stations' clocks."""
        for station, error in enumerate(errors):
            self.send(station, self.now, error)
        if all(errors):
            self.unsent.update(range((self.now - ORIGIN) // PERIOD, (self.now + HOUR - ORIGIN) // PERIOD))
        self.now += HOUR

    def interrupt(self, operations, action):
        """Just before the daemon's so-manyth operation on a file from now."""
        self._countdown, self._interruption = operations, action

    def kill(self):
        self.is_dead = True
        raise Killed

    @contextmanager
    def aside(self):
        """For file operations that are not the daemon's."""
        thread, self._thread = self._thread, None
        try:
            yield
        finally:
            self._thread = thread

    def _operate(self):
        if threading.current_thread() is not self._thread:
            return
        if self.is_dead:
            raise Killed
        self._countdown -= 1
        if self._countdown == 0:
            with self.aside():
                self._interruption()

    def _interruptible(self, operation):
        def interruptible(*arguments, **options):
            self._operate()
            return operation(*arguments, **options)

        return interruptible

    def _open(self, path, *arguments, open=io.open, **options):
        if "/out/" in str(path):  # What a process reads only once would make a seed depend on those before it.
            self._operate()
        return open(path, *arguments, **options)

    def _unlink(self, path, unlink=os.unlink, **options):
        if threading.current_thread() is self._thread:
            with self.aside():
                self.before_removal(Path(path))
        unlink(path, **options)

    def _tearing(self, close_off):
        """A kill may leave an addition cut short."""

        def tearing(file, path):
            try:
                self._operate()
            except Killed:
                file.truncate(file.tell() - 3 * tearing.is_adding)
                raise
            close_off(file, path)

        def append(*arguments, append=appending.append):
            tearing.is_adding = True
            try:
                append(*arguments)
            finally:
                tearing.is_adding = False

        tearing.is_adding = False
        return mock.patch.multiple(appending, _close_off=tearing, append=append)

    def _wait(self, *_):
        self._monotonic += 0.5
        with self.aside():
            self.between_packets()

    def _connect(self, options, channels, resume_from, end, unlisted):
        waiting, position, given = deque(), 0, 0

        def get(block, timeout):
            nonlocal position, given
            waiting.extend(content for stated, content in self.held[position:] if stated > resume_from)
            position = len(self.held)
            if waiting and given < 12 * STATIONS:
                given += 1
                return Received(waiting.popleft(), self._monotonic)
            if block:
                given = 0
                self._wait()
            raise queue.Empty

        return SimpleNamespace(items=SimpleNamespace(get=get), links=[], unlisted=(), is_connected=True, close=list)

    @contextmanager
    def in_place(self):
        clock = SimpleNamespace(
            time_ns=lambda: self.now + self.host_offset, monotonic=lambda: self._monotonic, sleep=self._wait
        )
        patches = [
            *(
                mock.patch(f"streamproc.runners.live.{name}.time", clock)
                for name in ("daemon", "loop", "store", "reset")
            ),
            *(mock.patch.object(os, name, self._interruptible(getattr(os, name))) for name in ("replace", "rename")),
            mock.patch.object(os, "unlink", self._interruptible(self._unlink)),
            mock.patch.object(io, "open", self._open),
            mock.patch.object(os, "fsync", self._interruptible(lambda _: None)),
            self._tearing(appending._close_off),
            mock.patch("streamproc.runners.live.daemon.Feed", self._connect),
            mock.patch.dict(BUILT_IN, ticks=f"{__name__}:Ticks"),
        ]
        with ExitStack() as stack:
            for patch in patches:
                stack.enter_context(patch)
            yield

"""`streamproc.Processor`: a run that is fed from Python, packet by packet."""

import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from streamproc.config.model import ConfigLike
from streamproc.config.plan import Plan
from streamproc.engine.bundles import AnyPacket, Bundle
from streamproc.engine.lateness import LatenessLimits, LatenessTracker
from streamproc.engine.node import NamedProduct
from streamproc.engine.watermark import SENSOR, Watermark
from streamproc.engine.workers import Workers
from streamproc.errors import UserError, listing, log
from streamproc.io.sources.bundling import bundled
from streamproc.io.sources.fibre.spool import PatchStream, is_from_dascore
from streamproc.io.sources.stream import StreamSource, unpack
from streamproc.io.sources.trace_headers import header_of
from streamproc.metadata.station import Station
from streamproc.runners.allocator import collecting_seldom
from streamproc.runners.api import MemoryOutput, Outputs, check_threads, configure
from streamproc.runners.record import Warnings, collecting_warnings, run_record
from streamproc.runners.threads import worker_pool
from streamproc.times import EARLIEST, LATEST, SECOND

_LEAST_LONE_LIMIT = 600 * SECOND


class Processor:
    """Runs a configuration's chain on pushed packets, with the same bits as a replay. Its `source` is not read.

    Packets may come in any order within `max_wait`, which is in seconds of data: no wall clock is read. The first
    `max_wait` seconds show which channels there are. `stations` and `threads` are as for `replay`.
    """

    def __init__(self, config: ConfigLike, *, stations: Any = None, max_wait: float = 60, threads: int = 1) -> None:
        check_threads(threads)
        if not (isinstance(max_wait, int | float) and 0 <= max_wait <= 1e9):
            raise UserError(f"`max_wait` must be from 0 to 1e9 seconds, not {max_wait!r}.")
        self._threads, self._max_wait = threads, round(max_wait * SECOND)
        self._warnings, self._counts = Warnings(), Counter[str]()
        with self._passing_on_warnings():
            self._config = configure(config, True, stations)
        self._watermark = Watermark(2, SENSOR, lone_limit=max(10 * self._max_wait, _LEAST_LONE_LIMIT))
        self._began, self._complete = LATEST, EARLIEST
        self._held: list[AnyPacket] = []
        self._headers: list[Station] = []
        self._patches = PatchStream()
        self._plan: Plan | None = None
        self._lateness: LatenessTracker | None = None
        self._has_finished = self._has_warned_late = False

    def push(self, data: Any) -> Outputs:
        """Take a `Packet`, `Waveforms`, an ObsPy Trace or Stream, a DASCore Patch, or a list of any. They are copied.

        Returns the samples and rows that have become final. Outputs with nothing new are left out.
        """
        self._check_open()
        with self._passing_on_warnings():
            data = self._patches.unpack(data) if is_from_dascore(data) else data
            packets, traces = unpack(data, self._config.stations)
            packets = bundled(replace(p, samples=p.samples.copy()) if isinstance(p, Bundle) else p for p in packets)
            if self._plan is not None:
                self._offer(self._plan, packets)
                return self._advance(self._plan)
            self._held += packets
            self._headers += map(header_of, traces)
            for packet in packets:
                self._watermark.observe(packet, packet.start)
                self._began = min(self._began, packet.start)
            if self._watermark.leading_time is None or self._watermark.leading_time - self._max_wait <= self._began:
                return Outputs({}, {})
            return self._advance(self._begin())

    def finish(self) -> Outputs:
        """End the stream, and return all that was still held."""
        self._check_open()
        with self._passing_on_warnings():
            if self._plan is None and self._held:
                self._begin()
            self._has_finished = True
            if self._plan is None:
                return Outputs({}, {})
            outputs = self._run(self._plan, self._plan.pipeline.finish)
            self._plan.chain.close()
            return outputs

    @property
    def record(self) -> dict[str, Any] | None:
        """What `run.json` would hold so far, or None while the channels are not yet known."""
        status = "complete" if self._has_finished else "running"
        return run_record(self._plan, status, self._counts, self._warnings) if self._plan else None

    def _check_open(self) -> None:
        if self._has_finished:
            raise UserError("this Processor has finished. Make another for a new stream.")

    @contextmanager
    def _passing_on_warnings(self) -> Iterator[None]:
        shown = len(self._warnings.messages)
        with collecting_seldom(), collecting_warnings(self._warnings):
            yield
        for message in self._warnings.messages[shown:]:
            warnings.warn(message, stacklevel=4)

    def _begin(self) -> Plan:
        source = StreamSource(self._held)
        source.describe([*self._headers, *self._patches.headers])
        for coverage in source.channels.values():
            coverage.end = LATEST  # So that later epochs of the metadata are kept.
        self._plan = plan = Plan(self._config, source)
        self._lateness = LatenessTracker(
            plan.pipeline.buffers, self._watermark, LatenessLimits(buffer=self._max_wait / SECOND), EARLIEST
        )
        self._offer(plan, self._held)
        self._held, self._headers = [], []
        source.packets.clear()
        return plan

    def _offer(self, plan: Plan, packets: Sequence[AnyPacket]) -> None:
        assert self._lateness is not None
        for packet in packets:
            self._lateness.offer(packet)
        if not self._has_warned_late and (late := plan.pipeline.buffers.tally["late"]).any():
            self._has_warned_late = True
            names = listing(plan.array.ids[row] for row in np.flatnonzero(late))
            log.warning(f"Dropped late samples of {names}. Push the channels in step, or raise max_wait.")

    def _advance(self, plan: Plan) -> Outputs:
        assert self._lateness is not None
        if (until := self._lateness.complete_until()) == self._complete:
            return Outputs({}, {})
        self._complete = until
        return self._run(plan, lambda workers: plan.pipeline.advance(until, workers, whole_blocks=False))

    def _run(self, plan: Plan, step: Callable[[Workers], Iterable[NamedProduct]]) -> Outputs:
        collected = MemoryOutput(plan)
        with worker_pool(self._threads) as workers:
            collected.delivery.deliver(step(workers))
        self._counts += collected.delivery.counts
        return collected.outputs([name for name in plan.chain.written if collected.delivery.counts[name]])

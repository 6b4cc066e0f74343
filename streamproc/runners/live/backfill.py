"""Filling what a server no longer holds from an archive, before going on with the feed."""

import queue
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress

from streamproc.config.plan import Plan
from streamproc.engine.bundles import unbundled
from streamproc.engine.data import Packet
from streamproc.errors import log, start_thread
from streamproc.io.sources.fdsn import FdsnOptions
from streamproc.io.sources.registry import open_source
from streamproc.io.sources.sds import SdsOptions
from streamproc.io.sources.source import Batch, Span, Wanted
from streamproc.times import EARLIEST, LATEST, SECOND, format_time

_POLL = 0.1
_MARGIN = 60 * SECOND
"""How far to read past the feed's resumption, since channels do not all leave a server's ring at one instant."""


class Backfill:
    """Fills a gap in the feed from an archive. It holds the feed's packets back while a thread reads that."""

    def __init__(self, options: FdsnOptions | SdsOptions, plan: Plan) -> None:
        self._options, self._array, self._grid = options, plan.array, plan.grid
        self._unheard: set[str] = set()
        self._held: list[Packet] = []
        self._batches: queue.Queue[Batch | None] | None = None
        self._asked_until = EARLIEST
        self.complete_until = LATEST
        """The time that output must not pass, since an archive may give one channel far ahead of the next."""
        self._stop = threading.Event()

    @property
    def is_busy(self) -> bool:
        return self._batches is not None

    def resumed(self) -> None:
        """Note a reconnection. Each channel's next packet shows whether the server still had what was asked for."""
        self._unheard = set(self._array.ids)

    def inspect(self, packets: list[Packet], complete: int, newest: Callable[[str], int | None]) -> list[Packet]:
        """Return the packets, or hold them and start a backfill if they follow a gap.

        `newest` gives the end of a channel's data so far.
        """
        resumptions = []
        for packet in packets:
            if packet.channel in self._unheard:
                self._unheard.remove(packet.channel)
                expected = max(complete, self._asked_until, newest(packet.channel) or EARLIEST)
                resumptions += [packet.start] * (packet.start - expected > SECOND / packet.rate)
        if not resumptions:
            return packets
        self._held = packets
        self.fill((complete, max(resumptions) + _MARGIN))
        return []

    def fill(self, span: Span) -> None:
        """Start reading this span from the archive. No time is asked for twice."""
        if (start := max(span[0], self._asked_until)) < span[1]:
            log.info(f"Asking the archive for {format_time(start)} to {format_time(span[1])}.")
            self._asked_until, self.complete_until, self._batches = span[1], start, queue.Queue(1)
            start_thread("backfill", self._run, self._batches, (start - SECOND, span[1]))

    def take(self) -> list[Packet]:
        """Return the archive's next packets, and at last those that were held. Call it only while `is_busy`."""
        assert self._batches is not None
        try:
            batch = self._batches.get(timeout=_POLL)
        except queue.Empty:
            return []
        if batch is None:
            batch, self._held, self._batches = Batch(self._held, LATEST), [], None
        self.complete_until = batch.complete_until
        return list(unbundled(batch.packets))

    def close(self) -> None:
        self._stop.set()

    def _run(self, batches: queue.Queue[Batch | None], span: Span) -> None:
        for batch in self._read(span):
            while not self._stop.is_set():
                with suppress(queue.Full):
                    batches.put(batch, timeout=_POLL)
                    break
            else:
                return

    def _read(self, span: Span) -> Iterator[Batch | None]:
        options, ids = self._options, set(self._array.ids)
        wanted = Wanted([epoch for epochs in self._array.epochs for epoch in epochs], None, span)
        reached = span[0]
        try:
            source = open_source(options, wanted)
            for batch in source.read(self._array, self._grid, span):
                packets = [each for each in unbundled(batch.packets) if each.channel in ids and len(each.samples)]
                yield Batch(packets, reached := batch.complete_until)
        except Exception as error:  # Whatever is wrong with the archive, the feed must go on.
            missing = " to ".join(format_time(min(max(time, span[0]), span[1])) for time in (reached, span[1]))
            log.warning(f"Going on without the archive for {missing}: {error}")
        yield None

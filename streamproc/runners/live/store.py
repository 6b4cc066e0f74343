"""The daemon's directory: day files, checkpoints and `run.json`, kept in step with one another."""

import time
import uuid
from collections import Counter
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from streamproc.catalog.record import write_record
from streamproc.config.plan import Plan
from streamproc.engine.data import Block, Channels
from streamproc.engine.node import NamedProduct
from streamproc.engine.state import State
from streamproc.errors import log
from streamproc.io.checkpoint import Checkpoint, save_checkpoint
from streamproc.io.packing import SEEDLINK_RECORD_BYTES
from streamproc.io.sinks import folder
from streamproc.io.sinks.archive import Archive
from streamproc.io.sinks.datalink import DataLinkSender
from streamproc.io.sinks.datalink_ids import datalink_ids
from streamproc.io.sources.source import Span
from streamproc.runners.delivery import Delivery, file_sinks
from streamproc.runners.live import resume, retention
from streamproc.runners.live.cutover import Cutovers
from streamproc.runners.live.losses import count_lost
from streamproc.runners.live.recent import RecentData
from streamproc.runners.live.recovery import recover
from streamproc.runners.live.status import Status
from streamproc.runners.record import Warnings, describe_sensors, run_record
from streamproc.times import DAY, SECOND, format_time


def write_products(archive: Archive, plan: Plan, products: list[NamedProduct]) -> Counter[str]:
    """Write products outside the main loop, as for a chain that has ended. Return each output's samples or rows."""
    archive.layouts = resume.layouts(plan)
    delivery = Delivery(file_sinks(plan, archive.directory, SEEDLINK_RECORD_BYTES, archive.append))
    delivery.deliver(products)
    delivery.flush()
    archive.commit()
    return delivery.counts


class Store:
    """The writer of the daemon's day files, checkpoints and `run.json`.

    Constructing it rolls the files back to the checkpoint `saved`. Call `begin` before the chain runs.
    """

    def __init__(
        self, plan: Plan, saved: Checkpoint | None, note: dict[str, Any], start: int, status: Status, warnings: Warnings
    ) -> None:
        self._plan, self._start, self._status, self._warnings = plan, start, status, warnings
        self._options, output = plan.config.daemon, plan.config.output
        self._directory = output.directory
        self._note = note | {
            "fingerprints": resume.fingerprints(plan),
            "layouts": resume.layouts(plan),
            "editions": resume.editions(plan.config),
            "configuration": plan.config.resolved(),
            "sensors": describe_sensors(plan.array),
        }
        if saved is None:
            folder.check_unused(self._directory, plan.chain.written)
            folder.prepare(self._directory, plan.chain.written, (), overwrite=False)
        self._archive = recover(self._directory, saved) if saved else Archive(self._directory, {})
        for name in plan.chain.written:
            if saved and name not in {*saved.note["layouts"], *saved.note["counts"]}:
                (self._directory / name).mkdir(exist_ok=True)
        counts = saved.note["counts"] if saved else {}
        files = file_sinks(plan, self._directory, SEEDLINK_RECORD_BYTES, self._archive.append)
        self.delivery = Delivery([*files, *status.watch(plan.chain, counts)])
        self.delivery.counts.update(counts)
        self._gaps: list[Span] = list(saved.note.get("gaps", ())) if saved else []
        self._seen_until: int = saved.note.get("seen_until", self.until) if saved else self.until
        self._recent, self.cutovers = RecentData(plan, saved), Cutovers()
        self._flushed_at, self._flushed_until = 0.0, self.until
        self.unflushed: list[float] = []
        """When the packets came whose output is not yet in the files."""
        lasting = [node for node in plan.chain.nodes if node.stage.outlives_edits]
        self._announcing = [name for node in lasting for name in node.outputs]
        self._has_finished = False
        self.source_state: Callable[[], State] = dict
        """Gives what a checkpoint is to keep for the source."""
        self.sender: DataLinkSender | None = None
        self._sent_ids = datalink_ids(plan.chain.outputs, plan.ids, plan.array.ids) if output.datalink else {}

    def write_handover(self, plan: Plan, products: list[NamedProduct]) -> None:
        self.delivery.counts.update(write_products(self._archive, plan, products))

    def begin(self) -> None:
        """Start any DataLink sender, and write a checkpoint before any output, so that there is one to go back to."""
        chain, output = self._plan.chain, self._plan.config.output
        self._archive.layouts = resume.layouts(self._plan)
        for name, recent in self._status.tables.items():
            if recent.is_bulletin:
                recent.recall(self._directory / name)
        if output.datalink:
            traces = [name for name in chain.written if isinstance(chain.outputs[name], Channels)]
            self.sender = DataLinkSender(
                self._directory, traces, output.datalink, output.miniseed, self._sent_ids, self._archive.newest_day
            )
        self.checkpoint()

    @property
    def until(self) -> int:
        """The time up to which data have entered the chain."""
        buffers = self._plan.pipeline.buffers
        return self._start if buffers.first is None else self._plan.grid.time(buffers.released)

    def observe(self, block: Block) -> None:
        """Keep a block that enters the chain as recent data, and note any long time jump before it."""
        self._recent.observe(block)
        if not len(filled := block.start + np.flatnonzero(block.valid.any(axis=0))):
            return
        grid = self._plan.grid
        edges = np.append(grid.index(self._seen_until) - 1, filled)
        self._seen_until = grid.time(int(filled[-1]) + 1)
        for position in np.flatnonzero(np.diff(edges) / grid.rate > retention.LONG_GAP / SECOND):
            before, start = grid.time(int(edges[position]) + 1), grid.time(int(filled[position]))
            self._gaps = [*self._gaps, (before, start)][-retention.MOST_GAPS :]
            log.warning(
                f"The data jump {(start - before) / DAY:.1f} days, to {format_time(start)}. If their clocks are "
                f"wrong, stop the daemon and run `streamproc reset CONFIG --start {format_time(before)}`."
            )

    def _flush(self) -> None:
        self.delivery.flush()
        self._archive.commit()
        self._flushed_at, self._flushed_until = time.monotonic(), self.until
        self._status.add_delays(self._flushed_at - came for came in self.unflushed)
        self.unflushed.clear()
        if self.sender:
            self.sender.notify()

    def flush_if_due(self) -> None:
        """Write partial records if `flush_every` has passed. Rows and full records are always written."""
        if self.until != self._flushed_until and time.monotonic() - self._flushed_at >= self._options.flush_every:
            self._flush()
        self._archive.commit()

    def checkpoint_if_due(self) -> None:
        """Write a checkpoint if one is due.

        It is due at once if a file has been moved or cut, so that a kill does not repeat what went with it. Likewise if
        an event was announced: rolled back, it might return under another name after an edit, or never.
        """
        elapsed, every = time.monotonic() - self._saved_at, self._options.checkpoint_every
        is_far_on = elapsed >= max(1, 20 * self._saving_took) and self.until - self._saved_until >= every * SECOND
        has_announced = self._announcements() != self._saved_announcements
        if elapsed >= every or is_far_on or has_announced or self._archive.was_changed_externally:
            self.checkpoint()

    def _announcements(self) -> int:
        return sum(self.delivery.counts[name] for name in self._announcing)

    def checkpoint(self, status: str = "running") -> Checkpoint:
        """Write a checkpoint. The files reach the disk first, so it never promises more than they hold."""
        began, archive = time.monotonic(), self._archive
        self._flush()
        archive.forget(expired := self._expired())
        archive.sync_files()
        lost = int(count_lost(self._plan.pipeline.buffers).sum())
        progress = {"until": self.until, "seen_until": self._seen_until, "gaps": self._gaps}
        progress |= {"counts": self.delivery.counts, "lost": lost, "seams": asdict(self.cutovers)}
        ids = {"id": uuid.uuid4().hex, "fallback": archive.after[-1:]}
        note = self._note | progress | ids | {"files": dict(archive.owned_files)}
        saved = Checkpoint(note, self._plan.pipeline.snapshot() | self._recent.snapshot() | self.source_state())
        save_checkpoint(self._directory, saved)
        archive.follow(saved.id)
        self._record(status)
        self._saved_at, self._saved_until, self._saving_took = time.monotonic(), self.until, time.monotonic() - began
        self._saved_announcements = self._announcements()
        self._status.checkpointed_at = self._saved_at
        for path in expired:
            path.unlink(missing_ok=True)
        if expired:
            log.info(
                f"Removed {len(expired)} day files up to {max(path.name for path in expired)[:10]}, for keep_days."
            )
        return saved

    def _expired(self) -> list[Path]:
        if not self._options.keep_days:
            return []
        first = retention.first_day_kept(self._options.keep_days, self.until, time.time_ns(), self._gaps)
        return [
            path
            for name in self._plan.chain.written
            for path in retention.files_before(
                self._directory / name, min(first, self.sender.oldest_day(name)) if self.sender else first
            )
        ]

    def finish(self) -> None:
        self._flush()
        self._archive.seal()
        self._record("complete")
        self._has_finished = True

    def _record(self, status: str) -> None:
        record = run_record(self._plan, status, self.delivery.counts, self._warnings)
        write_record(self._directory, record | ({"datalink_ids": self._sent_ids} if self._sent_ids else {}))

    def close(self) -> None:
        if self.sender:
            self.sender.close(to_the_end=self._has_finished)

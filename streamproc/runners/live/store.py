"""The daemon's directory: day files, checkpoints and `run.json`, kept in step with one another."""

import time
from typing import Any

from streamproc.config.plan import Plan
from streamproc.engine.data import Channels
from streamproc.io.checkpoint import Checkpoint, save_checkpoint
from streamproc.io.packing import SEEDLINK_RECORD_BYTES
from streamproc.io.sinks import day_files, folder
from streamproc.io.sinks.datalink import DataLinkSender
from streamproc.io.sinks.datalink_ids import datalink_ids
from streamproc.runners.delivery import Delivery, file_sinks
from streamproc.runners.live import resume
from streamproc.runners.live.status import Status
from streamproc.runners.record import Warnings, run_record
from streamproc.times import DAY, EARLIEST, SECOND, format_day


class Store:
    """Making it takes the files back to the checkpoint `saved`, and writes a new one before any output."""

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
        }
        if saved:
            resume.rewind_outputs(self._directory, saved.note, plan)
            for name in plan.chain.written:
                (self._directory / name).mkdir(exist_ok=True)
        else:
            folder.prepare(self._directory, plan.chain.written, (), overwrite=False)
        counts = saved.note["counts"] if saved else {}
        files = file_sinks(plan, self._directory, SEEDLINK_RECORD_BYTES)
        self.delivery = Delivery([*files, *status.watch(plan.chain, counts)])
        self.delivery.counts.update(counts)
        self._marks: dict[str, day_files.Mark] = saved.note["marks"] if saved else {}
        self._flushed_at, self._flushed_until = 0.0, self.until
        self.unflushed: list[float] = []
        """When the packets came whose output is not yet in the files."""
        self._has_finished = False
        self.sender: DataLinkSender | None = None
        self._sent_ids = datalink_ids(plan.chain.outputs, plan.ids, plan.array.ids) if output.datalink else {}
        self.checkpoint()
        if output.datalink:
            traces = [name for name in plan.chain.written if isinstance(plan.chain.outputs[name], Channels)]
            self.sender = DataLinkSender(self._directory, traces, output.datalink, output.miniseed, self._sent_ids)

    @property
    def until(self) -> int:
        """The time up to which data have entered the chain."""
        buffers = self._plan.pipeline.buffers
        return self._start if buffers.first is None else self._plan.grid.time(buffers.released)

    def _flush(self) -> None:
        self.delivery.flush()
        self._flushed_at, self._flushed_until = time.monotonic(), self.until
        self._status.add_delays(self._flushed_at - came for came in self.unflushed)
        self.unflushed.clear()
        if self.sender:
            self.sender.notify()

    def flush_if_due(self) -> None:
        if self.until != self._flushed_until and time.monotonic() - self._flushed_at >= self._options.flush_every:
            self._flush()

    def checkpoint_if_due(self) -> None:
        elapsed, every = time.monotonic() - self._saved_at, self._options.checkpoint_every
        if elapsed >= every or (
            elapsed >= max(1, 20 * self._saving_took) and self.until - self._saved_until >= every * SECOND
        ):
            self.checkpoint()

    def checkpoint(self, status: str = "running") -> Checkpoint:
        """The files reach the disk first, so a checkpoint never promises more than they hold."""
        began = time.monotonic()
        self._flush()
        self._marks = {
            name: day_files.mark(self._directory / name, self._marks.get(name, {})) for name in self._plan.chain.written
        }
        note = self._note | {"until": self.until, "marks": self._marks, "counts": self.delivery.counts}
        save_checkpoint(self._directory, saved := Checkpoint(note, self._plan.pipeline.snapshot()))
        self._saved_at, self._saved_until, self._saving_took = time.monotonic(), self.until, time.monotonic() - began
        self._status.checkpointed_at = self._saved_at
        self._record(status)
        if self._options.keep_days:
            first = format_day(max(self.until - self._options.keep_days * DAY, EARLIEST))
            for name in self._plan.chain.written:
                day_files.remove_before(
                    self._directory / name, min(first, self.sender.oldest_day(name)) if self.sender else first
                )
        return saved

    def finish(self) -> None:
        self._flush()
        self._record("complete")
        self._has_finished = True

    def _record(self, status: str) -> None:
        record = run_record(self._plan, status, self.delivery.counts, self._warnings)
        folder.write_record(self._directory, record | ({"datalink_ids": self._sent_ids} if self._sent_ids else {}))

    def close(self) -> None:
        if self.sender:
            self.sender.close(to_the_end=self._has_finished)

"""Running a finite source to its end."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import numpy as np

from streamproc.engine.data import Block, Channels
from streamproc.engine.node import Named
from streamproc.errors import log, within
from streamproc.io.sinks import folder
from streamproc.io.sinks.ids import check_ids
from streamproc.io.sinks.miniseed import MiniseedSink
from streamproc.io.sinks.quakeml import QuakemlSink
from streamproc.io.sinks.sink import Sink
from streamproc.io.sinks.table import CsvSink, NpySink
from streamproc.io.sources.files import FilesSource
from streamproc.report.traces import TracePicture
from streamproc.runners.plan import Plan
from streamproc.runners.record import Warnings, run_record
from streamproc.runners.threads import worker_pool

Progress = Callable[[float], None]
"""Told the share of the data's span that is done."""


class Replay:
    def __init__(self, plan: Plan, threads: int = 1, progress: Progress | None = None) -> None:
        self.plan = plan
        self.counts: Counter[str] = Counter()
        """The valid samples or rows that each written output has given."""
        self._threads = threads
        self._progress = progress

    def into(self, sinks: Sequence[tuple[str, Sink[Any]]]) -> None:
        """Run into these sinks, each with its output's name. They are closed even if the run fails."""
        pipeline, (start, end) = self.plan.pipeline, self.plan.span
        by_name: dict[str, list[Sink[Any]]] = defaultdict(list)

        def deliver(products: Iterable[Named]) -> None:
            for name, product in products:
                if name in self.plan.chain.written:
                    self.counts[name] += (
                        int(np.count_nonzero(product.valid)) if isinstance(product, Block) else len(product)
                    )
                for sink in by_name[name]:
                    sink.write(product)

        with ExitStack() as stack:
            workers = stack.enter_context(worker_pool(self._threads))
            for name, sink in sinks:
                by_name[name].append(sink)
                stack.callback(sink.close)
            for batch in self.plan.batches:
                for packet in batch.packets:
                    pipeline.push(packet)
                deliver(pipeline.advance(batch.complete_until, workers))
                if self._progress:
                    self._progress(min(max((batch.complete_until - start) / (end - start), 0), 1))
            deliver(pipeline.finish(workers))
        if (most := int(np.count_nonzero(pipeline.buffers.tally["valid"]))) < self.plan.array.min_channels:
            log.warning(f"Only {most} sensors had usable samples, and {self.plan.array.min_channels} are needed.")


class FolderOutput:
    """The files of a replay. Making this checks the `output` section, and writes nothing."""

    def __init__(self, plan: Plan, directory: Path | None = None) -> None:
        if directory:
            plan.config.output = plan.config.output.model_copy(update={"directory": directory.absolute()})
        options = self._options = plan.config.output
        self.directory = options.directory
        with plan.config.explaining(), within("output"):
            check_ids(plan.ids, options.miniseed)
            with within("plot"):
                self.picture = TracePicture(options.plot, plan.chain, plan.span) if options.plot else None

    def write(self, replay: Replay, overwrite: bool, warnings: Warnings) -> dict[str, Any]:
        """Run the replay into the directory, and return its record."""
        plan = replay.plan

        def record(status: str) -> dict[str, Any]:
            folder.write_record(self.directory, contents := run_record(plan, status, replay.counts, warnings))
            return contents

        with folder.claim(self.directory):
            inputs = plan.source.paths if isinstance(plan.source, FilesSource) else []
            folder.prepare(self.directory, plan.chain.written, inputs, overwrite)
            record("running")
            try:
                sinks = [(name, sink) for name in plan.chain.written for sink in self._sinks(plan, name)]
                replay.into([*sinks, *(self.picture.collectors.items() if self.picture else ())])
                if self.picture:
                    self.picture.save(self.directory / folder.PICTURE)
            except BaseException as error:
                with suppress(OSError):
                    record("interrupted" if isinstance(error, KeyboardInterrupt) else "failed")
                raise
            return record("complete")

    def _sinks(self, plan: Plan, name: str) -> Iterator[Sink[Any]]:
        output, place = plan.chain.outputs[name], self.directory / name
        if isinstance(output, Channels):
            yield MiniseedSink(place, plan.ids[name], output.grid, self._options.miniseed)
            return
        for kind in output.formats:
            if kind == "quakeml":
                yield QuakemlSink(place, plan.ids[name][0], plan.chain.source.units)
            else:
                yield CsvSink(place) if kind == "csv" else NpySink(place)

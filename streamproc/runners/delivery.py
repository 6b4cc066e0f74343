"""Handing a chain's products to their sinks."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from streamproc.catalog.quakeml import QuakemlWriter
from streamproc.config.plan import Plan
from streamproc.engine.data import Block, Channels
from streamproc.engine.node import NamedProduct
from streamproc.errors import within
from streamproc.io.sinks.appending import Append, append
from streamproc.io.sinks.ids import check_ids, network_of
from streamproc.io.sinks.miniseed import ARCHIVE_RECORD_BYTES, MiniseedSink
from streamproc.io.sinks.quakeml import EventSink, PickSink
from streamproc.io.sinks.sink import NamedSink, Sink
from streamproc.io.sinks.table import CsvSink, NpySink
from streamproc.runners.record import site_of_picks


class Delivery:
    """Hands each output's blocks or rows to its sinks, and counts them."""

    def __init__(self, sinks: Iterable[NamedSink]) -> None:
        self.counts: Counter[str] = Counter()
        """The valid samples or rows of each output that has a sink."""
        self._sinks: dict[str, list[Sink[Any]]] = defaultdict(list)
        for name, sink in sinks:
            self._sinks[name].append(sink)

    def deliver(self, products: Iterable[NamedProduct]) -> None:
        for name, product in products:
            if name in self._sinks:
                if isinstance(product, Block):
                    self.counts[name] += int(np.count_nonzero(product.valid))
                else:
                    self.counts[name] += len(product)
                for sink in self._sinks[name]:
                    sink.write(product)

    def flush(self) -> None:
        """Flush every sink, even if one fails."""
        with ExitStack() as stack:
            for sinks in self._sinks.values():
                for sink in sinks:
                    stack.callback(sink.flush)


def check_output(plan: Plan) -> None:
    with plan.config.explaining(), within("output"):
        check_ids(plan.file_ids, plan.config.output.miniseed)


def file_sinks(
    plan: Plan, directory: Path, record_bytes: int = ARCHIVE_RECORD_BYTES, append: Append = append
) -> Iterator[NamedSink]:
    for name in plan.chain.written:
        output, folder = plan.chain.outputs[name], directory / name
        if isinstance(output, Channels):
            yield (
                name,
                MiniseedSink(
                    folder, plan.file_ids[name], output.grid, plan.config.output.miniseed, record_bytes, append
                ),
            )
            continue
        for each in output.formats:
            if each == "quakeml":
                yield from _quakeml_sinks(plan, name, folder, append)
            else:
                yield name, (CsvSink if each == "csv" else NpySink)(folder, append)


def _quakeml_sinks(plan: Plan, name: str, folder: Path, append: Append) -> Iterator[NamedSink]:
    writer = QuakemlWriter(plan.ids[name][0], network_of(plan.array), plan.config.output.ids.get(name))
    tables, site = plan.chain.node_of(name).published_tables, site_of_picks(plan, name)
    if tables[name].kind == "events":
        yield name, (events := EventSink(folder, writer, site, append))
        yield from ((other, events.picks) for other, table in tables.items() if table.kind == "event_picks")
    else:
        yield name, PickSink(folder, writer, site, plan.chain.source.units, append)

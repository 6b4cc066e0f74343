"""Handing a chain's products to their sinks."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from streamproc.config.plan import Plan
from streamproc.engine.data import Block, Channels
from streamproc.engine.node import ATTACHED, Named
from streamproc.errors import within
from streamproc.io.sinks.appending import Append, append
from streamproc.io.sinks.catalogue import CatalogueSink, is_catalogue
from streamproc.io.sinks.ids import check_ids
from streamproc.io.sinks.miniseed import ARCHIVE_RECORD_BYTES, MiniseedSink
from streamproc.io.sinks.quakeml import QuakemlSink
from streamproc.io.sinks.sink import NamedSink, Sink
from streamproc.io.sinks.table import CsvSink, NpySink


class Delivery:
    def __init__(self, sinks: Iterable[NamedSink]) -> None:
        self.counts: Counter[str] = Counter()
        """The valid samples or rows of each output that has a sink."""
        self._sinks: dict[str, list[Sink[Any]]] = defaultdict(list)
        for name, sink in sinks:
            self._sinks[name].append(sink)

    def deliver(self, products: Iterable[Named]) -> None:
        for name, product in products:
            if name in self._sinks:
                if isinstance(product, Block):
                    self.counts[name] += int(np.count_nonzero(product.valid))
                elif not name.endswith(f".{ATTACHED}"):
                    self.counts[name] += len(product)
                for sink in self._sinks[name]:
                    sink.write(product)

    def flush(self) -> None:
        """Every sink gets its turn, even if one fails."""
        with ExitStack() as stack:
            for sinks in self._sinks.values():
                for sink in sinks:
                    stack.callback(sink.flush)


def check_output(plan: Plan) -> None:
    with plan.config.explaining(), within("output"):
        check_ids(plan.ids, plan.config.output.miniseed)


def file_sinks(
    plan: Plan, directory: Path, record_bytes: int = ARCHIVE_RECORD_BYTES, append: Append = append
) -> Iterator[NamedSink]:
    for name in plan.chain.written:
        output, folder = plan.chain.outputs[name], directory / name
        if isinstance(output, Channels):
            yield (
                name,
                MiniseedSink(folder, plan.ids[name], output.grid, plan.config.output.miniseed, record_bytes, append),
            )
            continue
        for kind in output.formats:
            if kind == "quakeml" and is_catalogue(output):
                catalogue = CatalogueSink(folder, plan.ids[name][0], plan.array.centre, append)
                yield from ((name, catalogue), (f"{name}.{ATTACHED}", catalogue.picks))
            elif kind == "quakeml":
                yield name, QuakemlSink(folder, plan.ids[name][0], plan.chain.source.units, append)
            else:
                yield name, (CsvSink if kind == "csv" else NpySink)(folder, append)

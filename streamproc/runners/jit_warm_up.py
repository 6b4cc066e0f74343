"""Running built-in stages on a little made-up data, so that the kernels that a real run will need are compiled."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from streamproc.config.plan import Plan
from streamproc.engine.buffers import RingBuffers
from streamproc.engine.data import Block, Channels, Packet, Table
from streamproc.engine.node import Node
from streamproc.engine.stage import Stage, StageOptions
from streamproc.errors import unsaid
from streamproc.io.packing import pack
from streamproc.io.sources.miniseed import MiniseedRecording
from streamproc.runners.api import configure
from streamproc.stages import BUILT_IN, stage_class

_BLOCK = 256
_MOST_VALUES = 1 << 22  # For each of the data's two stretches. A dense array must not take its memory many times over.
_ARRIVAL = {"backazimuth": 30.0, "slowness": 0.06, "duration": 5.0, "snr": 10.0}


class Part(NamedTuple):
    """One stage with all that it needs to run alone, from the grid index `start`. It can be pickled."""

    kind: type[Stage[Any]]
    options: StageOptions
    source: Channels
    tables: dict[str, Table]
    start: int


def parts_of(plan: Plan) -> list[Part]:
    """Other packages' stages are left out: they may act on what they are given."""
    tables = {name: output for name, output in plan.chain.outputs.items() if isinstance(output, Table)}
    return [
        Part(
            kind,
            options,
            node.stage.source,
            {name: tables[name] for name in node.stage.tables},
            node.stage.source.grid.index(plan.span[0]),
        )
        for node, (kind, options) in zip(plan.chain.nodes, plan.config.without_saving().stages, strict=True)
        if options.type in BUILT_IN
    ]


def example_plans() -> Iterator[Plan]:
    """One for each of the `examples` of each built-in stage, on a spiral 10 km wide."""
    spiral = 5 * np.sqrt(np.arange(12) / 11) * np.exp(2.4j * np.arange(12))
    for name in BUILT_IN:
        kind = stage_class(name)
        positions = getattr(kind, "example_positions", np.column_stack([spiral.real, spiral.imag]))
        stations = [{"id": f"XX.S{n:03d}..SHZ", "x_km": x, "y_km": y} for n, (x, y) in enumerate(positions)]
        for example in kind.examples:
            config = {
                "source": {"type": "synthetic", "start": "2020-01-01T00:00:00", "duration": 600, "rate": 20},
                "chain": [*kind.example_context, {"type": name, "write": True, **example}],
            }
            with unsaid():
                plan = Plan(configure(config, False, stations))
            yield plan


def rehearse(part: Part) -> None:
    """Noise; an arrival on all sensors, with a row for it in each table that is read; a sensor's gap; and the end."""
    with unsaid():
        stage, count = part.kind(part.options, part.source), part.source.count
        node = Node(stage, "", part.tables)
        quiet = min(stage.history + stage.lookahead + stage.least_samples + 4 * _BLOCK, _MOST_VALUES // count)
        generator = np.random.default_rng(0)
        samples = generator.standard_normal((count, 2 * quiet), np.float32)
        samples[:, quiet:] += 30 * generator.standard_normal(quiet) * np.exp(-np.arange(quiet) / 50)
        valid = np.ones(samples.shape, bool)
        valid[0, -quiet // 8 :] = False
        for name, table in part.tables.items():
            row = np.zeros(1, table.dtype)
            row["time"] = part.source.grid.time(part.start + quiet)
            for column in table.columns:
                if row[column].dtype.kind == "f":
                    row[column] = _ARRIVAL.get(column, np.nan)
            node.feed_rows(name, row)
        data, step = Block(part.start, samples, valid), min(max(_BLOCK, quiet // 4), stage.longest_block)
        for start in range(data.start, data.stop, step):
            node.feed(data.between(start, start + step))
        node.flush()


def rehearse_reading(plan: Plan) -> None:
    """miniSEED, samples between the grid's, and samples at another rate."""
    channel, grid, samples = plan.array.ids[0], plan.grid, np.arange(_BLOCK, dtype=np.int32)
    first = grid.index(plan.span[0])
    with unsaid(), tempfile.TemporaryDirectory(prefix="streamproc-") as folder:
        (path := Path(folder, "made-up.mseed")).write_bytes(b"".join(pack("XX.A..BHZ", 0, 20, samples, 512, 2)))
        MiniseedRecording(path, path).read(0, path.stat().st_size, ["XX.A..BHZ"])
        for rate in (grid.rate, 2 * grid.rate):
            buffers = RingBuffers(plan.array, grid, _BLOCK, plan.span)
            buffers.push(Packet(channel, (2 * grid.time(first) + grid.time(first + 1)) // 3, rate, samples))
            list(buffers.drain())

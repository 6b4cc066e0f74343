"""JIT warm-up: built-in stages run on a little synthetic data, to compile the kernels that a real run will need."""

import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from streamproc.array.geometry import SensorArray
from streamproc.catalog.model import Pick, Site
from streamproc.catalog.templates import RecordedTrace
from streamproc.config.plan import Plan
from streamproc.engine.buffers import RingBuffers
from streamproc.engine.bundles import LEAST_BUNDLED, Bundle
from streamproc.engine.data import Block, Channels, Table
from streamproc.engine.excerpts import Excerpts, ReadsExcerpts
from streamproc.engine.node import Node
from streamproc.engine.stage import Stage, StageOptions
from streamproc.errors import UserError, suppressing_warnings
from streamproc.io.packing import pack
from streamproc.io.sources.bundling import LEAST_CHANNELS
from streamproc.io.sources.miniseed import MiniseedRecording
from streamproc.metadata.station import Station
from streamproc.runners.api import configure
from streamproc.stages import BUILT_IN, stage_class

_BLOCK = 256
_MOST_VALUES = 1 << 22  # For each of the data's two stretches. A dense array must not take its memory many times over.
_ARRIVAL = {"backazimuth": 30.0, "slowness": 0.06, "duration": 5.0, "snr": 10.0}


class IsolatedStage(NamedTuple):
    """One stage with all that it needs to run alone, from the grid index `start`. It can be pickled."""

    kind: type[Stage[Any]]
    options: StageOptions
    source: Channels
    tables: dict[str, Table]
    start: int


def isolated_stages(plan: Plan) -> list[IsolatedStage]:
    """Return a plan's built-in stages. Those of other packages are left out: they may act on what they are given."""
    tables = {name: output for name, output in plan.chain.outputs.items() if isinstance(output, Table)}
    return [
        IsolatedStage(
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
    """Yield a plan for each of the `examples` of each built-in stage, on a spiral 10 km wide."""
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
            with suppressing_warnings():
                plan = Plan(configure(config, False, stations))
            yield plan


def warm_up(isolated: IsolatedStage) -> None:
    """Run one stage on synthetic data, and flush it.

    The data have noise; an arrival on all sensors, with two rows for it in each table that is read; and a sensor's gap.
    """
    with suppressing_warnings():
        stage, count = isolated.kind(isolated.options, isolated.source), isolated.source.count
        if isinstance(stage, ReadsExcerpts):
            try:
                stage.read_excerpts(_made_up_excerpts(isolated.source))
            except UserError:  # Its stored ones are of other channels than an earlier stage makes of them.
                return
        node = Node(stage, "", isolated.tables)
        quiet = min(stage.history + stage.lookahead + stage.least_samples + 4 * _BLOCK, _MOST_VALUES // count)
        generator = np.random.default_rng(0)
        samples = generator.standard_normal((count, 2 * quiet), np.float32)
        samples[:, quiet:] += 30 * generator.standard_normal(quiet) * np.exp(-np.arange(quiet) / 50)
        valid = np.ones(samples.shape, bool)
        valid[0, -quiet // 8 :] = False
        for name, table in isolated.tables.items():
            rows = np.zeros(2, table.dtype)
            rows["time"] = [isolated.source.grid.time(isolated.start + quiet + later) for later in (0, quiet // 2)]
            for column in table.columns:
                if rows[column].dtype.kind == "f":
                    rows[column] = _ARRIVAL.get(column, np.nan)
            node.feed_rows(name, rows)
        data, step = Block(isolated.start, samples, valid), min(max(_BLOCK, quiet // 4), stage.longest_block)
        for start in range(data.start, data.stop, step):
            node.feed(data.between(start, start + step))
        node.flush()
    if isolated.options.type == "events":
        _warm_up_naming()


def _warm_up_naming() -> None:
    """Compile the locator's choice of names, which one array needs only where a name may mean several curves."""
    from streamproc.location.locator import locate

    locate([Pick(id="", time=0, backazimuth=30.0, slowness=0.06, site=Site("", 0.0, 0.0))])


def _made_up_excerpts(source: Channels) -> Excerpts:
    """Return excerpts of noise, in place of recordings that only the run itself can read."""
    grid, generator = source.grid, np.random.default_rng(0)

    def read(_: Sequence[Path], span: tuple[int, int]) -> list[RecordedTrace]:
        length, ids = grid.index(span[1]) - grid.index(span[0]), sensors.ids
        return [RecordedTrace(name, span[0], grid.rate, generator.standard_normal(length)) for name in ids]

    sensors = source.array or SensorArray(((Station("XX.A..BHZ"),),), np.zeros((1, 3)), None, None, 1)
    return Excerpts(replace(source, array=sensors), read, lambda blocks: blocks, lead=0, trail=0)


def warm_up_reading(plan: Plan) -> None:
    """Compile the kernels that read miniSEED, samples between the grid's, samples at another rate, and bundles."""
    grid, samples = plan.grid, np.arange(_BLOCK, dtype=np.int32)
    first = grid.index(plan.span[0])
    start = (2 * grid.time(first) + grid.time(first + 1)) // 3
    is_bundled = len(plan.array) >= LEAST_CHANNELS or plan.array.is_fibre
    sets = [plan.array.ids[:1], *([plan.array.ids[:LEAST_BUNDLED]] if is_bundled else [])]
    with suppressing_warnings(), tempfile.TemporaryDirectory(prefix="streamproc-") as folder:
        (path := Path(folder, "made-up.mseed")).write_bytes(b"".join(pack("XX.A..BHZ", 0, 20, samples, 512, 2)))
        MiniseedRecording(path, path).read(0, path.stat().st_size, ["XX.A..BHZ"])
        for channels, rate in product(sets, (grid.rate, 2 * grid.rate)):
            buffers = RingBuffers(plan.array, grid, _BLOCK, plan.span)
            buffers.push(Bundle(channels, start, rate, np.tile(samples, (len(channels), 1))))
            list(buffers.drain())

"""`streamproc.replay`: a run from Python, with its results in memory."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from streamproc.array.station_objects import as_stations, is_paths
from streamproc.config.model import Config, ConfigLike
from streamproc.config.plan import Plan
from streamproc.config.survey import listed_stations
from streamproc.engine.data import Channels, Rows, Table
from streamproc.errors import UserError
from streamproc.io.sinks.memory import RowCollector, TraceCollector
from streamproc.io.sources.stream import StreamSource, Waveforms, nanoseconds
from streamproc.runners.delivery import Delivery
from streamproc.runners.record import collecting_warnings, run_record
from streamproc.runners.replay import run
from streamproc.times import EARLIEST, LATEST


@dataclass(frozen=True)
class Outputs:
    """What a chain gave, by the names of its written outputs."""

    traces: dict[str, Any]
    """ObsPy Streams, with one Trace for each unbroken run."""
    tables: dict[str, Rows]
    """NumPy structured arrays. `time` is datetime64[ns], and an undefined value is NaN."""


@dataclass(frozen=True)
class Result(Outputs):
    """The outputs of a whole run."""

    record: dict[str, Any]
    """What `run.json` would hold."""


def replay(
    config: ConfigLike, data: Any = None, *, stations: Any = None, start: Any = None, end: Any = None, threads: int = 1
) -> Result:
    """Run a configuration, given as a path or a dict. No output file is written.

    `data` replaces its source: an ObsPy Stream, `Waveforms`, or a list of `Packet`s.
    `stations` replaces `array.stations`: an ObsPy Inventory, one or more paths, a list of dicts with the columns of
    a station table, or an array of km east, north and optionally up, with one row a sensor.
    `start` and `end` cut the input. A mistake in the input raises `streamproc.UserError`.
    """
    check_threads(threads)
    span = (
        EARLIEST if start is None else nanoseconds(start, "start"),
        LATEST if end is None else nanoseconds(end, "end"),
    )
    with collecting_warnings() as notes:
        settings = configure(config, data is not None, stations, data.ids if isinstance(data, Waveforms) else None)
        source = None if data is None else StreamSource(data, settings.stations)
        if source:
            source.set_aside_strays(*np.array([(packet.start, packet.end) for packet in source.packets]).T)
        plan = Plan(settings, source, span, threads=threads)
        plan.check_design_spans()
        collected = Collected(plan)
        run(plan, collected.delivery, threads)
    for message in notes.messages:
        warnings.warn(message, stacklevel=2)
    outputs = collected.outputs(plan.chain.written)
    return Result(outputs.traces, outputs.tables, run_record(plan, "complete", collected.delivery.counts, notes))


def check_threads(threads: int) -> None:
    if not (isinstance(threads, int) and 1 <= threads <= 1024):
        raise UserError(f"`threads` must be a whole number from 1 to 1024, not {threads!r}.")


def configure(config: ConfigLike, replaced_source: bool, stations: Any, ids: Sequence[str] | None = None) -> Config:
    """A configuration with its stations read. In a dict, `array.stations` may be anything that `stations` may."""
    if isinstance(config, Mapping) and isinstance(array := config.get("array"), Mapping):
        inline = array.get("stations")
        if not (inline is None or is_paths(inline)):
            config, stations = (
                {**config, "array": {**array, "stations": None}},
                inline if stations is None else stations,
            )
    settings = Config(config, replaced_source, stations=() if stations is None else as_stations(stations, ids))
    with settings.explaining():
        listed_stations(settings)
    return settings


class Collected:
    """Keeps whatever is handed to `delivery`."""

    def __init__(self, plan: Plan) -> None:
        self._ids, written = plan.ids, {name: plan.chain.outputs[name] for name in plan.chain.written}
        self._traces = {name: TraceCollector(o.count, o.grid) for name, o in written.items() if isinstance(o, Channels)}
        self._tables = {name: RowCollector(output) for name, output in written.items() if isinstance(output, Table)}
        self.delivery = Delivery([*self._traces.items(), *self._tables.items()])

    def outputs(self, names: Sequence[str]) -> Outputs:
        return Outputs(
            {name: self._traces[name].stream(self._ids[name]) for name in names if name in self._traces},
            {name: self._tables[name].rows() for name in names if name in self._tables},
        )

"""What `streamproc.replay` and `Processor` share: a configuration from Python, and outputs kept in memory."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from streamproc.config.model import Config, ConfigLike
from streamproc.config.plan import Plan
from streamproc.config.survey import listed_stations
from streamproc.engine.data import Channels, Rows, Table
from streamproc.errors import UserError
from streamproc.io.sinks.memory import RowCollector, TraceCollector
from streamproc.io.sinks.sink import NamedSink
from streamproc.metadata.station_objects import as_stations, is_paths
from streamproc.runners.delivery import Delivery


@dataclass(frozen=True)
class Outputs:
    """What a chain gave, by the names of its written outputs."""

    traces: dict[str, Any]
    """The traces, as ObsPy Streams with one Trace for each unbroken run."""
    tables: dict[str, Rows]
    """The tables, as NumPy structured arrays. `time` is datetime64[ns], and an undefined value is NaN."""


def check_threads(threads: int) -> None:
    if not (isinstance(threads, int) and 1 <= threads <= 1024):
        raise UserError(f"`threads` must be a whole number from 1 to 1024, not {threads!r}.")


def without_inline_stations(config: ConfigLike, stations: Any) -> tuple[ConfigLike, Any]:
    """Return a configuration and the stations that replace its own: in a dict, those may be any Python object."""
    if isinstance(config, Mapping) and isinstance(array := config.get("array"), Mapping):
        inline = array.get("stations")
        if not (inline is None or is_paths(inline)):
            config, stations = (
                {**config, "array": {**array, "stations": None}},
                inline if stations is None else stations,
            )
    return config, stations


def configure(config: ConfigLike, replaced_source: bool, stations: Any, ids: Sequence[str] | None = None) -> Config:
    """Return a configuration with its stations read.

    In a dict, `array.stations` may be anything that `stations` may.
    """
    config, stations = without_inline_stations(config, stations)
    settings = Config(config, replaced_source, stations=() if stations is None else as_stations(stations, ids))
    with settings.explaining():
        listed_stations(settings)
    return settings


class MemoryOutput:
    """A run's output in memory: it keeps whatever is handed to `delivery`."""

    def __init__(self, plan: Plan) -> None:
        self._ids, written = plan.ids, {name: plan.chain.outputs[name] for name in plan.chain.written}
        self._traces = {name: TraceCollector(o.count, o.grid) for name, o in written.items() if isinstance(o, Channels)}
        self._tables = {name: RowCollector(output) for name, output in written.items() if isinstance(output, Table)}
        self.sinks: list[NamedSink] = [*self._traces.items(), *self._tables.items()]
        self.delivery = Delivery(self.sinks)

    def outputs(self, names: Sequence[str]) -> Outputs:
        return Outputs(
            {name: self._traces[name].stream(self._ids[name]) for name in names if name in self._traces},
            {name: self._tables[name].rows() for name in names if name in self._tables},
        )

"""`streamproc.replay`: a run from Python, with its results in memory."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

import numpy as np

from streamproc.config.document import Document, open_document
from streamproc.config.model import Config, ConfigLike
from streamproc.config.plan import Plan
from streamproc.config.preflight import preflight
from streamproc.config.survey import listed_stations
from streamproc.errors import UserError
from streamproc.io.sources.fibre.spool import SpoolSource, is_from_dascore
from streamproc.io.sources.source import Source, Span
from streamproc.io.sources.stream import StreamSource, Waveforms, nanoseconds
from streamproc.metadata.station import Station
from streamproc.metadata.station_objects import as_stations
from streamproc.runners.allocator import collecting_seldom
from streamproc.runners.api import MemoryOutput, Outputs, check_threads, without_inline_stations
from streamproc.runners.compiling import ParallelCompiler
from streamproc.runners.record import Warnings, collecting_warnings, run_record
from streamproc.runners.replay import run
from streamproc.times import EARLIEST, LATEST

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Result(Outputs):
    """The outputs of a whole run."""

    record: dict[str, Any]
    """The run's record: what `run.json` would hold."""
    sites: dict[str, "Result"] = field(default_factory=dict)
    """Of a network, each site's own result. The network's tables are `arrivals`, `events` and `events.arrivals`."""

    def plot(self, start: Any = None, end: Any = None) -> "Figure":
        """Return a pyplot figure of the traces and the first one's spectrogram, over the directions.

        Those are back-azimuth, velocity and semblance.
        """
        from streamproc.report.pages.notebook import plot

        if self.sites:
            raise UserError(f"a network has no traces of its own. Plot a site's: .sites['{min(self.sites)}'].plot()")
        return plot(self, self.record, _span(start, end))

    def _repr_html_(self) -> str | None:
        from streamproc.report.pages.notebook import summary

        return None if self.sites else summary(self, self.record)


def _span(start: Any, end: Any) -> tuple[int, int]:
    return EARLIEST if start is None else nanoseconds(start, "start"), LATEST if end is None else nanoseconds(
        end, "end"
    )


def replay(
    config: ConfigLike, data: Any = None, *, stations: Any = None, start: Any = None, end: Any = None, threads: int = 1
) -> Result:
    """Run a configuration, given as a path or a dict. No output file is kept.

    `data` replaces its source: an ObsPy Stream, `Waveforms`, a list of `Packet`s, or DASCore's Patch or Spool.
    `stations` replaces `array.stations`: an ObsPy Inventory, one or more paths, a list of dicts with the columns of
    a station table or of a fibre's survey, or an array of km east, north and optionally up, with one row
    a sensor.
    `start` and `end` cut the input. A mistake in the input raises `streamproc.UserError`.
    """
    check_threads(threads)
    span = _span(start, end)
    config, stations = without_inline_stations(config, stations)
    with collecting_seldom(), collecting_warnings() as notes, ParallelCompiler(threads) as compiling:
        ids = data.ids if isinstance(data, Waveforms) else None
        listed = () if stations is None else as_stations(stations, ids)
        if (document := open_document(config)).is_network:
            result = _replay_network(document, data, listed, span, threads, notes)
        else:
            settings = Config(document, data is not None, stations=listed)
            with settings.explaining():
                listed = listed_stations(settings)
            plan = Plan(settings, _source(data, listed), span)
            compiling.expect(plan)
            preflight(plan)
            collected = MemoryOutput(plan)
            run(plan, collected.delivery, threads)
            outputs = collected.outputs(plan.chain.written)
            record = run_record(plan, "complete", collected.delivery.counts, notes)
            result = Result(outputs.traces, outputs.tables, record)
    for message in notes.root_causes_first(notes.messages):
        warnings.warn(message, stacklevel=2)
    return result


def _source(data: Any, stations: Sequence[Station]) -> Source | None:
    if data is None:
        return None
    if is_from_dascore(data):
        return SpoolSource(data)
    source = StreamSource(data, stations)
    source.exclude_time_outliers(*np.array([(packet.start, packet.end) for packet in source.packets]).T)
    return source


def _replay_network(
    document: Document, data: Any, stations: Sequence[Station], span: Span, threads: int, notes: Warnings
) -> Result:
    """Replay a network in a temporary folder, since its associator reads the sites' files."""
    from streamproc.catalog.rows import joined
    from streamproc.catalog.run import Run
    from streamproc.config.network import NetworkConfig
    from streamproc.report.plots.traces import TracePicture
    from streamproc.runners.network.plans import SitePlans
    from streamproc.runners.network.replay import NetworkReplay

    with TemporaryDirectory() as folder:
        config = NetworkConfig(document, data is not None, Path(folder), stations)
        sites = SitePlans(config, _source(data, stations), span)
        network = NetworkReplay(config, sites, TracePicture, threads)
        collected = {name: MemoryOutput(plan) for name, plan in sites.plans.items()}
        network.sinks = {name: each.sinks for name, each in collected.items()}
        records, written = network.write(span, False, notes, lambda _: None), Run(Path(folder))
        tables = {name: joined(*written.days(name)) for name in records.network["outputs"]}
    for name, rows in tables.items():
        if not len(rows):
            columns = records.network["outputs"][name]["columns"]
            tables[name] = np.empty(0, [(each, "datetime64[ns]" if each == "time" else float) for each in columns])
    results = {}
    for name, record in records.sites.items():
        outputs = collected[name].outputs(list(record["outputs"]))
        results[name] = Result(outputs.traces, outputs.tables, record)
    return Result({}, tables, records.network, results)

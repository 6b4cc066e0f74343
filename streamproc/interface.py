"""`streamproc.replay`: a run from Python, with its results in memory."""

import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from streamproc.config.model import ConfigLike
from streamproc.config.plan import Plan
from streamproc.config.preflight import preflight
from streamproc.io.sources.stream import StreamSource, Waveforms, nanoseconds
from streamproc.runners.api import MemoryOutput, Outputs, check_threads, configure
from streamproc.runners.compiling import ParallelCompiler
from streamproc.runners.record import collecting_warnings, run_record
from streamproc.runners.replay import run
from streamproc.times import EARLIEST, LATEST

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Result(Outputs):
    """The outputs of a whole run."""

    record: dict[str, Any]
    """The run's record: what `run.json` would hold."""

    def plot(self, start: Any = None, end: Any = None) -> "Figure":
        """Return a pyplot figure of the traces and the first one's spectrogram, over the directions.

        Those are back-azimuth, velocity and semblance.
        """
        from streamproc.report.pages.notebook import plot

        return plot(self, self.record, _span(start, end))

    def _repr_html_(self) -> str:
        from streamproc.report.pages.notebook import summary

        return summary(self, self.record)


def _span(start: Any, end: Any) -> tuple[int, int]:
    return EARLIEST if start is None else nanoseconds(start, "start"), LATEST if end is None else nanoseconds(
        end, "end"
    )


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
    span = _span(start, end)
    with collecting_warnings() as notes, ParallelCompiler(threads) as compiling:
        settings = configure(config, data is not None, stations, data.ids if isinstance(data, Waveforms) else None)
        source = None if data is None else StreamSource(data, settings.stations)
        if source:
            source.exclude_time_outliers(*np.array([(packet.start, packet.end) for packet in source.packets]).T)
        plan = Plan(settings, source, span)
        compiling.expect(plan)
        preflight(plan)
        collected = MemoryOutput(plan)
        run(plan, collected.delivery, threads)
    for message in notes.messages:
        warnings.warn(message, stacklevel=2)
    outputs = collected.outputs(plan.chain.written)
    return Result(outputs.traces, outputs.tables, run_record(plan, "complete", collected.delivery.counts, notes))

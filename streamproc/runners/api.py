"""`streamproc.replay`: a run from Python, with its results in memory."""

import warnings
from dataclasses import dataclass
from typing import Any

from streamproc.engine.data import Channels, Rows, Table
from streamproc.io.sinks.memory import RowCollector, TraceCollector
from streamproc.io.sources.stream import StreamSource
from streamproc.runners.config import Config, ConfigLike
from streamproc.runners.delivery import Delivery
from streamproc.runners.plan import Plan
from streamproc.runners.record import collecting_warnings, run_record
from streamproc.runners.replay import run


@dataclass(frozen=True)
class Result:
    traces: dict[str, Any]
    """An ObsPy Stream for each written output of traces."""
    tables: dict[str, Rows]
    """A NumPy structured array for each written table."""
    record: dict[str, Any]
    """What `run.json` would hold."""


def replay(config: ConfigLike, data: Any = None) -> Result:
    """Run a configuration, given as a path or a dict. An ObsPy Stream as `data` replaces its source.

    No file is written. A mistake in the input raises `streamproc.UserError`.
    """
    with collecting_warnings() as notes:
        plan = Plan(Config(config, replaced_source=data is not None), None if data is None else StreamSource(data))
        plan.check_design_spans()
        outputs = {name: plan.chain.outputs[name] for name in plan.chain.written}
        traces = {name: TraceCollector(o.count, o.grid) for name, o in outputs.items() if isinstance(o, Channels)}
        tables = {name: RowCollector(output) for name, output in outputs.items() if isinstance(output, Table)}
        run(plan, delivery := Delivery([*traces.items(), *tables.items()]))
    for message in notes.messages:
        warnings.warn(message, stacklevel=2)
    return Result(
        {name: collector.stream(plan.ids[name]) for name, collector in traces.items()},
        {name: collector.rows() for name, collector in tables.items()},
        run_record(plan, "complete", delivery.counts, notes),
    )

"""An output directory as the report and the viewer see it. A daemon may be writing to it meanwhile."""

from pathlib import Path

from streamproc.catalog.ids import ID
from streamproc.catalog.rows import times_of
from streamproc.catalog.run import Run
from streamproc.config.survey import ALWAYS
from streamproc.engine.data import Rows
from streamproc.io.sources.source import Span
from streamproc.report.loading.stored_traces import StoredTraces
from streamproc.report.loading.timeline import Timeline


class RunFolder(Run):
    """A run with its traces, as the report and the viewer see it."""

    def __init__(self, directory: Path) -> None:
        self.traces: dict[str, StoredTraces] = {}
        super().__init__(directory)

    def reload(self) -> None:
        super().reload()
        self.traces = {
            name: kept
            if (kept := self.traces.get(name)) and (kept.ids, kept.units) == (output["ids"], output["units"])
            else StoredTraces(self.directory / name, output["ids"], output["units"])
            for name, output in self.record["outputs"].items()
            if output["kind"] == "traces"
        }

    def timeline(self, span: Span = ALWAYS) -> Timeline:
        """Return the part of the span that the run has output for."""
        return Timeline(*self.span()).within(span)

    def continuous_beams(self) -> list[str]:
        """Return the outputs of one trace that run all the time. A detector's own beam has only the arrivals."""
        detectors = [self.stage_of(name) for name in self.tables("picks")]
        single = {name: self.stage_of(name) for name, traces in self.traces.items() if len(traces.ids) == 1}
        return [name for name, stage in single.items() if stage not in detectors and stage.get("type") != "triggered"]

    def phases(self, bulletin: str, rows: Rows) -> list[str]:
        """Return the phase that each of these picks was first associated as, or nothing."""
        if not len(rows):
            return []
        wanted, times = set(rows[ID].tolist()), times_of(rows)
        associations = self.associations(bulletin, (int(times.min()), int(times.max())))
        named = {each.pick_id: each.phase for each in reversed([e for e in associations if e.pick_id in wanted])}
        return [named.get(pick, "") for pick in rows[ID].tolist()]

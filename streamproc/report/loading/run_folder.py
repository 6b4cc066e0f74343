"""An output directory as the report and the viewer see it. A daemon may be writing to it meanwhile."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from streamproc.config.survey import ALWAYS
from streamproc.engine.data import Rows
from streamproc.errors import UserError
from streamproc.io.sinks.day_files import day_files, day_of
from streamproc.io.sinks.folder import RECORD, read_record
from streamproc.io.sources.source import Span
from streamproc.io.sources.tables import read_csv
from streamproc.report.loading.stored_traces import StoredTraces
from streamproc.report.loading.table_digest import kind_of
from streamproc.report.loading.timeline import Timeline
from streamproc.times import DAY, parse_time

_RECORD_KEYS = {"status", "start", "end", "rate", "configuration", "array", "channels", "warnings", "warning_count"}


class RunFolder:
    def __init__(self, directory: Path) -> None:
        self.directory = directory
        self.traces: dict[str, StoredTraces] = {}
        self.reload()

    def reload(self) -> None:
        path = self.directory / RECORD
        if not path.is_file():
            raise UserError(f"there is no {path}. Name the output directory of a replay or a daemon.")
        if missing := _RECORD_KEYS - (record := read_record(self.directory)).keys():
            raise UserError(f"{path} is damaged: it has no '{min(missing)}'. Run the replay again.")
        for name in record["outputs"]:
            if name in ("", "..") or Path(name).name != name:
                raise UserError(f"{path} is damaged: the output '{name}' lies outside the run. Run the replay again.")
        self.record = record
        self.traces = {
            name: kept
            if (kept := self.traces.get(name)) and (kept.ids, kept.units) == (output["ids"], output["units"])
            else StoredTraces(self.directory / name, output["ids"], output["units"])
            for name, output in record["outputs"].items()
            if output["kind"] == "traces"
        }

    def timeline(self, span: Span = ALWAYS) -> Timeline:
        """A killed replay has files but no times, and a daemon clears out old days."""
        record = self.record
        paths = [path for name in record["outputs"] for path in day_files(self.directory / name)]
        days = [parse_time(day_of(path.name)) for path in paths]
        if record["start"]:
            start, end = parse_time(record["start"]), parse_time(record["end"])
            if days and record["configuration"].get("daemon", {}).get("keep_days") and min(days) < end:
                start = max(start, min(days))
        elif days:
            start, end = min(days), max(days) + DAY
        else:
            raise UserError(f"the run in {self.directory} has no output yet, so there is nothing to show.")
        return Timeline(start, end).within(span)

    def tables(self, kind: str) -> list[str]:
        outputs = self.record["outputs"]
        return [name for name, output in outputs.items() if output["kind"] == "table" and kind_of(output) == kind]

    def stage_of(self, output: str) -> Mapping[str, Any]:
        chain = self.record["configuration"]["chain"]
        return next((stage for stage in chain if stage["name"] == output.partition(".")[0]), {})

    def continuous_beams(self) -> list[str]:
        """A detector's own beam has only the arrivals."""
        single = [name for name, traces in self.traces.items() if len(traces.ids) == 1]
        return [name for name in single if self.stage_of(name).get("type") not in ("detect", "triggered")]

    def ties_of(self, bulletin: str) -> str | None:
        """The table that gives this bulletin's rows their phases and events."""
        names = (f"{name}.arrivals" for name in self.tables("events") if self.bulletin_of(name) == bulletin)
        return next((name for name in names if name in self.record["outputs"]), None)

    def bulletin_of(self, events: str) -> str | None:
        return self.stage_of(events).get("detections")

    def phases(self, bulletin: str, rows: Rows) -> list[str]:
        """The name that an `events` stage gave each of these rows, or none."""
        named: dict[int, str] = {}
        times = rows["time"].astype(np.int64)
        if len(times) and (ties := self.ties_of(bulletin)):
            during = Timeline(int(times.min()), int(times.max()))
            for day in during.read(self.directory / ties, ".csv", partial(read_csv, columns=["phase"])):
                day = day[np.isin(day["time"], rows["time"])]
                if len(day) and day.dtype["phase"].kind == "U":
                    named |= zip(day["time"].astype(np.int64).tolist(), day["phase"].tolist(), strict=True)
        return [named.get(time, "") for time in times.tolist()]

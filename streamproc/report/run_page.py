"""`streamproc report`: from an output directory to one page."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from matplotlib import rc_context

from streamproc.config.survey import ALWAYS, check_span
from streamproc.errors import UserError
from streamproc.io.sinks.day_files import day_files, day_of
from streamproc.io.sinks.folder import RECORD, read_record
from streamproc.io.sources.source import Span
from streamproc.report import charts
from streamproc.report.detection_maps import DetectionMaps
from streamproc.report.pages import render
from streamproc.report.table_digest import TableDigest
from streamproc.report.timeline import Timeline
from streamproc.report.trace_digest import TraceDigest
from streamproc.runners.record import collecting_warnings
from streamproc.times import DAY, SECOND, format_time, parse_time

PAGE = "report.html"

_MAIN_DETECTIONS = 6
_MOST_TRACE_OUTPUTS, _MOST_PICTURED_TABLES, _MOST_SENSORS, _MOST_ITEMS = 16, 12, 100, 200
_RECORD_KEYS = {"status", "start", "end", "rate", "configuration", "array", "channels", "warnings", "warning_count"}

Detection = tuple[str, np.void]


def write_report(directory: Path, span: Span = ALWAYS) -> Path:
    """A daemon may be writing to the directory meanwhile."""
    check_span(span)
    if not (directory / RECORD).is_file():
        raise UserError(f"there is no {directory / RECORD}. Name the output directory of a replay or a daemon.")
    if missing := _RECORD_KEYS - (record := read_record(directory)).keys():
        raise UserError(f"{directory / RECORD} is damaged: it has no '{min(missing)}'. Run the replay again.")
    with rc_context(charts.STYLE):
        page = _page(directory, record, _timeline(directory, record, span))
    try:
        (draft := directory / f".{PAGE}.new").write_text(page, encoding="utf-8")
        return draft.replace(directory / PAGE)
    except OSError as error:
        raise UserError(f"cannot write {directory / PAGE}: {error.strerror}.") from None


def _timeline(directory: Path, record: Mapping[str, Any], span: Span) -> Timeline:
    """A killed replay has files but no times, and a daemon clears out old days."""
    days = [parse_time(day_of(path.name)) for name in record["outputs"] for path in day_files(directory / name)]
    if record["start"]:
        start, end = parse_time(record["start"]), parse_time(record["end"])
        if days and record["configuration"].get("daemon", {}).get("keep_days") and min(days) < end:
            start = max(start, min(days))
    elif days:
        start, end = min(days), max(days) + DAY
    else:
        raise UserError(f"the run in {directory} has no output yet, so there is nothing to show.")
    if span[0] >= end or span[1] <= start:
        raise UserError(f"there is no output in that span. It runs from {format_time(start)} to {format_time(end)}.")
    return Timeline(max(start, span[0]), min(end, span[1]))


def _page(directory: Path, record: Mapping[str, Any], timeline: Timeline) -> str:
    outputs = record["outputs"]
    of_traces = [name for name, output in outputs.items() if output["kind"] == "traces"]
    with collecting_warnings() as unreadable:
        tables = [TableDigest(directory / name, o, timeline) for name, o in outputs.items() if o["kind"] == "table"]
        bulletins = [table for table in tables if table.kind == "bulletin"]
        main = _main_detections(bulletins)
        spans = [_about(row) for _, row in main]
        traces = [
            TraceDigest(directory / name, outputs[name]["ids"], outputs[name]["units"], timeline, spans)
            for name in of_traces[:_MOST_TRACE_OUTPUTS]
        ]
    events = [table for table in tables if table.kind == "events"]
    maps = DetectionMaps(directory, record, tables)
    closeups = [_closeup(detection, maps, traces) for detection in main]
    marked, pictured = [t for t in bulletins if t.count], [t for t in tables if t.count and t not in bulletins + events]
    pictured = pictured[:_MOST_PICTURED_TABLES]
    scans: list[TableDigest | None] = [table for table in pictured if table.kind == "directions"]
    return render(
        "report.html",
        title=directory.resolve().name,
        record=record,
        timeline=timeline,
        array_map=charts.array_map(record["array"]["sensors"], bulletins),
        sensors=_sensors(record["channels"]),
        health=[(table, charts.availability(table, timeline)) for table in pictured if table.kind == "health"],
        traces=traces,
        trace_picture=charts.traces(traces, timeline) if traces else None,
        directions=[(scan, charts.directions(scan, marked, timeline)) for scan in scans or [None] * bool(marked)],
        closeups=[closeup for closeup in closeups if closeup["picture"]],
        excuse=maps.excuse,
        bulletins=[(table, np.sort(table.listed, order="time")) for table in bulletins],
        events=[(table, np.sort(table.listed, order="time")) for table in events],
        others=[
            (table, _columns(table, timeline), table.means and charts.mean_arrays(table))
            for table in pictured
            if table.kind in ("spectra", "other")
        ],
        left_out=of_traces[_MOST_TRACE_OUTPUTS:]
        + [table.name for table in tables if table.count and table not in pictured + bulletins + events],
        unreadable=unreadable.messages,
        configuration=yaml.safe_dump(
            _brief(record["configuration"]), sort_keys=False, default_flow_style=None, width=110, allow_unicode=True
        ),
    )


def _columns(table: TableDigest, timeline: Timeline) -> str | None:
    if not table.plotted:
        return None
    return charts.spectra(table) if table.kind == "spectra" else charts.columns(table, timeline)


def _main_detections(bulletins: Sequence[TableDigest]) -> list[Detection]:
    """In time order: each bulletin's strongest in turn, those with a direction first, and no moment twice."""
    ranked = [
        (bool(np.isnan(row["slowness"])), rank, table.name, row)
        for table in bulletins
        if table.count
        for rank, row in enumerate(table.listed)
    ]
    chosen: list[Detection] = []
    for _, _, name, row in sorted(ranked, key=lambda entry: entry[:2]):
        time = int(row["time"].astype(np.int64))
        if len(chosen) < _MAIN_DETECTIONS and not any(a <= time < b for a, b in (_about(each) for _, each in chosen)):
            chosen.append((name, row))
    return sorted(chosen, key=lambda detection: detection[1]["time"])


def _about(row: np.void) -> Span:
    """Some twenty of the band's longest periods about an onset."""
    has_band = "band_low" in (row.dtype.names or ()) and row["band_low"] > 0
    period, onset = SECOND / row["band_low"] if has_band else SECOND, int(row["time"].astype(np.int64))
    return onset - round(5 * period), onset + round(15 * period)


def _closeup(detection: Detection, maps: DetectionMaps, traces: Sequence[TraceDigest]) -> dict[str, Any]:
    name, row = detection
    span, found = _about(row), maps.at(name, row)
    heard = [trace for trace in traces if trace.closeups[span]]

    def merit(trace: TraceDigest) -> tuple[bool, int, float]:
        """The detector's own beam, or else the loudest: it is the likeliest to point at the arrival."""
        peak = max(float(np.abs(packet.samples).max(initial=0)) for packet in trace.closeups[span])
        return trace.name.startswith(f"{name}."), -trace.count, peak

    trace = max(heard, key=merit, default=None)
    picture = (found or trace) and charts.closeup(row, found, trace, trace.closeups[span] if trace else [])
    return {"output": name, "row": row, "picture": picture, "origin": found.origin if found else None}


def _sensors(channels: Mapping[str, Mapping[str, Any]]) -> list[dict[str, Any]]:
    """Those that lost most, worst first."""
    rows = []
    for channel, tally in channels.items():
        if total := tally.get("valid", 0) + tally.get("missing", 0):
            masked = sum(tally["masked"].values())
            dropped = {k: n for k, n in tally.items() if n and k not in ("valid", "missing", "gaps", "masked")}
            shares = {"used": (tally["valid"] - masked) / total, "missing": tally["missing"] / total}
            causes = dropped | tally["masked"]
            rows.append({"id": channel, **shares, "masked": masked / total, "gaps": tally["gaps"], "causes": causes})
    return sorted(rows, key=lambda row: row["used"])[:_MOST_SENSORS]


def _brief(value: Any) -> Any:
    """Without the keys that are unset, and with very long lists cut short."""
    if isinstance(value, dict):
        return {key: _brief(item) for key, item in value.items() if item not in (None, {}, [])}
    if isinstance(value, list):
        more = [f"and {len(value) - _MOST_ITEMS:,} more: see {RECORD}"] if len(value) > _MOST_ITEMS else []
        return [*map(_brief, value[:_MOST_ITEMS]), *more]
    return value

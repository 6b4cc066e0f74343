"""`streamproc report`: from an output directory to one page."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from matplotlib import rc_context

from streamproc.catalog.amended import MODE
from streamproc.catalog.covers import COVER_BACKAZIMUTH, cover_of
from streamproc.catalog.edits import REVIEWS
from streamproc.catalog.grades import clear_first, grade_of, grades_of, ranks, tally
from streamproc.catalog.located import is_located
from streamproc.catalog.record import RECORD
from streamproc.config.survey import ALWAYS, check_span
from streamproc.errors import UserError
from streamproc.io.sources.source import Span
from streamproc.report.loading.closeups import PickWindow, closeup
from streamproc.report.loading.display_traces import DisplayTrace
from streamproc.report.loading.distance_image import DistanceImage
from streamproc.report.loading.recordings import Recordings, has_coordinates
from streamproc.report.loading.run_folder import RunFolder
from streamproc.report.loading.run_wavefield import run_wavefield
from streamproc.report.loading.section import steers_of
from streamproc.report.loading.stage_templates import TEMPLATE
from streamproc.report.loading.table_digest import TableDigest, strength_name
from streamproc.report.loading.timeline import Timeline
from streamproc.report.pages.listings import BULLETIN, EVENTS, Column, listing, vagueness
from streamproc.report.pages.located_page import located_page
from streamproc.report.pages.rendering import render
from streamproc.report.pages.repeats import run_repeats
from streamproc.report.plots import charts, image_charts, wave_charts
from streamproc.report.plots.event_map import EventMap
from streamproc.runners.record import collecting_warnings

PAGE = "report.html"

_MAIN_DETECTIONS = 6
_MOST_TRACE_OUTPUTS, _MOST_PICTURED_TABLES, _MOST_SENSORS, _MOST_ITEMS = 16, 12, 100, 200
_MOST_CHANNELS = 6
_MOST_READS = 20  # Of the recordings, for the beam: two days of 18 sensors at 20 Hz.
_MOST_DENSE_READS = 2  # Each may take a hundred times as many samples from the source.
_MOST_IMAGE_VALUES = 800_000_000


def write_report(directory: Path, span: Span = ALWAYS) -> Path:
    """Write `report.html` into a run's directory, and return its path. A daemon may be writing there meanwhile."""
    check_span(span)
    with collecting_warnings() as unreadable:
        folder = RunFolder(directory).without_rejected()
        edits = {
            "edits": folder.account(),
            "doubts": folder.doubts() + [m for m in unreadable.messages if REVIEWS in m],
        }
    with rc_context(charts.STYLE):
        page = (
            located_page(folder, span, edits)
            if is_located(folder.record)
            else _page(folder, folder.timeline(span), edits)
        )
    try:
        (draft := directory / f".{PAGE}.new").write_text(page, encoding="utf-8")
        return draft.replace(directory / PAGE)
    except OSError as error:
        raise UserError(f"cannot write {directory / PAGE}: {error.strerror}.") from None


def _page(folder: RunFolder, timeline: Timeline, edits: Mapping[str, list[str]]) -> str:
    record, recordings = folder.record, Recordings(folder.record)
    of_traces, of_repeats = list(folder.traces), folder.repeat_tables()
    with collecting_warnings() as unreadable:
        undigested = [*of_traces, *(f"{name}.lags" for name in of_repeats)]
        tables = [TableDigest.read(folder, name, timeline) for name in record["outputs"] if name not in undigested]
        traces = {
            name: folder.traces[name].display_traces(timeline, _MOST_CHANNELS)
            for name in of_traces[:_MOST_TRACE_OUTPUTS]
        }
        repeats = run_repeats(folder, recordings, timeline)
    bulletins, events = ([table for table in tables if table.kind == kind] for kind in ("picks", "events"))
    marked = [table for table in bulletins if table.count and table.name not in of_repeats]
    # Associations show as the bulletin's phases, and revisions not at all.
    rest = [t for t in tables if t.count and t.kind not in ("picks", "events", "associations", "revisions")]
    pictured = rest[:_MOST_PICTURED_TABLES]
    scans = [table for table in pictured if table.kind == "windows"]
    first_scan = scans[0] if scans else None
    arrivals = _strongest(marked, folder, recordings)
    closeups = [_closeup(arrival, folder, recordings) for arrival in arrivals]
    # A matched filter steers no beam, and its sensors may be no array.
    is_beamed = len(bulletins) > len(of_repeats) or not of_repeats or scans or folder.continuous_beams()
    beams, beam_note = _beam(folder, recordings, timeline, marked) if is_beamed else ([], "")
    others = [
        display for name, displays in traces.items() for display in displays if name not in [b.label for b in beams]
    ]
    overview = (beams or first_scan or marked) and charts.both_widths(
        wave_charts.overview(timeline, beams, first_scan, marked, [arrival.onset for arrival in arrivals])
    )
    whole = folder.timeline()
    return render(
        "report.html",
        **edits,
        title=folder.array_name,
        status=folder.status,
        sensor_losses=folder.sensor_losses(),
        record=record,
        timeline=timeline,
        image=recordings.layout.is_dense and _image(folder, recordings, timeline, [each.onset for each in arrivals]),
        fibre=recordings.layout.is_fibre and (recordings.layout.distances.min(), recordings.layout.distances.max()),
        overview=overview,
        beam_note=beam_note,
        scan=first_scan,
        more_scans=[(t, charts.both_widths(wave_charts.overview(timeline, [], t, marked))) for t in scans[1:]],
        closeups=closeups,
        repeats=repeats,
        missing_reasons=sorted({each["missing_reason"] for each in closeups} - {""}),
        events=[_events(table, record) for table in events],
        bulletins=[_bulletin(table, folder) for table in bulletins],
        traces=others and charts.both_widths(wave_charts.overview(timeline, others)),
        thinned=[(name, len(s), n) for name, s in traces.items() if len(s) < (n := len(folder.traces[name].ids))],
        array_map=has_coordinates(record) and charts.array_map(record["array"]["sensors"]),
        rose=charts.rose(marked),
        sensors=_sensors(record["channels"]),
        health=[(table, charts.availability(table, timeline, whole)) for table in pictured if table.kind == "health"],
        others=[
            (table, _columns(table, timeline), table.means and charts.mean_arrays(table))
            for table in pictured
            if table.kind in ("spectra", "origins", "other")
        ],
        left_out=of_traces[_MOST_TRACE_OUTPUTS:] + [table.name for table in rest[_MOST_PICTURED_TABLES:]],
        unreadable=list(dict.fromkeys(unreadable.messages)),
        configuration=yaml.safe_dump(
            _brief(record["configuration"]), sort_keys=False, default_flow_style=None, width=110, allow_unicode=True
        ),
    )


def _image(folder: RunFolder, recordings: Recordings, timeline: Timeline, marks: Sequence[int]) -> dict[str, Any]:
    """Return a dense array's image of the whole timeline with its note, or else the reason why there is none."""
    span, band = (timeline.start, timeline.end), recordings.display_limits.band
    try:
        field = run_wavefield(folder, recordings, span, band, _MOST_IMAGE_VALUES)
    except UserError as error:
        return {"picture": None, "note": f"There is no image: {error.message}"}
    image = DistanceImage.of(field, image_charts.SIZE)
    picture = charts.both_widths(wave_charts.overview(timeline, [], marks=marks, image=image))
    return {"picture": picture, "note": image.note + " --start and --end choose a part." * bool(field.sampled)}


def _beam(
    folder: RunFolder, recordings: Recordings, timeline: Timeline, bulletins: Sequence[TableDigest]
) -> tuple[list[DisplayTrace], str]:
    """Return the run's first continuous beam, or else one from its recordings; and a sentence about it."""
    if written := folder.continuous_beams():
        return folder.traces[written[0]].display_traces(timeline, 1, recordings.display_limits.max_frequency), ""
    try:
        reads = _MOST_DENSE_READS if recordings.layout.is_dense else _MOST_READS
        if timeline.seconds > (most := reads * recordings.longest):
            length = f"{most / 3600:.3g} hours" if most >= 3600 else f"{most:.0f} s"
            raise UserError(f"a report makes one from at most {length}. --start and --end choose a part.")
        steers = steers_of(bulletins[0].dots) if bulletins else []
        beam = recordings.tracking_beam_trace(timeline, steers)
    except UserError as error:
        return [], f"The run wrote no continuous beam, and {error.message}"
    aim = f"turns to each row of {bulletins[0].name} in turn" if steers else "points straight down"
    low, high = recordings.display_limits.band
    return [beam], f"The beam is made from the recordings, at {low:g}-{high:g} Hz, and {aim}."


def _columns(table: TableDigest, timeline: Timeline) -> charts.Picture | None:
    if not table.plotted:
        return None
    return charts.Picture(charts.spectra(table), "") if table.kind == "spectra" else charts.columns(table, timeline)


def _strongest(bulletins: Sequence[TableDigest], folder: RunFolder, recordings: Recordings) -> list[PickWindow]:
    """Return the picks that get a close-up: the clear ones in time order, and then any others.

    They are each bulletin's strongest in turn, by grade, those with a direction first, and no moment twice,
    unless for a wave and its cover.
    """
    ranked = [
        ((grade, bool(np.isnan(row["slowness"])), place), table.name, row)
        for table in bulletins
        for place, (row, grade) in enumerate(zip(table.listed, ranks(grades_of(table.listed)), strict=True))
    ]
    chosen: list[PickWindow] = []
    for _, name, row in sorted(ranked, key=lambda entry: entry[0]):
        alike = (each for each in chosen if (each.covered is None) == (cover_of(row) is None))
        if len(chosen) < _MAIN_DETECTIONS and not any(each.shown.holds(row["time"]) for each in alike):
            chosen.append(PickWindow.of(name, row, folder, recordings))
    chosen.sort(key=lambda arrival: arrival.onset)
    return [chosen[place] for place in clear_first(np.array([grade_of(each.row) for each in chosen], str))]


def _closeup(arrival: PickWindow, folder: RunFolder, recordings: Recordings) -> dict[str, Any]:
    found, rows = closeup(arrival, folder, recordings), np.array([arrival.row])
    wave = found.image
    image = DistanceImage.of(wave.field, wave_charts.CLOSEUP_SIZE, wave.backazimuth) if wave else None
    return {
        "image_note": image and image.note,
        "output": arrival.output,
        "grade": grade_of(arrival.row),
        "cells": {column.name: cells[0] for column, cells in listing(BULLETIN, rows).items()},
        "phase": folder.phases(arrival.output, rows)[0],
        "traces": (found.beams or image)
        and charts.url(wave_charts.arrival_traces(arrival, found, image), 240 if image else 130),
        "map": found.map and charts.url(wave_charts.slowness_map(found.map, arrival.row)),
        "origin": found.map and found.map.origin,
        "cover": f"{arrival.cover_note} {found.separation_note}".strip(),
        "missing_reason": found.missing_reason,
    }


def _bulletin(table: TableDigest, folder: RunFolder) -> dict[str, Any]:
    rows = table.listed[np.argsort(table.listed["time"], kind="stable")]
    rows = rows[clear_first(grades_of(rows))]
    columns = list(listing([each for each in BULLETIN if each.name in (*table.columns, MODE)], rows).items())
    if any(phases := folder.phases(table.name, rows)):
        columns.insert(1, (Column("phase", "Phase"), phases))
    return {
        "table": table,
        "rows": rows,
        "columns": columns,
        "grades": grades_of(rows),
        "strength": strength_name(rows),
        "tally": tally(table.grades),
        "vagueness": vagueness(table.listed[:1]),
        "has_covers": any(column.name == COVER_BACKAZIMUTH for column, _ in columns),
    }


def _events(table: TableDigest, record: Mapping[str, Any]) -> dict[str, Any]:
    rows = table.listed[np.argsort(table.listed["time"], kind="stable")]
    projection = EventMap.about(record["array"]["centre"], rows)
    numbers = Column("number", "No."), [str(number + 1) for number in range(len(rows))]
    return {
        "table": table,
        "rows": rows,
        "grades": [""] * len(rows),
        "are_repeats": TEMPLATE in table.columns,
        "columns": [numbers, *listing(EVENTS, rows).items()],
        "map": np.isfinite(projection.events).any() and charts.url(wave_charts.event_map(projection, rows), 150),
        "has_coasts": len(projection.coasts) > 0,
    }


def _sensors(channels: Mapping[str, Mapping[str, Any]]) -> list[dict[str, Any]]:
    """Return the rows of the table of sensors: those that lost most samples, worst first."""
    rows = []
    for channel, counts in channels.items():
        if total := counts.get("valid", 0) + counts.get("missing", 0):
            masked = sum(counts["masked"].values())
            dropped = {k: n for k, n in counts.items() if n and k not in ("valid", "missing", "gaps", "masked")}
            shares = {"used": (counts["valid"] - masked) / total, "missing": counts["missing"] / total}
            causes = dropped | counts["masked"]
            rows.append({"id": channel, **shares, "masked": masked / total, "gaps": counts["gaps"], "causes": causes})
    return sorted(rows, key=lambda row: row["used"])[:_MOST_SENSORS]


def _brief(value: Any) -> Any:
    """Return a configuration without its unset keys, and with very long lists cut short."""
    if isinstance(value, dict):
        return {key: _brief(item) for key, item in value.items() if item not in (None, {}, [])}
    if isinstance(value, list):
        more = [f"and {len(value) - _MOST_ITEMS:,} more: see {RECORD}"] if len(value) > _MOST_ITEMS else []
        return [*map(_brief, value[:_MOST_ITEMS]), *more]
    return value

"""A run that is in memory, as a figure and as a notebook's summary."""

from collections.abc import Mapping
from textwrap import fill
from typing import Any

import numpy as np
from matplotlib import pyplot, rc_context
from matplotlib.figure import Figure

from streamproc.catalog.rows import with_direction
from streamproc.config.survey import check_span
from streamproc.engine.data import Packet
from streamproc.errors import UserError
from streamproc.io.sources.source import Span
from streamproc.report.loading.display_traces import DisplayTrace
from streamproc.report.loading.distance_image import DistanceImage
from streamproc.report.loading.families import Families
from streamproc.report.loading.recordings import DisplayLimits, Recordings
from streamproc.report.loading.run_wavefield import WrittenSensors
from streamproc.report.loading.table_digest import TableDigest, by_importance
from streamproc.report.loading.timeline import Timeline
from streamproc.report.pages.listings import BULLETIN, EVENTS, listing
from streamproc.report.pages.rendering import render
from streamproc.report.plots import charts, family_charts, image_charts, wave_charts
from streamproc.runners.api import Outputs
from streamproc.times import parse_time

_MOST_TRACES, _MOST_ROWS = 8, 10
_MOST_IMAGE_VALUES = 400_000_000


def plot(outputs: Outputs, record: Mapping[str, Any], span: Span) -> Figure:
    """Return the overview figure of a run in memory. Of an output of several channels, the first is drawn.

    A dense array has its image on top. Repeats have no direction. A run that has nothing else gets the picture of
    its families.
    """
    check_span(span)
    if not record["start"]:
        raise UserError("the run has no output, so there is nothing to draw.")
    timeline = Timeline(parse_time(record["start"]), parse_time(record["end"])).within(span)
    of_repeats = [each["name"] for each in record["configuration"]["chain"] if each["type"] == "correlate"]
    displays: list[DisplayTrace] = []
    image, note = _image(outputs, record, timeline)
    for name, stream in list(outputs.traces.items())[:_MOST_TRACES]:
        ids, units = record["outputs"][name]["ids"], record["outputs"][name]["units"]
        if image and len(ids) > 1 and "sensors" in record["outputs"][name]:
            continue
        packets = [_packet(trace) for trace in stream if trace.id == ids[0]]
        label, max_frequency = (
            name if len(ids) == 1 else f"{name}: {ids[0]}",
            None if displays else DisplayLimits.of(record).max_frequency,
        )
        displays.append(DisplayTrace(timeline, label, units, max_frequency).extended(packets))
    tables = [
        TableDigest(name, record["outputs"][name], timeline, [rows])
        for name, rows in outputs.tables.items()
        if record["outputs"][name]["table_kind"] in ("picks", "windows") and name not in of_repeats
    ]
    scan = next((table for table in tables if table.kind == "windows" and table.count), None)
    bulletins = [table for table in tables if table.kind == "picks" and table.count]
    repeats = (Families.of_rows(name, timeline, outputs.tables[name]) for name in of_repeats if name in outputs.tables)
    if not (displays or scan or bulletins) and (families := next((each for each in repeats if each.found), None)):
        with rc_context(charts.STYLE):
            return family_charts.against_time(families, pyplot.figure())
    if not (displays or scan or bulletins or image):
        raise UserError("there are no traces, directions or detections to draw. The other results are in `.tables`.")
    with rc_context(charts.STYLE):
        figure = wave_charts.overview(timeline, displays, scan, bulletins, figure=pyplot.figure(), image=image)
        if note:
            figure.axes[0].set_title(fill(note, 200), fontsize=7, pad=3)
            figure.subplots_adjust(top=1 - 0.35 / figure.get_figheight())
        return figure


def _image(outputs: Outputs, record: Mapping[str, Any], timeline: Timeline) -> tuple[DistanceImage | None, str]:
    """Return a dense array's image, from its written channels or else its recordings, and what to say of it."""
    recordings, span = Recordings(record), (timeline.start, timeline.end)
    if not recordings.layout.is_dense:
        return None, ""
    try:
        if written := WrittenSensors.of(record):
            field = written.wavefield(span, lambda _: map(_packet, outputs.traces[written.name]), np.inf)
        else:
            field = recordings.wavefield(span, recordings.display_limits.band, _MOST_IMAGE_VALUES)
    except UserError as error:
        return None, f"There is no image: {error.message} A stage with `write: true` keeps the channels."
    image = DistanceImage.of(field, image_charts.SIZE)
    return image, image.note


def _packet(trace: Any) -> Packet:
    return Packet(trace.id, trace.stats.starttime.ns, trace.stats.sampling_rate, trace.data)


def summary(outputs: Outputs, record: Mapping[str, Any]) -> str:
    lists = []
    for name, rows in outputs.tables.items():
        if len(rows) and (columns := {"picks": BULLETIN, "events": EVENTS}.get(record["outputs"][name]["table_kind"])):
            strongest = rows[np.sort(by_importance(with_direction(rows))[:_MOST_ROWS])]
            lists.append(
                {"name": name, "count": len(rows), "shown": len(strongest), "cells": listing(columns, strongest)}
            )
    return render("summary.html", record=record, lists=lists)

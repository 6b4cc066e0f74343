"""What the time panels show of a span: the sensors and a beam, from the recordings or else from the folder."""

import numpy as np

from streamproc.errors import UserError
from streamproc.report.loading.closeups import WaveImage
from streamproc.report.loading.display_traces import DisplayTrace, offset_curves, short_names
from streamproc.report.loading.run_wavefield import run_wavefield
from streamproc.report.loading.section import MOST_SENSORS, Band, Section, steers_of
from streamproc.report.loading.timeline import Timeline
from streamproc.report.loading.wavefield import WavefieldCollector
from streamproc.runners.record import collecting_warnings
from streamproc.viewer.drawing import MILLISECOND, Curve, sentence
from streamproc.viewer.run_cache import CatalogTable, RunCache

_MOST_IMAGE_VALUES = 150_000_000  # A few seconds' work. A longer span is sampled.
_OTHER_FILES = "To use other files, name them after the folder: streamproc view DIR FILES."


class NotedBeam:
    """A beam, and the sentence that says what it is. Its pictures are made here, off the server's loop."""

    def __init__(self, display: DisplayTrace | None, note: str) -> None:
        self.display, self.note = display, note
        if display:
            self.curve = on_the_axis(display, display.curve())
            levels, self.band, self.decibels = display.spectrogram()
            faint, loud = self.decibels
            self.shades = (levels - np.float32(faint)) / np.float32(loud - faint or 1)
            """The spectrogram, from 0 to 1 over the range of `decibels`."""


class NotedSensors:
    """The sensors with their curves, the sentence that says what they are, and their beam if that was asked for.

    A dense array has an `image` in place of curves.
    """

    def __init__(
        self, displays: list[DisplayTrace], note: str, beam: NotedBeam | None, image: WaveImage | None = None
    ) -> None:
        self.displays, self.note, self.beam, self.image = displays, note, beam, image
        self.curves = [on_the_axis(*each) for each in zip(displays, offset_curves(displays), strict=True)]


def on_the_axis(display: DisplayTrace, curve: Curve) -> Curve:
    return display.timeline.start / MILLISECOND + 1000 * curve[0], curve[1]


def stored_beam(run: RunCache, name: str, timeline: Timeline) -> NotedBeam:
    with collecting_warnings() as warnings:
        display = run.display_traces(name, timeline)[0]
    note = f"{display.label}, as the run wrote it, and its spectrogram."
    return NotedBeam(display, " ".join([note, *warnings.messages[:2]]))


def sensors(
    run: RunCache, timeline: Timeline, band: Band, bulletin: CatalogTable | None, with_beam: bool
) -> NotedSensors:
    """Return the sensors, and `with_beam` a beam that turns to each row. The folder's traces stand in for either."""
    recordings, span = run.recordings, (timeline.start, timeline.end)
    if recordings.layout.is_dense:
        return _dense_sensors(run, timeline, band, bulletin, with_beam)
    try:
        if missing := recordings.missing:
            raise UserError(f"{missing} {_OTHER_FILES}")
        if timeline.seconds > recordings.longest + 1:
            raise UserError(f"zoom in to {recordings.longest:,.0f} s or less to read the recordings.")
        section = recordings.section(span, band)
    except UserError as error:
        return _stored_sensors(run, timeline, sentence(error.message), with_beam)
    displays = section.display_traces(timeline, section.block)
    note = f"The sensors at {band[0]:.3g}-{band[1]:.3g} Hz, on one scale."
    return NotedSensors(displays, note, _tracking_beam(section, timeline, band, bulletin) if with_beam else None)


def _dense_sensors(
    run: RunCache, timeline: Timeline, band: Band, bulletin: CatalogTable | None, with_beam: bool
) -> NotedSensors:
    recordings, span = run.recordings, (timeline.start, timeline.end)
    beam = NotedBeam(None, f"Zoom in to {recordings.longest:,.0f} s or less for a beam.") if with_beam else None
    if with_beam and recordings.missing:
        beam = _first_stored_beam(run, timeline)
    try:
        if with_beam and not recordings.missing and timeline.seconds <= recordings.longest + 1:
            channels, rows = recordings.dense_channels(band)
            section = recordings.section(span, band, also=[collector := WavefieldCollector(channels, span, rows)])
            field, beam = collector.wavefield(), _tracking_beam(section, timeline, band, bulletin)
        else:
            field = run_wavefield(run.folder, recordings, span, band, _MOST_IMAGE_VALUES)
    except UserError as error:
        mend = f" {_OTHER_FILES}" * bool(recordings.missing)
        return NotedSensors([], f"There is no image: {error.message}{mend}", beam)
    return NotedSensors([], "", beam, WaveImage(field))


def _tracking_beam(section: Section, timeline: Timeline, band: Band, bulletin: CatalogTable | None) -> NotedBeam:
    steers, aim, span = [], "points straight down", (timeline.start, timeline.end)
    if bulletin:
        first, stop = np.searchsorted(bulletin.times, span)
        if steers := steers_of(bulletin.rows[max(first - 1, 0) : stop + 1]):
            aim = f"turns to each row of {bulletin.name}"
    max_frequency = min(1.6 * band[1], section.channels.grid.rate / 2)
    beam = DisplayTrace(timeline, "beam", section.channels.units, max_frequency)
    beam.extended(section.tracking_beam(span, steers))
    what = f"The beam of {section.origin}, which {aim}," if section.thinned_from else f"Their beam, which {aim},"
    if section.is_one_point and section.channels.array:
        what = f"{short_names(section.channels.array.ids)[0]} again,"
    return NotedBeam(beam, f"{what} and its spectrogram.")


def _first_stored_beam(run: RunCache, timeline: Timeline) -> NotedBeam:
    name = next(iter(run.folder.traces), None)
    return stored_beam(run, name, timeline) if name else NotedBeam(None, "")


def _stored_sensors(run: RunCache, timeline: Timeline, reason: str, with_beam: bool) -> NotedSensors:
    traces = run.folder.traces
    several = next((name for name, each in traces.items() if len(each.ids) > 1), None)
    displays = run.display_traces(several, timeline, MOST_SENSORS) if several else []
    for display in displays:
        display.label = display.label.split(".")[-3]
    note = f"{several}, as the run wrote it. " if several else "No sensors are shown. "
    return NotedSensors(displays, note + reason, _first_stored_beam(run, timeline) if with_beam else None)

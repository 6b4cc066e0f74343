"""The close-up of one pick: aligned sensors, their beam and the f-k map, or what the folder holds of those."""

from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from streamproc.catalog.covers import COVERED_BY
from streamproc.catalog.grades import CONTINUATION, grade_of
from streamproc.engine.checks import sensor_array
from streamproc.errors import UserError
from streamproc.io.sources.source import Span
from streamproc.report.loading.display_traces import DisplayTrace
from streamproc.report.loading.layout import Floats, Layout
from streamproc.report.loading.recordings import MAPPED_SHARE, Recordings
from streamproc.report.loading.run_folder import RunFolder
from streamproc.report.loading.run_wavefield import run_wavefield
from streamproc.report.loading.section import Band, Covered, Direction, Section, SlownessMap, steer_at
from streamproc.report.loading.timeline import Timeline
from streamproc.report.loading.wavefield import Wavefield, WavefieldCollector
from streamproc.times import SECOND

_MOST_STORED_MAPS = 200
_MOST_MAPPED_SHARE = 0.9  # The viewer rounds its limit to two digits.
_MOVEOUT_MARGIN = 0.3  # Of the time that a wave takes to cross a dense array: at least this much more is shown.
_MOST_IMAGE_VALUES = 100_000_000


@dataclass(frozen=True)
class PickWindow:
    """The time windows and band in which one pick is shown.

    `row` is from the bulletin called `output`. The f-k map is of `window`, and the traces are of `shown`. A row with
    an `snr` was measured at its onset. Any other, such as a family or a continuation, is of its whole duration.
    """

    output: str
    row: np.void
    onset: int
    band: Band
    window: Span
    shown: Timeline

    @classmethod
    def of(cls, output: str, row: np.void, folder: RunFolder, recordings: Recordings) -> "PickWindow":
        low, high = (value_of(row, "band_low"), value_of(row, "band_high"))
        low, high = (low, min(high, 0.49 * folder.record["rate"])) if 0 < low < high else recordings.display_limits.band
        direction, layout = Direction.of(row), recordings.layout
        delays = _flat_delays(layout, direction) if layout.is_dense else None
        crossing = folder.record["array"]["aperture_km"] * value_of(row, "slowness")
        crossing = crossing if delays is None else float(np.ptp(delays))
        period = 1 / np.sqrt(low * high)
        duration, onset = value_of(row, "duration"), int(row["time"].astype(np.int64))
        onset_length = max(8 * period, 1.5 / low, min(duration, 12 * period))
        length = max(onset_length, 2 * crossing) * SECOND
        if not value_of(row, "snr") and duration * SECOND > length:
            whole = round(max(min(duration, _MOST_MAPPED_SHARE * MAPPED_SHARE * recordings.longest) * SECOND, length))
            shown = Timeline(onset - whole // 6, onset + whole + whole // 6)
            return cls(output, row, onset, (low, high), (onset, onset + whole), shown)
        window = onset - round(0.2 * length), onset + round(0.8 * length)
        before, after = length / 2, 1.5 * length
        if delays is not None:  # An image is not aligned, so it spans the moveout, and little more to stay sharp.
            margin = max(onset_length, _MOVEOUT_MARGIN * crossing)
            before, after = (margin / 2 - delays.min()) * SECOND, (1.5 * margin + delays.max()) * SECOND
        return cls(output, row, onset, (low, high), window, Timeline(onset - round(before), onset + round(after)))

    @property
    def has_onset(self) -> bool:
        return grade_of(self.row) != CONTINUATION

    @property
    def covered(self) -> Covered | None:
        return Covered.of(self.row)

    @property
    def cover_note(self) -> str:
        """The sentence that says what covered it, if anything did."""
        if not (covered := self.covered):
            return ""
        pick = self.row[COVERED_BY] if COVERED_BY in (self.row.dtype.names or ()) else ""
        return f"Beneath a stronger wave from {covered.cover}" + (f": {pick}." if pick else ", which has no pick.")


def _flat_delays(layout: Layout, direction: Direction) -> Floats:
    """Return a wave's delays after the centre, with no corrections."""
    east, north, up = layout.positions.T
    vector = direction.vector
    return np.asarray(vector.real * up if layout.is_vertical else -(vector.real * east + vector.imag * north))


@dataclass(frozen=True, eq=False)
class WaveImage:
    """A dense array's wavefield about a wave, with the wave's `delays` after the centre at each channel, in seconds."""

    field: Wavefield
    direction: Direction | None = None
    delays: Floats | None = None

    @property
    def backazimuth(self) -> float | None:
        return self.direction.backazimuth if self.direction else None


@dataclass
class Closeup:
    """The traces and the f-k map of one pick or selection. Any of them may be missing."""

    sensors: list[DisplayTrace] = field(default_factory=list)
    beams: list[DisplayTrace] = field(default_factory=list)
    map: SlownessMap | None = None
    missing_reason: str = ""
    """The message that says why a part is missing."""
    separation_note: str = ""
    """For a covered pick, the sentence that says whether the stronger wave is still in what is shown."""
    image: WaveImage | None = None
    """Of a dense array, in place of the `sensors`."""


class CloseupSource:
    """The recordings about one pick or selection: its section and, of a dense array, the wavefield of all channels."""

    def __init__(self, recordings: Recordings, shown: Timeline, band: Band, covered: Covered | None) -> None:
        self._shown, span, collectors = shown, (shown.start, shown.end), []
        if recordings.layout.is_dense:
            channels, rows = recordings.dense_channels(band)
            collectors.append(WavefieldCollector(channels, span, rows))
        self.section: Section = recordings.uncovered_section(span, band, covered, collectors)
        self._field = collectors[0].wavefield() if collectors else None
        self._sensors = recordings.sensors(band)[0]
        stripped = "the beam and the map, but not from the image" if collectors else "the sensors and the map"
        self.separation_note = f"The stronger wave is stripped from {stripped}." if covered else ""

    def closeup(self, direction: Direction) -> Closeup:
        """Return the close-up of a wave from this direction, with no map."""
        sensors, beams = self.section.aligned_traces(self._shown, direction)
        found = Closeup(sensors, beams, separation_note=self.separation_note)
        if not self._field:
            return found
        array = sensor_array(self._sensors)
        return replace(
            found, sensors=[], image=WaveImage(self._field, direction, steer_at(direction, array).delays(array))
        )


def value_of(row: np.void, column: str) -> float:
    """Return a row's number in this column, or 0 if it is undefined or there is no such column."""
    return float(np.nan_to_num(row[column])) if column in (row.dtype.names or ()) else 0.0


def closeup(arrival: PickWindow, folder: RunFolder, recordings: Recordings) -> Closeup:
    """Return a pick's close-up from the recordings, falling back on what the folder holds."""
    found = Closeup()
    if np.isnan(arrival.row["slowness"]):  # It was detected on one trace.
        return replace(stored_closeup(arrival, folder), image=spare_image(arrival, folder, recordings))
    try:
        source = CloseupSource(recordings, arrival.shown, arrival.band, arrival.covered)
        found = source.closeup(Direction.of(arrival.row))
        found.map = source.section.slowness_map(arrival.window, recordings.max_slowness_of(arrival.output))
    except UserError as error:
        stored = stored_closeup(arrival, folder)
        if found.beams and arrival.covered:  # A stored map would be of the cover.
            return replace(found, missing_reason=error.message)
        image, beams = found.image or spare_image(arrival, folder, recordings), found.beams or stored.beams
        return replace(stored, sensors=found.sensors, beams=beams, missing_reason=error.message, image=image)
    return found


def spare_image(arrival: PickWindow, folder: RunFolder, recordings: Recordings) -> WaveImage | None:
    """Return a dense array's image for a pick of which no beam can be made, if it has any."""
    if recordings.layout.is_dense:
        with suppress(UserError):  # The close-up has its reason already.
            span = arrival.shown.start, arrival.shown.end
            field = run_wavefield(folder, recordings, span, arrival.band, _MOST_IMAGE_VALUES)
            if np.isnan(arrival.row["slowness"]):
                return WaveImage(field)
            return WaveImage(
                field, direction := Direction.of(arrival.row), _flat_delays(field.channels.layout, direction)
            )
    return None


def stored_closeup(arrival: PickWindow, folder: RunFolder) -> Closeup:
    """Return a pick's close-up from the run's written output alone.

    The trace is the detector's own beam, or else the loudest: that is the likeliest to point at the arrival. For a
    covered pick, a separated wave comes first.
    """
    separated, is_covered = f"{arrival.output}.covered", arrival.covered is not None

    def preference(name: str) -> tuple[bool, ...]:
        is_own = name.startswith(f"{arrival.output}.") and name != separated
        return is_covered and name == separated, is_covered and name.endswith(".weak"), is_own

    candidates = [
        (name, preference(name), -len(traces.ids), float(np.nanmax(display.highs)), display)
        for name, traces in folder.traces.items()
        for display in traces.display_traces(arrival.shown, 1)
        if not display.is_empty
    ]
    best = max(candidates, key=lambda entry: entry[1:-1], default=None)
    found = Closeup(beams=[best[-1]] if best else [], map=_stored_map(arrival, folder))
    if is_covered and best and best[0] == separated:
        found.separation_note = "The trace is the separated wave" + (", but the map holds both." if found.map else ".")
    elif is_covered and (best or found.map):
        found.separation_note = "What is shown is as the run wrote it, and may hold the stronger wave too."
    return found


def _stored_map(arrival: PickWindow, folder: RunFolder) -> SlownessMap | None:
    """Return the strongest f-k map that an `fk` stage wrote while the arrival lasted."""
    during = Timeline(arrival.onset, arrival.onset + round(max(value_of(arrival.row, "duration"), 1) * SECOND))
    for name, output in folder.record["outputs"].items():
        if list(output.get("axes", ())) == ["north_slowness", "east_slowness"] and "power" in output["columns"]:
            maps = [
                day["power"][place]
                for day in folder.days(name, (during.start, during.end))
                for place in np.flatnonzero(during.holds(day["time"]))[:_MOST_STORED_MAPS]
            ]
            if maps:
                return SlownessMap(np.array(max(maps, key=np.max)), output["axes"], name)
    return None

"""The close-up of one pick: aligned sensors, their beam and the f-k map, or what the folder holds of those."""

from dataclasses import dataclass, field, replace

import numpy as np

from streamproc.catalog.covers import COVERED_BY
from streamproc.catalog.grades import CONTINUATION, grade_of
from streamproc.errors import UserError
from streamproc.io.sources.source import Span
from streamproc.report.loading.display_traces import DisplayTrace
from streamproc.report.loading.recordings import MOST_MAPPED_VALUES, Recordings
from streamproc.report.loading.run_folder import RunFolder
from streamproc.report.loading.section import Band, Covered, Direction, SlownessMap
from streamproc.report.loading.timeline import Timeline
from streamproc.times import SECOND

_MOST_STORED_MAPS = 200
_MOST_MAPPED_SHARE = 0.9  # The viewer rounds its limit to two digits.

STRIPPED_NOTE = "The stronger wave is stripped from the sensors and the map."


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
    def of(cls, output: str, row: np.void, folder: RunFolder, usual: Band) -> "PickWindow":
        low, high = (value_of(row, "band_low"), value_of(row, "band_high"))
        low, high = (low, min(high, 0.49 * folder.record["rate"])) if 0 < low < high else usual
        crossing = folder.record["array"]["aperture_km"] * value_of(row, "slowness")
        period = 1 / np.sqrt(low * high)
        duration, onset = value_of(row, "duration"), int(row["time"].astype(np.int64))
        length = max(8 * period, 1.5 / low, 2 * crossing, min(duration, 12 * period)) * SECOND
        if not value_of(row, "snr") and duration * SECOND > length:
            most = _MOST_MAPPED_SHARE * MOST_MAPPED_VALUES / len(folder.record["array"]["sensors"])
            whole = round(max(min(duration, most / folder.record["rate"]) * SECOND, length))
            shown = Timeline(onset - whole // 6, onset + whole + whole // 6)
            return cls(output, row, onset, (low, high), (onset, onset + whole), shown)
        window = onset - round(0.2 * length), onset + round(0.8 * length)
        return cls(
            output, row, onset, (low, high), window, Timeline(onset - round(length / 2), onset + round(1.5 * length))
        )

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


def value_of(row: np.void, column: str) -> float:
    """Return a row's number in this column, or 0 if it is undefined or there is no such column."""
    return float(np.nan_to_num(row[column])) if column in (row.dtype.names or ()) else 0.0


def closeup(arrival: PickWindow, folder: RunFolder, recordings: Recordings) -> Closeup:
    """Return a pick's close-up from the recordings, falling back on what the folder holds."""
    span, found = (arrival.shown.start, arrival.shown.end), Closeup()
    if np.isnan(arrival.row["slowness"]):  # It was detected on one trace.
        return stored_closeup(arrival, folder)
    try:
        section = recordings.uncovered_section(span, arrival.band, arrival.covered)
        found.separation_note = STRIPPED_NOTE if arrival.covered else ""
        found.sensors, found.beams = section.aligned_traces(arrival.shown, Direction.of(arrival.row))
        found.map = section.slowness_map(arrival.window, recordings.max_slowness_of(arrival.output))
    except UserError as error:
        stored = stored_closeup(arrival, folder)
        if found.beams and arrival.covered:  # A stored map would be of the cover.
            return replace(found, missing_reason=error.message)
        return Closeup(found.sensors, found.beams or stored.beams, stored.map, error.message, stored.separation_note)
    return found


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

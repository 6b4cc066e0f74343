"""The phases that an event should give at the array, and their marks on a plot."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from bokeh.models import ColumnDataSource, Range1d

from streamproc.location.earth import phase_curves
from streamproc.report.loading.closeups import value_of
from streamproc.report.loading.predictions import earth_of, phases_at
from streamproc.report.loading.run_folder import RunFolder
from streamproc.times import SECOND
from streamproc.viewer.choice import ChosenEvent
from streamproc.viewer.drawing import GREEN

_LEVELS = 3  # Names take turns at this many heights, since phases come close together.


class PredictedArrival(NamedTuple):
    """A phase's time in nanoseconds and its slowness in s/km."""

    phase: str
    time: int
    slowness: float


def predicted_arrivals(folder: RunFolder, event: ChosenEvent) -> list[PredictedArrival]:
    """Return the arrivals in the earth with which the event was located. With no distance there are none."""
    if not (distance := value_of(event.row, "distance")):
        return []
    earth = earth_of(folder, event.output)
    medium, origin = phase_curves(earth, folder.site(event.output).is_acoustic), int(event.row["time"].astype(np.int64))
    picked = set(event.phases["phase"].tolist()) if len(event.phases) else set()
    found = phases_at(medium, value_of(event.row, "depth"), distance, picked)
    located = event.located_times
    return [
        PredictedArrival(each.phase, located.get(each.phase, origin + round(each.time * SECOND)), each.slowness)
        for each in found
    ]


class PredictedMarks:
    """Dashed lines on the `plots`, with the phases' names at the foot of `named`."""

    def __init__(self, plots: Sequence[Any], named: Any) -> None:
        self.source: Any = ColumnDataSource({"x": [], "phase": [], "label": [], "slowness": [], "rise": []})
        self._shown: object = ([], [])
        for plot in plots:
            plot.vspan(x="x", source=self.source, line_color=GREEN, line_dash="dashed", line_alpha=0.9)
        named.extra_y_ranges = {"frame": Range1d(0, 1)}
        named.text(
            "x", 0, "label", source=self.source, y_range_name="frame", x_offset=3, y_offset="rise", text_color=GREEN,
            text_font_size="11px", text_font_style="italic", text_baseline="bottom",
        )  # fmt: skip

    def show(self, arrivals: Sequence[PredictedArrival], zero: int, unit: int, is_wordy: bool = False) -> None:
        """Mark them on an axis that counts in `unit` nanoseconds from `zero`. If `is_wordy`, names say "predicted"."""
        xs = [(each.time - zero) / unit for each in arrivals]
        if (shown := (xs, list(arrivals))) != self._shown:
            self._shown = shown
            self.source.data = {
                "x": xs,
                "phase": [each.phase for each in arrivals],
                "label": [each.phase + " predicted" * is_wordy for each in arrivals],
                "slowness": [each.slowness for each in arrivals],
                "rise": [-1 - 11 * (number % _LEVELS) for number in range(len(xs))],
            }

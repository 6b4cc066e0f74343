"""The detector's measurements of an arrival that an analyst has selected, where nothing need have triggered."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from streamproc.array.plane import SlownessPlane
from streamproc.catalog.grades import CLEAR, GRADE, WEAK
from streamproc.engine.data import Channels
from streamproc.engine.stage import SlownessSearch, Window
from streamproc.errors import UserError
from streamproc.stages.detect.band import DetectorBand
from streamproc.stages.detect.direction_search import DirectionSearch
from streamproc.stages.detect.measure import Context, Measurement
from streamproc.stages.detect.onset import Onset
from streamproc.stages.detect.options import DetectOptions
from streamproc.stages.detect.retained import Retained
from streamproc.stages.detect.tracker import Detection, Trigger
from streamproc.stages.detect.tuning import TUNING
from streamproc.stages.steering.directions import Survivors, slowness_plane
from streamproc.theory import picking
from streamproc.theory.spectra import Floats
from streamproc_kernels.beamgrid import CELL

_NAME = "selection"


class SelectionMeter:
    """A detector's band on some band-passed channels: an array's of one component, or one trace."""

    def __init__(self, source: Channels, max_slowness: float) -> None:
        assert source.band
        is_array, self._source = source.count > 1, source
        self._plane = slowness_plane(source, _NAME, SlownessSearch([source.band], max_slowness)) if is_array else None
        statistic = "fisher" if source.count > 2 else "square_law"
        options = DetectOptions.model_validate(
            {"type": "detect", "name": _NAME, "max_slowness": max_slowness, "statistic": statistic}
        )
        self._band = band = DetectorBand(options, source, self._plane, source.band, CELL, {}, _NAME)
        self.history = (TUNING.lookback_windows + 1) * band.length + band.margin + band.filter_history
        self.lookahead = TUNING.rise_time_windows * band.length + band.margin
        """The samples that it reads after a selection, as `history` are those before."""

    def measure(
        self, window: Window, slowness: Floats, keeps_steer: bool = False, keeps_onset: bool = False
    ) -> tuple[int, dict[str, Any]]:
        """Return the grid index of the onset among a window's new samples, and the columns of its row.

        The search for its direction begins at `slowness`, and if it `keeps_steer` climbs only that peak. If it
        `keeps_onset`, that is the first new sample.
        """
        band, first, stop = self._band, window.start, window.start + window.length
        if not window.valid[:, window.new].any():
            raise UserError("there are no data in that span.")
        detection = Detection(
            Trigger(start=first, strong_until=stop), stop, stop + self.lookahead - band.margin, ongoing=False
        )
        survivors = Survivors(self._plane, self._source, _NAME, "leaves the direction empty") if self._plane else None
        context = Context(self._source.array, survivors, first, slowness=slowness)
        data = Retained(detection, band, self._plane, self._source.grid.rate, window)
        found = _Selected(detection, data, context, keeps_steer, keeps_onset)
        columns = {name: np.asarray(value).item() for name, value in found.columns.items()}
        return found.onset, columns


class _Selected(Measurement):
    """A measurement whose onset lies in the selection, and which is never a continuation: the analyst saw an onset."""

    def __init__(self, detection: Detection, data: Retained, context: Context, keeps_steer: bool, keeps_onset: bool):
        self._keeps_steer, self._keeps_onset = keeps_steer, keeps_onset
        super().__init__(detection, data, context)
        self.columns[GRADE] = CLEAR if self.columns[GRADE] == CLEAR else WEAK

    def _goes_on(self) -> bool:
        return False

    def _find_onset(self) -> Onset:
        """Pick up to the selection's peak. Half a window before it counts as noise, in case it begins at the onset."""
        first, stop = (index - self.data.first for index in (self.detection.trigger.start, self.detection.end))
        power = picking.running_mean(np.square(self.steered.beam[first:stop]), max(min(self._blur, stop - first), 1))
        places = np.flatnonzero(self.steered.live[: first + int(power.argmax()) + self._band.length] > 0)
        lead = int(np.searchsorted(places, first - self._band.length // 2))
        if len(places) - lead < CELL:
            raise UserError("there are too few data in that span.")
        sensors = self.steered.sensors.between(self.data.first, self.data.first + int(places[-1]) + 1)
        found = self._pick_on(sensors, places, lead)
        picked = int(places[found.place])
        place = first if self._keeps_onset else min(max(picked, first), stop - 1)
        error = found.error if self._keeps_onset else float(np.hypot(found.error, place - picked))
        return Onset(self.data.first + place, error, found.contrast)

    def _direction_search(self, plane: SlownessPlane) -> DirectionSearch:
        first = self.onset - self._band.samples_in(TUNING.pre_onset_windows)
        search = _OwnPeakSearch if self._keeps_steer else DirectionSearch
        return search(self.data, plane, self.steered, first, self.end, True)


class _OwnPeakSearch(DirectionSearch):
    def _rivals(self, own: Floats) -> Iterator[Floats]:
        return iter(())
